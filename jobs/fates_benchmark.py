"""The benchmark of `fates`, and its baseline, which runs as a script:

    python jobs/fates_benchmark.py EDGES TARGETS OUT

The baseline is SciPy's BiCGStab with a W-cycle of PyAMG's plain aggregation. It takes graphs on
which every node can reach a target, and whose ids count from 0.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyamg
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import bicgstab
from scipy.spatial import KDTree
from stopwatch import DIREMBED, MILLION, Bench, Lines, Run, measure

_NEIGHBOURS = 12
_TARGETS = 90  # absorbing nodes, in three classes


def _vortex(n: int, dimensions: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the edges and targets of a neighbour graph in a ball, with a drift around one axis.

    A step along the drift is 15 times as likely as a step against it.
    """
    random = np.random.default_rng(0)
    X = random.normal(size=(n, dimensions))
    X *= random.random((n, 1)) ** (1 / dimensions) / np.linalg.norm(X, axis=1, keepdims=True)
    tree = KDTree(X)
    neighbours = tree.query(X, _NEIGHBOURS + 1, eps=1, workers=-1)[1][:, 1:].ravel()
    adjacency = sp.csr_array(
        (np.ones(len(neighbours)), (np.arange(len(neighbours)) // _NEIGHBOURS, neighbours)), (n, n)
    )
    src, dst = (adjacency + adjacency.T).nonzero()
    step = X[dst] - X[src]
    tangential = (X[src, 0] * step[:, 1] - X[src, 1] * step[:, 0]) / np.hypot(X[src, 0], X[src, 1])
    weight = 15 ** (tangential / np.linalg.norm(step, axis=1) / 2)
    absorbing = tree.query(X[:3], _TARGETS // 3)[1]
    targets = pd.DataFrame(
        {"node": absorbing.ravel(), "label": np.arange(_TARGETS) * 3 // _TARGETS}
    )
    return pd.DataFrame({"src": src, "dst": dst, "weight": weight}), targets


def _solve(M: sp.sparray, B: np.ndarray) -> np.ndarray:
    M = sp.csr_matrix(M)
    M = sp.csr_matrix((M.data, M.indices.astype(np.int32), M.indptr.astype(np.int32)))
    levels = pyamg.smoothed_aggregation_solver(
        M, symmetry="nonsymmetric", smooth=None, improve_candidates=None, max_coarse=1000
    )
    noise = np.random.default_rng(0).random(len(B))  # a sparse first residual causes a breakdown
    cycle = levels.aspreconditioner("W")
    solved = [bicgstab(M, b, noise * b.mean(), rtol=1e-9, maxiter=1000, M=cycle) for b in B.T]
    if any(failed for _, failed in solved):
        sys.exit("The baseline did not converge.")
    return np.column_stack([x for x, _ in solved])


def baseline(edges: pd.DataFrame, targets: pd.DataFrame) -> pd.DataFrame:
    n = edges.src.max() + 1
    A = sp.csr_array((edges.weight, (edges.src, edges.dst)), (n, n))
    order = reverse_cuthill_mckee(A, symmetric_mode=True)
    A = A[order][:, order]
    labels = targets.set_index("node").label.reindex(order).to_numpy()
    indicators = (labels[:, None] == range(3)) * 1.0
    transient = 1 - indicators.sum(axis=1)
    M = sp.eye_array(n) - sp.diags_array(transient / A.sum(axis=1)) @ A
    X = np.c_[_solve(M, np.c_[indicators, transient]), _solve(M.T, np.full((n, 1), 1 / n))]
    return pd.DataFrame(X, order, ["fate_0", "fate_1", "fate_2", "steps", "visits"]).sort_index()


def _time_fates(bench: Bench, edges: Path, targets: pd.DataFrame) -> tuple[Run, str]:
    targets.to_parquet(table := bench.folder / "targets.parquet")
    run = measure([*DIREMBED, "fates", edges, "--targets", table, "-o", bench.out, "-q"], bench.out)
    solver, longest = run.manifest["solver"], run.manifest["longest"]["value"]
    work = f"{solver['products']} products, {solver['reason']}, up to {longest:.1e} steps"
    return run, f"{run.seconds:.1f} s, {run.gigabytes:.2f} GB, {work}"


def fates(bench: Bench) -> Lines:
    """Time graphs with strong drift against the baseline, and others against `embed`, once each."""
    for dimensions in (2, 6):
        edge_table, targets = _vortex(int(MILLION * bench.scale), dimensions)
        edge_table.to_parquet(edges := bench.folder / "vortex.parquet", row_group_size=1 << 20)
        del edge_table
        ours, text = _time_fates(bench, edges, targets)
        out = bench.folder / "baseline.parquet"
        theirs = measure([sys.executable, __file__, edges, bench.folder / "targets.parquet", out])
        expected = pd.read_parquet(out)
        np.testing.assert_allclose(
            pd.read_parquet(bench.out)[expected.columns], expected, 1e-4, 1e-5
        )
        yield (
            f"vortex in {dimensions} dimensions: {text}; PyAMG {theirs.seconds:.1f} s, "
            f"{theirs.gigabytes:.2f} GB; {theirs.seconds / ours.seconds:.1f} times as fast"
        )
    graphs = {"social": bench.graph("social", MILLION)}
    graphs["rough-roads"] = bench.graph("rough-roads", 500_000)
    for name, edges in (graphs | ({"the crawl": bench.crawl} if bench.crawl else {})).items():
        nodes = pd.read_parquet(edges, columns=["dst"]).dst.drop_duplicates()
        chosen = nodes.sample(_TARGETS, random_state=0).to_frame("node")
        ours, text = _time_fates(bench, edges, chosen.assign(label=np.arange(_TARGETS) % 3))
        yield f"{name}: {text}; {ours.seconds / bench.embed(edges).seconds:.1f} times embed"


if __name__ == "__main__":
    baseline(*map(pd.read_parquet, sys.argv[1:3])).to_parquet(sys.argv[3])
