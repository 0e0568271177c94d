"""Count what the readers see, and turn that into the manifest's row counts and into warnings."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..errors import InputError, NoRowsError
from ..manifest.common import Counts
from ..options import Reading

# The warning for each count of a Tally that is not zero. A fix is one timed position of a track.
_WARNINGS = {
    "rows_dropped": "{:,} invalid rows were dropped. Run without --drop-invalid to see the first.",
    "comments_like_rows": (
        "{:,} lines that look like rows start with # or %, and were skipped as comments. If some "
        "ids start with these characters, add --no-comments."
    ),
    "whole_floats_kept": (
        "Not all ids are whole numbers, so all are treated as text, and 7.0 is not 7. If they "
        "should be numbers, filter out the rows with other ids, such as totals, with --where."
    ),
    "undirected_rows": "{:,} rows have the type Undirected, so each was read in both directions.",
    "fixes_without_a_place": "{:,} fixes lack a coordinate, and so break their tracks.",
    "rows_between_fixes": (
        "{:,} rows without a place lie among the fixes, probably from another sensor, and were "
        "skipped. If they mark gaps, --max-gap breaks the tracks there."
    ),
    "stray_fixes": (
        "{:,} stray fixes were left out, such as {example}. Each is a fill value, or lies "
        "implausibly far from its track, which continues without it."
    ),
    "jumps": (
        "{:,} moves jump implausibly far, such as the one to {example}. They were kept, since the "
        "fixes on either side of the jump could be the right ones. Leave out the wrong fixes with "
        "--where, or give them another id."
    ),
    "duplicate_fixes": (
        "{:,} fixes were left out as duplicates. Each has the same time as a nearby fix in another "
        "cell, as if from a second receiver. One is {example}."
    ),
    "long_gaps": (
        "{:,} moves take very much longer than most, probably across a gap in the record. "
        "--max-gap breaks the tracks there."
    ),
    "walks_with_variant_ids": (
        "Some walks or tracks have ids that are nearly the same, such as {example}. Each spelling "
        "counts as a separate one, unless you add --merge-ids."
    ),
    "states_like_missing": (
        "A state is called NA or something similar, and was taken as a real state. If it marks a "
        "gap, declare that, as in --missing NA."
    ),
}


class DecimalMarks(NamedTuple):
    """For a cell such as 1,234: the mark that was taken as decimal, and the file's default mark."""

    assumed: str
    usual: str


@dataclass
class Tally:
    """Counts and examples of what was seen in some rows.

    Tallies can be added: counts are summed, sets are united, and the earlier example is kept.
    `_WARNINGS` explains most of the counts.
    """

    rows_read: int = 0
    rows_filtered: int = 0
    rows_dropped: int = 0
    transitions: int = 0  # the steps of walks or tracks
    comments_like_rows: int = 0
    undirected_rows: int = 0
    fixes_without_a_place: int = 0
    rows_between_fixes: int = 0
    stray_fixes: int = 0
    jumps: int = 0
    duplicate_fixes: int = 0
    long_gaps: int = 0
    walks_with_variant_ids: int = 0
    states_like_missing: int = 0
    whole_floats_converted: int = 0  # columns in which ids such as 7.0 became integers
    whole_floats_kept: int = 0  # ids such as 7.0 that stayed text
    # These two count batches of numbers in which no cell proves the decimal mark.
    small_whole_numbers: int = 0  # those with a positive number that has no point
    ungrouped_thousands: int = 0  # those with a number of 1000 or more, such as 1554
    uuid_columns: int = 0  # the id columns of type UUID, counted once in each batch
    other_id_columns: int = 0  # likewise, those of any other type
    zero_weights: int = 0
    extreme_weights: set[float] = field(default_factory=set)  # each batch's, apart from 0
    names_among_integers: set[str] = field(default_factory=set)
    source_types: set[str] = field(default_factory=set)
    target_types: set[str] = field(default_factory=set)
    time_kinds: set[str] = field(default_factory=set)  # such as "numbers", in the column --time
    proven_marks: set[str] = field(default_factory=set)  # the marks that some cell proves decimal
    # The rest hold text for messages, such as where an example is.
    assumed_marks: dict[DecimalMarks, str] = field(default_factory=dict)
    date_orders: dict[str, str] = field(default_factory=dict)
    merged_rows_example: str = ""  # a quoted cell that spans lines which look like rows
    id_of_two_types: str = ""
    examples: dict[str, str] = field(default_factory=dict)  # keyed by the name of the count

    def __add__(self, later: "Tally") -> "Tally":
        total = Tally()
        for name, own in vars(self).items():
            other = getattr(later, name)
            if isinstance(own, set | dict):
                setattr(total, name, other | own)
            else:
                setattr(total, name, (own or other) if isinstance(own, str) else own + other)
        return total

    def copy(self) -> "Tally":
        return self + Tally()

    def note_weights(self, weights: np.ndarray) -> None:
        if len(weights) and not weights.min():
            self.zero_weights += len(weights) - int(np.count_nonzero(weights))
            weights = weights[weights > 0]
        if len(weights):
            self.extreme_weights |= {float(weights.min()), float(weights.max())}

    def note(self, name: str, count: int, example: str) -> None:
        """Add to a count whose warning gives an example."""
        setattr(self, name, getattr(self, name) + count)
        self.examples.setdefault(name, example)


def check_decimal_marks(
    tally: Tally, remedy: str = "Name the decimal mark with --decimal , or --decimal ."
) -> None:
    """Raise if a cell like 1,234 was read as a decimal, unless the whole input supports that."""
    for (mark, usual), place in tally.assumed_marks.items():
        if tally.proven_marks - {mark} or not (mark in tally.proven_marks or mark == usual):
            raise InputError(f"{place}. Its point or comma could separate thousands. {remedy}")


def warnings_of(tally: Tally) -> list[str]:
    """Return the warnings about the rows that were read."""
    counts = vars(tally)
    warnings = [
        text.format(counts[name], example=tally.examples.get(name))
        for name, text in _WARNINGS.items()
        if counts[name]
    ]
    if (names := sorted(tally.names_among_integers)) and not tally.whole_floats_kept:
        warnings.append(
            f"Nearly all ids are integers, but {', '.join(map(repr, names[:3]))} makes them all "
            "names. If that is a title or a total, leave it out with --skip-lines or --where."
        )
    if place := tally.merged_rows_example:
        warnings.append(
            f"{place}: a quoted cell runs over lines that look like rows, and these were not "
            "read. If quotes are only text in this file, add --no-quotes."
        )
    # 1.554 may mean 1554 if its column also has whole numbers up to 999, but nothing like 1.5 or
    # 1554.
    point_is_decimal = "." in tally.proven_marks or tally.ungrouped_thousands
    if (
        (example := tally.assumed_marks.get(DecimalMarks(".", ".")))
        and tally.small_whole_numbers
        and not point_is_decimal
    ):
        warnings.append(
            f"{example}. It was read as a decimal, but all such numbers have three digits after "
            "the dot. If the dot groups thousands, add --decimal , and otherwise --decimal ."
        )
    return warnings


def counts_and_warnings(
    tally: Tally, reading: Reading, any_edges: bool
) -> tuple[Counts, list[str]]:
    """Return the manifest's row counts, and the warnings. Raises if no edge is left."""
    check_decimal_marks(tally)
    warnings = warnings_of(tally)
    if not any_edges:
        cause = "it has no rows. Check that it is the right one"
        if tally.rows_read:
            cause = f"none of its {tally.rows_read:,} rows is left. Check --where and the columns"
        raise NoRowsError(" ".join([f"The input has no edges: {cause}.", *warnings]))
    counts = Counts(
        rows_read=tally.rows_read,
        rows_filtered=tally.rows_filtered,
        rows_dropped=tally.rows_dropped,
    )
    if reading.counts_steps:
        counts["transitions"] = tally.transitions
    return counts, warnings
