"""Ids and cells that must come out the same in several places."""

import pandas as pd
import pytest

from dask_dirembed import embed, predict, transform
from tests.dense import table
from tests.io.fixes import OPTIONS, TRACKS, eddy, moves_of
from tests.io.reading import Read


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


def test_numbers_that_the_embedding_merged_into_names():
    ring = edges([(f"{k:03}", f"{(k + 1) % 12:03}") for k in range(12)])
    result = embed(ring, 2, merge_ids=True)
    assert (
        "such as 1, that it has in" in transform(result, edges([(99, 1)])).manifest["warnings"][0]
    )


def test_a_warm_start_whose_usual_spelling_has_changed():
    days = [edges([(f"{x} {k}", f"{x} {(k + 1) % 12}") for k in range(12)]) for x in ("Bay", "BAY")]
    first = embed(days[0], 2, merge_ids=True)
    second = embed(days[1], 2, merge_ids=True, warm_start=first.path)
    assert second.manifest["warm_start"]["nodes_matched"] == 12


@pytest.mark.parametrize("command", [transform, predict])
def test_the_filter_of_the_embedding_is_mentioned_where_it_could_apply(command):
    def mentions(rows, **options):
        return [x for x in command(result, rows, **options).manifest["warnings"] if "spam" in x]

    known = edges([(i, j) for j in range(12) for i in range(j)]).assign(kind="ok")
    result = embed(known, 2, where="kind != 'spam'", direction=True)
    new = edges([(99, 1), (2, 3)])
    assert "“kind != 'spam'”" in mentions(new.assign(kind="spam"))[0]
    assert not mentions(new.assign(kind="ok"), where="kind != 'spam'")
    assert not mentions(new)
