"""Account for the rows that were read: the manifest's counts, and what the user should know."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ..errors import InputError
from ..manifest.common import Counts
from ..options import Reading

_WARNINGS = {
    "rows_dropped": "{:,} invalid rows were dropped. Run without --drop-invalid to see the first.",
    "comments_like_rows": (
        "{:,} lines that look like rows start with # or %, and were skipped as comments. "
        "If ids start so, add --no-comments."
    ),
    "whole_floats_kept": (
        "Not all ids are whole numbers, so all are names, and 7.0 is not 7. If they should be "
        "numbers, filter out the rows with other ids, such as totals, with --where."
    ),
    "undirected_rows": "{:,} rows have the type Undirected, so each was taken both ways.",
    "fixes_without_a_place": "{:,} fixes lack a coordinate, and so break their tracks.",
    "rows_between_fixes": (
        "{:,} rows without a place lie among the fixes, as another sensor's do, and were passed "
        "over. If they mark gaps, --max-gap breaks the tracks there."
    ),
    "stray_fixes": (
        "{:,} stray fixes were left out, such as {example}. Each is a fill value, or lies "
        "implausibly far from its track, which goes on without it."
    ),
    "jumps": (
        "{:,} moves jump implausibly far, such as the one to {example}. They were kept, since "
        "either side could be right. Leave out the wrong fixes with --where, or give them "
        "another id."
    ),
    "second_fixes": (
        "{:,} fixes have the time of another that lies close by in another cell, as from a second "
        "receiver, and were left out. One is {example}."
    ),
    "long_waits": (
        "{:,} moves take very much longer than most, as across a gap in the record. --max-gap "
        "breaks the tracks there."
    ),
    "respelled_walks": (
        "Some walks or tracks have ids that are nearly the same, such as {example}. Each spelling "
        "goes its own way, unless you add --merge-ids."
    ),
    "states_like_missing": (
        "A state is called NA or the like, and was taken as a name. If it marks a gap, say so, "
        "as in --missing NA."
    ),
}


class Marks(NamedTuple):
    """The mark that was taken as decimal in a cell such as 1,234, and the usual one there."""

    assumed: str
    usual: str


@dataclass
class Tally:
    """What was seen in some rows. Tallies add up: counts are summed, and earlier examples win."""

    rows_read: int = 0
    rows_filtered: int = 0
    rows_dropped: int = 0
    transitions: int = 0
    comments_like_rows: int = 0
    undirected_rows: int = 0
    fixes_without_a_place: int = 0
    rows_between_fixes: int = 0
    stray_fixes: int = 0
    jumps: int = 0
    second_fixes: int = 0
    long_waits: int = 0
    respelled_walks: int = 0
    states_like_missing: int = 0
    whole_floats_converted: int = 0
    whole_floats_kept: int = 0
    small_whole_numbers: int = 0
    ungrouped_thousands: int = 0
    uuid_columns: int = 0
    other_id_columns: int = 0
    stray_ids: set[str] = field(default_factory=set)
    source_types: set[str] = field(default_factory=set)
    target_types: set[str] = field(default_factory=set)
    proven_marks: set[str] = field(default_factory=set)  # that some cell shows to be decimal
    # Each of these has the place of an example.
    assumed_marks: dict[Marks, str] = field(default_factory=dict)
    date_orders: dict[str, str] = field(default_factory=dict)
    swallowed_rows: str = ""
    id_of_two_types: str = ""
    examples: dict[str, str] = field(default_factory=dict)  # by the name of their count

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

    def note(self, name: str, count: int, example: str) -> None:
        """Add to a count whose warning gives an example."""
        setattr(self, name, getattr(self, name) + count)
        self.examples.setdefault(name, example)


def check_decimal_marks(tally: Tally) -> None:
    """Raise if a cell like 1,234 was read as a decimal, unless the whole input bears that out."""
    for (mark, usual), place in tally.assumed_marks.items():
        if tally.proven_marks - {mark} or not (mark in tally.proven_marks or mark == usual):
            raise InputError(
                f"{place}. Its mark could group thousands. Name the decimal mark with "
                "--decimal , or --decimal ."
            )


def warnings_of(tally: Tally) -> list[str]:
    """Return what the user should know about the rows that were read."""
    counts = vars(tally)
    warnings = [
        text.format(counts[name], example=tally.examples.get(name))
        for name, text in _WARNINGS.items()
        if counts[name]
    ]
    if (strays := sorted(tally.stray_ids)) and not tally.whole_floats_kept:
        warnings.append(
            f"Nearly all ids are integers, but {', '.join(map(repr, strays[:3]))} makes them all "
            "names. If that is a title or a total, leave it out with --skip-lines or --where."
        )
    if place := tally.swallowed_rows:
        warnings.append(
            f"{place}: a quoted cell runs over lines that look like rows, and these were not "
            "read. If quotes are only text in this file, add --no-quotes."
        )
    # Whole numbers up to 999 beside 1.554, and nothing like 1.5 or 1554.
    settled = "." in tally.proven_marks or tally.ungrouped_thousands
    if (
        (dotted := tally.assumed_marks.get(Marks(".", ".")))
        and tally.small_whole_numbers
        and not settled
    ):
        warnings.append(
            f"{dotted}. It was read as a decimal, but all such numbers have three digits after "
            "the dot. If the dot groups thousands, add --decimal , and otherwise --decimal ."
        )
    return warnings


def account_for(tally: Tally, reading: Reading, any_edges: bool) -> tuple[Counts, list[str]]:
    """The counts of rows, and warnings. Raises if no edge is left."""
    check_decimal_marks(tally)
    warnings = warnings_of(tally)
    if not any_edges:
        cause = "it has no rows. Check that it is the right one"
        if tally.rows_read:
            cause = f"none of its {tally.rows_read:,} rows is left. Check --where and the columns"
        raise InputError(" ".join([f"The input has no edges: {cause}.", *warnings]))
    counts = Counts(
        rows_read=tally.rows_read,
        rows_filtered=tally.rows_filtered,
        rows_dropped=tally.rows_dropped,
    )
    if reading.counts_steps:
        counts["transitions"] = tally.transitions
    return counts, warnings
