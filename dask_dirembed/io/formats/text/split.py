"""Read one chunk of a text file as cells."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from ...arrow import flags, text_scalar
from ...files import File
from ...numbers import Notation
from ...table import Cells
from ...tally import Tally
from ..datasets.partitions import absent_column
from . import tokens
from .chunks import Chunk, Plain, line_too_long
from .stray_lines import first_swallower, furniture
from .tokens import Records


@dataclass(frozen=True)
class TextSplit:
    """One chunk of a text file."""

    text: Plain
    stamp: str | None  # None for our own copy
    chunk: Chunk
    first_line: int
    names: list[str]
    header: list[str] | None
    notation: Notation
    origin: File  # which may lie in hive folders

    @property
    def size(self) -> int:
        return self.chunk.records

    def cells(self, names: Sequence[str]) -> Iterator[Cells]:
        data = self.text.read(self.chunk.start, self.chunk.end)
        if self.stamp:
            self.text.file.check_unchanged(self.stamp)
        wanted = [k for k, name in enumerate(self.names) if name in names]
        for found in tokens.records(data, self.text.syntax, wanted):
            cells = Cells(
                {self.names[column]: found.column(k) for k, column in enumerate(wanted)},
                found.lines.astype(np.int64) + self.first_line,
                f"{self.text.label}, line",
                self.notation,
                self._faults(found),
                Tally(comments_like_rows=found.comments_like_rows),
            )
            for name in set(names) - set(self.names):
                cells.arrays[name] = absent_column(self.origin, name, len(cells))
                cells.from_folders[name] = self.origin.partition.get(name)
            if (record := first_swallower(found, self.text.syntax)) is not None:
                cells.tally.swallowed_rows = f"{cells.place} {cells.rows[record]}"
            if (others := furniture(found, len(wanted))).any():
                cells.keep(~others)
            if self.header and len(wanted) > 1:
                _drop_headers(cells, {self.names[k]: self.header[k] for k in wanted})
            yield cells

    def _faults(self, found: Records) -> dict[str, np.ndarray]:
        if found.faults.max(initial=0) < tokens.TOO_WIDE:
            return {}
        too_long = found.lines[found.faults == tokens.TOO_LONG]
        if len(too_long):
            raise line_too_long(f"{self.text.label}, line {self.first_line + too_long[0]}")
        problems = {
            tokens.TOO_WIDE: f"more than the table's {len(self.names)} cells. Quote any cell that "
            "holds the delimiter, or name another with --delimiter",
            tokens.OPEN_QUOTE: "a quote that is never closed. Close it, or add --no-quotes",
        }
        return {problem: found.faults == fault for fault, problem in problems.items()}


def _drop_headers(cells: Cells, header: dict[str, str]) -> None:
    """Drop the rows that repeat the header, as in files that were joined end to end."""
    repeats = np.ones(len(cells), bool)
    for name, text in header.items():
        repeats &= flags(pc.equal(cells.arrays[name], text_scalar(text)))
        if not repeats.any():
            return
    cells.keep(~repeats)
