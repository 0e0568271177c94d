"""The Hodge decomposition of the circulation, which moves its gradient part into the potential.

For the circulation term c, the gradient part is g_j - g_i, where g minimises
Σ S_ij (c_ij - (g_j - g_i))². So g solves L g = net inflow of c, with L the Laplacian of S.
The model's predictions do not change.
"""

import numpy as np

from ...linalg.matrix import Matrix
from ...linalg.partition import LANES
from ...options import Solving
from ...runtime.comm.communicator import cached_property
from ...solvers.conjugate_gradients import LaplacianSolver
from ..coordinates import eigenproblem
from ..diffusion import Operators
from .model import DirectionModel


class HodgeDecomposition:
    """Solves least-squares problems for a potential on the graph with the symmetric weights S."""

    def __init__(self, S: Matrix) -> None:
        self._S = S
        self._operators = Operators(S, S, regularization=0)

    @cached_property
    def _solver(self) -> LaplacianSolver:
        return LaplacianSolver(eigenproblem(self._operators, 1, 0.0, Solving()))

    def split(self, model: DirectionModel) -> DirectionModel:
        """Return an equivalent model whose potential includes the circulation's gradient part."""
        if not self._operators.total(np.count_nonzero(model.v, keepdims=True)):
            return model
        offset = self._S.halo.extend(self.potential_of(self._inflow(model)))
        return model._replace(potential=model.potential + offset, offset=offset)

    def potential_of(self, inflow: np.ndarray) -> np.ndarray:
        """Solve L g = inflow, after subtracting a multiple of the degrees to make it sum to 0."""
        q = self._operators.q
        inflow = inflow - q * self._operators.total(inflow) / self._operators.total(q)
        return np.asarray(self._solver.solve(inflow / np.sqrt(q)) / np.sqrt(q))

    def _inflow(self, model: DirectionModel) -> np.ndarray:
        """Return Σ_j S_ij c_ji, with c_ji = ½ (v_i + v_j) · (Ψ_i - Ψ_j) multiplied out."""
        S = self._S
        rows = S.rows
        v_dot_Psi, cross_terms = np.zeros((2, rows.count))
        for first in range(0, model.v.shape[1], LANES):
            v, Psi = (rows.copy(x[:, first : first + LANES], LANES) for x in (model.v, model.Psi))
            v_dot_Psi += np.einsum("ij,ij->i", v, Psi)
            cross_terms += np.einsum("ij,ij->i", Psi, S @ v) - np.einsum("ij,ij->i", v, S @ Psi)
        return np.asarray((self._operators.q * v_dot_Psi - S @ v_dot_Psi + cross_terms) / 2)
