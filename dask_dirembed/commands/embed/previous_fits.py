"""The previous result's fits of the model of direction, whose hyperparameters `--follow` reuses."""

from bisect import bisect_right
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...graph.ids.matched_values import Matched
from ...graph.stored_graph import Region
from ...linalg.partition import RowPartition
from ...manifest.direction_keys import DirectionRecord
from ...method.direction.model import PreviousFit
from ...runtime.comm.communicator import Communicator


@dataclass(frozen=True)
class PreviousFits:
    """Finds the previous fit of a component.

    Components are numbered by size, so their numbers change from run to run. A component therefore
    takes the fit of the previous component to which most of its nodes belonged.
    """

    COLUMNS: ClassVar[list[str]] = ["component", "potential", "circulation_offset"]

    record: DirectionRecord
    matched: Matched  # the previous result's `COLUMNS`

    def load(self, region: Region, rows: RowPartition) -> np.ndarray:
        """Return two columns: each row's previous component, and its previous `PreviousFit.u`.

        The latter is NaN at a node that had no fit.
        """
        component, potential, offset = self.matched.load(region, rows).T
        return np.c_[component, potential - offset]

    def of_majority(self, comm: Communicator, loaded: np.ndarray) -> PreviousFit | None:
        """Return the fit of the previous component to which most of the `loaded` rows belonged.

        `loaded` comes from `load`. Returns None if the manifest records no such fit.
        """
        components, u = loaded.T
        numbers, counts = np.unique(components[~np.isnan(u)], return_counts=True)
        most_common = max(zip(counts.tolist(), numbers.tolist(), strict=True), default=(0, 0))
        count, component = max(comm.all_gather(most_common))
        # Each entry holds for its own component and for those up to the next entry's.
        others = self.record.get("others", [])
        index = bisect_right(others, component, key=lambda entry: entry["component"])
        if not count or (component and not index):
            return None
        return PreviousFit(others[index - 1] if index else self.record, u)
