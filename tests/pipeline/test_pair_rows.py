import numpy as np
import pandas as pd
import pytest

from dask_dirembed import embed, similar
from dask_dirembed.graph.ids.node_ids import NodeIds
from dask_dirembed.pipeline import pair_rows
from tests import graphs


def test_long_ids_are_written_in_batches_that_change_no_row(monkeypatch):
    edges = graphs.edge_table(graphs.ring(30))[["src", "dst"]].map(lambda k: f"{k:0>500}")
    result = embed(edges, 2)
    monkeypatch.setattr(pair_rows, "_BATCH_BYTES", 7000)
    taken, take = [], NodeIds.take
    monkeypatch.setattr(NodeIds, "take", lambda ids, x: taken.append(len(x)) or take(ids, x))
    rows = pd.read_parquet(similar(result, 2).path)
    assert max(taken) <= 7
    steps = (rows.target.astype(int) - rows.source.astype(int)) % 30
    assert sorted(steps) == [1] * 30 + [29] * 30
    assert list(rows["rank"]) == [1, 2] * 30


@pytest.mark.parametrize("node", [-1, 3])
def test_a_number_that_is_no_nodes_does_not_reach_the_kernel(node):
    with pytest.raises(IndexError):
        NodeIds("nowhere", [0, 3]).take(np.array([0, node]))
