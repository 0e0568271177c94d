"""The benchmark of `features`: against Cleora, against itself at other sizes, and its two loops."""

import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import scipy.sparse as sp
from stopwatch import DIREMBED, MILLION, Bench, Lines, Run, measure, ratio, typical
from threadpoolctl import threadpool_limits

THREADS = 2
WIDTH = 128
# About as many as `features` takes on the social graph. Cleora's default is 40.
CLEORA_PASSES = 14


def features(bench: Bench) -> Lines:
    """`features` against Cleora, and on graphs of a tenth and of six times the size."""

    def run(edges: Path) -> Run:
        return measure([*DIREMBED, "features", edges, "-o", bench.out, "-q"], bench.out)

    social = bench.graph("social", MILLION)
    for name, edges in (
        {"social": social} | ({"crawl": bench.crawl} if bench.crawl else {})
    ).items():
        if find_spec("pycleora"):
            peer = [sys.executable, __file__, "cleora", edges, bench.folder / "cleora.parquet"]
            pairs = [(measure(peer), run(edges)) for _ in range(bench.runs)]
            yield (
                f"{name}: {typical(pairs, 1)}; Cleora {typical(pairs, 0)}; {ratio(pairs):.1f} "
                f"times as fast in {1 / ratio(pairs, 'gigabytes'):.2f} of the memory"
            )
    for nodes in (MILLION // 10, 6_300_000):
        pairs = [(run(bench.graph("social", nodes)), run(social)) for _ in range(bench.runs)]
        count = pairs[0][0].manifest["counts"]["edges"]
        yield f"{count:,} edges: {typical(pairs, 0)}; {ratio(pairs):.2f} times as long as social"
    loops = [sys.executable, __file__, "loops", str(social)]
    yield from subprocess.check_output(loops, text=True).splitlines()


def run_cleora(edges: str, out: str) -> None:
    from feature_peers import cleora

    X = cleora(pd.read_parquet(edges), 0, CLEORA_PASSES)
    pq.write_table(pa.table({"vector": pa.FixedSizeListArray.from_arrays(X.ravel(), WIDTH)}), out)


def time_loops(edges: str) -> None:
    """Print the product as a share of the memory's bandwidth, and whitening as one of the peak."""
    from dask_dirembed.linalg.matrix import Matrix
    from dask_dirembed.linalg.partition import RowPartition
    from dask_dirembed.linalg.wide_products import multiply_in_place, multiply_wide, normalize_rows
    from dask_dirembed.method.features.whitening import whiten
    from dask_dirembed.runtime.comm.communicator import Communicator

    table = pd.read_parquet(edges)
    n = int(table[["src", "dst"]].to_numpy().max()) + 1
    A = sp.csr_array((np.ones(len(table), np.float32), (table["src"], table["dst"])), (n, n))
    with ThreadPoolExecutor(THREADS) as pool, threadpool_limits(1):
        comm = Communicator(pool=pool, threads=THREADS)
        rows = RowPartition(comm, np.linspace(0, n, 8 * THREADS + 1).astype(int))
        M = Matrix.local(rows, sp.csr_array(A + A.T))
        X, spare = (rows.zeros(WIDTH, np.float32) for _ in range(2))
        normalize_rows(np.random.default_rng(0).standard_normal(dtype=np.float32, out=X))
        square = np.ones((2000, 2000), np.float32)
        sample = np.arange(n) % max(1, n // 128_000) == 0
        read, dense, exact, rounded, whitening = _least_times(
            lambda: rows.each(lambda s: np.dot(X[s].ravel(), X[s].ravel())),
            lambda: comm.map(lambda _: np.dot(square, square), range(THREADS)),
            lambda: multiply_wide(M, X, spare, unit=True),
            lambda: multiply_in_place(M, X, spare, unit=True),
            lambda: whiten(rows, X, sample, unit=True),
        )
    bandwidth, peak = X.nbytes / read, THREADS * 2 * len(square) ** 3 / dense
    print(f"sequential reads {bandwidth / 1e9:.1f} GB/s; BLAS {peak / 1e9:.0f} GFLOP/s")
    for name, seconds, size, copies in (("float32", exact, 4, 1), ("16-bit", rounded, 2, 2.5)):
        moved = M.entries * (size * WIDTH + 8) + copies * X.nbytes
        print(
            f"{name} product: {seconds:.2f} s, {moved / seconds / bandwidth:.0%} of the bandwidth"
        )
    operations = 2 * WIDTH**2 * (n + sample.sum())
    print(f"whitening: {whitening:.2f} s, {operations / whitening / peak:.0%} of BLAS's rate")


def _least_times(*steps: Callable[[], object]) -> np.ndarray:
    """Run the steps in turn several times, so that a slow moment of the host affects all alike."""
    seconds = np.empty((5, len(steps)))
    for run, k in np.ndindex(*seconds.shape):
        started = time.perf_counter()
        steps[k]()
        seconds[run, k] = time.perf_counter() - started
    return np.asarray(seconds.min(axis=0))


if __name__ == "__main__":
    task, *paths = sys.argv[1:]
    run_cleora(*paths) if task == "cleora" else time_loops(*paths)
