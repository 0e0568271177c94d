import pickle
from collections import Counter
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dask_dirembed import read_graph
from dask_dirembed.graph.edge_pieces import Piece
from dask_dirembed.graph.ids import distinct, id_lists, numbering
from dask_dirembed.graph.ids.subset import Subset
from dask_dirembed.runtime.runner import Runner
from dask_dirembed.storage import arrays
from tests.io.reading import Read

NAMES = {
    "with gaps": (pa.int64(), lambda k: 3 * k + k % 2),
    "sparse": (pa.int32(), lambda k: k * 4_000_001),
    "hashed": (pa.int64(), lambda k: k * 0x9E3779B97F4A7C15 % 2**64 - 2**63),
    "unsigned": (pa.uint64(), lambda k: k << 55),
    "text": (pa.string(), lambda k: "é" * (k % 7) + f"n{k}"),
    "bytes": (pa.binary(), lambda k: k.to_bytes(2 + k % 3, "little")),
    "decimal": (pa.decimal128(30, 0), lambda k: Decimal(k * 10**22 + 1)),
}


def saved(folder, kind, files, rows=60):
    """Random edges among 500 nodes, and how often each occurs."""
    arrow_type, name = NAMES[kind]
    edges = Counter()
    for k, ends in enumerate(np.random.default_rng(0).integers(1, 500, (files, 2, rows))):
        ends = [list(map(name, end.tolist())) for end in ends]
        table = pa.table([pa.array(end, arrow_type) for end in ends], ["src", "dst"])
        pq.write_table(table, folder / f"{k:03}.parquet")
        edges.update(zip(*ends, strict=True))
    return edges


def assert_is_read(folder, edges):
    read = Read(folder)
    assert read.nodes == sorted({end for edge in edges for end in edge})
    assert read.edges == edges


@pytest.mark.parametrize("list_bytes", [0, 1e9])
@pytest.mark.parametrize("kind", NAMES)
def test_ids_of_any_kind_are_numbered_in_their_order(tmp_path, monkeypatch, kind, list_bytes):
    monkeypatch.setattr(id_lists, "_MAX_LIST_BYTES", list_bytes)
    monkeypatch.setattr(id_lists, "BATCH_ROWS", 200)
    monkeypatch.setattr(distinct, "_IDS_AT_ONCE", 16)
    # The number of ranges does not depend on the ids' type, so one kind for each method has many.
    monkeypatch.setattr(numbering, "_IDS_PER_FILE", 20 if kind in ("with gaps", "text") else 120)
    assert_is_read(tmp_path, saved(tmp_path, kind, 14))


@pytest.mark.parametrize("bits", [2, 12])
def test_texts_that_share_a_hash_stay_apart(tmp_path, monkeypatch, bits):
    hashes = distinct.wide_hashes
    monkeypatch.setattr(distinct, "wide_hashes", lambda x: hashes(x) % np.uint64(2**bits))
    assert_is_read(tmp_path, saved(tmp_path, "text", 30, rows=10))


def test_many_small_files_make_few_work_files(tmp_path, monkeypatch):
    opened = []
    mapped = arrays.memory_map
    monkeypatch.setattr(arrays, "memory_map", lambda path: opened.append(path) or mapped(path))
    edges = saved(tmp_path, "text", 120, rows=5)
    read_graph(tmp_path)  # every stage that builds the graph
    assert len(set(opened)) < 40
    assert_is_read(tmp_path, edges)


def test_a_subset_ranks_its_members():
    flags = np.random.default_rng(0).random(1000) < 0.3
    flags[100:400] = False
    subset = Subset.from_flags(flags)
    assert subset.ranks(np.arange(1001)).tolist() == [0, *np.cumsum(flags)]
    assert subset.flags(70, 999).tolist() == flags[70:999].tolist()
    counts = np.diff(subset.ranks(np.array(subset.cuts(30))))
    assert counts.sum() == flags.sum()
    assert 0 < counts.min() <= counts.max() < 30 + 64


@pytest.mark.parametrize("text", [False, True])
def test_no_reply_through_the_scheduler_has_a_byte_for_each_node(on_threads, monkeypatch, text):
    sizes = []
    gather = Runner._gather

    def measured(*arguments):
        replies = gather(*arguments)
        sizes.append(len(pickle.dumps(replies)))
        return replies

    monkeypatch.setattr(Runner, "_gather", measured)
    ends = [pa.array(2 * np.arange(k, k + 100_000)) for k in (0, 1)]
    table = pa.table([x.cast(pa.string()) if text else x for x in ends], ["src", "dst"])
    read_graph(table, partitions=2)
    assert 0 < max(sizes) < 100_000


def test_renumbering_frees_the_old_piece_and_can_be_run_again(tmp_path):
    arrays.save_arrays(path := f"{tmp_path}/piece", source=np.arange(3), target=np.arange(3) + 1)
    for _ in range(2):
        source, target, _ = Piece(path, 3).renumbered(lambda ends: 2 * ends).load()
        assert (source.tolist(), target.tolist()) == ([0, 2, 4], [2, 4, 6])
        assert len(list(tmp_path.iterdir())) == 1
