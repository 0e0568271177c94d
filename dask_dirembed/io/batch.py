"""A run of checked edge rows, in the one form that the rest of the job takes."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .arrow import flags
from .numbers import parse_integers


@dataclass(frozen=True)
class Batch:
    """Ids are integers, text or bytes, and never null. Weights are finite and not negative."""

    source: pa.Array
    target: pa.Array
    weight: np.ndarray | None
    tally: Counter[str] = field(default_factory=Counter)  # rows read, dropped and so on
    untyped: bool = False  # whether the ids are the cells of a text file

    def typed(self, whole_floats: bool) -> "Batch":
        """With cells as integers where those read the same, so later text can still join them."""
        if not self.untyped:
            return self
        ends, tally = [], self.tally.copy()
        for cells in (self.source, self.target):
            ids, floats = parse_integers(cells, whole_floats) or (cells, False)
            tally["whole_floats_converted"] += floats
            if ids is cells:
                ending = cells.filter(pc.ends_with(cells, ".0"))
                like_floats = flags(pc.match_substring_regex(ending, r"^-?\d+\.0$"))
                tally["whole_floats_kept"] += int(like_floats.sum())
            ends.append(ids)
        return Batch(ends[0], ends[1], self.weight, tally)


class Split(Protocol):
    """A part of the edges that one task can read on its own."""

    @property
    def size(self) -> int:
        """Roughly how many edges it holds."""

    def batches(self) -> Iterator[Batch]: ...
