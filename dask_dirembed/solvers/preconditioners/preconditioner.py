"""Choose a preconditioner by its predicted cost, and put it together.

The exact inverse of a graph that one rank holds, by SuperLU.
"""

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from ...linalg.matrix import Matrix
from ...linalg.partition import SMALL_GRAPH_NODES
from ..eigen.problem import PreconditionerKind, Problem
from .cholesky import Elimination
from .coarsening import Graph
from .multigrid import Inverse, Level, Multigrid, in_place, on_root_alone

# Up to here SuperLU takes about as long as our own factor, whose kernels must first be compiled.
_DIRECT_ENTRIES = 600_000
_DIRECT_OPERATIONS = 2e9

# In nanoseconds of one thread.
_ITERATION_PER_VALUE = 24
_ITERATION_PER_PRODUCT = 0.9
_ELIMINATION_PER_ENTRY = 250
_SLOWER_WITHOUT_LOCALITY = 4
_ELIMINATION_BYTES_PER_ENTRY = 50

_ITERATIONS_WITH_A_FACTOR = 12
# Multigrid needs more of them for each unit of spread, in the neighbours' number and in log weight.
_ITERATIONS_WITH_MULTIGRID = 13
_ITERATIONS_PER_SPREAD = 6

# One Jacobi step evens out the noise of a sampled factor. A longer one overshoots on the roughest
# vectors, and with an unlucky factor LOBPCG then stalls.
_SMOOTHING: dict[PreconditionerKind, tuple[float, ...]] = {"direct": (), "elimination": (0.6,)}


def factor_work(W: sp.csr_array) -> float:
    """Return a bound on the operations of a factorization, from the envelope of a banded order.

    Hubs are taken out first, since minimum degree leaves them to the end.
    """
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    n = W.shape[0]
    by_degree = np.argsort(np.diff(W.indptr))
    work = []
    for hubs in (0, n // 100, n // 10):
        rest = W[by_degree[: n - hubs]][:, by_degree[: n - hubs]]
        place = np.argsort(reverse_cuthill_mckee(rest, symmetric_mode=True))
        links = rest.tocoo()
        first = place.copy()
        np.minimum.at(first, links.row, place[links.col])
        work.append(np.sum((place - first + hubs) ** 2.0) + hubs**3 / 3)
    return float(min(work))


def exact_inverse(W: sp.csr_array, diagonal: np.ndarray) -> Inverse:
    """Return the inverse of I - N, where N is W scaled by the diagonal, up to a constant."""
    from scipy.sparse.linalg import splu

    scale = sp.diags_array(diagonal**-0.5)
    # Tying one node to the ground fixes the constant, and the heaviest disturbs the least.
    tied = np.ones(len(diagonal))
    tied[np.argmax(diagonal)] = 2
    L = sp.csc_array(sp.diags_array(tied) - scale @ W @ scale)
    factor = splu(L, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    return lambda R: np.ascontiguousarray(factor.solve(R.astype(float)), R.dtype)


def cheapest(problem: Problem) -> PreconditionerKind:
    """Predict the quickest kind."""
    M = problem.M
    if problem.rows.total <= SMALL_GRAPH_NODES and M.entries <= _DIRECT_ENTRIES:
        whole = Graph(M, problem.trivial).on_root()
        work = problem.rows.comm.broadcast(lambda: factor_work(whole.to_scipy()) if whole else 0)
        if work <= _DIRECT_OPERATIONS:
            return "direct"
    spread = M.spread_of_row_lengths() + _spread_of_log_weights(problem)
    iterations = _ITERATIONS_WITH_MULTIGRID + _ITERATIONS_PER_SPREAD * spread
    return "elimination" if elimination_pays(problem, iterations) else "multigrid"


def elimination_pays(problem: Problem, multigrid_iterations: float) -> bool:
    """Whether a factor fits in memory, and costs less than so many iterations with multigrid."""
    M = problem.M
    rows = problem.rows
    comm = rows.comm
    # Without locality, nearly all of the graph is left to one thread of the root.
    held = M.entries if M.scattered else M.entries // comm.size
    if comm.all_reduce(int(not M.spill.has_room(held * _ELIMINATION_BYTES_PER_ENTRY))):
        return False
    per_column = _ITERATION_PER_VALUE * rows.total + _ITERATION_PER_PRODUCT * M.entries
    saved = (multigrid_iterations - _ITERATIONS_WITH_A_FACTOR) * problem.block_width * per_column
    cost = _ELIMINATION_PER_ENTRY * M.entries
    if M.scattered:
        cost *= _SLOWER_WITHOUT_LOCALITY * comm.all_reduce(comm.threads)
    return bool(cost < saved)


def _spread_of_log_weights(problem: Problem) -> float:
    logs = 2 * np.log(problem.trivial)
    mean, square = problem.rows.comm.all_reduce(np.array([logs.sum(), logs @ logs]))
    return float(np.sqrt(max(0, square / problem.rows.total - (mean / problem.rows.total) ** 2)))


class Preconditioner:
    """Roughly the inverse of a problem's Laplacian. A factor serves vectors of any precision."""

    def __init__(
        self, problem: Problem, kind: PreconditionerKind, shift: float, width: int
    ) -> None:
        self.kind = kind
        self._problem = problem
        self._width = width
        self._graph = Graph.of(problem, shift)
        self._factors: list[Elimination] = []
        if kind == "elimination":
            self._factors.append(Elimination(self._graph, problem.trivial))
            if rest := self._factors[0].rest:
                self._factors.append(Elimination(rest, np.sqrt(rest.diagonal)))

    def level(self, M: Matrix, dtype: DTypeLike) -> Level:
        """Return it for blocks of one type. `M` is the problem's matrix, baked in that type."""
        graph = self._graph
        multigrid = Multigrid.for_size(graph.rows, dtype, self._width)
        if self.kind == "multigrid":
            return multigrid.level(graph, M, self._problem.trivial, on_root=False)
        if self.kind == "direct":
            whole = graph.on_root()
            exact = exact_inverse(whole.to_scipy(), whole.diagonal) if whole else np.asarray
            inverse = on_root_alone(graph.rows, exact)
            return Level(M, lambda R, X: np.add(inverse(R), 0, X), _SMOOTHING["direct"])
        rest = self._factors[-1].rest
        coarse: Inverse | None = multigrid.inverse(rest, on_root=True) if rest else None
        for factor in reversed(self._factors[1:]):
            coarse = in_place(factor.correction(coarse, self._width, dtype))
        correct = self._factors[0].correction(coarse, self._width, dtype)
        return Level(M, correct, _SMOOTHING["elimination"])
