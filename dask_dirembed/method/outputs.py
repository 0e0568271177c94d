"""Everything that follows from the coordinates, node by node."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..options import Method
from ..runtime.comm.communicator import cached_property
from . import fields
from .diffusion import Operators
from .metric import InverseMetric, Metric


class Positions(NamedTuple):
    """Known coordinates, NaN where a node has none, and the period of each or else 0."""

    X: np.ndarray
    periods: list[float]


@dataclass(frozen=True)
class Outputs:
    """The values that follow from Φ, which has d columns and zeros up to a padded width."""

    operators: Operators
    Phi: np.ndarray
    d: int
    method: Method

    @cached_property
    def diffused(self) -> np.ndarray:
        self.operators.S.pin(self.Phi)
        return self.operators.h_ss(self.method.alpha) @ self.Phi

    @cached_property
    def metric(self) -> Metric:
        return Metric.of(self.operators.h_ss(self.method.alpha), self.Phi, self.diffused, self.d)

    def own_inverse(self) -> InverseMetric:
        """Return G⁺ at each component's own intrinsic dimension."""
        pi = self.operators.stationary(self.method.alpha)
        Phi = self.Phi
        diffused = self.diffused
        laplacian_values = [
            self.operators.total(pi * Phi[:, k] * (Phi[:, k] - diffused[:, k]))
            for k in range(self.d)
        ]
        return self.metric.inverse(self.metric.dimension(np.transpose(laplacian_values)))

    def values(
        self, inverse: InverseMetric | None, positions: Positions | None
    ) -> dict[str, np.ndarray]:
        """Return the result's quantities by name. `inverse` is given if the metric is wanted."""
        operators = self.operators
        method = self.method
        d = self.d
        transitions = fields.GraphTransitions(operators, self.Phi, self.diffused)
        smoothed = partial(fields.smoothed, operators, method=method)
        field = smoothed(fields.field(transitions, method))
        values = {
            "phi": self.Phi[:, :d],
            "field": field[:, :d],
            "flow": smoothed(fields.flow(transitions, method))[:, :d],
            "density": operators.density(),
            "stationary": operators.stationary(method.alpha),
            "divergence": smoothed(fields.divergence(transitions)),
        }
        if inverse:
            values |= {"speed": inverse.speed(field), "metric": self.metric.G}
        if positions:
            drifts = [
                fields.at_positions(operators, x.copy(), period, method)
                for x, period in zip(positions.X.T, positions.periods, strict=True)
            ]
            values["position"] = positions.X
            values["position_field"], values["position_flow"] = np.transpose(drifts, (1, 2, 0))
        return values
