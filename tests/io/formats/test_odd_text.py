import csv
import io

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dask_dirembed import InputError
from dask_dirembed.io.formats.text import chunks
from tests.io.reading import Read, saved

ROWS = [(k, (k + 1) % 600, 1 + k % 7) for k in range(600)]
EDGES = {(a, b): weight for a, b, weight in ROWS}


@pytest.fixture(params=[1000, 1 << 24])
def chunked(request, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", request.param)


def with_notes(notes, delimiter=","):
    rows = [("src", "dst", "weight", "note")] + [(*x, notes.get(x[0], "ok")) for x in ROWS]
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize("delimiter", ",\t")
@pytest.mark.parametrize("last", [401, 560])
def test_stray_quotes_draw_a_warning(tmp_path, chunked, delimiter, last):
    path = saved(tmp_path, with_notes({400: '"unfinished', last: 'a pipe of 12"'}, delimiter))
    assert "line 402: a quoted cell runs over lines" in Read(path).warnings
    read = Read(path, quotes=False)
    assert (read.edges, read.warnings) == (EDGES, "")


def test_prose_on_several_lines_is_not_a_stray_quote(tmp_path):
    read = Read(saved(tmp_path, with_notes({9: '"Dear all,\nyes, no, maybe, so\nC:\\"'})))
    assert (read.edges, read.warnings) == (EDGES, "")


@pytest.mark.parametrize("note", [r'"a \"b\", c"', r'"a \", c"', r'"x\""', r"a\,b", '"C:\\"'])
def test_backslash_escapes_anywhere(tmp_path, chunked, note):
    read = Read(saved(tmp_path, with_notes({400: note, 450: note})))
    assert (read.edges, read.warnings) == (EDGES, "")


@given(
    st.lists(st.text('ab,"\\', max_size=5).map('x"{}y'.format), min_size=2, max_size=2, unique=True)
)
def test_escaped_ids_come_back(tmp_path_factory, ids):
    text = io.StringIO("src,dst\n")
    text.seek(0, io.SEEK_END)
    csv.writer(text, doublequote=False, escapechar="\\", quoting=csv.QUOTE_ALL).writerow(ids)
    assert set(Read(saved(tmp_path_factory.mktemp("ids"), text.getvalue())).nodes) == set(ids)


@pytest.mark.parametrize(
    ("delimiter", "rule", "footer"),
    [
        (",", "", "(600 rows)\n\n"),
        (" | ", "----+-----+---\n", "(600 rows)"),
        (
            ",",
            "---,---,------\n",
            "\n(600 rows affected)\n\nCompletion time: 2024-01-31T08:15:00\n",
        ),
        (" ", "--- --- ------\n", "600 rows selected.\n"),
    ],
)
def test_what_databases_print_around_rows(tmp_path, chunked, delimiter, rule, footer):
    header, *lines = (delimiter.join(map(str, x)) + "\n" for x in [("src", "dst", "weight"), *ROWS])
    read = Read(saved(tmp_path, "".join([header, rule, *lines, footer])))
    assert (read.edges, read.warnings) == (EDGES, "")


@pytest.mark.parametrize(
    ("weights", "warns"),
    [("37 1.554", True), ("37 1.554 2.5", False), ("1554 1.554", False), ("2.000 1.554", False)],
)
def test_a_dot_that_may_group_thousands(tmp_path, weights, warns):
    path = saved(tmp_path, "src,dst,weight\n" + "".join(f"1,2,{x}\n" for x in weights.split()))
    assert ("groups thousands" in Read(path).warnings) == warns
    assert not Read(path, decimal=".").warnings


def test_counts_on_the_first_line(tmp_path, chunked):
    lines = "".join(f"{a} {b}\n" for a, b, _ in ROWS)
    assert "counts of its nodes" in Read(saved(tmp_path, "600 600\n" + lines)).warnings
    assert not Read(saved(tmp_path, "600 300000\n" + lines)).warnings
    with pytest.raises(InputError, match="counts of its nodes"):
        Read(saved(tmp_path, "600 600\n" + lines.replace("\n", " 2\n")))


@pytest.mark.parametrize(
    ("name", "text", "called"),
    [
        ("g.sif", "1 pp 2\n2 pp 3\n", "SIF"),
        ("g.lgl", "# 1\n2 1\n3 1\n# 2\n3 1\n", "LGL"),
        ("g.txt", "1 2\n2 3\n3 1 2\n4 1 2 3\n5 1\n", "adjacency"),
        ("g.txt", "a pp b\nb pp a\n" * 3, "SIF"),
        ("g.txt", "#nx\n# GMT 2024\n# \n1 1\n2 {'weight': 1}\n", "adjacency"),
        ("g.gr", "c roads\np sp 2 1\na 1 2 7\n", "DIMACS"),
    ],
)
def test_other_ways_to_list_a_graph_are_refused_by_name(tmp_path, name, text, called):
    with pytest.raises(InputError, match=called):
        Read(saved(tmp_path, text, name))


def test_other_graph_formats_are_recognised_without_their_endings(tmp_path):
    nx.write_adjlist(nx.circulant_graph(9, [1, 2]).to_directed(), tmp_path / "g.txt")
    with pytest.raises(InputError, match="adjacency"):
        Read(tmp_path / "g.txt")
    regular = "".join(f"{k} {(k + 1) % 30} {(k + 2) % 30}\n" for k in range(30))
    assert "adjacency" in Read(saved(tmp_path, regular)).warnings
    path = saved(tmp_path, "".join(f"{a} pp {b}\n" for a, b, _ in ROWS))
    assert "SIF" in Read(path).warnings
    assert Read(path, source=1, target=3).edges == dict.fromkeys(EDGES, 1)
    assert "LGL" in Read(saved(tmp_path, "".join(f"# {a}\n{b} {w}\n" for a, b, w in ROWS))).warnings


def log(*days):
    """Each walk meets the states 0, 1, 2 and so on, and its events are listed backward."""
    events = [
        f'{k},"{day}",{state}\n' for k, walk in enumerate(days) for state, day in enumerate(walk)
    ]
    return "person,day,job\n" + "".join(events[::-1])


@pytest.mark.parametrize(
    "days",
    [
        ("2 Feb 2024", "1 March 2024", "01-APR-2024"),
        ("Jan 31, 2024 12:05 AM", "Wed, January 31st, 2024 9:00 am", "Jan 31, 2024 12:00:01 PM"),
        ("Dec 2023", "Jan 2024", "Sept 2024"),
        ("02.01.2024", "01.02.2024 8:00", "13.02.2024"),
        ("1/2/2024", "2/1/2024", "2/13/2024"),
    ],
)
def test_dates(tmp_path, days):
    assert Read(saved(tmp_path, log(days)), walks="1,2,3", header=True).edges == {
        (0, 1): 1,
        (1, 2): 1,
    }


def test_the_order_of_day_and_month_comes_from_the_whole_input(tmp_path):
    unclear = saved(tmp_path, log(("01/02/2024", "02/01/2024")), "0.csv")
    with pytest.raises(InputError, match="whether the day or the month"):
        Read(unclear, walks="person,day,job")
    for day, edge in (("01/13/2024", (0, 1)), ("13/01/2024", (1, 0))):
        saved(tmp_path, f"person,day,job\nother,{day},0\n", "1.csv")
        assert Read(tmp_path, walks="person,day,job").edges == {edge: 1}
    saved(tmp_path, "person,day,job\nthird,01/13/2024,0\n", "2.csv")
    with pytest.raises(InputError, match="mixes"):
        Read(tmp_path, walks="person,day,job")
