"""Read Excel and OpenDocument workbooks, by converting one sheet to CSV for the text reader.

The calamine library loads the sheet, but `SheetScanner` scans the raw cells first, for two reasons.
calamine allocates every cell of a sheet's bounding box, even if it is blank, so a distant cell can
exhaust the memory. It also reads errors such as #REF! as blanks, which a matrix would count as 0.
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
from ..extras import import_optional
from ..files import File
from .converted import Converted
from .size_limits import check_sheet, check_unpacked_size
from .text.stream import whole_bytes

UNCOMPUTED = "a formula never computed"

CellPosition = tuple[int, int]
"""A cell's row and column, counted from 0."""

# The two records of the .xls format (BIFF8) that hold an error: a constant, or a formula's result.
_XLS_ERROR = re.compile(
    rb"(?s)\x05\x02\x08\0(.{4})...\x01|\x06\0..(.{4})..\x02\0[\0-\x2b]\0\0\0\xff\xff"
)

# Spreadsheets keep 15 digits, so larger integers have been rounded. They are written with an
# exponent to show that.
_EXACT_INTEGER_LIMIT = 1e15
_CORRUPTION_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, ParseError)
_EDGE_SHEET_NAMES = ["edges", "links", "edge list", "edgelist"]
_NODE_SHEET_NAMES = ["nodes", "vertices", "node list", "nodelist", "positions"]


class _FilledCell(NamedTuple):
    """A non-blank cell, or a rectangle of its repeats in OpenDocument."""

    row: int
    column: int
    cell_error: str  # its error, such as #REF!, or UNCOMPUTED; "" if it has a value
    height: int = 1
    width: int = 1


class SheetScanner:
    """Finds the error cells in a workbook, and refuses oversized sheets before they are loaded."""

    def __init__(self, file: File, data: bytes) -> None:
        self._file = file
        self._paths: dict[str, str] = {}
        self._needs_recalculation = False
        self._errors: dict[str, dict[CellPosition, str]] = {}
        # In .xls and .xlsb, the scan finds the positions of errors, but not their sheets.
        self.errors_on_any_sheet: set[CellPosition] = set()
        if not data.startswith(b"PK"):  # .xls, whose sheets are small
            matches = (a or b for a, b in _XLS_ERROR.findall(data))
            self.errors_on_any_sheet = {struct.unpack("<HH", x) for x in matches}
            return
        self._book = zipfile.ZipFile(io.BytesIO(data))
        check_unpacked_size(
            sum(x.file_size for x in self._book.infolist()), file, "Save it as CSV."
        )
        names = self._book.namelist()
        if "xl/workbook.xml" in names:
            self._open_xlsx()
        elif "content.xml" in names:  # OpenDocument, all of whose sheets calamine loads at once
            self._open_ods()
        for name in (x for x in names if re.fullmatch(r"xl/worksheets/[^/]+\.bin", x)):
            self.errors_on_any_sheet |= {
                *self._scan_cells(_xlsb_cells(self._book.read(name)), "A sheet")
            }

    def has_cells(self, name: str) -> bool | None:
        """Whether a sheet has any cell, or None if unknown. The sheet is then safe to load."""
        return any(self._xlsx_cells(name)) if name in self._paths else None

    def errors(self, name: str) -> dict[CellPosition, str]:
        """Return the errors and uncomputed formulas of a sheet, by position."""
        if name in self._paths:
            return self._scan_cells(self._xlsx_cells(name), f"The sheet {name!r}")
        return self._errors.get(name, {})

    def _scan_cells(self, cells: Iterable[_FilledCell], sheet: str) -> dict[CellPosition, str]:
        """Check the size of a sheet's bounding box, and return its errors by position."""
        rows: set[int] = set()
        columns: set[int] = set()
        errors = {}
        label = f"{sheet} of {self._file}"
        count = 0
        for row, column, cell_error, height, width in cells:
            rows.add(row)
            columns.add(column)
            if height * width > 1:
                check_sheet(count := count + height * width, label)
                rows.update(range(row, row + height))
                columns.update(range(column, column + width))
            if cell_error:
                errors[row, column] = cell_error
        if rows:
            box = (max(rows) - min(rows) + 1) * (max(columns) - min(columns) + 1)
            corner = cell_name((max(rows), max(columns)))
            check_sheet(
                max(box, max(rows)),
                f"{label}, which reaches to {corner},",
                len(rows) * len(columns),
            )
        return errors

    def _elements(self, path: str) -> Iterator[tuple[str, Element]]:
        """Yield each XML element at its end tag, with the tag stripped of its namespace."""
        with self._book.open(path) as stream:
            yield from ((_local_name(x.tag), x) for _, x in iterparse(stream))

    def _open_xlsx(self) -> None:
        links = self._elements("xl/_rels/workbook.xml.rels")
        paths = {x.get("Id"): re.sub("^/?xl/", "", x.get("Target", "")) for _, x in links}
        for tag, element in self._elements("xl/workbook.xml"):
            if tag == "sheet" and (path := paths.get(_attributes(element).get("id"))):
                self._paths[element.get("name", "")] = f"xl/{path}"
            # A writer that cannot evaluate formulas sets this flag, and stores 0 for each.
            self._needs_recalculation |= element.get("fullCalcOnLoad") in ("1", "true")

    def _xlsx_cells(self, name: str) -> Iterator[_FilledCell]:
        row = -1
        for cells in (x for tag, x in self._elements(self._paths[name]) if tag == "row"):
            namespace = cells.tag.removesuffix("row")
            row = int(cells.get("r", row + 2)) - 1
            column = -1
            for cell in cells:
                letters = cell.get("r", "").rstrip("0123456789")
                column = _column_number(letters) if letters else column + 1
                if len(cell):
                    yield _FilledCell(row, column, self._xlsx_error(cell, namespace))
            cells.clear()

    def _xlsx_error(self, cell: Element, namespace: str) -> str:
        kind, value = cell.get("t"), cell.findtext(namespace + "v")
        if kind == "e":
            return value or "#N/A"
        if cell.find(namespace + "f") is None or kind == "inlineStr":
            return ""
        computed = value or (value == "" and kind == "str")
        return UNCOMPUTED if not computed or (self._needs_recalculation and value == "0") else ""

    def _open_ods(self) -> None:
        cells: list[_FilledCell] = []
        row = 0
        for tag, element in self._elements("content.xml"):
            if tag == "table-row":
                height = int(_attributes(element).get("number-rows-repeated", 1))
                cells += _ods_cells(element, row, height)
                row += height
                element.clear()
            elif tag == "table":
                name = _attributes(element).get("name", "")
                self._errors[name] = self._scan_cells(cells, f"The sheet {name!r}")
                cells, row = [], 0


def _ods_cells(cells: Element, row: int, height: int) -> Iterator[_FilledCell]:
    column = 0
    for cell in cells:
        attributes = _attributes(cell)
        width = int(attributes.get("number-columns-repeated", 1))
        if any(key.endswith("value-type") and kind == "error" for key, kind in cell.items()):
            yield _FilledCell(row, column, cell.findtext("{*}p") or "#N/A", height, width)
        elif "value-type" in attributes:
            yield _FilledCell(row, column, "", height, width)
        elif "formula" in attributes and not len(cell):
            yield _FilledCell(row, column, UNCOMPUTED, height, width)
        column += width


def _xlsb_cells(data: bytes) -> Iterator[_FilledCell]:
    """Yield the non-blank cells of a sheet in the binary .xlsb format.

    Each record starts with its type and its size, as variable-length integers. Type 0 starts a row.
    Types 2 to 11 are cells with values, of which 3 and 11 are errors.
    """
    stream = io.BytesIO(data)

    def read_varint() -> int:
        value = 0
        for shift in range(0, 28, 7):
            byte = int.from_bytes(stream.read(1))
            value |= (byte & 127) << shift
            if byte < 128:
                break
        return value

    row = 0
    while stream.tell() < len(data):
        kind = read_varint()
        index = int.from_bytes(stream.read(read_varint())[:4], "little")
        if kind == 0:
            row = index
        elif 2 <= kind <= 11:
            yield _FilledCell(row, index, "an error" if kind in (3, 11) else "")


def _attributes(element: Element) -> dict[str, str]:
    return {_local_name(key): value for key, value in element.items()}


@lru_cache
def _local_name(name: str) -> str:
    return name.rpartition("}")[2]


@lru_cache(1 << 14)
def _column_number(letters: str) -> int:
    return sum(26**k * (ord(x) - ord("@")) for k, x in enumerate(letters.upper()[::-1])) - 1


def cell_name(position: CellPosition) -> str:
    """Return a position as a spreadsheet shows it, such as B7."""
    letters = ""
    column = position[1] + 1
    while column > 0:
        column, last = divmod(column - 1, 26)
        letters = chr(ord("A") + last) + letters
    return f"{letters}{position[0] + 1}"


def convert_workbook(file: File, reading: Reading, folder: str, edges: bool = True) -> Converted:
    """Write the sheet of edges as CSV or, if `edges` is false, the sheet of nodes."""
    calamine = import_optional("python_calamine", "workbooks", f"the workbook {file}")
    data = whole_bytes(file)
    try:
        sheets = SheetScanner(file, data)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        non_empty = [x for x in book.sheet_names if _has_cells(x, sheets, book)]
        name, warnings = _choose_sheet(
            file, non_empty, reading.sheet, _EDGE_SHEET_NAMES if edges else _NODE_SHEET_NAMES
        )
        errors = sheets.errors(name)
        sheet, merged = _load_sheet(book, name)
    except InputError:
        raise
    except (calamine.CalamineError, *_CORRUPTION_ERRORS) as error:
        raise InputError(
            f"{file} is damaged, protected or not a workbook ({error}). Save its sheet as CSV."
        ) from None
    cells, start = _cells_with_errors(sheet, errors)
    warnings += _error_warnings(
        file, errors, [x for x in sheets.errors_on_any_sheet if _is_blank(x, cells, start)]
    )
    if copied := _fill_merged(cells, start, merged):
        warnings.append(
            f"{file} has cells that are merged down several rows. Each value was copied to "
            f"all of its rows, which fills {counted(copied, 'blank cell')}."
        )
    text = io.StringIO()
    text.write("\n" * start[0])  # so that line numbers in messages are the sheet's row numbers
    rows = ([_as_text(cell) for cell in row] for row in cells)
    csv.writer(text, lineterminator="\n").writerows(rows)
    fs.write_bytes(f"{folder}/sheet", text.getvalue().encode())
    syntax = {"delimiter": ",", "encoding": "utf-8", "comments": False, "quotes": True}
    return Converted(
        f"the sheet {name!r} of a workbook",
        [File.at(f"{folder}/sheet", f"{file} (sheet {name})")],
        warnings=warnings,
        reading=syntax | {"decimal": "."},
    )


def _has_cells(name: str, sheets: SheetScanner, book: Any) -> bool:
    known = sheets.has_cells(name)
    return bool(_load_sheet(book, name)[0].height) if known is None else known


def _load_sheet(book: Any, name: str) -> tuple[Any, list[Any]]:
    """Return a sheet and its ranges of merged cells, which are unknown for OpenDocument."""
    import python_calamine

    if not hasattr(python_calamine, "MergedCellsNotLoaded"):  # an older release, which loads all
        sheet = book.get_sheet_by_name(name)
        return sheet, getattr(sheet, "merged_cell_ranges", None) or []
    try:
        sheet = book.get_sheet_by_name(name, load_merged_cells=True)
        return sheet, sheet.merged_cell_ranges or []
    except python_calamine.MergedCellsNotSupported:
        return book.get_sheet_by_name(name, load_merged_cells=False), []


def _cells_with_errors(
    sheet: Any, errors: dict[CellPosition, str]
) -> tuple[list[list[Any]], CellPosition]:
    """Return the cells, with errors written out as in CSV, and the top left cell's position."""
    cells = sheet.to_python()
    if not errors:
        return cells, sheet.start or (0, 0)
    rows, columns = zip(*errors, *([sheet.start, sheet.end] if cells else []), strict=True)
    top, left = min(rows), min(columns)
    box: list[list[Any]] = [[""] * (max(columns) - left + 1) for _ in range(max(rows) - top + 1)]
    for k, row in enumerate(cells):
        first = sheet.start[1] - left
        box[sheet.start[0] - top + k][first : first + len(row)] = row
    for (i, j), cell_error in errors.items():
        box[i - top][j - left] = cell_error
    return box, (top, left)


def _is_blank(position: CellPosition, cells: list[list[Any]], start: CellPosition) -> bool:
    i, j = position[0] - start[0], position[1] - start[1]
    return 0 <= i < len(cells) and 0 <= j < len(cells[i]) and cells[i][j] == ""


def _error_warnings(
    file: File, errors: dict[CellPosition, str], possible_errors: list[CellPosition]
) -> list[str]:
    warnings = []
    if formulas := [
        position for position, cell_error in errors.items() if cell_error == UNCOMPUTED
    ]:
        warnings.append(
            f"{file} has formulas that were never computed, such as {cell_name(formulas[0])}. If "
            "they matter, open it in a spreadsheet program, recalculate it and save it."
        )
    if possible_errors:
        warnings.append(
            f"{file} has errors such as #REF!, as in {cell_name(min(possible_errors))} of some "
            "sheet, which were read as blanks. Correct them, or save it as .xlsx to have them "
            "checked."
        )
    return warnings


def _fill_merged(cells: list[list[Any]], start: CellPosition, merged: list[Any]) -> int:
    """Copy vertically merged cells to all their rows, and return the number of copies.

    A cell that is merged across columns is taken for a title, and left alone.
    """
    copied = 0
    top, left = start
    for (first, column), (last, end) in merged:
        if column == end and 0 <= first - top < len(cells) and 0 <= column - left < len(cells[0]):
            value = cells[first - top][column - left]
            for row in cells[first - top + 1 : last - top + 1]:
                copied += row[column - left] != value
                row[column - left] = value
    return copied


def _choose_sheet(
    file: File, names: list[str], requested: str | None, default_names: list[str]
) -> tuple[str, list[str]]:
    """Return the sheet to read, and a warning if other sheets are ignored."""
    choices = [requested.lower()] if requested else default_names
    named = [name for name in names if name.lower() in choices]
    if len(names) == 1 and not requested:
        return names[0], []
    if len(named) != 1:
        raise InputError(
            f"Cannot tell which sheet of {file} to read. Those with cells are: "
            f"{', '.join(names) or 'none'}. Choose with --sheet, or call it {default_names[0]!r}."
        )
    warning = f"Only the sheet {named[0]!r} of {file} was read. Use --sheet to choose another."
    return named[0], [] if requested else [warning]


def _as_text(cell: Any) -> str:
    """Return a cell's value as CSV text."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell)) if abs(cell) < _EXACT_INTEGER_LIMIT else f"{cell:.14E}"
    return cell.isoformat() if isinstance(cell, date) else str(cell)
