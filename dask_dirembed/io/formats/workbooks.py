"""Excel and OpenDocument workbooks. A sheet becomes CSV, and is then read by the rules for text.

Look through a workbook's cells for what calamine does not tell.

It takes memory for each blank in a sheet's box, and reads errors as blanks, which a matrix would
count as 0.
"""

import csv
import io
import re
import struct
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from datetime import date
from functools import lru_cache
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, ParseError, iterparse

from ...errors import InputError
from ...options import Reading
from ...storage import fs
from ...wording import counted
from ..extras import library
from ..files import File
from .converted import Converted
from .size_limits import check_growth, check_sheet
from .text.stream import whole_bytes

UNCOMPUTED = "a formula never computed"

Place = tuple[int, int]
"""A row and a column, from 0."""

# The two records of BIFF8 that hold an error, as a constant or as a formula's result.
_XLS_ERROR = re.compile(
    rb"(?s)\x05\x02\x08\0(.{4})...\x01|\x06\0..(.{4})..\x02\0[\0-\x2b]\0\0\0\xff\xff"
)

# Beyond this a spreadsheet has rounded a whole number, and its spelling should show that.
_EXACT = 1e15
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, ParseError)
_OF_EDGES = ["edges", "links", "edge list", "edgelist"]
_OF_NODES = ["nodes", "vertices", "node list", "nodelist", "positions"]


class Filled(NamedTuple):
    """A cell that is not blank, or a block of its repeats."""

    row: int
    column: int
    fault: str  # what it holds in place of a value, or ""
    height: int = 1
    width: int = 1


class Sheets:
    """The sheets of a workbook. One that is too large is refused before it is loaded."""

    def __init__(self, file: File, data: bytes) -> None:
        self._file = file
        self._paths: dict[str, str] = {}
        self._stale = False
        self._faults: dict[str, dict[Place, str]] = {}
        self.unplaced_errors: set[Place] = set()  # in the binary formats, on any of the sheets
        if not data.startswith(b"PK"):  # .xls, whose sheets are small
            found = (a or b for a, b in _XLS_ERROR.findall(data))
            self.unplaced_errors = {struct.unpack("<HH", x) for x in found}
            return
        self._book = zipfile.ZipFile(io.BytesIO(data))
        check_growth(sum(x.file_size for x in self._book.infolist()), file, "Save it as CSV.")
        names = self._book.namelist()
        if "xl/workbook.xml" in names:
            self._open_xlsx()
        elif "content.xml" in names:  # calamine loads all of these sheets at once
            self._open_ods()
        for name in (x for x in names if re.fullmatch(r"xl/worksheets/[^/]+\.bin", x)):
            self.unplaced_errors |= {*self._survey(_xlsb_cells(self._book.read(name)), "A sheet")}

    def has_cells(self, name: str) -> bool | None:
        """Return None where only loading the sheet would tell, which is then safe."""
        return any(self._xlsx_cells(name)) if name in self._paths else None

    def faults(self, name: str) -> dict[Place, str]:
        """Return what stands in the cells that have no value."""
        if name in self._paths:
            return self._survey(self._xlsx_cells(name), f"The sheet {name!r}")
        return self._faults.get(name, {})

    def _survey(self, cells: Iterable[Filled], sheet: str) -> dict[Place, str]:
        rows: set[int] = set()
        columns: set[int] = set()
        faults = {}
        label = f"{sheet} of {self._file}"
        count = 0
        for row, column, fault, height, width in cells:
            rows.add(row)
            columns.add(column)
            if height * width > 1:
                check_sheet(count := count + height * width, label)
                rows.update(range(row, row + height))
                columns.update(range(column, column + width))
            if fault:
                faults[row, column] = fault
        if rows:
            box = (max(rows) - min(rows) + 1) * (max(columns) - min(columns) + 1)
            corner = cell_name((max(rows), max(columns)))
            check_sheet(
                max(box, max(rows)),
                f"{label}, which reaches to {corner},",
                len(rows) * len(columns),
            )
        return faults

    def _elements(self, path: str) -> Iterator[tuple[str, Element]]:
        """Yield each element as it ends, with its tag apart from its namespace."""
        with self._book.open(path) as stream:
            yield from ((_bare(x.tag), x) for _, x in iterparse(stream))

    def _open_xlsx(self) -> None:
        links = self._elements("xl/_rels/workbook.xml.rels")
        paths = {x.get("Id"): re.sub("^/?xl/", "", x.get("Target", "")) for _, x in links}
        for tag, element in self._elements("xl/workbook.xml"):
            if tag == "sheet" and (path := paths.get(_attributes(element).get("id"))):
                self._paths[element.get("name", "")] = f"xl/{path}"
            # A library that cannot compute says so here, and stores 0 for each formula.
            self._stale |= element.get("fullCalcOnLoad") in ("1", "true")

    def _xlsx_cells(self, name: str) -> Iterator[Filled]:
        row = -1
        for cells in (x for tag, x in self._elements(self._paths[name]) if tag == "row"):
            space = cells.tag.removesuffix("row")
            row = int(cells.get("r", row + 2)) - 1
            column = -1
            for cell in cells:
                letters = cell.get("r", "").rstrip("0123456789")
                column = _column_number(letters) if letters else column + 1
                if len(cell):
                    yield Filled(row, column, self._xlsx_fault(cell, space))
            cells.clear()

    def _xlsx_fault(self, cell: Element, space: str) -> str:
        kind, value = cell.get("t"), cell.findtext(space + "v")
        if kind == "e":
            return value or "#N/A"
        if cell.find(space + "f") is None or kind == "inlineStr":
            return ""
        computed = value or (value == "" and kind == "str")
        return UNCOMPUTED if not computed or (self._stale and value == "0") else ""

    def _open_ods(self) -> None:
        cells: list[Filled] = []
        row = 0
        for tag, element in self._elements("content.xml"):
            if tag == "table-row":
                height = int(_attributes(element).get("number-rows-repeated", 1))
                cells += _ods_cells(element, row, height)
                row += height
                element.clear()
            elif tag == "table":
                name = _attributes(element).get("name", "")
                self._faults[name] = self._survey(cells, f"The sheet {name!r}")
                cells, row = [], 0


def _ods_cells(cells: Element, row: int, height: int) -> Iterator[Filled]:
    column = 0
    for cell in cells:
        given = _attributes(cell)
        width = int(given.get("number-columns-repeated", 1))
        if any(key.endswith("value-type") and kind == "error" for key, kind in cell.items()):
            yield Filled(row, column, cell.findtext("{*}p") or "#N/A", height, width)
        elif "value-type" in given:
            yield Filled(row, column, "", height, width)
        elif "formula" in given and not len(cell):
            yield Filled(row, column, UNCOMPUTED, height, width)
        column += width


def _xlsb_cells(data: bytes) -> Iterator[Filled]:
    """Each record has its kind and its size. 0 starts a row, and 2 to 11 are cells with values."""
    stream = io.BytesIO(data)

    def number() -> int:
        value = 0
        for shift in range(0, 28, 7):
            byte = int.from_bytes(stream.read(1))
            value |= (byte & 127) << shift
            if byte < 128:
                break
        return value

    row = 0
    while stream.tell() < len(data):
        kind = number()
        place = int.from_bytes(stream.read(number())[:4], "little")
        if kind == 0:
            row = place
        elif 2 <= kind <= 11:
            yield Filled(row, place, "an error" if kind in (3, 11) else "")


def _attributes(element: Element) -> dict[str, str]:
    return {_bare(key): value for key, value in element.items()}


@lru_cache
def _bare(name: str) -> str:
    return name.rpartition("}")[2]


@lru_cache(1 << 14)
def _column_number(letters: str) -> int:
    return sum(26**k * (ord(x) - ord("@")) for k, x in enumerate(letters.upper()[::-1])) - 1


def cell_name(place: Place) -> str:
    """Return a place as a spreadsheet shows it, such as B7."""
    letters = ""
    column = place[1] + 1
    while column > 0:
        column, last = divmod(column - 1, 26)
        letters = chr(ord("A") + last) + letters
    return f"{letters}{place[0] + 1}"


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
