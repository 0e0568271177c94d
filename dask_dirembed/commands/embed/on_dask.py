"""`--solver dask`: run `method/algorithm_1.py` in ordinary Dask tasks, and save its outputs."""

import time
import uuid
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np

from ...errors import ConvergenceError, degree_range_error
from ...graph.dask_arrays import affinity_array
from ...graph.stored_graph import StoredGraph
from ...manifest.common import SolverPoint, SolverRecord, Usage, dimensions_of
from ...method import algorithm_1
from ...method.auto import Choices
from ...method.diagnostics import Moments, diagnose_from_moments
from ...options import Options, Solving
from ...pipeline.context import JobContext
from ...results.columns import QUANTITIES
from ...runtime.progress import SolverStep
from ...solvers.eigen.eigensolve import not_converged
from ...solvers.eigen.monitor import subsample_history
from ...solvers.eigen.problem import block_width, targets
from ...storage.arrays import Arrays, save_arrays
from .largest_component import Solved, record_diagnosis, spectrum_record
from .messages import warn_of_diagnosis

# The limit on passes of the subspace iteration, unless --max-iterations sets one.
_DEFAULT_PASSES = 2000


class _Host:
    """The algorithm's `Host`. It saves arrays as files, so a lost worker costs at most one pass."""

    def __init__(self, context: JobContext, solving: Solving) -> None:
        self._context = context
        self._solving = solving
        self._latest_folders = list[str]()
        self._previous_folders = list[str]()
        self._started = time.perf_counter()
        self.history = list[SolverPoint]()

    def fetch(self, *arrays: Any) -> list[Any]:
        return self._context.runner.compute(list(arrays))

    def persist(self, *arrays: da.Array) -> list[da.Array]:
        rows = arrays[0].chunks[0]
        folders = [f"{self._context.work.path}/solver-{uuid.uuid4().hex}" for _ in arrays]
        self._latest_folders = folders
        in_rows = (X.rechunk((rows, -1)) for X in arrays)
        self.fetch(*map(_lazy_save, in_rows, folders))
        return [_lazy_load(x, rows, X.shape[1]) for x, X in zip(folders, arrays, strict=True)]

    def has_converged(self, laplacian_values: np.ndarray, residuals: np.ndarray) -> bool:
        # The current pass no longer needs the arrays that the pass before it saved.
        self._context.work.discard_paths(self._previous_folders)
        self._previous_folders = self._latest_folders
        allowed = targets(self._solving.tol, laplacian_values)
        worst = np.argmax(residuals / allowed)
        residual, target = float(residuals[worst]), float(allowed[worst])
        converged = residual <= target
        passes = len(self.history)
        seconds = round(time.perf_counter() - self._started, 4)
        self.history.append(
            SolverPoint(iteration=passes, residual=residual, target=target, seconds=seconds)
        )
        self._context.runner.progress.solver(
            SolverStep("dask", passes, residual, target, converged)
        )
        if not converged and passes == (self._solving.max_iterations or _DEFAULT_PASSES):
            raise ConvergenceError(not_converged("dask", passes, residuals, allowed))
        return converged


def embed_on_dask(context: JobContext, options: Options, count: int, folder: str) -> Solved:
    """Embed the largest component by `count` eigenvectors, and save its values in `folder`."""
    graph = context.graph
    n = graph.size
    d = min(count, n - 1)
    width = min(block_width(d), n - 1)
    A, S = affinity_array(graph, "A"), affinity_array(graph, "S")
    random = da.random.default_rng(options.solving.seed)
    start = random.standard_normal((n, width), chunks=(A.chunks[0], width))
    host = _Host(context, options.solving)
    embedding = algorithm_1.embed(A, S, start, d, options.method, host)

    passes = len(host.history) - 1
    solver = SolverRecord(
        requested="dask",
        name="dask",
        reason="it was asked for",
        preconditioner=None,
        resumed_from_iteration=None,
        checkpoint_seconds=0.0,
        iterations=passes,
        products=width * (1 + passes * (algorithm_1.DEGREE + 1)),
        history=subsample_history(host.history),
    )
    method = options.method
    record = spectrum_record(method, embedding.laplacian_values, embedding.residuals, solver)
    d = dimensions_of(record)
    values = {name: X[:, :d].rechunk((A.chunks[0], -1)) for name, X in embedding.values.items()}
    blocks = zip(*(X.to_delayed().ravel() for X in values.values()), strict=True)
    save = dask.delayed(partial(_save_values, graph, folder, list(values)))
    host.fetch(*(save(block, *arrays) for block, arrays in enumerate(blocks)))

    pi, Phi = values["stationary"], values["phi"]
    moments = Moments(*host.fetch(((pi * Phi**2) ** 2).sum(axis=0), (pi * Phi**4).sum(axis=0)))
    varying_share = partial(_varying_share, host, embedding.H_ss, pi, Phi[:, :1])
    diagnosis = diagnose_from_moments(n, embedding.laplacian_values[:d], moments, varying_share)
    record_diagnosis(record, diagnosis)
    warnings = warn_of_diagnosis(diagnosis, n, embedding.laplacian_values[0], method)
    workers = context.runner.workers.running().values()
    usage = Usage(workers=len(workers), threads=sum(worker.threads for worker in workers))
    return Solved(folder, record, warnings, usage, Choices({}, {}))


def _varying_share(host: _Host, H: algorithm_1.Operator, pi: da.Array, phi: da.Array) -> float:
    """Return the share of π on which φ varies, as `method/diagnostics.py` defines it."""
    energy = da.maximum(H(phi * phi) - 2 * phi * H(phi) + phi * phi, 0)
    mean_of_roots, mean = host.fetch((pi * da.sqrt(energy)).sum(), (pi * energy).sum())
    return float(mean_of_roots**2 / mean)


def _lazy_save(X: da.Array, folder: str) -> da.Array:
    """Return a placeholder array that saves each row block of X when it is computed."""
    chunks = (1,) * X.numblocks[0], (1,)
    return X.map_blocks(partial(_save_block, folder), chunks=chunks, meta=np.empty((0, 0)))


def _save_block(folder: str, X: np.ndarray, block_id: tuple[int, ...] = ()) -> np.ndarray:
    if not np.isfinite(X).all():
        raise degree_range_error()
    save_arrays(f"{folder}/{block_id[0]}", X=np.ascontiguousarray(X))
    return np.zeros((1, 1))


def _lazy_load(folder: str, rows: tuple[int, ...], width: int) -> da.Array:
    name = f"persisted-{uuid.uuid4().hex}"
    tasks = {(name, k, 0): (partial(_load_block, f"{folder}/{k}"),) for k in range(len(rows))}
    return da.Array(tasks, name, (rows, (width,)), meta=np.empty((0, 0)))


def _load_block(path: str) -> np.ndarray:
    return Arrays(path)["X"].copy()


def _save_values(
    graph: StoredGraph, folder: str, names: list[str], block: int, *arrays: np.ndarray
) -> None:
    values = {
        name: X[:, 0] if QUANTITIES[name].per == "node" else X
        for name, X in zip(names, arrays, strict=True)
    }
    graph.save_block_values(block, values, folder)
