"""Files and row groups that a filter rules out are not opened, and the result is the same."""

from datetime import date, datetime
from decimal import Decimal
from functools import wraps

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, Field, write_deltalake

from dask_dirembed import InputError, embed
from dask_dirembed.io.files import File
from tests.io.formats.test_partitions import part, sources
from tests.io.reading import Read


@pytest.mark.parametrize("writer", ["hive", "with the column", "delta"])
def test_only_the_selected_partitions_are_opened(tmp_path, monkeypatch, writer):
    days = np.arange(60)
    rows = pa.table({"src": days, "dst": (days + 1) % 3, "day": days})
    table = tmp_path / "t"
    if writer == "delta":
        write_deltalake(table, rows, partition_by=["day"])
    elif writer == "hive":
        pq.write_to_dataset(rows, table, ["day"])
    else:
        for day in days:
            part(table / f"day={day}/0.parquet", day, dst=(day + 1) % 3, day=day)
    touched = set()

    def recording(method):
        @wraps(method)
        def recorded(file, *args, **options):
            touched.add(file.path.split("/")[-2])
            return method(file, *args, **options)

        return recorded

    for name in ("open", "stamp", "size"):
        monkeypatch.setattr(File, name, recording(getattr(File, name)))
    where = "day < 2 and source >= 0 or DAY in (2, 99)"
    manifest = embed(table, 1, where=where, unweighted=True).manifest
    assert {name for name in touched if "=" in name} == {"day=0", "day=1", "day=2"}
    assert (manifest["input"]["file_count"], manifest["input"]["files_filtered"]) == (3, 57)
    assert (manifest["counts"]["rows_read"], manifest["counts"]["edges"]) == (3, 3)


@pytest.mark.parametrize("ending", ["parquet", "csv"])
def test_a_stored_column_takes_precedence_over_its_folder(tmp_path, ending):
    part(tmp_path / f"k=1/0.{ending}", 1, k=2)
    part(tmp_path / f"k=2/0.{ending}", 2, k=3)
    assert sources(tmp_path, where="k == 2", unweighted=True) == [1]


def test_a_folder_is_not_ruled_out_by_a_guess_at_its_decimal_mark(tmp_path):
    part(tmp_path / "k=1.500/0.parquet", 1)
    part(tmp_path / "k=2000/0.parquet", 2)
    assert sources(tmp_path, where="k > 1000", decimal=",") == [1, 2]


def test_a_filter_that_leaves_no_partition(tmp_path):
    part(tmp_path / "k=1/0.parquet", 1)
    with pytest.raises(InputError, match=r"no edges.*where"):
        Read(tmp_path, where="k == 2")
    with pytest.raises(InputError, match="cannot compare x"):
        Read(tmp_path, where="k == x")


TIMES = [datetime(2024, 1, day) for day in range(1, 7)]


@pytest.mark.parametrize(
    ("values", "where", "kept", "groups"),
    [
        ([1, 2, 3, 4, 5, 6], "k >= 4 and k < 5", [3], [1]),
        ([1, 2, 3, 4, 5, 6], "k in (2, 5)", [1, 4], [0, 2]),
        ([1, 2, 3, 4, 5, 6], "k < 2 or src == 5", [0, 5], [0, 2]),
        ([1, 1, 1, None, None, None], "k != 1", [3, 4, 5], [1, 2]),
        ([1, 1, 1, None, None, None], "k == 1", [0, 1, 2], [0, 1]),
        ([1, np.nan, 2, 2, 1, 1], "k != 1", [1, 2, 3], [0, 1, 2]),
        (pa.array([1, 2, 3, 2**63, 4, 5], pa.uint64()), "k > 5", [3], [1]),
        (list(map(Decimal, ["1.1", "1.2", "2.1", "2.2", "3.1", "3.2"])), "k == 2.2", [3], [1]),
        (TIMES, "k > 2024-01-04", [4, 5], [2]),
        (pa.array(TIMES, pa.timestamp("s", "UTC")), "k <= 2024-01-01", [0], [0]),
        ([date(2024, 1, day) for day in range(1, 7)], "k == 2024-01-03", [2], [1]),
        (list("abcdeé"), "k == 'é'", [5], [2]),
        (["10", "9", "7", "7", "100", "8"], "k > 50", [4], [0, 2]),  # not in their text's order
        ([False, False, True, False, True, True], "k != true", [0, 1, 3], [0, 1]),
        ([{"n": n} for n in range(6)], "k.n == 3", [3], [1]),
    ],
)
def test_row_groups_are_ruled_out(tmp_path, monkeypatch, values, where, kept, groups):
    rows = pa.table({"src": range(6), "dst": [9] * 6, "k": values})
    pq.write_table(rows, tmp_path / "e.parquet", row_group_size=2)
    opened = []
    original = pq.ParquetFile.iter_batches

    def recorded(parquet, size, row_groups, *args, **options):
        opened.extend(row_groups)
        return original(parquet, size, row_groups, *args, **options)

    monkeypatch.setattr(pq.ParquetFile, "iter_batches", recorded)
    read = Read(tmp_path / "e.parquet", where=where, unweighted=True)
    assert (read.nodes, set(opened)) == ([*kept, 9], set(groups))
    assert (read.counts["rows_read"], read.counts["rows_filtered"]) == (6, 6 - len(kept))


def test_rows_keep_their_numbers_after_a_group_is_ruled_out(tmp_path):
    rows = pa.table({"src": range(6), "dst": [9] * 6, "weight": [1, 1, 1, 1, 1, -1]})
    pq.write_table(rows, tmp_path / "e.parquet", row_group_size=2)
    with pytest.raises(InputError, match="row 6: negative"):
        Read(tmp_path / "e.parquet", where="src in (0, 5)")


@pytest.mark.parametrize("ending", ["parquet", "csv"])
def test_later_columns_are_null_in_older_files(tmp_path, ending):
    part(tmp_path / f"month=1/0.{ending}", 1)
    part(tmp_path / f"month=2/0.{ending}", 2, kind="ok", weight=2)
    part(tmp_path / f"month=3/0.{ending}", 3, kind="test", weight=1)
    assert sources(tmp_path, where="kind != 'test'", unweighted=True) == [1, 2]
    assert sources(tmp_path, where="month == 1 and kind != 'test'") == [1]
    assert sources(tmp_path, where="kind == 'ok'") == sources(tmp_path, where="month = 2") == [2, 2]
    assert Read(tmp_path, drop_invalid=True).counts["rows_dropped"] == 1
    with pytest.raises(InputError, match=r"month=1.*(null or NaN|empty) weight"):
        Read(tmp_path, where="kind != 'test'")
    with pytest.raises(InputError, match="no column 'kinds'"):
        Read(tmp_path, where="kinds != 'test'")


def test_a_later_field_and_a_later_partition_column(tmp_path):
    part(tmp_path / "0.parquet", 1, about=[{"a": 1}])
    part(tmp_path / "day=1/0.parquet", 2, about=[{"a": 1, "b": 2}])
    assert sources(tmp_path, where="about.b != 2") == sources(tmp_path, where="day != 1") == [1]


def test_a_delta_column_that_no_file_has_yet(tmp_path):
    write_deltalake(tmp_path, pa.table({"src": [1], "dst": [0]}))
    DeltaTable(tmp_path).alter.add_columns(Field("kind", "string"))
    assert sources(tmp_path, where="kind != 'test'") == [1]
