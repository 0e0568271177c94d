"""Text that describes a graph in another way, and could pass for a list of edges.

What the first lines of Matrix Market, KONECT and SNAP files say about their graph.
"""

import re
from pathlib import PurePosixPath

from ....errors import InputError
from ...table import Declared
from .sample import is_number
from .text_layout import TextLayout

_BANNER = re.compile(rb"(?:\xef\xbb\xbf)?\s*%+MatrixMarket\b([^\r\n]*)", re.IGNORECASE)
_SIZE_LINE = re.compile(rb"[\r\n][ \t]*([^%\s][^\r\n]*)")
_KONECT = re.compile(rb"(?:\xef\xbb\xbf)?% *(asym|sym|bip)\b")

_IN_PYTHON = "Load it with NetworkX or igraph, whose graphs Python's `embed` takes."
_ADJACENCY = "an adjacency list, with a node and all its neighbours on each line"
_SIF = "a SIF file, with a relation between each source and its targets"
_BY_OPENING = {
    rb"(c\b[^\n]*+\s++)*p (sp|edge|col|max|min|tw) \d+ \d+\s": "a DIMACS graph",
    rb"(?i)dl\s+n(r|m)?\s*=": "a UCINET DL file",
    rb"#[^\n]*\n# GMT [^\n]*\n# ": _ADJACENCY,  # as NetworkX heads one
}
_BY_ENDING = {".adjlist": _ADJACENCY, ".lgl": "an LGL file, whose sources are in its comments"}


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


def refuse_by_name(path: str, opening: bytes, label: str) -> None:
    """Refuse what a file's name or its first line declares to be no list of edges."""
    found = [name for pattern, name in _BY_OPENING.items() if re.match(pattern, opening)]
    found += [_BY_ENDING[x] for x in PurePosixPath(path.lower()).suffixes if x in _BY_ENDING]
    if found:
        raise InputError(
            f"{label} is {found[0]}. {_IN_PYTHON} If it does list one edge on each line, give "
            "--source and --target."
        )


def check_rows(path: str, top: bytes, layout: TextLayout, lenient: bool, label: str) -> list[str]:
    """Refuse first rows that cannot be edges, and warn of those that may not be."""
    rows = layout.body
    if layout.header or not rows:
        return []
    widest = max(map(len, rows))
    if ".sif" in PurePosixPath(path.lower()).suffixes and widest > 2:
        raise InputError(f"{label} is {_SIF}. For one target a line, give --source 1 --target 3.")
    if not lenient:
        _refuse_uneven_rows(rows, layout.syntax.width, label)
    if _has_relations_between_ids(rows):
        advice = f"{label} looks like {_SIF}. If so, give --source 1 --target 3."
        if not any(is_number(row[2]) for row in rows):
            raise InputError(advice)
        return [advice]
    if _lists_neighbours(rows):
        return [f"{label} looks like {_ADJACENCY}, but was read as one edge a line. {_IN_PYTHON}"]
    if _has_sources_in_comments(top, rows):
        return [f"{label} looks like {_BY_ENDING['.lgl']}, and those were skipped. {_IN_PYTHON}"]
    return []


def _refuse_uneven_rows(rows: list[list[str]], width: int, label: str) -> None:
    widths = set(map(len, rows))
    if max(widths) > width and len(widths) > 2 and len(_firsts(rows)) == len(rows):
        raise InputError(f"{label} looks like {_ADJACENCY}. {_IN_PYTHON}")
    if _are_counts(rows[0]) and len(rows) > 1 and len(rows[0]) < len(rows[1]):
        raise InputError(_counts_on_top(rows[0], label))


def _has_relations_between_ids(rows: list[list[str]]) -> bool:
    """Whether a few words stand in the middle, with ids on both sides."""
    firsts = _firsts(rows)
    if set(map(len, rows)) != {3} or not firsts & {row[2] for row in rows}:
        return False
    middles = {row[1] for row in rows}
    return 5 * len(middles) <= len(rows) and not any(x in firsts or is_number(x) for x in middles)


def _lists_neighbours(rows: list[list[str]]) -> bool:
    """Whether each node starts one line, and what would be weights are nodes too."""
    firsts = _firsts(rows)
    further = {cell for row in rows for cell in row[2:]}
    mostly_nodes = 2 * len(further & firsts) > max(len(rows), len(further))
    return len(firsts) == len(rows) > 10 and mostly_nodes


def _has_sources_in_comments(top: bytes, rows: list[list[str]]) -> bool:
    headings = re.findall(rb"(?m)^# (\S+)\r?\n(?=[^#])", top)
    return len(headings) > 2 and bool(
        _firsts(rows) & {x.decode(errors="replace") for x in headings}
    )


def _firsts(rows: list[list[str]]) -> set[str]:
    return {row[0] for row in rows}


def counted_edges(layout: TextLayout) -> list[str]:
    """Return the first row, if it could give the numbers of nodes and of edges."""
    if layout.header or len(layout.body) < 4 or not _are_counts(first := layout.body[0]):
        return []
    ids = [int(cell) for row in layout.body[1:] for cell in row[:2] if cell.isdecimal()]
    return first if len({*ids}) <= int(first[0]) else []


def check_counts(first: list[str], lines: int, label: str) -> list[str]:
    """Warn if the first of so many lines gives the number of the others."""
    counts = {k * int(cell) for cell in first[1:] for k in (1, 2)}  # or each is listed both ways
    # The last line may lack its end, or a blank one may follow.
    if counts & {lines, lines - 1, lines - 2} - {0, 1, 2}:
        return [f"{_counts_on_top(first, label)} It was read as an edge."]
    return []


def _are_counts(row: list[str]) -> bool:
    return len(row) <= 3 and all(map(str.isdecimal, row))


def _counts_on_top(row: list[str], label: str) -> str:
    return (
        f"The first line of {label} ({' '.join(row)}) looks like the counts of its nodes and "
        "edges. If so, pass over it with --skip-lines."
    )
