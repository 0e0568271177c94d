"""The penalties and gains of a followed result's fits of direction, and whose is whose."""

from bisect import bisect_right
from dataclasses import dataclass

import numpy as np

from ...blocks.partition import RowPartition
from ...graph.ids.matching import Matched
from ...graph.stored import Region
from ...manifest.direction import DirectionRecord, DirectionScores, OtherTuning, Tuning
from ...runtime.comm.communicator import Communicator

FITTED = ["component", "potential"]
# The manifest must stay small. Later components are the smallest, and all take the last tuning.
_RECORDED = 100


@dataclass(frozen=True)
class Tunings:
    """Components are numbered by size, so a fit finds its predecessor by its nodes."""

    record: DirectionRecord
    matched: Matched  # the columns `FITTED`

    def components(self, region: Region, rows: RowPartition) -> np.ndarray:
        """Return the component in which each row was fitted before, or NaN."""
        component, potential = self.matched.load(region, rows).T
        return np.where(np.isnan(potential), np.nan, component)

    def of_most(self, comm: Communicator, components: np.ndarray) -> Tuning | None:
        """Return the tuning that most of some rows had, if that was recorded."""
        numbers, counts = np.unique(components[~np.isnan(components)], return_counts=True)
        own = max(zip(counts.tolist(), numbers.tolist(), strict=True), default=(0, 0))
        count, component = max(comm.all_gather(own))
        if not count:
            return None
        if component == 0:
            return self.record
        others = self.record.get("others", [])
        place = bisect_right(others, component, key=lambda entry: entry["component"])
        return others[place - 1] if place else None


def tuning_of(component: int, fit: DirectionScores) -> OtherTuning:
    """Describe the fit of one component, or of all from it to the next that is described."""
    return OtherTuning(component=component, penalties=fit["penalties"], gain=fit["gain"])


def recorded(tunings: list[OtherTuning]) -> list[OtherTuning]:
    return tunings[:_RECORDED]
