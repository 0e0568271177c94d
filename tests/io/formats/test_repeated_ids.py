"""Long ids that repeat stay dictionary-encoded, or else are read in small batches."""

from collections import Counter

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dask_dirembed import InputError
from dask_dirembed.graph import build
from dask_dirembed.io.formats import parquet
from tests.io.reading import Read

NAMES = [str(k).rjust(500, "x") for k in range(200)]
INDICES = np.random.default_rng(0).integers(0, len(NAMES), (2, 20_000))
TABLE = pa.table([pa.DictionaryArray.from_arrays(x, NAMES) for x in INDICES], ["src", "dst"])
EDGES = Counter((NAMES[a], NAMES[b]) for a, b in INDICES.T if a != 7)


@pytest.fixture
def batch_bytes(monkeypatch):
    """The bytes of the source column in each batch that the read stage receives."""
    sizes = []
    others = build._other_columns
    monkeypatch.setattr(
        build, "_other_columns", lambda x: sizes.append(x.source.nbytes) or others(x)
    )
    return sizes


@pytest.mark.parametrize("container", ["spark", "small groups", "pandas", "polars"])
def test_repeated_ids_stay_encoded(tmp_path, batch_bytes, container):
    edges = tmp_path / "e.parquet"
    if container == "pandas":
        edges = TABLE.to_pandas()
    elif container == "polars":
        edges = pytest.importorskip("polars").from_arrow(TABLE)
    else:
        rows = 4000 if container == "small groups" else None
        pq.write_table(TABLE, edges, row_group_size=rows, store_schema=False)
    read = Read(edges, where=f"src != '{NAMES[7]}'")
    assert read.edges == EDGES
    assert len(batch_bytes) == 1
    assert batch_bytes[0] < 300_000  # of 10 MB


@pytest.mark.parametrize("encoding", ["PLAIN", "DELTA_BYTE_ARRAY"])
def test_ids_that_were_not_encoded_are_read_in_small_batches(
    tmp_path, monkeypatch, batch_bytes, encoding
):
    monkeypatch.setattr(parquet, "_BATCH_BYTES", 4_000_000)
    decoded = TABLE.cast(pa.schema({"src": pa.string(), "dst": pa.string()}))
    pq.write_table(decoded, tmp_path / "e.parquet", use_dictionary=False, column_encoding=encoding)
    assert Read(tmp_path / "e.parquet", where=f"src != '{NAMES[7]}'").edges == EDGES
    assert max(batch_bytes) < 2_100_000


def test_only_the_categories_that_rows_use_are_nodes():
    ends = {"src": ["a", "b", None, "c"], "dst": ["b", "a", "a", "d"]}
    frame = pd.DataFrame(ends, dtype=pd.CategoricalDtype([*"abcde", "f" * 70_000]))
    frame["Type"] = pd.Categorical(["Undirected", "Directed", "Directed", "Directed"])
    read = Read(frame, where="dst != 'd'", drop_invalid=True)
    assert (read.nodes, read.edges) == (["a", "b"], {("a", "b"): 1, ("b", "a"): 2})
    frame.loc[2, "src"] = "f" * 70_000
    with pytest.raises(InputError, match="row 3: an id longer"):
        Read(frame)


def test_row_groups_whose_categories_together_outgrow_their_type(tmp_path):
    kind = pa.dictionary(pa.int8(), pa.string())
    with pq.ParquetWriter(tmp_path / "e.parquet", pa.schema({"src": kind, "dst": kind})) as writer:
        for letter in "ab":
            ids = pa.array([f"{letter}{k % 100}" for k in range(1000)], kind)
            writer.write_table(pa.table({"src": ids, "dst": ids[::-1]}))
    assert len(Read(tmp_path / "e.parquet").nodes) == 200
