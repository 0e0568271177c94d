"""Cells that hold no value, and sheets that are too large."""

import io
import struct
import zipfile

import openpyxl
import pytest

from dask_dirembed import InputError
from dask_dirembed.io.files import File
from dask_dirembed.io.formats import size_limits
from dask_dirembed.io.formats.workbooks import SheetScanner
from tests.io.reading import Read, saved

ONE = '<table:table-cell office:value-type="float" office:value="1"/>'


def xlsx(folder, rows, *replacements):
    """Write a workbook, and then edit its XML to what another program would have written."""
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(data := io.BytesIO())
    with zipfile.ZipFile(data) as old, zipfile.ZipFile(folder / "a.xlsx", "w", 8) as new:
        for name in old.namelist():
            text = old.read(name).decode().replace(" />", "/>").replace("<v></v>", "<v/>")
            for replacement in replacements:
                text = text.replace(*replacement)
            new.writestr(name, text)
    return folder / "a.xlsx"


def ods(folder, rows):
    spaces = " ".join(
        f'xmlns:{x}="urn:oasis:names:tc:opendocument:xmlns:{x}:1.0"'
        for x in ("office", "table", "text", "calcext")
    )
    with zipfile.ZipFile(folder / "a.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        book.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="s">{rows}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return folder / "a.ods"


def row(cells, times=1):
    return f'<table:table-row table:number-rows-repeated="{times}">{cells}</table:table-row>'


def matrix(cell):
    return [[None, "a", "b", "c"], ["a", 0, 1, 0], ["b", 0, 0, 2], ["c", 3, 0, cell]]


@pytest.mark.parametrize(
    ("cell", "spelling", "error"),
    [
        ("#REF!", [], "line 4: the matrix holds #REF!"),
        ("#REF!", [(' r="D4"', ""), (' r="4"', "")], "line 4: the matrix holds #REF!"),
        ("=1+1", [], "line 4: .*formula"),
        ("=1+1", [("<v/>", "<v>0</v>")], "line 4: .*formula"),  # as XlsxWriter has it
    ],
)
def test_a_cell_without_a_value_is_not_0(tmp_path, cell, spelling, error):
    with pytest.raises(InputError, match=error):
        Read(xlsx(tmp_path, matrix(cell), *spelling), matrix=True)


def test_computed_formulas(tmp_path):
    for value, more in ((0, {}), (2, {("c", "c"): 2})):
        saving = ("<v/>", f"<v>{value}</v>"), (' fullCalcOnLoad="1"', "")
        read = Read(xlsx(tmp_path, matrix("=D3"), *saving))
        assert read.edges == {("a", "b"): 1, ("b", "c"): 2, ("c", "a"): 3} | more
        assert not read.warnings


def test_formulas_beside_and_below_a_list(tmp_path):
    rows = [[None, "src", "dst", "weight"], ["=1", 1, 2, 3]]
    read = Read(xlsx(tmp_path, rows))
    assert read.edges == {(1, 2): 3}
    assert "never computed, such as A2" in read.warnings
    with pytest.raises(InputError, match="line 3"):
        Read(xlsx(tmp_path, [*rows, [None, "=1", "=2", "=3"]]))


@pytest.mark.parametrize(
    ("cell", "error"),
    [
        (
            '<table:table-cell office:value-type="string" office:string-value="" '
            'calcext:value-type="error"><text:p>#DIV/0!</text:p></table:table-cell>',
            "#DIV/0!",
        ),
        ('<table:table-cell table:formula="of:=1+1"/>', "formula"),
    ],
)
def test_opendocument_cells_without_values(tmp_path, cell, error):
    with pytest.raises(InputError, match=f"line 3: .*{error}"):
        Read(ods(tmp_path, row(ONE * 3, 2) + row(ONE + cell + ONE)), matrix=True)


def test_opendocument_repeats(tmp_path):
    blank = '<table:table-cell table:number-columns-repeated="1000"/>'
    path = ods(tmp_path, row(ONE * 2 + blank, 2) + row(blank, 1_000_000))
    assert Read(path, matrix=True).edges == {(i, j): 1 for i in (0, 1) for j in (0, 1)}
    wide = ONE.replace("/>", ' table:number-columns-repeated="1000"/>')
    with pytest.raises(InputError, match="more than 50,000,000 cells"):
        Read(ods(tmp_path, row(wide, 1_000_000)))


def test_a_diagonal_of_cells(tmp_path):
    with pytest.raises(InputError, match="more than 50,000,000 cells"):
        Read(xlsx(tmp_path, ({k: 1} for k in range(1, 7200))))


def test_growth_of_a_workbook(tmp_path, monkeypatch):
    monkeypatch.setattr(size_limits, "_ALWAYS_ALLOWED_BYTES", 1 << 20)
    with pytest.raises(InputError, match="500 times its size"):
        Read(xlsx(tmp_path, matrix(0), ("</sheetData>", " " * (8 << 20) + "</sheetData>")))


def test_errors_in_binary_workbooks(tmp_path):
    def errors(data):
        return SheetScanner(File.at(str(saved(tmp_path, data, "a"))), data).errors_on_any_sheet

    def xlsb(*records):
        with zipfile.ZipFile(data := io.BytesIO(), "w") as book:
            book.writestr("xl/workbook.bin", "")
            text = b"".join(struct.pack("<BBI4xB", kind, 9, at, 23) for kind, at in records)
            book.writestr("xl/worksheets/sheet1.bin", text)
        return data.getvalue()

    xls = b"\xd0\xcf\x11\xe0" + struct.pack("<5H2B", 0x205, 8, 4, 2, 15, 23, 1)
    assert errors(xls) == errors(xlsb((0, 4), (2, 1), (3, 2))) == {(4, 2)}
    with pytest.raises(InputError, match="reaches to XFD1001"):
        errors(xlsb((0, 0), (2, 0), (0, 1000), (2, 16383)))
