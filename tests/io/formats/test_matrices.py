import gzip

import numpy as np
import pandas as pd
import polars as pl
import pytest

from dask_dirembed import InputError
from dask_dirembed.io.formats.matrices import matrix_tables
from dask_dirembed.io.formats.text import stream
from dask_dirembed.options.keyword_messages import keyword_messages
from tests.io.reading import Read, saved

NAMES = list("abcdefghijkl")


def matrix(n=12, labels=None):
    cells = np.random.default_rng(n).integers(0, 30, (n, n))
    return pd.DataFrame(cells * (cells > 9), labels, labels)


def edges(frame):
    return {pair: weight for pair, weight in frame.stack().items() if weight > 0}


def with_margins(frame, name):
    frame = frame.assign(**{name: frame.sum(axis=1)})
    return pd.concat([frame, frame.sum().to_frame(name).T])


def stored_as(way, frame, folder):
    if way in ("pandas", "polars"):
        return frame if way == "pandas" else pl.from_pandas(frame.reset_index().rename(columns=str))
    path = folder / f"od.{way}"
    if way == "parquet":
        frame.rename(columns=str).to_parquet(path)
    else:
        frame.to_excel(path) if way == "xlsx" else frame.to_csv(path)
    return path


@pytest.mark.parametrize("way", ["csv", "csv.gz", "xlsx", "parquet", "pandas", "polars"])
@pytest.mark.parametrize("margin", ["Total", "Ensemble"])
def test_shuffled_labels_blank_cells_and_margins(tmp_path, way, margin):
    frame = matrix(labels=NAMES)
    given = with_margins(frame[NAMES[::-1]].sample(frac=1, random_state=0), margin)
    read = Read(stored_as(way, given.where(given > 0), tmp_path))
    assert (read.edges, read.warnings) == (edges(frame), "")


@pytest.mark.parametrize("way", ["csv", "xlsx", "parquet", "pandas"])
@pytest.mark.parametrize("labels", [None, range(5, 17), [9, 4, 7]])
def test_integer_labels(tmp_path, way, labels):
    frame = matrix(len(labels or NAMES), labels)
    assert Read(stored_as(way, frame, tmp_path)).edges == edges(frame)


def test_a_crosstab_need_not_be_square():
    table = pd.crosstab(pd.Series([1, 1, 2, 3, 3]), pd.Series([2, 3, 3, 1, 4]), margins=True)
    assert Read(table).edges == dict.fromkeys([(1, 2), (1, 3), (2, 3), (3, 1), (3, 4)], 1)


@pytest.mark.parametrize(
    "text",
    [
        "from,a,b,c\na,,1.5,-\nb,0,0,2\nc,3\n",
        "Moves in 2024\n\nfrom/to;a;b;c\na;0;1,5;0\nb;0;0;2\nc;3;0;0\nSource: a survey\n",
        '"a" "b" "c"\n"a" 0 1.5 0\n"b" 0 0 2\n"c" 3 0 0\n',
        "a,b,c\n0,1.5,0\n0,0,2\n3,0,0\n",
        "a,0,1.5,0\nb,0,0,2\nc,3,0,0\n",
    ],
)
def test_ways_to_write_a_matrix(tmp_path, text):
    assert Read(saved(tmp_path, text)).edges == {("a", "b"): 1.5, ("b", "c"): 2, ("c", "a"): 3}


@pytest.mark.parametrize("header", [False, True])
def test_a_large_matrix_without_labels_is_read_in_batches(tmp_path, monkeypatch, header):
    monkeypatch.setattr(matrix_tables, "_BATCH_BYTES", 1000)
    monkeypatch.setattr(stream, "_BLOCK_BYTES", 1 << 14)
    frame = matrix(210)  # several blocks, of which only the first is sampled
    text = frame.to_csv(index=False, header=header)
    assert Read(saved(tmp_path, gzip.compress(text.encode()), "m.gz")).edges == edges(frame)
    with pytest.raises(InputError, match=f"line {211 + header}: the matrix holds x"):
        Read(saved(tmp_path, text + "x" + ",0" * 209))
    with pytest.raises(InputError, match="209 rows of 210 numbers"):
        Read(saved(tmp_path, frame[:-1].to_csv(index=False, header=header)))


def test_a_small_table_could_be_a_matrix_or_an_edge_list(tmp_path):
    zero_diagonal = saved(tmp_path, "0,5,3\n2,0,7\n4,1,0\n")
    with pytest.raises(InputError, match="matrix=True"), keyword_messages():
        Read(zero_diagonal)
    assert Read(zero_diagonal, matrix=True).edges[1, 2] == 7
    assert Read(zero_diagonal, matrix=False).edges[2, 0] == 7
    triangle = Read(saved(tmp_path, "1,2,1\n2,3,1\n3,1,1\n"))
    assert triangle.edges == dict.fromkeys([(1, 2), (2, 3), (3, 1)], 1)
    assert "--matrix" in triangle.warnings
    assert Read(saved(tmp_path, "0.25,0.75\n0.5,0.5\n")).edges[0, 1] == 0.75


def test_a_wide_table_with_flags_is_a_list(tmp_path):
    path = saved(tmp_path, matrix().to_csv(index=False, header=False))
    assert Read(path, source=1, target=2).counts["rows_read"] == 12


def test_rows_and_columns_that_are_labelled_differently(tmp_path):
    path = saved(tmp_path, ",to1,to2,to3,to4\n1,0,1,1,1\n2,1,0,1,1\n3,1,1,0,1\n4,1,1,1,0\n")
    with pytest.raises(InputError, match="--matrix"):
        Read(path)
    assert "other labels than its columns" in Read(path, matrix=True).warnings


def test_row_and_column_labels_that_differ_in_case(tmp_path):
    path = saved(tmp_path, ",ANN,BO,CY\nAnn,,4,2\nBo,3,,5\nCy,1,,\n")
    assert "--merge-ids" in Read(path).warnings
    edges = Read(path, merge_ids=True).edges
    assert {(a + b).lower(): weight for (a, b), weight in edges.items()} == {
        "annbo": 4,
        "anncy": 2,
        "boann": 3,
        "bocy": 5,
        "cyann": 1,
    }
