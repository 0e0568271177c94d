"""Choose the eigensolver and its precision, and estimate the memory that it takes."""

from dataclasses import replace

from ...linalg.partition import SMALL_GRAPH_NODES, Locality, padded
from .problem import Attempt, Problem, basis_size, block_basis_size, block_width
from .rayleigh_ritz import Eigenpairs

# The number of rows up to which `auto` chooses LAPACK.
_DENSE_UP_TO = 400
# Lanczos converges slowly on smaller Laplacian eigenvalues, so `auto` moves to LOBPCG.
_LANCZOS_MIN_LAPLACIAN_VALUE = 1e-3
# A tighter tolerance is solved in float64 from the start.
_MIN_FLOAT32_TOL = 1e-5
# Measured on social graphs: from this many eigenvectors on, block Lanczos is the quicker. It takes
# more on a graph with over _CACHED_ROWS nodes, where a block does not stay in the cache.
_MIN_COUNT_FOR_BLOCKS, _MIN_COUNT_FOR_LARGE_BLOCKS, _CACHED_ROWS = 24, 40, 1 << 18
# Without locality, each rank would fetch the whole of every block. Lanczos sends far less once the
# ranks can form a grid.
_MAX_RANKS_FOR_BLOCKS = 3


def first_attempt(problem: Problem, requested: str) -> Attempt:
    """The solver and precision to begin with, and how far below the residual targets to aim."""
    n = problem.rows.total
    solver, reason = _choose(requested, problem.count, n, problem.rows.locality)
    in_float64 = problem.tol < _MIN_FLOAT32_TOL or solver == "randomized"
    return Attempt(
        solver,
        reason,
        dtype="float64" if in_float64 else "float32",
        in_blocks=solver == "lanczos" and not in_float64 and _blocks_pay(problem),
        # On a small matrix, extra accuracy is cheap, and separates close eigenvalues.
        margin=0.1 if n <= SMALL_GRAPH_NODES else 0.9,
        min_laplacian_value=_LANCZOS_MIN_LAPLACIAN_VALUE if requested == "auto" else -1.0,
    )


def _blocks_pay(problem: Problem) -> bool:
    """Whether block Lanczos should be quicker than Lanczos, and has room for its basis."""
    rows, width = problem.rows, block_basis_size(problem.count)
    least = _MIN_COUNT_FOR_BLOCKS if rows.total <= _CACHED_ROWS else _MIN_COUNT_FOR_LARGE_BLOCKS
    if problem.count < least or rows.total < 10 * width:
        return False
    if problem.M.scattered and rows.comm.size > _MAX_RANKS_FOR_BLOCKS:
        return False
    return not rows.comm.all_reduce(int(problem.M.spill.tight))


def next_attempt(last: Attempt, pairs: Eigenpairs, converged: bool) -> Attempt:
    """Return the attempt that follows a failed one: with LOBPCG, without blocks, or in float64.

    `converged` says whether the solver met its own stopping rule before verification failed.
    """
    start = pairs.vectors[:, : len(pairs.laplacian_values)]
    largest = float(pairs.laplacian_values[-1])
    attempt = replace(
        last,
        start=start,
        state=None,
        in_blocks=False,
        max_laplacian_value=largest,
        number=last.number + 1,
    )
    if last.solver == "lanczos" and pairs.laplacian_values[0] < last.min_laplacian_value:
        reason = f"1 - eigenvalue is below {last.min_laplacian_value:g}, where Lanczos is slow"
        return replace(attempt, solver="lobpcg", reason=reason)
    if last.in_blocks:
        return attempt
    return replace(attempt, dtype="float64", margin=last.margin / 3 if converged else last.margin)


def bytes_per_row(
    requested: str, count: int, n: int, locality: Locality, worst_case: bool
) -> float:
    """Return the memory that a solver's vectors take for each row.

    `worst_case` assumes float64 and a full basis. Otherwise this is the least that can work.
    """
    width = block_width(count)
    size = 8 if worst_case else 4
    by_solver = {
        "dense": 3 * 8 * n,
        "lanczos": size * (basis_size(count, low_memory=not worst_case) + count + 2),
        "lobpcg": width * (8 + 4 * size) + 30,
        "randomized": 16 * width,
    }
    name, _ = _choose(requested, count, n, locality)
    needed = by_solver[name]
    if not worst_case:
        return needed
    if requested == "auto":  # Lanczos may hand over to LOBPCG
        needed = max(needed, by_solver["lobpcg"])
    return needed + 8 * padded(count)


def _choose(requested: str, count: int, n: int, locality: Locality) -> tuple[str, str]:
    """The name of the solver to run, and the reason for it."""
    if requested != "dense" and n <= max(3 * block_width(count), basis_size(count) + count + 4, 45):
        return "dense", f"{n} nodes are too few for an iterative solver's basis"
    if requested != "auto":
        return requested, "it was asked for"
    if n <= _DENSE_UP_TO:
        return "dense", f"the graph has only {n} nodes"
    if locality is Locality.SMALL:
        return "lanczos", "the graph is small, so products are cheap"
    if locality is Locality.LOCAL:
        return "lobpcg", "edges are local, so eigenvalues are close and need a preconditioner"
    return "lanczos", "edges are not local, so eigenvalues should lie well below 1"
