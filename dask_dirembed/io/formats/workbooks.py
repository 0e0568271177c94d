"""Excel and OpenDocument workbooks. A sheet becomes CSV, and is then read by the rules for text."""

import csv
import io
from datetime import date
from typing import Any

from ...errors import InputError
from ...options import Reading
from ...storage import fs
from ...wording import counted
from ..extras import library
from ..files import File
from .converted import Converted
from .sheet_sizes import sheet_sizes
from .text.stream import decompressed

# Beyond this a spreadsheet has rounded a whole number, and its spelling should show that.
_EXACT = 1e15
_OF_EDGES = ["edges", "links", "edge list", "edgelist"]
_OF_NODES = ["nodes", "vertices", "node list", "nodelist", "positions"]


def convert_workbook(file: File, reading: Reading, folder: str, edges: bool = True) -> Converted:
    """Convert the sheet of `edges`, or else of nodes."""
    calamine = library("python_calamine", "workbooks", f"the workbook {file}")
    with decompressed(file) as stream:
        data = stream.read()
    sizes = sheet_sizes(data)
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        filled = [x for x in book.sheet_names if x in sizes or book.get_sheet_by_name(x).height]
        name, warnings = _choose(file, filled, reading.sheet, _OF_EDGES if edges else _OF_NODES)
        if name in sizes and sizes[name].is_wasteful:
            raise InputError(
                f"The sheet {name!r} of {file} reaches to {sizes[name].corner}, but is nearly all "
                "blank. Delete the cells that lie far from its table, or save that as CSV."
            )
        sheet = book.get_sheet_by_name(name)
    except calamine.CalamineError as error:
        raise InputError(
            f"{file} is damaged, protected or no workbook ({error}). Save its sheet as CSV."
        ) from None
    cells = sheet.to_python()
    if copied := _fill_merged(cells, sheet):
        warnings.append(
            f"{file} has cells that are merged down several rows. Each counts for all of them, "
            f"which fills {counted(copied, 'blank cell')}."
        )
    text = io.StringIO()
    text.write("\n" * sheet.start[0])  # so that lines have the rows' numbers
    rows = ([_spelled(cell) for cell in row] for row in cells)
    csv.writer(text, lineterminator="\n").writerows(rows)
    fs.write_bytes(f"{folder}/sheet", text.getvalue().encode())
    syntax = {"delimiter": ",", "encoding": "utf-8", "comments": False, "quotes": True}
    return Converted(
        f"the sheet {name!r} of a workbook",
        [File.at(f"{folder}/sheet", f"{file} (sheet {name})")],
        warnings=warnings,
        reading=syntax | {"decimal": "."},
    )


def _fill_merged(cells: list[list[Any]], sheet: Any) -> int:
    """Copy merged cells down their rows, and count the copies. One across columns is a title."""
    copied = 0
    top, left = sheet.start
    for (first, column), (last, end) in getattr(sheet, "merged_cell_ranges", None) or ():
        if column == end and 0 <= first - top < len(cells) and 0 <= column - left < len(cells[0]):
            value = cells[first - top][column - left]
            for row in cells[first - top + 1 : last - top + 1]:
                copied += row[column - left] != value
                row[column - left] = value
    return copied


def _choose(
    file: File, names: list[str], wanted: str | None, usual: list[str]
) -> tuple[str, list[str]]:
    """Return the sheet to read, and a warning if others go unread."""
    choices = [wanted.lower()] if wanted else usual
    named = [name for name in names if name.lower() in choices]
    if len(names) == 1 and not wanted:
        return names[0], []
    if len(named) != 1:
        raise InputError(
            f"Cannot tell which sheet of {file} to read. Those with cells are: "
            f"{', '.join(names) or 'none'}. Choose with --sheet, or call it {usual[0]!r}."
        )
    warning = f"Only the sheet {named[0]!r} of {file} was read. --sheet chooses another."
    return named[0], [] if wanted else [warning]


def _spelled(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell)) if abs(cell) < _EXACT else f"{cell:.14E}"
    return cell.isoformat() if isinstance(cell, date) else str(cell)
