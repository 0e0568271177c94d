"""The usual spellings of a missing value, and of the label of a row or column of totals."""

import re
from collections.abc import Iterable

MISSING = frozenset({"", "NA", "N/A", "n/a", "NaN", "nan", "null", "NULL", "None", "\\N"})


def _pattern(spellings: Iterable[str]) -> str:
    return f"^({'|'.join(map(re.escape, sorted(spellings)))})$"


# In a column of numbers none of these can be a real value, so letter case is ignored.
MISSING_NUMBER_PATTERN = "(?i)" + _pattern(MISSING)

# A walk's state may really have such a name, so only the exact spellings that programs write cause
# a warning. That excludes n/a, which people type. An empty state is always missing.
MISSING_STATE_PATTERN = _pattern(MISSING - {"", "n/a"})

TOTAL_PATTERN = (
    r"(?i:(grand |sub-?|row |column |col )?(totals?|sums?)|gesamt|insgesamt|summe|totaal|totale)"
    r"[:.]?|All|__ALL__"
)
"""The label of a row or column of totals. It excludes "ALL" and "all", which may be real ids."""


def is_total(label: str) -> bool:
    return bool(re.fullmatch(TOTAL_PATTERN, label))
