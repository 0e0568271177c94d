"""Compute each node's outputs from its coordinates: field, flow, density, metric and the rest."""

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
    """The nodes' known positions, such as longitude and latitude."""

    X: np.ndarray  # a row for each node, with NaN where its position is unknown
    periods: list[float]  # for each column, such as 360 for a longitude; 0 if it is not periodic


@dataclass(frozen=True)
class Outputs:
    """The outputs for d coordinates Φ, which are zero-padded to a multiple of the SIMD width."""

    operators: Operators
    Phi: np.ndarray
    d: int
    method: Method

    @cached_property
    def diffused(self) -> np.ndarray:
        """H_ss Φ: the mean of the coordinates after one step of the undirected random walk."""
        self.operators.S.pin(self.Phi)
        return self.operators.h_ss(self.method.alpha) @ self.Phi

    @cached_property
    def metric(self) -> Metric:
        return Metric.of(self.operators.h_ss(self.method.alpha), self.Phi, self.diffused, self.d)

    def inverse_metric_by_component(self) -> InverseMetric:
        """Return the metric's pseudo-inverse, truncated to each component's intrinsic dimension."""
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
        """Return the result's quantities by name. Without `inverse`, the metric is left out."""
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
