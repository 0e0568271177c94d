"""Time single sparse products and single messages between ranks, for benchmark.py."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

from dask_dirembed.graph.stored_graph import StoredGraph
from dask_dirembed.linalg.partition import Locality, RowPartition
from dask_dirembed.linalg.spill import SpillBuffer
from dask_dirembed.method.diffusion import Operators
from dask_dirembed.options import Compute, Options
from dask_dirembed.pipeline.graph_only import read_graph
from dask_dirembed.runtime.cluster import connect
from dask_dirembed.runtime.comm.communicator import Communicator
from dask_dirembed.runtime.progress import Progress
from dask_dirembed.runtime.spmd import first_workers


def _seconds(action: Callable[[], object]) -> float:
    times = []
    for _ in range(15):
        started = time.perf_counter()
        action()
        times.append(time.perf_counter() - started)
    return median(times)


def _products(graph: StoredGraph, comm: Communicator) -> str:
    """Compare the sparse product's memory bandwidth with that of a plain copy.

    Each array is counted as read or written once, which is the least that any kernel needs.
    """
    rows = RowPartition(comm, graph.layout.main_bounds)
    spill = SpillBuffer()
    M = Operators(
        graph.largest.matrix("A", rows, spill), graph.largest.matrix("S", rows, spill), 0
    ).symmetrized(1)
    source, target = np.ones((rows.count, 64)), np.ones((rows.count, 64))
    copying = _seconds(lambda: rows.each(lambda s: np.copyto(target[s], source[s])))
    memory = 2 * source.nbytes / copying
    if graph.layout.locality is Locality.LOCAL:
        X, out = rows.zeros(16, np.float32), rows.zeros(16, np.float32)
        rows.fill_random(X, 0)
        seconds = _seconds(partial(M.prescaled_as(np.float32).multiply, X, out))
    else:
        X, out = np.ones((2, rows.count), np.float32)
        seconds = _seconds(partial(M.vector_product(np.float32), X, out))
    rate = (8 * M.entries + X.nbytes + out.nbytes) / seconds
    return (
        f"{X.size // len(X)} columns in {seconds * 1e3:.1f} ms: {rate / 1e9:.1f} GB/s, "
        f"{rate / memory:.0%} of a copy's {memory / 1e9:.1f} GB/s"
    )


def bandwidth(*graphs: Path) -> Iterator[str]:
    for edges in graphs:
        graph = read_graph(edges, Options.of(), Progress())
        with connect(Compute(), Progress()) as runner:
            (line,) = runner.run_spmd(partial(_products, graph), first_workers(1))
        yield f"{edges.parent.name}: {line}"


def exchanges() -> Iterator[str]:
    with connect(Compute(workers=2, threads=1), Progress()) as runner:
        by_scheduler = _seconds(lambda: runner.map(abs, [1, 2]))
        direct = runner.run_spmd(
            lambda comm: _seconds(lambda: comm.all_reduce(1)), first_workers(2)
        )[0]
    yield f"a round of tasks {by_scheduler * 1e3:.1f} ms; an all-reduce {direct * 1e3:.2f} ms"
