"""Find suspect ids: variant spellings, placeholders, totals, and numbers that were rounded."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .arrow import text_buffers, to_mask, to_numpy
from .missing import MISSING, TOTAL_PATTERN
from .numbers import whole_match

_INVISIBLE = r"[\x{ad}\x{200b}\x{200e}\x{200f}\x{2060}\x{feff}]"
_PLACEHOLDERS = "|".join(
    [
        *(word.replace("\\", "\\\\") for word in sorted(MISSING - {""})),
        r"Null|undefined|<NA>|\(blank\)|\(null\)|#N/A|#(REF|VALUE|DIV/0)!|#NAME\?",
        r"\s*|0{8}(-0{4}){3}-0{12}",
    ]
)
_ROUNDED = r"-?\d([.,]\d+)?[eE]\+(1[1-9]|[2-9]\d)"  # a long id that a spreadsheet has abbreviated
_PATTERNS = {
    "placeholder": _PLACEHOLDERS,
    "total": f"{TOTAL_PATTERN}|.+ Total",
    "rounded": _ROUNDED,
    "negative": r"-\d+",
}
_SPREADSHEET_DIGITS = 15  # the significant digits that a spreadsheet keeps
_MIN_LONG_IDS = 5  # fewer long ids than this could all end in zeros by accident


def normalise_ids(ids: pa.Array) -> pa.Array:
    """Normalise text ids, so that the variant spellings of one id become equal.

    This removes differences of letter case, Unicode form, invisible characters, white space, a
    final full stop, an integer's leading zeros and a decimal's trailing zeros.
    """
    data = _bytes_of(ids)
    if data.max(initial=0) > 127:
        ids = pc.replace_substring_regex(pc.utf8_normalize(ids, "NFKD"), _INVISIBLE, "")
        ids = pc.replace_substring(pc.utf8_lower(ids), "ς", "σ")
    else:
        ids = pc.ascii_lower(ids)
    data = _bytes_of(ids)
    blanks = data <= ord(" ")
    if blanks.any():
        if (blanks[1:] & blanks[:-1]).any() or (data < ord(" ")).any():
            ids = pc.replace_substring_regex(ids, r"\s+", " ")
        ids = pc.ascii_trim_whitespace(ids)
    if (data == ord(".")).any():  # a code such as 12.30 loses its zero once it is read as a number
        ids = pc.replace_substring_regex(ids, r"^(\d+\.\d*?)0+$", r"\1")
    ends_in_stop = pc.ends_with(ids, ".")
    if to_mask(ends_in_stop).any():
        ids = pc.if_else(ends_in_stop, pc.utf8_slice_codeunits(ids, 0, -1), ids)
    padded = pc.starts_with(ids, "0")
    if to_mask(padded).any():
        bare = pc.ascii_lpad(pc.ascii_ltrim(ids, "0"), 1, "0")
        ids = pc.if_else(pc.and_(padded, pc.ascii_is_decimal(ids)), bare, ids)
    return ids


def _bytes_of(text: pa.Array) -> np.ndarray:
    offsets, data = text_buffers(text)
    return data[offsets[0] : offsets[-1]]


def suspect_names(ids: pa.Array) -> dict[str, list[str]]:
    """Return up to three text ids of each suspect kind: placeholder, total, rounded, negative."""

    def matching(candidates: pa.Array, pattern: str) -> pa.Array:
        return candidates.filter(whole_match(candidates, pattern))

    suspects = matching(ids, "|".join(_PATTERNS.values()))
    examples = {
        kind: matching(suspects, pattern)[:3].to_pylist() for kind, pattern in _PATTERNS.items()
    }
    # Among codes of two letters, NA is Namibia or North America.
    if "NA" in examples["placeholder"] and 2 * len(matching(ids, "[A-Z]{2}")) > len(ids):
        examples["placeholder"].remove("NA")
    return examples


def rounded_integers(ids: pa.Array) -> list[str]:
    """Return example ids if a spreadsheet seems to have rounded the long ones, and otherwise [].

    The sign is that every id of more than 15 digits has only zeros after the fifteenth.
    """
    values = to_numpy(ids)
    long = values[values >= 10**_SPREADSHEET_DIGITS].astype(np.uint64)
    powers = 10 ** np.arange(20, dtype=np.uint64)
    unit = powers[np.searchsorted(powers, long, "right") - _SPREADSHEET_DIGITS]
    if len(long) < _MIN_LONG_IDS or (long % unit).any():
        return []
    # Ids with even more trailing zeros, such as times in nanoseconds, were round to begin with.
    return list(map(str, long[:3])) if (long % (np.uint64(10) * unit)).any() else []
