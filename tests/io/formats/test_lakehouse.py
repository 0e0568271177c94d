import gzip
import json
import shutil
import struct
import sys
import uuid

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, Schema, convert_to_deltalake, write_deltalake

from dask_dirembed import InputError, embed, load, predict, transform
from tests.io.reading import Read, saved

EDGES = {(1, 2): 1, (2, 3): 2, (3, 1): 3}
TABLE = pa.table({"src": [1, 2, 3], "dst": [2, 3, 1], "weight": [1, 2, 3]})
OLD = pa.table({"src": [7], "dst": [8], "weight": [9]})


@pytest.fixture
def delta(tmp_path):
    write_deltalake(tmp_path / "t", OLD)
    write_deltalake(tmp_path / "t", TABLE, mode="overwrite")
    return tmp_path / "t"


@pytest.mark.parametrize("location", ["t", "t/", "t/*.parquet", ".", "**/*.parquet"])
def test_only_the_current_snapshot_is_read(delta, location):
    pq.write_table(OLD, delta / "never-committed.parquet")
    read = Read(f"{delta.parent}/{location}")
    assert (read.edges, read.warnings) == (EDGES, "")


def test_files_that_are_named_within_a_table_draw_a_warning(delta):
    assert "whether or not the table has since removed" in Read([*delta.glob("*.parquet")]).warnings


def test_partitions_and_checkpoints(tmp_path):
    rows = TABLE.append_column("day", pa.array(["a b/%", "a b/%", "c"]))
    write_deltalake(tmp_path, rows, partition_by=["day"])
    write_deltalake(tmp_path, rows, partition_by=["day"], mode="append")
    DeltaTable(tmp_path).delete("src = 1")
    DeltaTable(tmp_path).create_checkpoint()
    assert Read(tmp_path, where="day == 'a b/%'").edges == {(2, 3): 4}
    assert Read(tmp_path / "day=c").edges == {(3, 1): 6}


def z85(data):
    digits = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#"
    words = np.frombuffer(data + bytes(-len(data) % 4), ">u4").tolist()
    return "".join(digits[word // 85**k % 85] for word in words for k in range(4, -1, -1))


def first_commit(table):
    return list(map(json.loads, (table / f"_delta_log/{0:020}.json").read_text().splitlines()))


def commit(table, version, actions):
    (table / "_delta_log").mkdir(parents=True, exist_ok=True)
    (table / f"_delta_log/{version:020}.json").write_text("\n".join(map(json.dumps, actions)))


@pytest.mark.parametrize("name", ["t", "run=7", "a b[1]#é"])
def test_deletion_vectors_apply_only_to_their_own_file(tmp_path, name):
    table = tmp_path / "plain"
    rows = pa.concat_tables([TABLE.append_column("day", pa.array([x] * 3)) for x in ("a", "b")])
    pq.write_to_dataset(rows, table, ["day"], basename_template="{i}.parquet")
    day = Schema.from_arrow(pa.schema([("day", pa.string())]))
    convert_to_deltalake(table, partition_by=day, partition_strategy="hive")
    added = min((x["add"] for x in first_commit(table) if "add" in x), key=lambda x: x["path"])
    # A roaring bitmap of the second row alone.
    bitmap = struct.pack("<IQI" + "IIHHIH", 1681511377, 1, 0, 12346, 1, 0, 0, 16, 1)
    vector = {"storageType": "i", "pathOrInlineDv": z85(bitmap), "sizeInBytes": len(bitmap)}
    features = dict.fromkeys(["readerFeatures", "writerFeatures"], ("deletionVectors",))
    actions = [
        {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7} | features},
        {"remove": {"path": added["path"], "dataChange": True}},
        {"add": added | {"deletionVector": vector | {"cardinality": 1}}},
    ]
    commit(table, 1, actions)
    saved(table, "", "deletion_vector_0.bin")
    read = Read(table.rename(tmp_path / name))
    assert (read.edges, read.warnings) == ({(1, 2): 2, (2, 3): 2, (3, 1): 6}, "")


@pytest.mark.parametrize("location", ["run=7", ".", "*/*.parquet"])
def test_a_table_in_a_folder_like_a_partition(delta, location):
    delta.rename(delta.parent / "run=7")
    assert Read(f"{delta.parent}/{location}", where="run == 7").edges == EDGES


def test_a_table_in_a_hidden_folder_is_not_read(delta):
    write_deltalake(delta.parent / "_backup/t", OLD)
    assert Read(delta.parent).edges == EDGES


def test_a_column_that_the_tables_schema_lacks_is_not_read(tmp_path):
    write_deltalake(tmp_path, pd.DataFrame({"src": [0], "dst": [1]}))
    (path,) = tmp_path.glob("*.parquet")
    pd.DataFrame({"src": [0], "dst": [1], "weight": [7]}).to_parquet(path)
    assert Read(tmp_path).edges == {(0, 1): 1}


def test_a_shallow_clone(tmp_path):
    write_deltalake(tmp_path / "the source", TABLE)
    actions = first_commit(tmp_path / "the source")
    for added in (action["add"] for action in actions if "add" in action):
        added["path"] = (tmp_path / "the source" / added["path"]).as_uri()
    commit(tmp_path / "clone", 0, actions)
    assert Read(tmp_path / "clone").edges == EDGES
    shutil.rmtree(tmp_path / "the source")
    with pytest.raises(InputError, match="is missing, though version 0"):
        Read(tmp_path / "clone")


def test_a_folder_whose_name_deltalake_would_decode(delta):
    with pytest.raises(InputError, match="Rename"):
        Read(delta.rename(delta.parent / "at=00%3A00"))


@pytest.mark.parametrize("library", [True, False])
def test_column_mapping_is_refused(tmp_path, monkeypatch, library):
    write_deltalake(tmp_path, TABLE, configuration={"delta.columnMapping.mode": "name"})
    if not library:
        monkeypatch.setitem(sys.modules, "deltalake", None)
    with pytest.raises(InputError, match=r"maps its columns|\[delta\]"):
        Read(tmp_path)


def test_a_result_is_current_until_the_version_changes(delta, tmp_path):
    first = embed(delta, 1, out=tmp_path / "out").manifest
    assert "version 1 of the Delta table" in first["input"]["format"]
    DeltaTable(delta).create_checkpoint()
    assert embed(delta, 1, out=tmp_path / "out").manifest == first
    write_deltalake(delta, TABLE, mode="append")
    with pytest.raises(InputError, match="already exists"):
        embed(delta, 1, out=tmp_path / "out")


def test_without_the_library_only_a_table_that_was_never_changed_is_read(delta, monkeypatch):
    rows = TABLE.append_column("zone", pa.array(["7"] * 3))
    write_deltalake(delta.parent / "appended", rows, partition_by=["zone"])
    pq.write_table(OLD, delta.parent / "appended/zone=7/never-committed.parquet")
    monkeypatch.setitem(sys.modules, "deltalake", None)
    assert Read(delta.parent / "appended", where="zone != 'north'").edges == EDGES
    with pytest.raises(InputError, match=r"\[delta\]"):
        Read(delta)


@pytest.mark.parametrize(
    ("kind", "mark"), [("Iceberg", "metadata/v1.metadata.json"), ("Hudi", ".hoodie/x.commit")]
)
def test_other_lakehouse_tables_are_refused(tmp_path, kind, mark):
    for folder in ((tmp_path / mark).parent, tmp_path / "data"):
        folder.mkdir()
    saved(tmp_path, "{}", mark)
    pq.write_table(TABLE, tmp_path / "data/0.parquet")
    with pytest.raises(InputError, match=kind):
        Read(tmp_path)
    assert kind in Read(tmp_path / "data").warnings


def test_temporary_parts_are_never_read_or_skipped_in_silence(tmp_path):
    (tmp_path / "_temporary").mkdir()
    pq.write_table(TABLE, tmp_path / "0.parquet")
    pq.write_table(OLD, tmp_path / "_temporary/0.parquet")
    for location in (tmp_path, f"{tmp_path}/**/*.parquet"):
        read = Read(location)
        assert read.edges == EDGES
        assert "Skipped the _temporary" in read.warnings
    assert "_temporary folder" in Read([*tmp_path.rglob("*.parquet")]).warnings


def test_a_compressed_copy_counts_once_and_a_rotated_log_counts(tmp_path):
    saved(tmp_path, "src,dst\n1,2\n")
    saved(tmp_path, gzip.compress(b"src,dst\n1,2\n"), "edges.csv.gz")
    read = Read(tmp_path)
    assert read.edges == {(1, 2): 1}
    assert "compressed copy" in read.warnings
    saved(tmp_path, gzip.compress(b"src,dst\n2,3\n"), "edges.csv.gz")
    read = Read(tmp_path)
    assert read.edges == {(1, 2): 1, (2, 3): 1}
    assert "count twice" in read.warnings


def test_empty_parts_are_skipped(tmp_path):
    pd.DataFrame().to_parquet(tmp_path / "0.parquet")
    pq.write_table(TABLE, tmp_path / "1.parquet")
    pq.write_table(pa.table({"other": pa.nulls(0)}), tmp_path / "2.parquet")
    read = Read(tmp_path)
    assert (read.edges, read.warnings) == (EDGES, "")
    saved(tmp_path, "", "3.parquet")
    assert "3.parquet, which is empty. If" in Read(tmp_path).warnings
    for k in (4, 5):
        (tmp_path / f"{k}.parquet").touch()
    assert "3.parquet, which is empty, and 2 more empty files" in Read(tmp_path).warnings


@pytest.mark.parametrize("container", ["file", "arrow", "pandas"])
def test_nested_columns_lists_and_numbers_as_text(tmp_path, container):
    def given(table):
        pq.write_table(table, tmp_path / "e.parquet")
        return {"file": tmp_path / "e.parquet", "arrow": table, "pandas": table.to_pandas()}[
            container
        ]

    ends = {x: [{"key": {"id": k}, "age": 5} for k in TABLE[x].to_pylist()] for x in ("src", "dst")}
    nested = given(pa.table(ends | {"weight": ["1", "2.0", "3e0"]}))
    assert Read(nested, source="src.key.id", target="dst.key.id").edges == EDGES
    with pytest.raises(InputError, match=r"its field 'src\.(key|age)'"):
        Read(nested)
    listed = given(
        pa.table({"src": [1, 2, 3], "dst": [[2, 3], [], [1]], "weight": [[4, 5], [], [6]]})
    )
    assert Read(listed).edges == {(1, 2): 4, (1, 3): 5, (3, 1): 6}
    unclear = given(pa.table({"src": [1], "dst": [2], "weight": ["1,234"]}))
    with pytest.raises(InputError, match="thousands"):
        Read(unclear)
    assert Read(unclear, decimal=".").edges == {(1, 2): 1234}


def test_uuids_stay_uuids(tmp_path):
    ids = [uuid.UUID(int=7**40 * k) for k in range(1, 14)]

    def table(pairs):
        ends = (
            pa.array([ids[k].bytes for k in end], pa.uuid()) for end in zip(*pairs, strict=True)
        )
        return pa.table(list(ends), ["src", "dst"])

    ring = table([(k, (k + step) % 12) for k in range(12) for step in (1, 2)])
    result = embed(ring, 2, out=tmp_path / "out", direction=True)
    assert pq.read_table(result.path)["node"].to_pylist() == ids[:12]
    assert len(load(result.path).nodes.compute()) == 12
    assert result.plot(color="density").collections
    assert pq.read_table(transform(result, table([(12, 0)])).path)["node"].to_pylist() == ids[12:]
    leans = pq.read_table(predict(result, table([(0, 1)])).path)
    assert leans["source"].to_pylist() == ids[:1]
    assert leans["lean"].null_count == 0
