from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose

from dask_dirembed import InputError, embed
from tests import graphs
from tests.dense import assert_follows_the_method, table
from tests.io.reading import Read

A = np.ceil(graphs.tangle(12, density=0.3))
EDGES = graphs.edge_table(A)


def write(path, **columns):
    table = {name: columns.get(name, EDGES[name]) for name in EDGES} | columns
    pq.write_table(pa.table(table), path, row_group_size=10)
    return path


IDS = {
    "int8": pa.array(range(-6, 6), pa.int8()),
    "uint16": pa.array(range(0, 60_000, 5000), pa.uint16()),
    "sparse int32": pa.array(range(0, 12 * 10**8, 10**8), pa.int32()),
    "int64 extremes": pa.array([-(2**63), *range(10), 2**63 - 1]),
    "uint64": pa.array(range(2**64 - 12, 2**64), pa.uint64()),
    "text": pa.array(
        sorted(["", " a", "01", "1", "NAN", "NA", "null", "a", "A", "é", "节点", "#"])
    ),
    "bytes": pa.array([bytes([k, 255]) for k in range(12)]),
}


@pytest.mark.parametrize("kind", IDS)
@pytest.mark.parametrize("dictionary", [False, True])
def test_ids_come_back_as_given(tmp_path, kind, dictionary):
    ends = {name: IDS[kind].take(pa.array(EDGES[name])) for name in ("src", "dst")}
    if dictionary:
        ends = {name: ids.dictionary_encode() for name, ids in ends.items()}
    result = embed(write(tmp_path / "edges.parquet", **ends), out=tmp_path / "out")
    assert pq.read_table(tmp_path / "out")["node"].combine_chunks().equals(IDS[kind])
    assert table(result).index.tolist() == IDS[kind].to_pylist()
    assert_follows_the_method(result, A)


@pytest.mark.parametrize("kind", ["uint8", "int64", "float16", "float32", "decimal"])
def test_weights_of_any_numeric_type(tmp_path, kind):
    weights = list(map(Decimal, EDGES.weight)) if kind == "decimal" else EDGES.weight.astype(kind)
    assert_follows_the_method(embed(write(tmp_path / "edges.parquet", weight=weights)), A)


def test_repeated_rows_add_up_without_overflow():
    edges = pd.concat([EDGES] * 3).assign(weight=np.uint8(200))
    assert_allclose(table(embed(edges))["out_weight"], 600 * (A > 0).sum(axis=1))


def test_parts_of_different_types_are_unified(tmp_path):
    EDGES[::2].astype({"src": "int16", "dst": "uint64"}).to_parquet(tmp_path / "a.parquet")
    EDGES[1::2].astype({"dst": float, "weight": int}).to_parquet(tmp_path / "b.parquet")
    EDGES[:0].to_parquet(tmp_path / "empty.parquet")
    assert_follows_the_method(embed(tmp_path), A)


@pytest.mark.parametrize("partition", ["year", "src"])
@pytest.mark.parametrize("pattern", ["", "*", "*/*.parquet", "**/*.parquet"])
def test_hive_folders_and_globs(tmp_path, partition, pattern):
    EDGES.assign(year=EDGES.index % 3).to_parquet(tmp_path, partition_cols=[partition])
    (tmp_path / "_SUCCESS").touch()
    (tmp_path / "_temporary").mkdir()
    EDGES.to_parquet(tmp_path / "_temporary" / "unfinished.parquet")
    assert_follows_the_method(embed(tmp_path / pattern), A)


def test_a_file_named_twice_is_read_once_and_other_files_are_reported(tmp_path):
    path = write(tmp_path / "edges [1].parquet")
    (tmp_path / "README.md").write_text("about the edges")
    manifest = embed([path, tmp_path]).manifest
    assert manifest["counts"]["rows_read"] == len(EDGES)
    assert "README.md" in manifest["warnings"][0]


@pytest.mark.parametrize(
    ("names", "options"),
    [
        (["SRC", "Dst", "Weight"], {}),
        (["Source", "TARGET", "weight"], {}),
        (["from", "To", "WEIGHT"], {}),
        (["dst", "src", "trips"], {"source": "dst", "target": "src", "weight": "Trips"}),
        (["a", "b", "c"], {"source": 1, "target": "2", "weight": 3}),
    ],
)
def test_columns(names, options):
    assert_follows_the_method(embed(EDGES.set_axis(names, axis=1), **options), A)


def test_weights_are_optional():
    assert_follows_the_method(embed(EDGES[["src", "dst"]].assign(source="census")), A > 0)
    assert_follows_the_method(embed(EDGES.assign(weight=-1), unweighted=True), A > 0)


def spoiled(name, value):
    values = EDGES[name].tolist()
    values[24] = value
    return {name: pa.array(values)}


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (spoiled("src", None), "row 25: null id in column 'src'"),
        (spoiled("dst", 1.5), r"row 25: an id that is not an exact integer \(1.5\)"),
        (spoiled("weight", -2.0), r"row 25: negative weight \(-2.0\)"),
        (spoiled("weight", np.nan), "row 25: NaN weight"),
        (spoiled("weight", np.inf), "row 25: infinite weight"),
        (spoiled("weight", None), "row 25: null or NaN weight"),
        ({"weight": EDGES.weight.astype(str).where(EDGES.index != 24, "x")}, r"row 25: .*\(x\)"),
        ({"src": pd.to_datetime(EDGES.src)}, "row 1: column 'src' holds timestamp"),
    ],
)
def test_bad_rows_are_located(tmp_path, columns, message):
    write(tmp_path / "good.parquet")
    write(tmp_path / "spoiled.parquet", **columns)
    with pytest.raises(InputError, match=f"spoiled.parquet, {message}"):
        embed(tmp_path)


@pytest.mark.parametrize(
    ("edges", "options", "message"),
    [
        (EDGES[:0], {}, "no edges"),
        (EDGES.assign(weight=0), {}, "no edges"),
        (EDGES.assign(dst=EDGES.src), {}, "no edges"),
        (EDGES.assign(weight=1.5e308), {}, "overflow"),
        (EDGES, {"dimensions": 12}, "12 nodes, and so at most 11"),
        (EDGES, {"weight": "trips"}, "no column 'trips'.*src, dst, weight"),
        (EDGES, {"source": "dst"}, "two roles"),
        (EDGES.set_axis(list("abc"), axis=1), {}, "columns are: a, b, c.*source"),
        (EDGES.assign(SRC=1), {}, "could be 'src' or 'SRC'"),
    ],
)
def test_unusable_tables(tmp_path, edges, options, message):
    edges.to_parquet(tmp_path / "edges.parquet")
    with pytest.raises(InputError, match=message):
        embed(tmp_path / "edges.parquet", out=tmp_path / "out", **options)
    assert [path.name for path in tmp_path.iterdir()] == ["edges.parquet"]


def test_a_part_without_weights_is_not_guessed_at(tmp_path):
    write(tmp_path / "a.parquet")
    EDGES[["src", "dst"]].to_parquet(tmp_path / "b.parquet")
    with pytest.raises(InputError, match=r"b\.parquet has none"):
        embed(tmp_path)


@pytest.mark.parametrize(
    "damage",
    [lambda data: data[:-30], lambda _: b"", lambda data: data[:4] + bytes(99) + data[103:]],
)
def test_damaged_files(tmp_path, damage):
    path = write(tmp_path / "edges.parquet")
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=r"edges\.parquet is truncated, damaged"):
        embed(path)


@pytest.mark.parametrize(
    ("name", "message"), [("absent", "does not exist"), ("*.pq", "matches no"), ("", "holds no")]
)
def test_missing_files(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        embed(tmp_path / name)


@pytest.mark.parametrize("end", ["src", "dst"])
@pytest.mark.parametrize("in_dask", [False, True])
def test_a_frame_that_is_indexed_by_one_end(end, in_dask):
    frame = pd.DataFrame({"src": [1, 2, 3], "dst": [2, 3, 1], "weight": [4, 5, 6]}).set_index(end)
    read = Read(dd.from_pandas(frame, 2) if in_dask else frame)
    assert (read.edges, read.warnings) == ({(1, 2): 4, (2, 3): 5, (3, 1): 6}, "")
