import json
import shutil
from pathlib import Path

import fsspec
import pandas as pd
import pyarrow.parquet as pq
import pytest

from dask_dirembed import InputError
from tests.io.formats.test_partitions import part, sources
from tests.io.reading import Read, saved


def summarise(table, *files):
    footers = [pq.read_metadata(file) for file in files]
    for footer, file in zip(footers, files, strict=True):
        footer.set_file_path(file.relative_to(table).as_posix())
    pq.write_metadata(pq.read_schema(files[0]), table / "_metadata", footers)


def spark_batch(table, name, *files):
    (table / "_spark_metadata").mkdir(exist_ok=True)
    moved = (Path("/elsewhere", file.relative_to(table)).as_uri() for file in files)
    lines = [json.dumps({"path": uri, "action": "add"}) for uri in moved]
    saved(table, "\n".join(["v1", *lines]), f"_spark_metadata/{name}")


@pytest.fixture(params=["_metadata", "_spark_metadata"])
def logged(request, tmp_path):
    """A log's name, and two files that it lists."""
    files = [part(tmp_path / f"day=a {k}/0.parquet", k) for k in (1, 2)]
    if request.param == "_metadata":
        summarise(tmp_path, *files)
    else:
        saved(tmp_path, "", "_SUCCESS")
        spark_batch(tmp_path, "9.compact", files[0])
        spark_batch(tmp_path, "10", files[1])
        spark_batch(tmp_path, ".11.tmp", tmp_path / "day=a 1/1.parquet")
    return request.param, files


def test_a_log_that_agrees_draws_no_warning(tmp_path, logged):
    pd.DataFrame({"src": [], "dst": []}).to_parquet(tmp_path / "day=a 1/empty.parquet")
    assert sources(tmp_path) == [1, 2]
    assert sources(tmp_path, where="day == 'a 2'") == sources(tmp_path / "day=a 2") == [2]


def test_files_that_a_log_does_not_list(tmp_path, logged):
    log, files = logged
    unlisted = part(tmp_path / "day=a 1/1.parquet", 3)
    store = f"memory://{tmp_path.name}"
    fsspec.filesystem("memory").put(str(tmp_path), store, recursive=True)
    for given in (tmp_path, tmp_path / "*/*.parquet", store, f"{store}/*/*.parquet"):
        read = Read(given)
        assert read.nodes == [0, 1, 2]
        assert log in read.warnings
    named = Read([*files, unlisted])
    assert named.nodes == [0, 1, 2, 3]
    assert log in named.warnings


def test_a_compact_batch_supersedes_the_batches_before_it(tmp_path):
    """Compaction leaves out expired files, which the earlier batches still list."""
    expired, kept, later = (part(tmp_path / f"{k}.parquet", k) for k in (1, 2, 3))
    spark_batch(tmp_path, "8", expired)
    spark_batch(tmp_path, "9.compact", kept)
    spark_batch(tmp_path, "10", later)
    read = Read(tmp_path)
    assert read.edges == {(2, 0): 1, (3, 0): 1}
    assert expired.name in read.warnings
    expired.unlink()
    assert sources(tmp_path) == [2, 3]  # with no warning that a listed file is missing


def test_a_listed_file_that_is_gone(tmp_path, logged):
    logged[1][0].unlink()
    assert "is missing" in Read(tmp_path).warnings


def test_a_damaged_log_draws_a_warning(tmp_path, logged):
    saved(tmp_path, "PAR1\n{", "_metadata" if logged[0] == "_metadata" else "_spark_metadata/10")
    read = Read(tmp_path)
    assert read.nodes == [0, 1, 2]
    assert "Cannot read" in read.warnings


def test_databricks_markers(tmp_path):
    def written(source, tid):
        return part(tmp_path / f"day=1/part-0-tid-{tid}-x-{source}.c000.parquet", source).name

    def committed(tid, added, removed=()):
        saved(tmp_path, json.dumps({"added": added, "removed": removed}), f"day=1/_committed_{tid}")

    committed(10, [replaced := written(1, 10)])
    committed(20, [written(2, 20)], [replaced])
    written(3, 30)  # whose markers have been vacuumed
    for tid in (20, 40):
        saved(tmp_path, "", f"day=1/_started_{tid}")
    assert sources(tmp_path) == [2, 3]
    written(4, 40)  # by a job that failed
    written(5, 20)  # by a task that was run twice
    for given in (tmp_path, tmp_path / "*/*.parquet"):
        read = Read(given)
        assert read.nodes == [0, 2, 3]
        assert "Skipped 2 files" in read.warnings
    with pytest.raises(InputError, match="_committed_"):
        Read(tmp_path / "*/*tid-40*")


@pytest.mark.parametrize("ending", ["parquet", "csv"])
def test_identical_files_in_one_partition_draw_a_warning(tmp_path, ending):
    first = part(tmp_path / f"day=1/a.{ending}", 1)
    part(tmp_path / f"day=1/b.{ending}", 2)
    part(tmp_path / f"day=2/a.{ending}", 1)
    for name in "cd":
        empty = pd.DataFrame({"src": [], "dst": []})
        getattr(empty, f"to_{ending}")(tmp_path / f"day=1/{name}.{ending}", index=False)
    assert sources(tmp_path) == [1, 1, 2]
    shutil.copy(first, first.with_stem("e"))
    assert f"e.{ending} are identical" in Read(tmp_path).warnings
