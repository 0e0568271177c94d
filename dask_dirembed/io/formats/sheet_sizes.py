"""Measure the sheets of an .xlsx file without loading them, which costs memory for each blank."""

import io
import re
import zipfile
import zlib
from typing import IO, NamedTuple
from xml.etree.ElementTree import ParseError, fromstring

_FILLED_CELL = re.compile(rb'<c r="([A-Z]{1,3})(\d{1,7})"[^<>/]*+>')
_STEP = 1 << 22
_LONGEST_TAG = 200
_CHEAP_CELLS = 5_000_000
_MOSTLY_BLANK = 20


class SheetSize(NamedTuple):
    """The box around a sheet's filled cells, and how much of it lies in rows and columns in use."""

    cells: int
    used: int
    corner: str

    @property
    def is_wasteful(self) -> bool:
        return self.cells > max(_CHEAP_CELLS, _MOSTLY_BLANK * self.used)


def sheet_sizes(data: bytes) -> dict[str, SheetSize]:
    """Return the sizes by the sheets' names, leaving out any that cannot be measured so."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as book:
            links = fromstring(book.read("xl/_rels/workbook.xml.rels"))
            paths = {x.get("Id"): x.get("Target", "").removeprefix("/xl/") for x in links}
            sizes = {}
            for sheet in fromstring(book.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
                link = next((x for key, x in sheet.items() if key.endswith("}id")), None)
                with book.open(f"xl/{paths[link]}") as stream:
                    if size := _measure(stream):
                        sizes[sheet.get("name", "")] = size
            return sizes
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ParseError, RuntimeError):
        return {}  # another kind of workbook, or damage that its reader will name


def _measure(stream: IO[bytes]) -> SheetSize | None:
    columns: set[bytes] = set()
    rows: set[bytes] = set()
    text = b""
    while block := stream.read(_STEP):
        text = text[-_LONGEST_TAG:] + block
        for column, row in _FILLED_CELL.findall(text):
            columns.add(column)
            rows.add(row)
    if not rows:
        return None
    first, last = min(columns, key=_number), max(columns, key=_number)
    top, bottom = min(map(int, rows)), max(map(int, rows))
    cells = (_number(last) - _number(first) + 1) * (bottom - top + 1)
    return SheetSize(cells, len(columns) * len(rows), f"{last.decode()}{bottom}")


def _number(column: bytes) -> int:
    return sum(26**k * (letter - ord("@")) for k, letter in enumerate(column[::-1]))
