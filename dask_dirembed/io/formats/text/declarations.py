"""What the first lines of Matrix Market, KONECT and SNAP files say about their graph."""

import re

from ....errors import InputError
from ...table import Declared

_BANNER = re.compile(rb"(?:\xef\xbb\xbf)?\s*%+MatrixMarket\b([^\r\n]*)", re.IGNORECASE)
_SIZE_LINE = re.compile(rb"[\r\n][ \t]*([^%\s][^\r\n]*)")
_KONECT = re.compile(rb"(?:\xef\xbb\xbf)?% *(asym|sym|bip)\b")


def matrix_market(head: bytes, label: str) -> tuple[Declared, int, int] | None:
    """Return what the file declares, how many columns it has, and where its entries start."""
    if not (banner := _BANNER.match(head)):
        if b"%%MatrixMarket" in head[:4096]:
            raise InputError(
                f"Something comes before the Matrix Market banner of {label}. Remove it, or pass "
                "over it with --skip-lines."
            )
        return None
    words = banner[1].decode(errors="replace").lower().split()[:4]
    supported = ({"matrix"}, {"coordinate"}, {"real", "double", "integer", "pattern"})
    supported += ({"general", "symmetric"},)  # type: ignore[assignment]
    if len(words) != 4 or not all(map(set.__contains__, supported, words)):
        raise InputError(
            f"{label} is a Matrix Market file of the kind {' '.join(words)!r}. Save it as "
            "coordinates, general or symmetric, with real or integer weights or as a pattern."
        )
    line = _SIZE_LINE.search(head, banner.end())
    sizes = line[1].split() if line else []
    if not line or len(sizes) != 3 or not all(re.fullmatch(rb"\d{1,18}", size) for size in sizes):
        raise InputError(f"{label} lacks its size line, `ROWS COLUMNS ENTRIES`. Export it again.")
    rows, columns, entries = map(int, sizes)
    if rows != columns:
        raise InputError(
            f"{label} holds a matrix of {rows:,} by {columns:,}, but a graph's is square. "
            "Give rows and columns one numbering."
        )
    declared = Declared(words[3] == "symmetric", range(1, rows + 1), entries, edge_list=True)
    return declared, 2 if words[2] == "pattern" else 3, line.end()


def edge_list(head: bytes, label: str, bipartite: bool | None) -> tuple[Declared, list[str]]:
    """Return what an edge list's comments declare, and warnings."""
    konect = _KONECT.match(head)
    if konect and konect[1] == b"bip" and not bipartite:
        raise InputError(
            f"{label} is a bipartite KONECT graph, in which 1 on the left is not 1 on the right. "
            "Add --bipartite."
        )
    warnings = []
    if re.match(rb"# Undirected graph", head):
        warnings.append(
            f"{label} says that it is undirected. Its rows were read as directed edges, so unless "
            "it lists each both ways, the field only reflects the order of its columns."
        )
    return Declared(bool(konect and konect[1] == b"sym"), edge_list=bool(konect)), warnings
