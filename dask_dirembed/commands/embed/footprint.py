"""What the stages of `embed` hold. `docs/performance.md` checks these figures."""

from ...linalg.partition import padded
from ...method.procrustes import with_spares
from ...options import Method, Solving
from ...pipeline.budget import Footprint
from ...solvers.eigen.problem import block_width

# The pairs on which the model's fit is scored, for each row.
_HELD_OUT_BYTES = 100
# The arrows of both halves of the pairs, with what it takes to make them.
_ARROW_BYTES = 5 * 64
# In float32: L-BFGS and its history, the best fit so far, and the coordinates.
_DIRECTION_VECTORS = 20
# With --solver dask, each worker takes all rows of a block of vectors, and holds its share of more.
_DASK_BLOCKS = 6


def footprint(method: Method, solving: Solving, nodes: int, follows: bool = False) -> Footprint:
    d = min(method.eigenvectors, max(1, nodes - 1))
    stored = 8 * (3 + 3 * (1 if method.dimensions == "auto" else d))
    count = min(with_spares(d), max(1, nodes - 1)) if follows else d
    on_dask = solving.solver == "dask"
    return Footprint(
        "Embedding",
        row_bytes=max(_output_bytes(method, d), follows * comparing_bytes(d)),
        halo_bytes=method.direction * 4 * 4 * padded(d),  # the fit holds its halo's rows whole
        node_bytes=on_dask * _DASK_BLOCKS * 8 * block_width(count),
        width=padded(count),
        eigenvectors=0 if on_dask else count,
        solver=solving.solver,
        saved_bytes=stored,
        result_bytes=stored,
        smaller="lower -d",
    )


def comparing_bytes(d: int) -> float:
    """Return a row's share of both results' values, of the tests' terms, and of today's field."""
    return 300 + 8 * d


def _output_bytes(method: Method, d: int) -> float:
    """Return the most that the work after the solve holds for each row."""
    outputs = (5 if method.smooth else 4) * 8 * padded(d)
    if method.metric:
        outputs += 8 * (d * (d + 1) // 2 + d * (1 + min(d, 4))) + _HELD_OUT_BYTES
    if method.metric or method.direction:
        outputs = max(outputs, 8 * padded(d) + _ARROW_BYTES)
    if method.direction:
        outputs = max(outputs, _DIRECTION_VECTORS * 4 * (1 + padded(d)))
    return outputs
