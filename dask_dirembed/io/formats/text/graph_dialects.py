"""Recognise the text formats for graphs that resemble a plain edge list.

The first lines of Matrix Market, KONECT and SNAP files declare facts about the graph, which are
read here. Adjacency lists and the SIF, LGL, DIMACS and UCINET formats would be misread as edge
lists, so they are refused or draw a warning.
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

_IN_PYTHON = "In Python, load it with NetworkX or igraph, and pass the graph to `embed`."
_ADJACENCY = "an adjacency list, with a node and all its neighbours on each line"
_SIF = "a SIF file, with a relation between each source and its targets"
# The formats to refuse, by a pattern for the start of the text, and by the file's ending.
_BY_OPENING = {
    rb"(c\b[^\n]*+\s++)*p (sp|edge|col|max|min|tw) \d+ \d+\s": "a DIMACS graph",
    rb"(?i)dl\s+n(r|m)?\s*=": "a UCINET DL file",
    rb"#[^\n]*\n# GMT [^\n]*\n# ": _ADJACENCY,  # the comments that NetworkX writes above one
}
_BY_ENDING = {".adjlist": _ADJACENCY, ".lgl": "an LGL file, whose sources are in its comments"}


def matrix_market(head: bytes, label: str) -> tuple[Declared, int, int] | None:
    """Return what the file declares, how many columns it has, and where its entries start."""
    if not (banner := _BANNER.match(head)):
        if b"%%MatrixMarket" in head[:4096]:
            raise InputError(
                f"Something comes before the Matrix Market banner of {label}. Remove it, or skip "
                "it with --skip-lines."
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
            f"{label} holds a matrix of {rows:,} by {columns:,}, but an adjacency matrix must be "
            "square. Number the rows and the columns as one set of nodes."
        )
    declared = Declared(words[3] == "symmetric", range(1, rows + 1), entries, edge_list=True)
    return declared, 2 if words[2] == "pattern" else 3, line.end()


def edge_list_declarations(
    head: bytes, label: str, bipartite: bool | None
) -> tuple[Declared, list[str]]:
    """Return what an edge list's comments declare, and warnings."""
    konect = _KONECT.match(head)
    if konect and konect[1] == b"bip" and not bipartite:
        raise InputError(
            f"{label} is a bipartite KONECT graph, in which the same id means different nodes in "
            "the two columns. Add --bipartite."
        )
    warnings = []
    if re.match(rb"# Undirected graph", head):
        warnings.append(
            f"{label} says that it is undirected. Its rows were read as directed edges, so unless "
            "it lists each edge both ways, the field only reflects the order of its columns."
        )
    return Declared(bool(konect and konect[1] == b"sym"), edge_list=bool(konect)), warnings


def refuse_other_formats(path: str, opening: bytes, label: str) -> None:
    """Refuse a file whose ending or first lines identify a format that is not an edge list."""
    formats = [name for pattern, name in _BY_OPENING.items() if re.match(pattern, opening)]
    formats += [_BY_ENDING[x] for x in PurePosixPath(path.lower()).suffixes if x in _BY_ENDING]
    if formats:
        raise InputError(
            f"{label} is {formats[0]}. {_IN_PYTHON} If it does list one edge on each line, give "
            "--source and --target."
        )


def check_rows(path: str, top: bytes, layout: TextLayout, lenient: bool, label: str) -> list[str]:
    """Refuse first rows that cannot be edges, and return warnings about doubtful ones.

    `top` is the start of the file, with its comments. With `lenient`, rows of uneven width are let
    through, since the options may deal with them.
    """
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
    """Refuse an adjacency list, and a short first line with the numbers of nodes and edges."""
    widths = set(map(len, rows))
    if max(widths) > width and len(widths) > 2 and len(_first_column(rows)) == len(rows):
        raise InputError(f"{label} looks like {_ADJACENCY}. {_IN_PYTHON}")
    if _are_counts(rows[0]) and len(rows) > 1 and len(rows[0]) < len(rows[1]):
        raise InputError(_counts_line_message(rows[0], label))


def _has_relations_between_ids(rows: list[list[str]]) -> bool:
    """Whether the middle column has a few distinct words, with ids on both sides, as in SIF."""
    firsts = _first_column(rows)
    if set(map(len, rows)) != {3} or not firsts & {row[2] for row in rows}:
        return False
    middles = {row[1] for row in rows}
    return 5 * len(middles) <= len(rows) and not any(x in firsts or is_number(x) for x in middles)


def _lists_neighbours(rows: list[list[str]]) -> bool:
    """Whether each node starts just one line, and the supposed weights are mostly nodes too."""
    firsts = _first_column(rows)
    further = {cell for row in rows for cell in row[2:]}
    mostly_nodes = 2 * len(further & firsts) > max(len(rows), len(further))
    return len(firsts) == len(rows) > 10 and mostly_nodes


def _has_sources_in_comments(top: bytes, rows: list[list[str]]) -> bool:
    """Whether comments such as "# a" name nodes, as they do in LGL."""
    headings = re.findall(rb"(?m)^# (\S+)\r?\n(?=[^#])", top)
    return len(headings) > 2 and bool(
        _first_column(rows) & {x.decode(errors="replace") for x in headings}
    )


def _first_column(rows: list[list[str]]) -> set[str]:
    return {row[0] for row in rows}


def possible_counts_row(layout: TextLayout) -> list[str]:
    """Return the first row if it could be the numbers of nodes and edges, or else []."""
    if layout.header or len(layout.body) < 4 or not _are_counts(first := layout.body[0]):
        return []
    ids = [int(cell) for row in layout.body[1:] for cell in row[:2] if cell.isdecimal()]
    return first if len({*ids}) <= int(first[0]) else []


def check_counts(first: list[str], lines: int, label: str) -> list[str]:
    """Warn if the `first` row seems to state the number of edges in this file of `lines` lines."""
    counts = {k * int(cell) for cell in first[1:] for k in (1, 2)}  # edges may be listed both ways
    # The last line may lack its line break, or a blank line may follow it.
    if counts & {lines, lines - 1, lines - 2} - {0, 1, 2}:
        return [f"{_counts_line_message(first, label)} It was read as an edge."]
    return []


def _are_counts(row: list[str]) -> bool:
    return len(row) <= 3 and all(map(str.isdecimal, row))


def _counts_line_message(row: list[str], label: str) -> str:
    return (
        f"The first line of {label} ({' '.join(row)}) looks like the counts of its nodes and "
        "edges. If so, skip it with --skip-lines."
    )
