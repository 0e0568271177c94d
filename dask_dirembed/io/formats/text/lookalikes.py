"""Text that describes a graph in another way, and could pass for a list of edges."""

import re
from collections import Counter
from pathlib import PurePosixPath

from ....errors import InputError
from .layout import TextLayout
from .sample import is_number

_IN_PYTHON = "Load it with NetworkX or igraph, whose graphs Python's `embed` takes."
_ADJACENCY = "an adjacency list, with a node and all its neighbours on each line"
_BY_OPENING = {
    rb"(c\b[^\n]*+\s++)*p (sp|edge|col|max|min|tw) \d+ \d+\s": "a DIMACS graph",
    rb"(?i)dl\s+n(r|m)?\s*=": "a UCINET DL file",
    rb"#[^\n]*\n# GMT [^\n]*\n# ": _ADJACENCY,  # as NetworkX heads one
}
_BY_ENDING = {".adjlist": _ADJACENCY, ".lgl": "an LGL file, whose sources are in its comments"}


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
    firsts = {row[0] for row in rows}
    widths = Counter(map(len, rows))
    sif = "a SIF file, with a relation between each source and its targets"
    if ".sif" in PurePosixPath(path.lower()).suffixes and max(widths) > 2:
        raise InputError(f"{label} is {sif}. For one target a line, give --source 1 --target 3.")
    too_wide = max(widths) > layout.syntax.width
    if too_wide and len(widths) > 2 and len(firsts) == len(rows) and not lenient:
        raise InputError(f"{label} looks like {_ADJACENCY}. {_IN_PYTHON}")
    if _are_counts(rows[0]) and len(rows) > 1 and len(rows[0]) < len(rows[1]) and not lenient:
        raise InputError(_counts_on_top(rows[0], label))
    if set(widths) == {3} and firsts & {row[2] for row in rows}:
        middles = {row[1] for row in rows}
        if 5 * len(middles) <= len(rows) and not any(x in firsts or is_number(x) for x in middles):
            advice = f"{label} looks like {sif}. If so, give --source 1 --target 3."
            if not any(is_number(row[2]) for row in rows):
                raise InputError(advice)
            return [advice]
    # Each node starts one line, and what would be weights are nodes too.
    further = {cell for row in rows for cell in row[2:]}
    if len(firsts) == len(rows) > 10 and 2 * len(further & firsts) > max(len(rows), len(further)):
        return [f"{label} looks like {_ADJACENCY}, but was read as one edge a line. {_IN_PYTHON}"]
    headings = re.findall(rb"(?m)^# (\S+)\r?\n(?=[^#])", top)
    if len(headings) > 2 and firsts & {x.decode(errors="replace") for x in headings}:
        return [f"{label} looks like {_BY_ENDING['.lgl']}, and those were skipped. {_IN_PYTHON}"]
    return []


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
