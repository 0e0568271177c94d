"""Every table that names nodes is joined with them by the same rules."""

import uuid

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from dask_dirembed import InputError, communities, embed, fates, recommend, similar
from dask_dirembed.commands.report.node_sample import is_named
from dask_dirembed.commands.report.options import View
from dask_dirembed.commands.report.write import build_scene
from dask_dirembed.graph.ids.join import ResultRows
from dask_dirembed.manifest.embedding import EMBEDDING
from dask_dirembed.options import Compute
from dask_dirembed.results.stored_result import StoredResult
from tests.dense import table

NAMES = [f"Bay {letter}" for letter in "abcdefghijkl"]
SHOUTED = [name.upper() for name in NAMES]
RING = pd.DataFrame({"src": NAMES, "dst": np.roll(NAMES, -1)})
X = np.arange(12.0)


@pytest.fixture(scope="module")
def merged():
    return embed(RING, 2, merge_ids=True)


def scene_of(result, **view):
    return build_scene(StoredResult.open(result.path, EMBEDDING), View(**view), Compute())


def test_ids_match_by_value_and_only_on_their_own_side():
    rows = pa.table({"node": [3, 7, 7, 9], "side": ["source", "source", "target", "target"]})
    index = ResultRows(rows, any_spelling=False)
    assert index.find(pa.array([7, 7, 3, 9]), np.array([1, 0, 1, 1])).tolist() == [2, 1, -1, 3]
    assert index.find(pa.array(["9", "7", "x"], pa.large_string()), 0).tolist() == [-1, 1, -1]


@pytest.mark.parametrize(
    ("any_spelling", "exact", "nodes"),
    [(True, False, [1, 1]), (True, True, [-1, 1]), (False, False, [-1, 1])],
)
def test_other_spellings_match_only_merged_ids(any_spelling, exact, nodes):
    index = ResultRows(pa.table({"node": NAMES}), any_spelling)
    assert (
        index.find(pa.array(["BAY B", "Bay b"], pa.large_string()), exact=exact).tolist() == nodes
    )


def test_positions_in_another_spelling():
    positions = pd.DataFrame({"node": SHOUTED, "x": X})
    assert table(embed(RING, 2, merge_ids=True, positions=positions))["position_x"].tolist() == [*X]
    with pytest.raises(InputError, match="No node of the largest component has a position"):
        embed(RING, 2, positions=positions)


def test_the_graphs_own_spelling_wins_where_a_table_has_two(merged):
    both = pd.DataFrame({"node": [*SHOUTED, NAMES[0]], "x": [*(X + 0.5), -1]})
    expected = [-1, *(X[1:] + 0.5)]
    assert table(embed(RING, 2, merge_ids=True, positions=both))["position_x"].tolist() == expected
    assert scene_of(merged, nodes=both).colourings[0].values.tolist() == expected


def test_node_weights_targets_and_query_nodes_in_another_spelling(merged):
    weights = pd.DataFrame({"node": SHOUTED, "weight": 1 + X})
    shouted, same = (
        communities(RING, 2, method="wcut", node_weights=x, merge_ids=True)
        for x in (weights, weights.assign(node=NAMES))
    )
    assert shouted.manifest["eigenvalues"] == same.manifest["eigenvalues"]
    steps = table(fates(RING, pd.Series({"BAY L": "end"}), merge_ids=True))["steps"]
    np.testing.assert_allclose(steps, X[::-1])
    for result in (
        recommend(RING, 1, sources=["BAY B"], merge_ids=True),
        similar(merged, 1, sources=["BAY B"]),
    ):
        assert result.pairs.compute()["source"].tolist() == ["Bay b"]
    assert set(merged.similar("BAY B", 2)["target"]) == {"Bay a", "Bay c"}
    assert scene_of(merged, mark=["BAY B"]).nodes.marked == [1]


@pytest.mark.parametrize(
    "ids",
    [
        pa.array([b"\x01\xff", b"\x02"]),
        pa.array([uuid.UUID(int=k).bytes for k in (1, 2)], pa.uuid()),
    ],
)
def test_binary_ids_are_marked_as_they_are_shown(ids):
    second = ids[1].as_py()
    label = second.hex() if isinstance(second, bytes) else str(second)
    assert is_named(pa.table({"node": ids}), [label, "no id"], False).tolist() == [False, True]
