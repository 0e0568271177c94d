import bz2
import csv
import gzip
import io
import lzma

import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dask_dirembed import InputError
from dask_dirembed.io.formats.text import chunks
from tests.io.reading import Read, saved

CSV = "source,target,weight\nZoë,Bo b,1.5\nBo b,Cy,2\nCy,Zoë,0.25\n"
EDGES = {("Zoë", "Bo b"): 1.5, ("Bo b", "Cy"): 2, ("Cy", "Zoë"): 0.25}
ROWS = CSV.partition("\n")[2]
SEMICOLONS = CSV.replace(",", ";").replace(".", ",")

SAVED = {
    "plain": CSV,
    "no last line break": CSV.strip(),
    "tabs": CSV.replace(",", "\t"),
    "bars": CSV.replace(",", "|"),
    "byte-order mark": CSV.encode("utf-8-sig"),
    "utf-16": CSV.encode("utf-16"),
    "utf-16 without a mark": CSV.encode("utf-16-be"),
    "utf-32": CSV.encode("utf-32"),
    "windows-1252": CSV.encode("cp1252"),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "cr cr lf": CSV.replace("\n", "\r\r\n"),
    "decimal commas": SEMICOLONS,
    "decimal commas, no header": SEMICOLONS.partition("\n")[2],
    "separator hint": "sep=;\n" + SEMICOLONS,
    "quoted": '"' + CSV.strip().replace(",", '","').replace("\n", '"\n"') + '"',
    "padded": CSV.replace(",", "  ,\t ").replace("\n", "\xa0\n "),
    "padded quotes": CSV.replace("Cy", ' "Cy" '),
    "empty rows": "\n\n" + CSV.replace("\n", "\n\n,,\n  \n"),
    "trailing delimiters": CSV.replace("\n", ",\n"),
    "title": "Payments, by person, 2024\nExported today\n\n" + CSV,
    "padded title": "Payments,,\n,,\n" + CSV,
    "title, no header": "All the payments\n" + ROWS,
    "no header": ROWS,
    "comments": "# made today\n% twice\n" + CSV + "# the end",
    "commented header": "# to,from,weight\nBo b,Zoë,1.5\nCy,Bo b,2\nZoë,Cy,0.25\n",
    "letter case": CSV.replace("source,target,weight", "SOURCE, Target ,WeIgHt"),
    "other names": CSV.replace("source,target", "Origin,Destination"),
    "pandas index": pd.read_csv(io.StringIO(CSV)).to_csv(),
    "R row names": 'source target weight\n1 Zoë "Bo b" 1.5\n2 "Bo b" Cy 2\n3 Cy Zoë .25\n',
    "extra columns": CSV.replace("\n", ',"a, ""b""\nc"\n'),
    "joined files": CSV.replace("Cy,Z", "\ufeffsource,target,weight\nCy,Z"),
    "gzip": gzip.compress(CSV[:30].encode()) + gzip.compress(CSV[30:].encode()),
    "bz2": bz2.compress(CSV.encode("utf-16")),
    "xz": lzma.compress(CSV.encode("cp1252")),
    "zstd": pa.compress(CSV.encode(), "zstd", asbytes=True),
}


@pytest.mark.parametrize("form", SAVED)
def test_text_as_it_is_saved(tmp_path, form):
    read = Read(saved(tmp_path, SAVED[form]))
    assert read.edges == EDGES
    assert read.counts["rows_read"] == 3
    assert bool(read.warnings) == (form in ("windows-1252", "xz"))


@pytest.mark.parametrize(
    ("text", "edges"),
    [
        ("# Nodes: 3\n# FromNodeId\tToNodeId\r\n1\t2\r\n2\t3\r\n", {(1, 2): 1, (2, 3): 1}),
        ("% asym posweighted\n% 2 3 3\n1 2 5 1e9\n2\t3  0.5\n", {(1, 2): 5, (2, 3): 0.5}),
        ("% sym unweighted\n1 2\n2 2\n", {(1, 2): 1, (2, 1): 1, (2, 2): 1}),
        ("  1   2 3\n 10\t1 4 \n", {(1, 2): 3, (10, 1): 4}),
        ("a b\nb c#d\nc#d a\n", {("a", "b"): 1, ("b", "c#d"): 1, ("c#d", "a"): 1}),
        ("a %C3\n%C3 a\n", {("a", "%C3"): 1, ("%C3", "a"): 1}),
        ('"V1" "V2"\n"1" 5 6\n"3" 6 5\n', {(5, 6): 1, (6, 5): 1}),
        ("go,to\nfrom,to\nto,go\n", {("go", "to"): 1, ("from", "to"): 1, ("to", "go"): 1}),
        ("A,b\nFrom,2020,To,2024\nC,d\nE,f\nsrc,dst\n1,2\n2,1\n", {(1, 2): 1, (2, 1): 1}),
        ("Trips from home to work\na\tb\n1\t2\n2\t1\n", {(1, 2): 1, (2, 1): 1}),
        ("1 2 1,5\n2 1 2,5\n", {(1, 2): 1.5, (2, 1): 2.5}),
        ("src,dst\n1e+05,1.000000000000000000e+00\n", {(100_000, 1): 1}),
        ("1 2 {}\n2 3 {}\n", {(1, 2): 1, (2, 3): 1}),
        ("0,a,b\n1,b,c\n2,c,a\n", {("a", "b"): 1, ("b", "c"): 1, ("c", "a"): 1}),
        ('src\tdst\n"Al" Y\tb\n', {('"Al" Y', "b"): 1}),
        ("src,dst\nNAN,NA\nnull,#\n", {("NAN", "NA"): 1, ("null", "#"): 1}),
        ("src,dst\n01,1\n+1,1.0\n", {("01", "1"): 1, ("+1", "1.0"): 1}),
        ("src,dst\n7,8.0\n8,-7.00\n", {(7, 8): 1, (8, -7): 1}),
        (f"src,dst\n{2**53 + 1}.0,{-(2**63)}\n", {(2**53 + 1, -(2**63)): 1}),
        (f"src,dst\n{2**64 - 1},1\n", {(2**64 - 1, 1): 1}),
        (f"src,dst\n{2**64},1\n", {(str(2**64), "1"): 1}),
        ("src;dst;weight\n1;2;1.234,5\n2;3;7\n", {(1, 2): 1234.5, (2, 3): 7}),
        ('src,dst,weight\n1,2,"1,234.5"\n2,3,+1e2\n', {(1, 2): 1234.5, (2, 3): 100}),
    ],
)
def test_edge_lists_and_ids(tmp_path, text, edges):
    assert Read(saved(tmp_path, text, "edges.txt")).edges == edges


@pytest.mark.parametrize(
    ("content", "message", "remedy", "edges"),
    [
        (
            "fan,idol\nann,bob\nbob,ann\n",
            "header or a row",
            {"header": True},
            {("ann", "bob"): 1, ("bob", "ann"): 1},
        ),
        (
            "x,1,2,3,4\ny,2,3,4,5\n",
            r"1 \(x\), 2 \(1\).*--source",
            {"source": 2, "target": 3},
            {(1, 2): 1, (2, 3): 1},
        ),
        ('src,dst,weight\n1,2,"1,200"\n', "ambiguous", {"decimal": "."}, {(1, 2): 1200}),
        (
            "boss,of\nAnn,Top boss\nBob,Ann\n",
            "header or a row",
            {"header": True},
            {("Ann", "Top boss"): 1, ("Bob", "Ann"): 1},
        ),
        (
            "src,dst\n1,2,5\n2,3,7\n",
            "more than the table's 2",
            {"skip_lines": 1},
            {(1, 2): 5, (2, 3): 7},
        ),
        (
            "a b NA\nb c −1\nc a 2\na c 1\n",
            r"line 1: .*not a number",
            {"where": "weight > −1"},
            {("c", "a"): 2, ("a", "c"): 1},
        ),
        ("1 2 1700000000\n", "timestamps or weights", {"unweighted": True}, {(1, 2): 1}),
        ("a;b,c\nc;b,a\n", "--delimiter", {"delimiter": ";"}, {("a", "b,c"): 1, ("c", "b,a"): 1}),
        (
            "src;dst;weight\n1;2;1.234\n2;1;7\n",
            r"line 2: an ambiguous number \(1.234\)",
            {"decimal": ","},
            {(1, 2): 1234, (2, 1): 7},
        ),
        (
            "src,dst\nМосква,Тверь\n".encode("cp1251"),
            "--encoding",
            {"encoding": "cp1251"},
            {("Москва", "Тверь"): 1},
        ),
        ("src,dst\n#a,#b\n", "--no-comments", {"comments": False}, {("#a", "#b"): 1}),
        ("% bip unweighted\n1 2\n", "bipartite", {"skip_lines": 1}, {(1, 2): 1}),
        (
            "src,dst\n1,2\n\n3,4,5\n",
            "line 4: more than the table's 2 cells",
            {"drop_invalid": True},
            {(1, 2): 1},
        ),
        (
            'src,dst\n"3,4\n1,2\n1,2',
            "line 2: a quote that is never closed",
            {"drop_invalid": True},
            {(1, 2): 2},
        ),
        ("1 2 1\n3 4\n1 2 1\n", "line 2: empty weight", {"drop_invalid": True}, {(1, 2): 2}),
        ("3 4\n1 2 1\n1 2 1\n", "first line .* counts", {"drop_invalid": True}, {(1, 2): 2}),
        (
            "src,dst,weight\n1,2,3\nAll,,3\n",
            "line 3: empty id",
            {"where": "src != All"},
            {(1, 2): 3},
        ),
        (
            "src,dst,weight\n1,2,3\nx,y,n/a\n",
            r"not a number \(n/a\)",
            {"drop_invalid": True},
            {(1, 2): 3},
        ),
    ],
)
def test_what_is_unclear_is_refused_until_a_flag_settles_it(
    tmp_path, content, message, remedy, edges
):
    with pytest.raises(InputError, match=message):
        Read(saved(tmp_path, content))
    assert Read(saved(tmp_path, content), **remedy).edges == edges


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("src,dst,year,trips\n1,2,2020,7\n", "numbers in column 'trips'. Use"),
        ("fan,idol\n1,2\n2,3\n", "from 'fan' to 'idol'"),
        ("src,dst\na,b\n#a,b\n", "1 lines that look like rows"),
        ("src,dst\n7,7.0\na,7\n", "7.0 is not 7"),
        ("0,5,6\n1,6,7\n2,7,5\n", "only numbers the rows"),
        ("Trips 2024\n1 2\n2 3\n3 1\n", "'Trips' makes them all names"),
        ("# Undirected graph: x\n1 2\n", "undirected"),
    ],
)
def test_guesses_draw_a_warning(tmp_path, text, warning):
    assert warning in Read(saved(tmp_path, text)).warnings


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no edges"),
        (b"src,dst\n", "no edges"),
        (b"a\nb\n", "Cannot find two columns"),
        (b'{"edges": [[1, 2]]}', "JSON"),
        (bytes(range(256)), "binary"),
        (b"PK\x03\x04", "truncated or damaged"),
        (gzip.compress(CSV.encode() * 99)[:-20], "truncated"),
        (CSV.encode() + CSV.encode("cp1252"), "not UTF-8 throughout"),
        (b"src,dst\n1," + b"x" * 70_000, "line 2: an id longer than the limit"),
        (b"x" * (5 << 20), "limit of 4 MiB"),
        (b"1,2\n" * 99_000 + b"x" * (5 << 20) + b"\n1,2", "line 99001 is longer than the limit"),
        (gzip.compress(b"1,2\n" * 99_000 + b"x" * (40 << 20), 1), "limit of 4 MiB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_files_that_are_not_tables(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        Read(saved(tmp_path, content))


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 97)


@pytest.mark.usefixtures("small_chunks")
def test_the_last_chunk_can_change_types_and_encoding(tmp_path, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 1 << 17)
    text = "src;dst;weight\n" + "1;2.0;1\n" * 70_000
    read = Read(saved(tmp_path, (text + "é;01;0,5\n").encode("cp1252")))
    assert read.edges == {("1", "2.0"): 70_000, ("é", "01"): 0.5}


@pytest.mark.usefixtures("small_chunks")
def test_chunk_boundaries_within_quotes_are_moved_and_lines_still_counted(tmp_path):
    note = '"' + '5,6,""\n' * 20 + '"'
    text = "src,dst,note\n" + "".join(f"{k},{k + 1},{note}\r\n" for k in range(6))
    assert Read(saved(tmp_path, text)).edges == {(k, k + 1): 1 for k in range(6)}
    with pytest.raises(InputError, match=r"edges.csv, line 128: empty id"):
        Read(saved(tmp_path, text + "1,,\n"))


@pytest.mark.usefixtures("small_chunks")
def test_one_decimal_mark_holds_for_all_chunks(tmp_path):
    text = "src\tdst\tweight\n" + "a\tb\t1{}200\n" * 30 + "b\tc\t0,5\n"
    assert Read(saved(tmp_path, text.replace("{}", ","))).edges["a", "b"] == pytest.approx(36)
    with pytest.raises(InputError, match=r"line 2: an ambiguous number \(1.200\)"):
        Read(saved(tmp_path, text.replace("{}", ".")))


def test_an_accent_above_the_rows_does_not_shift_them(tmp_path):
    text = "Année passée\nsrc,dst\n123,4\n"
    assert Read(saved(tmp_path, text.encode("cp1252"))).edges == {(123, 4): 1}


def test_folders_of_text(tmp_path):
    for year, text in ((2023, CSV), (2024, CSV.upper())):
        (tmp_path / f"year={year}").mkdir()
        saved(tmp_path / f"year={year}", gzip.compress(text.encode()), "part-0.csv.gz")
    saved(tmp_path, "", "part-1.csv")
    saved(tmp_path, "About the edges", "README.txt")
    assert Read(tmp_path, where="year < 2024").edges == EDGES
    saved(tmp_path, "id,age\n1,20\n2,30\n", "nodes.csv")
    with pytest.raises(InputError, match=r"nodes\.csv would be read with source 'id'"):
        Read(tmp_path)


@settings(max_examples=30)
@given(
    ids=st.lists(
        st.text(st.characters(codec="utf-8", min_codepoint=1), min_size=1)
        | st.text("01-.\"', #%\r\n\t;", min_size=1),
        min_size=1,
        max_size=8,
        unique=True,
    ),
    delimiter=st.sampled_from(",;\t"),
)
def test_any_text_ids_survive_csv_and_parquet(tmp_path_factory, ids, delimiter):
    folder, ids = tmp_path_factory.mktemp("ids"), list(dict.fromkeys([*ids, "a name"]))
    rows = list(zip(ids, [*ids[1:], "another"], strict=True))
    frame = pd.DataFrame(rows, columns=["src", "dst"])
    frame.to_csv(folder / "edges.csv", sep=delimiter, index=False, quoting=csv.QUOTE_ALL)
    frame.to_parquet(folder / "edges.parquet")
    for name in ("edges.csv", "edges.parquet"):
        assert Read(folder / name).edges == dict.fromkeys(rows, 1)
