"""Lines that are no rows, such as a database's footer, and rows swallowed by a stray quote."""

import re

import numpy as np

from .sample import is_number
from .tokens import BLANKS, SOUND, Records, Syntax

_FURNITURE = re.compile(
    rb"(?>[-+=|:,; \t]*---)[-+=|:,; \t]*"  # a rule, as below a header
    rb"|\"?(\(\d[\d,]* (rows?|row\(s\)|lignes?|Zeilen?|filas?)( affected)?\)"
    rb"|\d[\d,]* (rows?|record\(s\)) (selected\.?|in set.*|returned\.?)"
    rb"|(Completion time|Time|Elapsed): \d[\dT:.+-]*( ms.*)?)\"?[,;\t]*",
    re.IGNORECASE,
)
_LOOKED_AT = 200
_NEAR_AN_END = 3


def furniture(found: Records, cells: int) -> np.ndarray:
    """Mark the rules and the counts that a database prints around rows of so many `cells`."""
    marked = np.zeros(len(found.lines), bool)
    every = range(len(marked))
    short = np.flatnonzero(np.diff(found.first_cells) < cells)[: 50 * _LOOKED_AT]
    for record in {*every[:_NEAR_AN_END], *every[-_NEAR_AN_END:], *short.tolist()}:
        marked[record] = bool(_FURNITURE.fullmatch(found.text(record)))
    return marked


def first_swallower(found: Records, syntax: Syntax) -> int | None:
    """Return a record whose quoted cell holds lines that would be rows on their own."""
    suspects = np.flatnonzero(found.faults != SOUND)
    if not len(suspects):
        return None
    # Among many cells of several lines, those with the most delimiters are the likeliest.
    delimiters = np.flatnonzero(found.data[: found.end] == ord(syntax.delimiter))
    counts = np.diff(np.searchsorted(delimiters, np.r_[found.start, found.ends]))[suspects]
    likeliest = np.sort(suspects[np.argsort(-counts, kind="stable")[:_LOOKED_AT]])
    return next((int(k) for k in likeliest if _holds_rows(found.text(k), syntax)), None)


def _holds_rows(record: bytes, syntax: Syntax) -> bool:
    delimiter = None if syntax.delimiter == BLANKS else syntax.delimiter
    lines = [x for x in record.decode(errors="replace").splitlines() if x and x[0] not in "#%"]
    rows = [[cell.strip('" ') for cell in line.split(delimiter)] for line in lines]
    if len(rows) < 2 or len(rows[0]) < syntax.width:
        return False

    def is_like_the_first(row: list[str]) -> bool:
        pairs = zip(row[: syntax.width - 1], rows[0], strict=False)
        return len(row) >= syntax.width and all(is_number(a) == is_number(b) for a, b in pairs)

    return 2 * sum(map(is_like_the_first, rows[1:])) > len(rows) - 1
