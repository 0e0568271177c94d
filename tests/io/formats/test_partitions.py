import os

import pandas as pd
import pyarrow as pa
import pytest
from deltalake import write_deltalake

from dask_dirembed import InputError
from tests.io.reading import Read

NULL = "__HIVE_DEFAULT_PARTITION__"


def part(path, source, **more):
    """Write one edge, from `source` to 0."""
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = pd.DataFrame({"src": [source], "dst": [0]} | more)
    getattr(rows, f"to_{path.suffix[1:]}")(path, index=False)
    return path


def sources(edges, **options):
    read = Read(edges, **options)
    assert not read.warnings
    return sorted(source for (source, _), n in read.edges.items() for _ in range(int(n)))


@pytest.mark.parametrize("ending", ["parquet", "csv"])
@pytest.mark.parametrize(
    ("values", "where", "kept"),
    [
        (["True", "false", NULL], "k != true", [2, 3]),
        (["2024-01-01 00%3A00%3A00", "2024-01-02%2000%3A00%3A00.000Z"], "k != 2024-01-02", [1]),
        (["2024-01-31", "2024-02-01", "NULL"], "k > 2024-01-31T12:00", [2]),
        (["7", "north", "07"], "k != 'north'", [1, 3]),
        (["9", "10", NULL], "k < 10", [1]),
        (["09", "10"], "k == 9", [1]),
        (["a%2Fb%3D%25", "a"], "k == 'a/b=%'", [1]),
    ],
)
def test_a_hive_column_has_one_type(tmp_path, ending, values, where, kept):
    for source, value in enumerate(values, 1):
        part(tmp_path / f"k={value}/0.{ending}", source)
    assert sources(tmp_path, where=where) == kept


@pytest.mark.parametrize(
    ("values", "where", "kept"),
    [
        (pa.array([True, False, None]), "k != true", [2, 3]),
        (pa.array([0, 86_400_000_000], pa.timestamp("us", "UTC")), "k != 1970-01-02", [1]),
        (pa.array([0, 1], pa.timestamp("us")), "k > 1970-01-01", [2]),
        (pa.array([0, 1], pa.date32()), "k == 1970-01-02", [2]),
        (pa.array(["7", "10"]), "k < '2' and k != 'north'", [2]),
        (pa.array([0.1, 2.5], pa.float32()), "k == 0.1", [1]),
    ],
)
def test_a_delta_column_has_the_declared_type(tmp_path, values, where, kept):
    rows = pa.table({"src": range(1, len(values) + 1), "dst": [0] * len(values), "k": values})
    write_deltalake(tmp_path, rows, partition_by=["k"])
    assert sources(tmp_path, where=where) == kept


@pytest.mark.parametrize("names", [["2024-01-01", "2024-01-02"], ["False", "True"], ["7", "x"]])
def test_ids_from_folders_keep_their_spelling(tmp_path, names):
    pd.DataFrame({"src": names, "dst": "z"}).to_parquet(tmp_path, partition_cols=["src"])
    assert sources(tmp_path) == names


def test_named_files_and_folders_get_their_hive_columns(tmp_path):
    root = tmp_path / "weight=0"  # above the table, and so no column of it
    files = [part(root / f"year={year}/0.parquet", year) for year in (1, 2)]
    for given in (files, [file.parent for file in files], files[1], files[1].parent):
        assert sources(given, where="year == 2") == [2]
    with pytest.raises(InputError, match="no column 'month'"):
        Read(files, where="month == 2")


@pytest.mark.parametrize("pattern", ["", "*", "*/*.parquet", "**/*.parquet"])
def test_linked_folders_are_read_once(tmp_path, pattern):
    table = tmp_path / "t"
    part(table / "day=2/0.parquet", 2)
    os.symlink(part(tmp_path / "archive/0.parquet", 1).parent, table / "day=1")
    os.symlink("day=2", table / "current")
    os.symlink("..", table / "day=2/up")
    assert sources(table / pattern, where="day > 0") == [1, 2]


def test_a_link_to_a_missing_disk_draws_a_warning(tmp_path):
    part(tmp_path / "day=2/0.parquet", 2)
    os.symlink("/no/such/disk", tmp_path / "day=1")
    assert "day=1" in Read(tmp_path).warnings
