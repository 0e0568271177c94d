"""`recommend --among` and `--exclude`."""

import numpy as np
import pandas as pd
import pytest

from dask_dirembed import InputError, recommend
from tests.commands.recommend.cases import clubs, frame, rows

pytestmark = pytest.mark.usefixtures("quick_fit")

A = clubs(n=300)


def test_k_remain_and_they_are_the_best_that_are_allowed():
    """The graph is so small that every node is a candidate."""
    edges, among = frame(clubs(n=100)), np.arange(0, 100, 3)
    ranked = rows(recommend(edges, 64))[["source", "target"]]
    allowed = ranked[ranked["target"].isin(among)]
    excluded = allowed.groupby("source").head(3)
    found = rows(recommend(edges, 5, among=among, exclude=excluded))
    expected = allowed.drop(excluded.index).groupby("source").head(5)
    assert len(found) == 500
    assert found[["source", "target"]].to_numpy().tolist() == expected.to_numpy().tolist()


def test_targets_that_no_walk_favours_are_found():
    among = np.argsort(A.sum(axis=0), kind="stable")[:12]
    found = rows(recommend(frame(A), 4, among=among))
    assert found.groupby("source").size().tolist() == [4] * 300
    assert set(found["target"]) <= set(among)


def test_more_can_be_excluded_than_there_are_candidates():
    excluded = [(0, target) for target in range(295)]
    found = rows(recommend(frame(A), 10, sources=[0], exclude=excluded))
    assert set(found["target"]) == {k for k in range(295, 300) if not A[0, k]}


def test_ids_are_sought_on_their_own_side_and_unknown_ones_are_named(tmp_path):
    edges = pd.DataFrame({"user": [1, 1, 2, 2, 3, 3], "item": [1, 2, 3, 4, 1, 5]})
    edges.to_csv(tmp_path / "edges.csv", index=False)
    (tmp_path / "stock.csv").write_text("price,item\n2.5,3\n1.5,4\n1.5,77\n")
    (tmp_path / "refused.csv").write_text("item,user\n3,1\n1,4\n")
    options = {"source": "user", "target": "item", "bipartite": True, "out": tmp_path / "out"}
    options |= {"among": tmp_path / "stock.csv", "exclude": tmp_path / "refused.csv"}

    def offers():
        result = recommend(tmp_path / "edges.csv", overwrite=True, **options)
        pairs = sorted(rows(result)[["source", "target"]].itertuples(index=False, name=None))
        return pairs, " ".join(result.manifest["warnings"])

    pairs, warnings = offers()
    assert pairs == [(1, 4), (3, 3), (3, 4)]
    assert "1 target that the side of the targets lacks: '77'" in warnings
    assert "1 of the 2 pairs in --exclude have no effect" in warnings
    (tmp_path / "refused.csv").write_text("item,user\n")
    pairs, warnings = offers()
    assert pairs == [(1, 3), (1, 4), (3, 3), (3, 4)]
    assert "--exclude has no rows" in warnings
    (tmp_path / "stock.csv").write_text("node\n5\n")
    assert offers()[0] == [(1, 5), (2, 5)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"among": [-1]}, "no known id, only 1 target that the graph lacks"),
        ({"among": [1], "pairs": [(0, 1)]}, "Leave out `among`"),
        ({"exclude": [(0, 1, 2)]}, "Each row of `exclude`"),
        ({"exclude": pd.DataFrame({"node": [1]})}, "This is about `exclude`"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(InputError, match=message):
        recommend(frame(A), **options)
