"""Excel and OpenDocument workbooks. A sheet becomes CSV, and is then read by the rules for text."""

import csv
import io
import zipfile
import zlib
from datetime import date
from typing import Any
from xml.etree.ElementTree import ParseError

from ...errors import InputError
from ...options import Reading
from ...storage import fs
from ...wording import counted
from ..extras import library
from ..files import File
from .converted import Converted
from .sheets import UNCOMPUTED, Place, Sheets, cell_name
from .text.stream import whole_bytes

# Beyond this a spreadsheet has rounded a whole number, and its spelling should show that.
_EXACT = 1e15
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, ParseError)
_OF_EDGES = ["edges", "links", "edge list", "edgelist"]
_OF_NODES = ["nodes", "vertices", "node list", "nodelist", "positions"]


def convert_workbook(file: File, reading: Reading, folder: str, edges: bool = True) -> Converted:
    """Convert the sheet of `edges`, or else of nodes."""
    calamine = library("python_calamine", "workbooks", f"the workbook {file}")
    data = whole_bytes(file)
    try:
        sheets = Sheets(file, data)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        filled = [x for x in book.sheet_names if _has_cells(x, sheets, book)]
        name, warnings = _choose(file, filled, reading.sheet, _OF_EDGES if edges else _OF_NODES)
        faults = sheets.faults(name)
        sheet = book.get_sheet_by_name(name)
    except InputError:
        raise
    except (calamine.CalamineError, *_DAMAGE) as error:
        raise InputError(
            f"{file} is damaged, protected or no workbook ({error}). Save its sheet as CSV."
        ) from None
    cells, start = _with_faults(sheet, faults)
    warnings += _of_faults(
        file, faults, [x for x in sheets.unplaced_errors if _is_blank(x, cells, start)]
    )
    if copied := _fill_merged(cells, start, sheet):
        warnings.append(
            f"{file} has cells that are merged down several rows. Each counts for all of them, "
            f"which fills {counted(copied, 'blank cell')}."
        )
    text = io.StringIO()
    text.write("\n" * start[0])  # so that lines have the rows' numbers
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


def _has_cells(name: str, sheets: Sheets, book: Any) -> bool:
    known = sheets.has_cells(name)
    return bool(book.get_sheet_by_name(name).height) if known is None else known


def _with_faults(sheet: Any, faults: dict[Place, str]) -> tuple[list[list[Any]], Place]:
    """Return the cells, with errors spelled out as in CSV, and the place of the first."""
    cells = sheet.to_python()
    if not faults:
        return cells, sheet.start or (0, 0)
    rows, columns = zip(*faults, *([sheet.start, sheet.end] if cells else []), strict=True)
    top, left = min(rows), min(columns)
    box: list[list[Any]] = [[""] * (max(columns) - left + 1) for _ in range(max(rows) - top + 1)]
    for k, row in enumerate(cells):
        first = sheet.start[1] - left
        box[sheet.start[0] - top + k][first : first + len(row)] = row
    for (i, j), fault in faults.items():
        box[i - top][j - left] = fault
    return box, (top, left)


def _is_blank(place: Place, cells: list[list[Any]], start: Place) -> bool:
    i, j = place[0] - start[0], place[1] - start[1]
    return 0 <= i < len(cells) and 0 <= j < len(cells[i]) and cells[i][j] == ""


def _of_faults(file: File, faults: dict[Place, str], doubtful: list[Place]) -> list[str]:
    warnings = []
    if formulas := [place for place, fault in faults.items() if fault == UNCOMPUTED]:
        warnings.append(
            f"{file} has formulas that were never computed, such as {cell_name(formulas[0])}. If "
            "they matter, open it in a spreadsheet program, recalculate it and save it."
        )
    if doubtful:
        warnings.append(
            f"{file} has errors such as #REF!, as in {cell_name(min(doubtful))} of some sheet, "
            "which were read as blanks. Mend them, or save it as .xlsx to have them checked."
        )
    return warnings


def _fill_merged(cells: list[list[Any]], start: Place, sheet: Any) -> int:
    """Copy merged cells down their rows, and count the copies. One across columns is a title."""
    copied = 0
    top, left = start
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
