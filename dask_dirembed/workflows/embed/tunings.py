"""The penalties and gains of a followed result's fits of direction, and whose is whose."""

from bisect import bisect_right
from dataclasses import dataclass

import numpy as np

from ...blocks.partition import RowPartition
from ...graph.ids.matching import Matched
from ...graph.stored import Region
from ...manifest.direction import DirectionRecord, DirectionScores, OtherTuning
from ...method.direction.model import Kept
from ...runtime.comm.communicator import Communicator

FITTED = ["component", "potential", "circulation_offset"]
# The manifest must stay small. Later components are the smallest, and all take the last tuning.
_RECORDED = 100


@dataclass(frozen=True)
class Tunings:
    """Components are numbered by size, so a fit finds its predecessor by its nodes."""

    record: DirectionRecord
    matched: Matched  # the columns `FITTED`

    def load(self, region: Region, rows: RowPartition) -> np.ndarray:
        """Return each row's earlier component and u, which is NaN where it had no fit."""
        component, potential, offset = self.matched.load(region, rows).T
        return np.c_[component, potential - offset]

    def of_most(self, comm: Communicator, loaded: np.ndarray) -> Kept | None:
        """Return the fit that most of some rows had, if its tuning was recorded."""
        components, u = loaded.T
        numbers, counts = np.unique(components[~np.isnan(u)], return_counts=True)
        own = max(zip(counts.tolist(), numbers.tolist(), strict=True), default=(0, 0))
        count, component = max(comm.all_gather(own))
        others = self.record.get("others", [])
        place = bisect_right(others, component, key=lambda entry: entry["component"])
        if not count or (component and not place):
            return None
        return Kept(others[place - 1] if place else self.record, u)


def tuning_of(component: int, fit: DirectionScores) -> OtherTuning:
    """Describe the fit of one component, or of all from it to the next that is described."""
    return OtherTuning(component=component, penalties=fit["penalties"], gain=fit["gain"])


def recorded(tunings: list[OtherTuning]) -> list[OtherTuning]:
    return tunings[:_RECORDED]
