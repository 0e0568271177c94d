"""The convex loss of the model of direction: a weighted logistic loss with four penalties.

    Σ t (log cosh z - lean z)   +   ½ potential · Σ u²   +   ½ rotation · Σ R B²
      +   ½ field · Σ ℓ |w|²   +   ½ roughness · Σ t |Ψ_j - Ψ_i|² |v_j - v_i|²

The names `potential`, `rotation`, `field` and `roughness` are the coefficients in `Penalties`.
The linear predictor of a pair is z_ij = u_j - u_i + ½ (v_i + v_j) · (Ψ_j - Ψ_i), where

    u   is the potential, a number for each node
    Ψ   are the embedding's coordinates, mapped into the unit ball (see `model.py`)
    v   = Ψ B + w is a vector field: a global rotation by the skew-symmetric B, and a local field w
    t   are the weights of the pairs: S = (A + Aᵀ) / 2, scaled to a mean of 1
    ℓ   is the mean squared length in Ψ of a node's edges, plus a floor
    R   weights B_kl by how fast coordinates k and l vary along edges (their Rayleigh quotients)
"""

import math
from copy import copy
from typing import NamedTuple, Self

import numpy as np

from ...linalg.partition import LANES, RowPartition, padded, zeros
from ...runtime.comm.communicator import Communicator
from ...solvers.lbfgs import minimize
from ..validation.pairs import Pairs
from .loss_kernels import accumulate_derivatives, add_ridge, compose_field
from .model import DirectionModel, bounded

# Guess: the fraction of the mean squared edge length that is added to each node's ℓ. Leaves, and
# nodes with the same neighbours, have very short edges in Ψ, and their w would go unpenalised.
_LENGTH_FLOOR_FRACTION = 0.3
# Guess: a floor on the preconditioner's curvature, relative to the degree. Where tanh is saturated
# the curvature is near 0, but a step may lead back to where it is not.
_MIN_RELATIVE_CURVATURE = 0.1


class Penalties(NamedTuple):
    """The regularization weights of the loss. An infinite penalty leaves its term out of z."""

    potential: float
    rotation: float = math.inf
    field: float = math.inf
    roughness: float = 0.0


class Loss:
    """The loss on a graph's pairs. Its parameters are one float32 vector x: B, then u, then any w.

    Every rank holds all of B, and its own rows of u and w. `sum_of_squares` is ½ Σ t lean² over the
    pairs, which is 0 for a symmetric graph. Stopping tolerances are relative to it.
    """

    def __init__(self, pairs: Pairs, Phi: np.ndarray) -> None:
        self.pairs = pairs
        S = pairs.S
        self.rows = rows = S.rows
        self.width = width = padded(Phi.shape[1])
        degree = S.row_sums()
        self._weight_scale = S.entries / rows.comm.all_reduce(degree.sum())
        self._degree = self._weight_scale * degree
        self._Psi = self.coordinates(Phi)
        self._measure_edge_lengths(rows.copy(self._Psi[: rows.count], width))
        self._make_work_space()
        self.sum_of_squares = self._weight_scale * float(
            rows.comm.all_reduce(sum(rows.each_block(self._sum_of_squares)))
        )

    def _make_work_space(self) -> None:
        self._u = zeros((len(self._Psi),), np.float32)
        # Each row of X alternates between `LANES` columns of Ψ and as many of v, for the kernel.
        self._X = zeros((len(self._u), self.width // LANES, 2, LANES), np.float32)
        self._X[:, :, 0] = self._Psi.reshape(len(self._u), -1, LANES)
        self._curvature = np.zeros(self.rows.count, np.float32)
        self._grad_v = self.rows.zeros(self.width, np.float32)

    def for_one_thread(self) -> Self:
        """Return a copy with its own work space, for one of several threads on a single rank."""
        other = copy(self)
        other.rows = RowPartition(Communicator(), self.rows.bounds)
        other._make_work_space()
        return other

    def coordinates(self, Phi: np.ndarray) -> np.ndarray:
        """Return Ψ at this rank's rows and its halo."""
        Psi = self.rows.copy(bounded(Phi, Phi.shape[1]), self.width, np.float32)
        return self.pairs.S.halo.extend(Psi)

    def _sum_of_squares(self, index: int, _: slice) -> float:
        """Return one row block's part of ½ Σ t lean². S stores each pair twice."""
        squares = np.square(self.pairs.leans[index]())
        return (
            float(np.einsum("i,i", self.pairs.S.blocks[index].values(), squares, dtype=float)) / 4
        )

    def _measure_edge_lengths(self, Psi: np.ndarray) -> None:
        """Compute ℓ, R and the curvature in B from the differences of Ψ along the edges."""
        rows = self.rows
        S = self.pairs.S
        squares = Psi * Psi
        energy = S @ squares
        mean = S @ Psi

        def finish(s: slice) -> np.ndarray:
            # Σ_j t_ij (Ψ_j - Ψ_i)², by node and coordinate.
            energy[s] = self._weight_scale * (energy[s] - 2 * Psi[s] * mean[s])
            energy[s] = np.maximum(energy[s] + self._degree[s, None] * squares[s], 0)
            sums = [energy[s].sum(axis=0), np.dot(self._degree[s], squares[s])]
            return np.vstack([np.dot(squares[s].T, energy[s]), *sums])

        *cross_terms, energies, squared_norms = rows.sum(finish)
        self._energy = energy.sum(axis=1)
        mean_square = energies.sum() / rows.comm.all_reduce(self._degree.sum())
        self._squared_length = self._energy / self._degree + _LENGTH_FLOOR_FRACTION * mean_square
        self._B_curvature = (np.array(cross_terms) + np.transpose(cross_terms)) / 4
        roughness = energies / np.maximum(squared_norms, 1e-300)
        R = np.add.outer(roughness, roughness) * np.outer(squared_norms > 0, squared_norms > 0)
        self._R = R * self._B_curvature.sum() / max(R.sum(), 1e-300)

    def start(self, penalties: Penalties, warm_start: np.ndarray | None = None) -> np.ndarray:
        """Return a parameter vector for the terms that these penalties include.

        It is 0, apart from the values that `warm_start` has for those terms.
        """
        per_node = 1 if penalties.field == math.inf else 1 + self.width
        x = np.zeros(self.width**2 + self.rows.count * per_node, np.float32)
        if warm_start is not None:
            x[: len(warm_start)] = warm_start[: len(x)]
        if penalties.rotation == math.inf:
            self.split(x)[0].fill(0)
        return x

    def split(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return views of B, u and w. If the model has no local field, w has no columns."""
        first, end = self.width**2, self.width**2 + self.rows.count
        return x[:first].reshape(self.width, -1), x[first:end], x[end:].reshape(end - first, -1)

    def model(self, x: np.ndarray) -> DirectionModel:
        """Return the model at this rank's rows and its halo."""
        self._unpack(x)
        v = self._X[:, :, 1].reshape(self._Psi.shape).copy()
        return DirectionModel(self._u.copy(), np.zeros_like(self._u), v, self._Psi)

    def _unpack(self, x: np.ndarray) -> None:
        """Copy u and v = Ψ B + w into the kernel's work space, and exchange their halos."""
        B, u, w = self.split(x)
        count = self.rows.count
        halo = self.pairs.S.halo
        v = self._X[:, :, 1]
        X = self._X.reshape(len(self._u), -1)
        self._u[:] = halo.extend(u)
        self.rows.each(lambda s: compose_field(self._Psi[s], B, w[s], X[s]))
        v[count:] = halo.fetch(v[:count])

    def minimize(self, x: np.ndarray, penalties: Penalties, training: Pairs, tol: float) -> int:
        """Fit x in place to the training pairs by L-BFGS, and return the number of steps.

        It stops when two steps lower the loss by less than `tol` times `sum_of_squares`.
        """

        def gradient(x: np.ndarray, out: np.ndarray) -> None:
            self.gradient(x, penalties, training, out)

        initial_gradient = np.empty_like(x)
        gradient(x, initial_gradient)
        # Every rank has a copy of B, so inner products count only the root's.
        counted = slice(0 if self.rows.comm.is_root else self.width**2, None)
        scale = self._preconditioner(penalties)
        threshold = tol * self.sum_of_squares
        return minimize(self.rows.comm, gradient, x, initial_gradient, scale, counted, threshold)

    def curvature(self, x: np.ndarray) -> np.ndarray:
        """Return Σ_j S_ij (1 - tanh² z_ij): the Hessian's diagonal in u, in the units of S."""
        self._unpack(x)
        self._accumulate_derivatives(
            self.width, self.pairs, 0.0, np.empty(self.rows.count, np.float32)
        )
        return self._curvature.astype(float) / self._weight_scale

    def gradient(
        self, x: np.ndarray, penalties: Penalties, training: Pairs, out: np.ndarray
    ) -> None:
        """Write the gradient of the loss on the training pairs at x into `out`."""
        B, u, w = self.split(x)
        grad_B, grad_u, grad_w = self.split(out)
        has_circulation = w.size or penalties.rotation < math.inf
        if has_circulation:
            self._unpack(x)
        else:
            self._u[:] = self.pairs.S.halo.extend(u)
        self._accumulate_derivatives(
            self.width if has_circulation else 0, training, penalties.roughness, grad_u
        )
        grad_u += penalties.potential * u
        grad_B[:] = 0
        if penalties.rotation < math.inf:
            product = self.rows.sum(lambda s: np.dot(self._Psi[s].T, self._grad_v[s]))
            grad_B += (product - product.T) / 2 + penalties.rotation * self._R * B
        if w.size:
            self.rows.each(
                lambda s: add_ridge(
                    self._grad_v[s], penalties.field, self._squared_length[s], w[s], grad_w[s]
                )
            )

    def _accumulate_derivatives(
        self, width: int, pairs: Pairs, roughness: float, grad_u: np.ndarray
    ) -> None:
        held_out_draws = pairs.held_out_draws
        X = self._X.reshape(len(self._u), -1)

        def of_block(index: int, s: slice) -> None:
            out = grad_u[s], self._curvature[s], self._grad_v[s]
            for derivative in out if width else out[:2]:
                derivative.fill(0)
            accumulate_derivatives(
                pairs.S.blocks[index].arrays(), pairs.leans[index](), pairs.draws[index](),
                (held_out_draws.start, held_out_draws.stop), self._weight_scale, roughness,
                self._u, X, width, s.start, out,
            )  # fmt: skip

        self.rows.each_block(of_block)

    def _preconditioner(self, penalties: Penalties) -> np.ndarray:
        """Return the approximate inverse of the Hessian's diagonal, at the last gradient's x."""
        scale = self.start(penalties)
        for_B, for_u, for_w = self.split(scale)
        u_curvature = np.maximum(self._curvature, _MIN_RELATIVE_CURVATURE * self._degree)
        for_u[:] = 1 / (u_curvature + penalties.potential)
        if penalties.rotation < math.inf:
            totals = self.rows.comm.all_reduce(np.array([u_curvature.sum(), self._degree.sum()]))
            curvature = totals[0] / totals[1] * self._B_curvature + penalties.rotation * self._R
            np.divide(1, curvature, for_B, where=curvature > 1e-30)
        if for_w.size:
            # A node's block of the Hessian has a trace of energy / 4, and a rank of at least 2.
            curvature = self._energy * (u_curvature / self._degree / 8 + penalties.roughness)
            for_w[:] = (
                1 / np.maximum(curvature + penalties.field * self._squared_length, 1e-30)[:, None]
            )
        return scale
