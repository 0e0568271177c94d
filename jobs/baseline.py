"""The embedding as a tuned single-machine script: the benchmarks' baseline, and a check of results.

    python jobs/baseline.py SOLVER EDGES OUT DIMENSIONS
    python jobs/baseline.py check EDGES RESULT

It shares no code with the package, and takes the default options. SOLVER is `arpack` (SciPy's),
`amg` (SciPy's LOBPCG, preconditioned by PyAMG), or a key of `SLEPC`. Those need Debian's
python3-slepc4py and openmpi-bin.

Each solver takes the normalised Laplacian L, its unit null vector and the number d of dimensions,
and returns the d smallest non-zero eigenvalues with their eigenvectors.
"""

import json
import os
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import scipy.sparse as sp
from scipy.sparse import csgraph, linalg

TOL = 1e-3  # the package's default: the largest residual, relative to the Laplacian eigenvalue
SMALLEST = f"-eps_smallest_real -eps_tol {TOL} -eps_max_it 100000"
# Each SLEPc solver's number of MPI ranks, and its options.
SLEPC = {
    "krylov-schur": (2, SMALLEST + " -eps_ncv {basis}"),
    "gamg": (
        2,
        f"{SMALLEST} -eps_type lobpcg -eps_lobpcg_blocksize 11 "
        "-st_ksp_type preonly -st_pc_type gamg -st_shift -1e-9",
    ),
    "cholmod": (
        1,
        "-eps_target -1e-9 -eps_target_magnitude -eps_tol 1e-9 "
        "-st_type sinvert -st_pc_type cholesky -st_pc_factor_mat_solver_type cholmod",
    ),
}


def read(edges: str) -> tuple[sp.coo_array, pd.Index]:
    """Return the weighted adjacency matrix without self-loops, and the node id of each row."""
    table = pq.read_table(edges)
    indices, ids = pd.factorize(
        pa.chunked_array(table["src"].chunks + table["dst"].chunks).to_pandas()
    )
    source, target = indices.astype(np.int32).reshape(2, -1)
    weights = table["weight"].to_numpy() if "weight" in table.column_names else np.ones(len(table))
    not_a_loop = source != target
    entries = (
        weights[not_a_loop].astype(float, copy=False),
        (source[not_a_loop], target[not_a_loop]),
    )
    return sp.coo_array(entries, (len(ids),) * 2), ids


def arpack(L: sp.csr_array, null: np.ndarray, d: int) -> tuple[np.ndarray, np.ndarray]:
    """ARPACK's relative stopping rule, applied to the Laplacian, is the same as the package's."""
    # Deflation: the null vector's eigenvalue moves from 0 to 1.
    deflated = linalg.LinearOperator(L.shape, lambda x: L @ x + (null @ x) * null, dtype=float)
    start = np.random.default_rng(0).random(len(null))
    return linalg.eigsh(deflated, d, which="SA", ncv=max(30, 2 * d + 8), tol=TOL, v0=start)


def amg(L: sp.csr_array, null: np.ndarray, d: int) -> tuple[np.ndarray, np.ndarray]:
    """LOBPCG's tolerance is absolute, so restart it with one scaled by the latest eigenvalues."""
    import pyamg

    definite = sp.csr_matrix(L + sp.eye_array(len(null)) * 1e-9)
    M = pyamg.smoothed_aggregation_solver(definite, null, max_coarse=500).aspreconditioner()
    X = np.random.default_rng(0).random((len(null), d + 3))
    values = np.zeros(d)
    warnings.simplefilter("ignore")
    for restart in range(100):
        tol = max(0.9 * TOL * values[0], 1e-12)
        steps = 10 if restart else 4
        values, X = linalg.lobpcg(L, X, M=M, Y=null[:, None], tol=tol, maxiter=steps, largest=False)
        if np.all((np.linalg.norm(L @ X - X * values, axis=0) <= TOL * values)[:d]):
            return values[:d], X[:, :d]
    sys.exit("not converged")


def slepc(name: str, L: sp.csr_array, null: np.ndarray, d: int) -> tuple[np.ndarray, np.ndarray]:
    ranks, options = SLEPC[name]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    for library in ("petsc", "slepc"):
        home = min(Path(f"/usr/lib/{library}dir").glob("*/*-real"))
        environment.setdefault(f"{library.upper()}_DIR", str(home))
    mpirun = ["mpirun", "-n", str(ranks), "--oversubscribe", "--allow-run-as-root"]
    mpirun += ["--mca", "btl", "self,vader", "--mca", "oob_tcp_if_include", "lo"]
    script = ["/usr/bin/python3", str(Path(__file__).with_name("slepc_solver.py"))]
    L.sort_indices()
    with tempfile.TemporaryDirectory() as folder:
        for part in ("indptr", "indices"):
            np.save(f"{folder}/{part}", getattr(L, part).astype(np.int32, copy=False))
        np.save(f"{folder}/data", L.data)
        np.save(f"{folder}/null", null)
        options = options.format(basis=max(30, 2 * d))
        command = [*mpirun, *script, folder, str(d), "-eps_hermitian", *options.split()]
        subprocess.run(command, env=environment, check=True)
        parts = [np.load(f"{folder}/{rank}.npz") for rank in range(ranks)]
        return parts[0]["values"], np.concatenate([part["U"] for part in parts])


def embed(solver: str, edges: str, out: Path, d: int) -> None:
    A, ids = read(edges)
    A = A.tocsr()
    labels = csgraph.connected_components(A, connection="weak")[1]
    order = csgraph.reverse_cuthill_mckee(A)
    order = order[labels[order] == np.bincount(labels).argmax()]
    A, ids = A[order][:, order], ids[order]
    A.sort_indices()  # which makes the sums below linear merges
    S = (A + A.T) / 2
    q, out_degree = S.sum(axis=1), A.sum(axis=1)
    Sw = S @ (1 / q)
    pi = Sw / q / (Sw / q).sum()
    scale = 1 / np.sqrt(q * Sw)
    values = S.data * scale[S.indices] * np.repeat(scale, np.diff(S.indptr))
    L = sp.eye_array(len(q), format="csr") - sp.csr_array((values, S.indices, S.indptr))
    solve = {"arpack": arpack, "amg": amg}.get(solver) or partial(slepc, solver)
    values, U = solve(L, np.sqrt(pi), d)

    Phi = U / np.sqrt(pi)[:, None]
    sink = out_degree == 0
    diffused = S @ (Phi / q[:, None]) / Sw[:, None]
    columns = {"phi": Phi}
    for name, w in (("field", 1 / np.where(sink, q, out_degree)), ("flow", np.ones(len(q)))):
        walked = A @ (Phi * w[:, None]) / (A @ w + sink)[:, None] + Phi * sink[:, None]
        columns[name] = (walked - diffused) / 2
    table = {f"{name}_{k + 1}": X[:, k] for name, X in columns.items() for k in range(d)}
    table |= {"density": q / q.sum(), "stationary": pi, "divergence": A @ (1 / q) / Sw - 1}
    out.mkdir()
    pd.DataFrame({"node": ids} | table).to_parquet(out / "nodes.parquet", use_dictionary=False)
    (out / "_manifest.json").write_text(json.dumps({"eigenvalues": (1 - values).tolist()}))


def check(edges: str, result: Path) -> None:
    """Exit unless a result's coordinates are orthonormal eigenvectors, to within the tolerance."""
    A, ids = read(edges)
    values = np.array(json.loads((result / "_manifest.json").read_text())["eigenvalues"])
    names = [f"phi_{k + 1}" for k in range(len(values))]
    Phi = pd.read_parquet(result, columns=["node", *names]).set_index("node").loc[ids].to_numpy()
    embedded = ~np.isnan(Phi[:, 0])
    Phi = np.ascontiguousarray(np.nan_to_num(Phi))
    degree = A.sum(axis=0) + A.sum(axis=1)
    isolated = degree == 0  # nodes that have only self-loops
    w = 1 / (degree + isolated)
    Sw = A @ w + A.T @ w + isolated
    X = Phi * w[:, None]
    pi = w * Sw * embedded / (w * Sw)[embedded].sum()
    residuals = np.sqrt(pi @ ((A @ X + A.T @ X) / Sw[:, None] - Phi * values) ** 2)
    orthonormal = np.allclose(Phi.T * pi @ Phi, np.eye(len(values)), atol=1e-6)
    if not (orthonormal and np.all(residuals <= np.maximum(TOL * (1 - values), 1e-11))):
        sys.exit(f"wrong result: residuals {residuals}, orthonormal {orthonormal}")


if __name__ == "__main__":
    if sys.argv[1] == "check":
        check(sys.argv[2], Path(sys.argv[3]))
    else:
        embed(sys.argv[1], sys.argv[2], Path(sys.argv[3]), int(sys.argv[4]))
