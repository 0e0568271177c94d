"""A batch of validated edges: the one form in which every reader hands edges to the job."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from enum import IntFlag
from typing import Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .ids import count_whole_floats, parse_integers
from .tally import Tally


class EventMark(IntFlag):
    """What is known about an event of a walk."""

    FIRST = 1
    LAST = 2
    NO_STEP = 4  # the walk ends here, or has a gap


@dataclass(frozen=True)
class Batch:
    """Validated edges, as parallel arrays.

    Ids are whole numbers, text or bytes, and never null. Weights are finite and not negative. Text
    and bytes from a typed table may be dictionary-encoded, perhaps with unused values.
    """

    source: pa.Array
    target: pa.Array
    weight: np.ndarray | None
    tally: Tally = field(default_factory=Tally)
    untyped: bool = False  # whether the ids come from a text file, and so may be numbers
    walks: np.ndarray | None = None  # a 16-bit hash of the walk or track that took each step
    marks: np.ndarray | None = None  # the `EventMark` flags, if each row is an event of a walk
    time: np.ndarray | None = None  # with --time: numbers, or microseconds since 1970

    def typed(self, whole_floats: bool) -> "Batch":
        """Convert ids from a text file to integers, in each column where all are whole numbers.

        If another batch turns out to have ids that are not numbers, these integers can be turned
        back into the same text. `whole_floats` says whether 7.0 counts as the integer 7.
        """
        if not self.untyped:
            return self
        endpoints = []
        tally = self.tally.copy()
        for text in (self.source, self.target):
            ids, had_floats = parse_integers(text, whole_floats) or (text, False)
            tally.whole_floats_converted += had_floats
            if ids is text:
                tally.whole_floats_kept += count_whole_floats(text)
                tally.names_among_integers.update(_names_among_integers(text))
            endpoints.append(ids)
        return replace(self, source=endpoints[0], target=endpoints[1], tally=tally, untyped=False)


def _names_among_integers(text: pa.Array) -> list[str]:
    """Return the one or two other values, such as a title, in a column of mostly integers."""
    for sample in (text[:256], text):
        names = sample.filter(pc.invert(pc.match_substring_regex(sample, r"^-?\d+$")))
        if len(names) > len(sample) / 4:
            return []
    distinct = names.unique()
    return [name[:60] for name in distinct.to_pylist()] if len(distinct) <= 2 else []


class EdgeSplit(Protocol):
    """A part of the input edges that one task can read on its own."""

    @property
    def size(self) -> int:
        """Roughly how many edges it holds."""

    def batches(self) -> Iterator[Batch]: ...
