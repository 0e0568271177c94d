"""Choose a preconditioner for a Laplacian by its predicted cost, and build it.

The kinds are:

- direct: an exact sparse factorisation by SuperLU, on the root, for a small graph;
- elimination: the approximate Cholesky factorisation of `cholesky`;
- multigrid: the aggregation multigrid of `multigrid`.
"""

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from ...linalg.matrix import Matrix
from ...linalg.partition import SMALL_GRAPH_NODES
from ..eigen.problem import PreconditionerKind, Problem
from .cholesky import ApproximateCholesky
from .coarsening import GraphLaplacian
from .multigrid import Inverse, Level, Multigrid, in_place, on_root_alone

# Up to these sizes, SuperLU takes about as long as the approximate factorisation, whose kernels
# must first be compiled.
_DIRECT_ENTRIES = 600_000
_DIRECT_OPERATIONS = 2e9

# The cost model, in nanoseconds of one thread. For each column of its block, an iteration of LOBPCG
# has a cost per vector entry (value) and a cost per matrix entry. The factorisation has a cost per
# matrix entry.
_ITERATION_NS_PER_VALUE = 24
_ITERATION_NS_PER_ENTRY = 0.9
_ELIMINATION_NS_PER_ENTRY = 250
_SLOWDOWN_WITHOUT_LOCALITY = 4
_ELIMINATION_BYTES_PER_ENTRY = 50

# The typical iterations of LOBPCG with each preconditioner.
_ITERATIONS_WITH_A_FACTOR = 12
# Multigrid needs more for each unit of spread: the coefficient of variation of the row lengths,
# plus the standard deviation of the logarithms of the weighted degrees.
_ITERATIONS_WITH_MULTIGRID = 13
_ITERATIONS_PER_SPREAD = 6

# The damping factors of the Jacobi steps after a factorisation's solve. One step smooths the error
# that comes from sampling the fill. A larger factor overshoots on the most oscillatory vectors, and
# with an unlucky sample LOBPCG then stalls.
_SMOOTHING: dict[PreconditionerKind, tuple[float, ...]] = {"direct": (), "elimination": (0.6,)}


def factor_work(W: sp.csr_array) -> float:
    """Return a bound on the operations of a factorisation, from the envelope of a band ordering.

    Hubs are counted separately, since SuperLU's minimum degree ordering eliminates them last.
    """
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    n = W.shape[0]
    by_degree = np.argsort(np.diff(W.indptr))
    work = []
    for hubs in (0, n // 100, n // 10):
        without_hubs = W[by_degree[: n - hubs]][:, by_degree[: n - hubs]]
        position = np.argsort(reverse_cuthill_mckee(without_hubs, symmetric_mode=True))
        edges = without_hubs.tocoo()
        first = position.copy()
        np.minimum.at(first, edges.row, position[edges.col])
        work.append(np.sum((position - first + hubs) ** 2.0) + hubs**3 / 3)
    return float(min(work))


def exact_inverse(W: sp.csr_array, diagonal: np.ndarray) -> Inverse:
    """Return a solver for I - N, where N = D^(-1/2) W D^(-1/2) and D = diag(diagonal).

    The matrix is nearly singular, so a solution is determined only up to its null vector.
    """
    from scipy.sparse.linalg import splu

    scale = sp.diags_array(diagonal**-0.5)
    # Grounding one node removes the singularity. The heaviest node perturbs the solution least.
    grounded = np.ones(len(diagonal))
    grounded[np.argmax(diagonal)] = 2
    L = sp.csc_array(sp.diags_array(grounded) - scale @ W @ scale)
    factor = splu(L, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    return lambda R: np.ascontiguousarray(factor.solve(R.astype(float)), R.dtype)


def cheapest(problem: Problem) -> PreconditionerKind:
    """Return the kind of preconditioner with which LOBPCG is predicted to be quickest."""
    M = problem.M
    if problem.rows.total <= SMALL_GRAPH_NODES and M.entries <= _DIRECT_ENTRIES:
        whole = GraphLaplacian(M, problem.trivial).on_root()
        work = problem.rows.comm.broadcast(lambda: factor_work(whole.to_scipy()) if whole else 0)
        if work <= _DIRECT_OPERATIONS:
            return "direct"
    spread = M.spread_of_row_lengths() + _spread_of_log_weights(problem)
    iterations = _ITERATIONS_WITH_MULTIGRID + _ITERATIONS_PER_SPREAD * spread
    return "elimination" if elimination_pays(problem, iterations) else "multigrid"


def elimination_pays(problem: Problem, multigrid_iterations: float) -> bool:
    """Whether approximate Cholesky fits in memory, and beats `multigrid_iterations` in time."""
    M = problem.M
    rows = problem.rows
    comm = rows.comm
    # Without locality, nearly all of the graph is left to one thread of the root.
    entries_on_a_rank = M.entries if M.scattered else M.entries // comm.size
    if comm.all_reduce(int(not M.spill.has_room(entries_on_a_rank * _ELIMINATION_BYTES_PER_ENTRY))):
        return False
    per_column = _ITERATION_NS_PER_VALUE * rows.total + _ITERATION_NS_PER_ENTRY * M.entries
    saved = (multigrid_iterations - _ITERATIONS_WITH_A_FACTOR) * problem.block_width * per_column
    cost = _ELIMINATION_NS_PER_ENTRY * M.entries
    if M.scattered:
        cost *= _SLOWDOWN_WITHOUT_LOCALITY * comm.all_reduce(comm.threads)
    return bool(cost < saved)


def _spread_of_log_weights(problem: Problem) -> float:
    logs = 2 * np.log(problem.trivial)
    mean, square = problem.rows.comm.all_reduce(np.array([logs.sum(), logs @ logs]))
    return float(np.sqrt(max(0, square / problem.rows.total - (mean / problem.rows.total) ** 2)))


class Preconditioner:
    """An approximate inverse of a problem's Laplacian, shifted by `shift`.

    It applies to blocks of up to `width` columns. A factorisation is computed once, and serves both
    precisions.
    """

    def __init__(
        self, problem: Problem, kind: PreconditionerKind, shift: float, width: int
    ) -> None:
        self.kind = kind
        self._problem = problem
        self._width = width
        self._graph = GraphLaplacian.of(problem, shift)
        self._factors: list[ApproximateCholesky] = []
        if kind == "elimination":
            self._factors.append(ApproximateCholesky(self._graph, problem.trivial))
            if schur := self._factors[0].schur:
                self._factors.append(ApproximateCholesky(schur, np.sqrt(schur.diagonal)))

    def level(self, M: Matrix, dtype: DTypeLike) -> Level:
        """Return the preconditioner for blocks of one type, given M prescaled in that type."""
        graph = self._graph
        multigrid = Multigrid.for_size(graph.rows, dtype, self._width)
        if self.kind == "multigrid":
            return multigrid.level(graph, M, self._problem.trivial, on_root=False)
        if self.kind == "direct":
            whole = graph.on_root()
            exact = exact_inverse(whole.to_scipy(), whole.diagonal) if whole else np.asarray
            inverse = on_root_alone(graph.rows, exact)
            return Level(M, lambda R, X: np.add(inverse(R), 0, X), _SMOOTHING["direct"])
        schur = self._factors[-1].schur
        coarse: Inverse | None = multigrid.inverse(schur, on_root=True) if schur else None
        for factor in reversed(self._factors[1:]):
            coarse = in_place(factor.correction(coarse, self._width, dtype))
        correct = self._factors[0].correction(coarse, self._width, dtype)
        return Level(M, correct, _SMOOTHING["elimination"])
