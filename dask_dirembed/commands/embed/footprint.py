"""The memory and the disk that `embed` needs. `docs/performance.md` has the formulas."""

from ...linalg.partition import padded
from ...method.procrustes import with_guard_vectors
from ...options import Method, Solving
from ...pipeline.budget import Footprint
from ...solvers.eigen.problem import block_width

# The bytes, for each row, of the held-out pairs on which the field is scored.
_HELD_OUT_BYTES = 100
# The bytes, for each row, of the two fields in the split-half test, and of their temporary arrays.
_ARROW_BYTES = 5 * 64
# The float32 blocks of vectors in a fit of direction: L-BFGS's, the best fit, and the coordinates.
_DIRECTION_VECTORS = 20
# With --solver dask, the blocks of vectors that a worker holds: one whole, and parts of others.
_DASK_BLOCKS = 6


def footprint(method: Method, solving: Solving, nodes: int, follows: bool = False) -> Footprint:
    """Return what it takes to embed a component. `follows` says whether --follow applies."""
    d = min(method.eigenvectors, max(1, nodes - 1))
    # Each node has density, stationary and divergence, and d columns each of phi, field and flow.
    stored = 8 * (3 + 3 * (1 if method.dimensions == "auto" else d))
    count = min(with_guard_vectors(d), max(1, nodes - 1)) if follows else d
    on_dask = solving.solver == "dask"
    return Footprint(
        "Embedding",
        row_bytes=max(_output_bytes(method, d), follows * comparing_bytes(d)),
        halo_bytes=method.direction * 4 * 4 * padded(d),  # the fit holds all columns of its halo
        node_bytes=on_dask * _DASK_BLOCKS * 8 * block_width(count),
        width=padded(count),
        eigenvectors=0 if on_dask else count,
        solver=solving.solver,
        saved_bytes=stored,
        result_bytes=stored,
        shrink_advice="lower -d",
    )


def comparing_bytes(d: int) -> float:
    """Return the bytes for each row in `compare`: both results' values, the tests and the field."""
    return 300 + 8 * d


def _output_bytes(method: Method, d: int) -> float:
    """Return the peak bytes for each row of the work after the solve."""
    outputs = (5 if method.smooth else 4) * 8 * padded(d)
    if method.metric:
        outputs += 8 * (d * (d + 1) // 2 + d * (1 + min(d, 4))) + _HELD_OUT_BYTES
    if method.metric or method.direction:
        outputs = max(outputs, 8 * padded(d) + _ARROW_BYTES)
    if method.direction:
        outputs = max(outputs, _DIRECTION_VECTORS * 4 * (1 + padded(d)))
    return outputs
