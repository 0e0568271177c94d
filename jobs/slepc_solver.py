"""The eigensolve of `baseline.py`, by SLEPc. It runs under mpirun, on the system's Python.

    slepc_solver.py FOLDER DIMENSIONS [SLEPC OPTION...]

FOLDER holds the Laplacian's CSR arrays and its null vector. Each rank writes its rows of the
eigenvectors there.
"""

import sys

import numpy as np
import slepc4py


def solve(folder: str, d: int) -> None:
    from petsc4py import PETSc
    from slepc4py import SLEPc

    def load(name: str) -> np.ndarray:
        return np.load(f"{folder}/{name}.npy", mmap_mode="r")

    rank, ranks = PETSc.COMM_WORLD.rank, PETSc.COMM_WORLD.size
    indptr = load("indptr")
    n = len(indptr) - 1
    first, end = (np.searchsorted(indptr, int(indptr[-1]) * k // ranks) for k in (rank, rank + 1))
    entries = slice(indptr[first], indptr[end])
    own = indptr[first : end + 1] - indptr[first], load("indices")[entries], load("data")[entries]
    L = PETSc.Mat().createAIJ([(end - first, n)] * 2, csr=tuple(map(np.array, own)))
    null = L.createVecRight()
    null.setArray(load("null")[first:end])
    L.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    L.setNearNullSpace(PETSc.NullSpace().create(vectors=[null]))

    eps = SLEPc.EPS().create()
    eps.setOperators(L)
    eps.setDeflationSpace([null])
    eps.setFromOptions()
    eps.solve()
    vector = null.duplicate()
    pairs = [(eps.getEigenpair(k, vector).real, vector.getArray().copy()) for k in range(d)]
    values, vectors = zip(*pairs, strict=True)
    np.savez(f"{folder}/{rank}.npz", values=values, U=np.transpose(vectors))


if __name__ == "__main__":
    slepc4py.init([sys.argv[0], "-eps_nev", *sys.argv[2:]])
    solve(sys.argv[1], int(sys.argv[2]))
