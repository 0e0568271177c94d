"""Which values an embedding computes for each node, and where it keeps them."""

from dataclasses import dataclass

import numpy as np

from ...graph.ids.join import Matched
from ...graph.stored_graph import Region
from ...linalg.partition import RowPartition
from ...method.metric import InverseMetric
from ...method.outputs import Outputs, Positions
from ...options import Options
from ...results.columns import by_quantity

WARM_START = ("density", "phi")


@dataclass(frozen=True)
class EarlierAxes:
    """An earlier result's density and coordinates, and its leading eigenvalues."""

    matched: Matched
    eigenvalues: list[float]
    rest_on_spares: bool


@dataclass(frozen=True)
class OutputWriter:
    """Computes each node's values from the coordinates, and saves them by block."""

    options: Options
    positions: Matched | None
    periods: list[float]
    previous: EarlierAxes | None
    values: str  # the folder

    @property
    def is_only_algorithm_1(self) -> bool:
        """Whether nothing is wanted beyond the paper's outputs."""
        extras = self.options.method.hashed().keys() - {"dimensions", "alpha", "regularization"}
        return not (extras or self.positions or self.previous)

    @property
    def follows(self) -> bool:
        return bool(self.previous and self.options.following.follow)

    def earlier(self, region: Region, rows: RowPartition, d: int) -> tuple[np.ndarray, np.ndarray]:
        """Load the earlier Φ and density, which are 0 for a new node."""
        assert self.previous
        X = np.nan_to_num(self.previous.matched.load(region, rows), copy=False)
        values = by_quantity(X, WARM_START, X.shape[1] - 1)
        return values["phi"][:, :d], values["density"]

    def known_positions(self, region: Region, rows: RowPartition, count: int) -> Positions | None:
        """Load the positions of a rank's first `count` rows."""
        if self.positions is None:
            return None
        return Positions(self.positions.load(region, rows)[:count], self.periods)

    def save(
        self, region: Region, rows: RowPartition, outputs: Outputs, inverse: InverseMetric | None
    ) -> None:
        """Save a rank's values. Where the outputs cover only its first rows, the rest get NaN."""
        embedded = len(outputs.Phi)
        values = outputs.values(inverse, self.known_positions(region, rows, embedded))
        if rest := rows.count - embedded:
            values = {
                name: np.concatenate([x, np.full((rest, *x.shape[1:]), np.nan)])
                for name, x in values.items()
            }
        region.save_values(rows, values, self.values)
