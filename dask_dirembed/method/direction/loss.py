"""The convex loss that the model of direction minimises.

    Σ t (log cosh z - lean z)   +   ½ potential · Σ u²   +   ½ rotation · Σ R B²
      +   ½ field · Σ ℓ |w|²   +   ½ roughness · Σ t |Ψ_j - Ψ_i|² |v_j - v_i|²

Here z_ij = u_j - u_i + ½ (v_i + v_j) · (Ψ_j - Ψ_i) and v = Ψ B + w, with a skew B. The weights t
have mean 1, ℓ is the squared length of a node's typical step, and R grows with the roughness of two
coordinates.
"""

import math
from copy import copy
from typing import NamedTuple, Self

import numpy as np

from ...linalg.partition import LANES, RowPartition, padded, zeros
from ...runtime.comm.communicator import Communicator
from ...solvers.lbfgs import minimize
from ..validation.pairs import Pairs
from .loss_kernels import add_ridge, add_up_errors, compose
from .model import Model, bounded

# Guess: twins and leaves hardly move in Ψ, and would otherwise get any field for free.
_SHARE_OF_THE_MEAN_STEP = 0.3
# Guess: where tanh is flat, a step may still lead back to where it is not.
_MIN_SLOPE = 0.1


class Penalties(NamedTuple):
    """The regularization. An infinite penalty leaves its part out."""

    potential: float
    rotation: float = math.inf
    field: float = math.inf
    roughness: float = 0.0


class Loss:
    """The loss on a graph's pairs. Its unknowns are one float32 vector: B, then u, then any w.

    Every rank holds all of B, and its own rows of u and w.
    """

    def __init__(self, pairs: Pairs, Phi: np.ndarray) -> None:
        self.pairs = pairs
        S = pairs.S
        self.rows = rows = S.rows
        self.width = width = padded(Phi.shape[1])
        degree = S.row_sums()
        self._unit = S.entries / rows.comm.all_reduce(degree.sum())
        self._degree = self._unit * degree
        self._Psi = self.coordinates(Phi)
        self._measure_steps(rows.copy(self._Psi[: rows.count], width))
        self._make_work_space()
        self.signal = self._unit * float(rows.comm.all_reduce(sum(rows.each_block(self._signal))))

    def _make_work_space(self) -> None:
        self._u = zeros((len(self._Psi),), np.float32)
        self._X = zeros((len(self._u), self.width // LANES, 2, LANES), np.float32)
        self._X[:, :, 0] = self._Psi.reshape(len(self._u), -1, LANES)
        self._slope = np.zeros(self.rows.count, np.float32)
        self._by_v = self.rows.zeros(self.width, np.float32)

    def for_one_thread(self) -> Self:
        """Return a copy that a single rank's thread can minimize, while others minimize theirs."""
        other = copy(self)
        other.rows = RowPartition(Communicator(), self.rows.bounds)
        other._make_work_space()
        return other

    def coordinates(self, Phi: np.ndarray) -> np.ndarray:
        """Return Ψ at own rows and the halo."""
        Psi = self.rows.copy(bounded(Phi, Phi.shape[1]), self.width, np.float32)
        return self.pairs.S.halo.extend(Psi)

    def _signal(self, index: int, _: slice) -> float:
        """Return a block's part of what there is to explain: ½ Σ t lean², with each pair once."""
        squares = np.square(self.pairs.leans[index]())
        return (
            float(np.einsum("i,i", self.pairs.S.blocks[index].values(), squares, dtype=float)) / 4
        )

    def _measure_steps(self, Psi: np.ndarray) -> None:
        """Find the sizes of the steps in Ψ, which scale the penalties and the preconditioner."""
        rows = self.rows
        S = self.pairs.S
        squares = Psi * Psi
        energy = S @ squares
        mean = S @ Psi

        def finish(s: slice) -> np.ndarray:
            # Σ_j t_ij (Ψ_j - Ψ_i)², by node and coordinate.
            energy[s] = self._unit * (energy[s] - 2 * Psi[s] * mean[s])
            energy[s] = np.maximum(energy[s] + self._degree[s, None] * squares[s], 0)
            sums = [energy[s].sum(axis=0), np.dot(self._degree[s], squares[s])]
            return np.vstack([np.dot(squares[s].T, energy[s]), *sums])

        *both, energies, masses = rows.sum(finish)
        self._energy = energy.sum(axis=1)
        mean_step = energies.sum() / rows.comm.all_reduce(self._degree.sum())
        self._step = self._energy / self._degree + _SHARE_OF_THE_MEAN_STEP * mean_step
        self._B_curvature = (np.array(both) + np.transpose(both)) / 4
        roughness = energies / np.maximum(masses, 1e-300)
        R = np.add.outer(roughness, roughness) * np.outer(masses > 0, masses > 0)
        self._R = R * self._B_curvature.sum() / max(R.sum(), 1e-300)

    def start(self, penalties: Penalties, earlier: np.ndarray | None = None) -> np.ndarray:
        """Return the unknowns that these penalties need, with any values from an earlier fit."""
        per_node = 1 if penalties.field == math.inf else 1 + self.width
        x = np.zeros(self.width**2 + self.rows.count * per_node, np.float32)
        if earlier is not None:
            x[: len(earlier)] = earlier[: len(x)]
        if penalties.rotation == math.inf:
            self.split(x)[0].fill(0)
        return x

    def split(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return views of B, u and w. A w that is left out has no columns."""
        first, end = self.width**2, self.width**2 + self.rows.count
        return x[:first].reshape(self.width, -1), x[first:end], x[end:].reshape(end - first, -1)

    def model(self, x: np.ndarray) -> Model:
        """Return the model at own rows and the halo."""
        self._unpack(x)
        v = self._X[:, :, 1].reshape(self._Psi.shape).copy()
        return Model(self._u.copy(), np.zeros_like(self._u), v, self._Psi)

    def _unpack(self, x: np.ndarray) -> None:
        """Put u and v where the kernel reads them."""
        B, u, w = self.split(x)
        count = self.rows.count
        halo = self.pairs.S.halo
        v = self._X[:, :, 1]
        X = self._X.reshape(len(self._u), -1)
        self._u[:] = halo.extend(u)
        self.rows.each(lambda s: compose(self._Psi[s], B, w[s], X[s]))
        v[count:] = halo.fetch(v[:count])

    def minimize(self, x: np.ndarray, penalties: Penalties, seen: Pairs, tol: float) -> int:
        """Fit x to what is `seen`, until it gains less than `tol` of the signal. Counts steps."""

        def gradient(x: np.ndarray, out: np.ndarray) -> None:
            self.gradient(x, penalties, seen, out)

        first = np.empty_like(x)
        gradient(x, first)
        # Of the ranks' copies of B, one counts.
        counted = slice(0 if self.rows.comm.is_root else self.width**2, None)
        scale = self._preconditioner(penalties)
        return minimize(self.rows.comm, gradient, x, first, scale, counted, tol * self.signal)

    def curvature(self, x: np.ndarray) -> np.ndarray:
        """Return Σ S (1 - tanh² z) at each node: the second derivative by u, in units of S."""
        self._unpack(x)
        self._add_up_errors(self.width, self.pairs, 0.0, np.empty(self.rows.count, np.float32))
        return self._slope.astype(float) / self._unit

    def gradient(self, x: np.ndarray, penalties: Penalties, seen: Pairs, out: np.ndarray) -> None:
        B, u, w = self.split(x)
        by_B, by_u, by_w = self.split(out)
        circulates = w.size or penalties.rotation < math.inf
        if circulates:
            self._unpack(x)
        else:
            self._u[:] = self.pairs.S.halo.extend(u)
        self._add_up_errors(self.width if circulates else 0, seen, penalties.roughness, by_u)
        by_u += penalties.potential * u
        by_B[:] = 0
        if penalties.rotation < math.inf:
            both = self.rows.sum(lambda s: np.dot(self._Psi[s].T, self._by_v[s]))
            by_B += (both - both.T) / 2 + penalties.rotation * self._R * B
        if w.size:
            self.rows.each(
                lambda s: add_ridge(self._by_v[s], penalties.field, self._step[s], w[s], by_w[s])
            )

    def _add_up_errors(self, width: int, pairs: Pairs, roughness: float, by_u: np.ndarray) -> None:
        hidden = pairs.hidden
        X = self._X.reshape(len(self._u), -1)

        def of_block(index: int, s: slice) -> None:
            out = by_u[s], self._slope[s], self._by_v[s]
            for derivative in out if width else out[:2]:
                derivative.fill(0)
            add_up_errors(
                pairs.S.blocks[index].arrays(), pairs.leans[index](), pairs.draws[index](),
                (hidden.start, hidden.stop), self._unit, roughness, self._u, X, width, s.start, out,
            )  # fmt: skip

        self.rows.each_block(of_block)

    def _preconditioner(self, penalties: Penalties) -> np.ndarray:
        """Return roughly the inverse of the Hessian's diagonal, where the last gradient was."""
        scale = self.start(penalties)
        of_B, of_u, of_w = self.split(scale)
        slope = np.maximum(self._slope, _MIN_SLOPE * self._degree)
        of_u[:] = 1 / (slope + penalties.potential)
        if penalties.rotation < math.inf:
            share = self.rows.comm.all_reduce(np.array([slope.sum(), self._degree.sum()]))
            curvature = share[0] / share[1] * self._B_curvature + penalties.rotation * self._R
            np.divide(1, curvature, of_B, where=curvature > 1e-30)
        if of_w.size:
            # A quarter of the energy is the trace of a node's block, whose rank is at least 2.
            curvature = self._energy * (slope / self._degree / 8 + penalties.roughness)
            of_w[:] = 1 / np.maximum(curvature + penalties.field * self._step, 1e-30)[:, None]
        return scale
