"""A run of checked edge rows, in the one form that the rest of the job takes."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .ids import count_whole_floats, parse_integers
from .tally import Tally


@dataclass(frozen=True)
class Batch:
    """Checked edges.

    Ids are whole numbers, text or bytes, and never null. Weights are finite and not negative.
    Text and bytes from a typed table may be in a dictionary, which may have unused values.
    """

    source: pa.Array
    target: pa.Array
    weight: np.ndarray | None
    tally: Tally = field(default_factory=Tally)
    untyped: bool = False  # whether the ids are the cells of a text file
    walks: np.ndarray | None = None  # 16 random bits that the steps of one walk or track share

    def typed(self, whole_floats: bool) -> "Batch":
        """The batch with its cells as integers, where those read the same.

        Text that comes later can then still join them.
        """
        if not self.untyped:
            return self
        ends = []
        tally = self.tally.copy()
        for cells in (self.source, self.target):
            ids, floats = parse_integers(cells, whole_floats) or (cells, False)
            tally.whole_floats_converted += floats
            if ids is cells:
                tally.whole_floats_kept += count_whole_floats(cells)
                tally.stray_ids.update(_strays(cells))
            ends.append(ids)
        return Batch(ends[0], ends[1], self.weight, tally, walks=self.walks)


def _strays(cells: pa.Array) -> list[str]:
    """The few names, if any, in a column of integers."""
    for some in (cells[:256], cells):
        names = some.filter(pc.invert(pc.match_substring_regex(some, r"^-?\d+$")))
        if len(names) > len(some) / 4:
            return []
    distinct = names.unique()
    return [name[:60] for name in distinct.to_pylist()] if len(distinct) <= 2 else []


class Split(Protocol):
    """A part of the edges that one task can read on its own."""

    @property
    def size(self) -> int:
        """Roughly how many edges it holds."""

    def batches(self) -> Iterator[Batch]: ...
