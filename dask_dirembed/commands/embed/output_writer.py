"""Save each embedded node's outputs in the work directory, where the stage `write` reads them."""

from dataclasses import dataclass

import numpy as np

from ...graph.ids.matched_values import Matched
from ...graph.stored_graph import Region
from ...linalg.partition import RowPartition
from ...method.metric import InverseMetric
from ...method.outputs import Outputs, Positions
from ...options import Options


@dataclass(frozen=True)
class OutputWriter:
    """Computes each node's values from the coordinates, and saves them by row block."""

    options: Options
    positions: Matched | None  # the nodes' known positions
    periods: list[float]  # of the positions' columns, or 0 for one that is not periodic
    folder: str

    @property
    def is_only_algorithm_1(self) -> bool:
        """Whether the options ask for nothing beyond what `method/algorithm_1.py` computes."""
        extras = self.options.method.hashed().keys() - {"dimensions", "alpha", "regularization"}
        return not (extras or self.positions)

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
        region.save_values(rows, values, self.folder)
