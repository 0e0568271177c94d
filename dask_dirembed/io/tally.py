"""Account for the rows that were read: the manifest's counts, and what the user should know."""

from collections import Counter

from ..errors import InputError
from ..manifest.common import Counts
from ..options import Reading

# Keys that go on with a decimal mark; with that, the usual one and a place; an id; and a place.
PROVEN = "proven "
ASSUMED = "assumed "
STRAY_ID = "stray "
SWALLOWED = "swallowed "
# Whether any column of ids had the type UUID, and any another.
UUIDS = "uuids"
OTHER_IDS = "other ids"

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
    "long_waits": (
        "{:,} moves take very much longer than most, as across a gap in the record. --max-gap "
        "breaks the tracks there."
    ),
    "states_like_missing": (
        "A state is called NA or the like, and was taken as a name. If it marks a gap, say so, "
        "as in --missing NA."
    ),
}


def check_decimal_marks(tally: Counter[str]) -> None:
    """Raise if a cell like 1,234 was read as a decimal, unless the whole input bears that out."""
    for key in tally:
        if key.startswith(ASSUMED):
            _, mark, usual, place = key.split(" ", 3)
            other = "," if mark == "." else "."
            if tally[PROVEN + other] or not (tally[PROVEN + mark] or mark == usual):
                raise InputError(
                    f"{place}. Its mark could group thousands. Name the decimal mark with "
                    "--decimal , or --decimal ."
                )


def warnings_of(tally: Counter[str]) -> list[str]:
    """Return what the user should know about the rows that were read."""

    def noted(prefix: str) -> list[str]:
        return [key.removeprefix(prefix) for key in tally if key.startswith(prefix)]

    warnings = [text.format(tally[name]) for name, text in _WARNINGS.items() if tally[name]]
    if (strays := noted(STRAY_ID)) and not tally["whole_floats_kept"]:
        warnings.append(
            f"Nearly all ids are integers, but {', '.join(map(repr, strays[:3]))} makes them all "
            "names. If that is a title or a total, leave it out with --skip-lines or --where."
        )
    if places := noted(SWALLOWED):
        warnings.append(
            f"{places[0]}: a quoted cell runs over lines that look like rows, and these were not "
            "read. If quotes are only text in this file, add --no-quotes."
        )
    # Whole numbers up to 999 beside 1.554, and nothing like 1.5 or 1554.
    settled = tally[PROVEN + "."] or tally["ungrouped_thousands"]
    if (places := noted(f"{ASSUMED}. . ")) and tally["small_whole_numbers"] and not settled:
        warnings.append(
            f"{places[0]}. It was read as a decimal, but all such numbers have three digits after "
            "the dot. If the dot groups thousands, add --decimal , and otherwise --decimal ."
        )
    return warnings


def account_for(tally: Counter[str], reading: Reading, any_edges: bool) -> tuple[Counts, list[str]]:
    """The counts of rows, and warnings. Raises if no edge is left."""
    check_decimal_marks(tally)
    warnings = warnings_of(tally)
    if not any_edges:
        cause = "it has no rows. Check that it is the right one"
        if tally["rows_read"]:
            cause = (
                f"none of its {tally['rows_read']:,} rows is left. Check --where and the columns"
            )
        raise InputError(" ".join([f"The input has no edges: {cause}.", *warnings]))
    counts = Counts(
        rows_read=tally["rows_read"],
        rows_filtered=tally["rows_filtered"],
        rows_dropped=tally["rows_dropped"],
    )
    if reading.counts_steps:
        counts["transitions"] = tally["transitions"]
    return counts, warnings
