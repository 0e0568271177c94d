"""Ids and cells that must come out the same in several places."""

import pandas as pd
import pytest

from dask_dirembed import embed, predict, transform
from tests.dense import table
from tests.io.fixes import OPTIONS, TRACKS, eddy, moves_of
from tests.io.reading import Read

pytestmark = pytest.mark.usefixtures("on_threads")


def edges(rows):
    return pd.DataFrame(rows, columns=["src", "dst"])


def test_a_track_in_two_spellings():
    fixes = eddy()
    names = [f"{'Tern' if k % 3 else 'TERN'} {x}" for k, x in enumerate(fixes["id"])]
    assert Read(fixes.assign(id=names), **OPTIONS, merge_ids=True).edges == moves_of(fixes)


def test_codes_that_lost_a_final_zero():
    rows = edges([("7.10", "70"), ("70", "7.10"), ("7.1", "7.01"), ("7.01", "700")])
    assert "'7.1' and '7.10'" in Read(rows).warnings
    assert Read(rows, merge_ids=True).nodes == ["7.01", "7.10", "70", "700"]


def test_new_edges_in_another_spelling():
    ring = edges([(f"Bay {k}", f"Bay {(k + 1) % 12}") for k in range(12)])
    result = embed(ring, 2, merge_ids=True)
    same, other = (edges([("Quay", x), ("Bay 2", "Quay")]) for x in ("Bay 1", "BAY 1"))
    placed = transform(result, other, merge_ids=True)
    pd.testing.assert_frame_equal(table(placed), table(transform(result, same)))
    assert "'BAY 1', that it has in another" in transform(result, other).manifest["warnings"][0]


def test_predict_uses_the_cells_of_the_embedding():
    result = embed(eddy(), 2, tracks=TRACKS, cell="42km", direction=True)
    counts = predict(result, eddy()[:200], tracks=TRACKS).manifest["counts"]
    assert counts["pairs_predicted"] == counts["pairs"] == 196
