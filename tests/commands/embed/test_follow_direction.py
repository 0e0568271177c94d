"""`--follow` keeps the penalties and the calibration scale (`gain`) of the model of direction."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag

from dask_dirembed import EmbeddingWarning, embed, predict
from tests import graphs
from tests.dense import table


def hyperparameters(record):
    return record["penalties"], record["gain"]


def test_the_penalties_and_the_gain_are_kept():
    A, strength = graphs.ranked()
    first = embed(A, direction=True)
    A = graphs.thinned(A, 1)
    result = embed(A, follow=first)
    assert hyperparameters(result.manifest["direction"]) == hyperparameters(
        first.manifest["direction"]
    )
    assert hyperparameters(embed(A, direction=True).manifest["direction"]) != hyperparameters(
        first.manifest["direction"]
    )
    now, before = table(result)["potential"], table(first)["potential"]
    assert now.std() == pytest.approx(before.std(), rel=0.04)
    assert np.corrcoef(now, strength)[0, 1] > 0.9


def test_a_circulation_rotates_with_its_axes():
    A, _ = graphs.eddies(1000)
    first = embed(graphs.sampled(A, 30), 4, direction=True)
    result = embed(graphs.sampled(A, 30, seed=1), follow=first)
    now, before = table(result), table(first)
    assert all(now[f"circulation_{k}"].corr(before[f"circulation_{k}"]) > 0.9 for k in (1, 2))
    i, j = (x[::10] for x in A.nonzero())
    leans = predict(result, pd.DataFrame({"src": i, "dst": j})).pairs.compute()["lean"]
    assert np.corrcoef(leans, (A[i, j] - A[j, i]) / (A[i, j] + A[j, i]))[0, 1] > 0.85


def test_components_keep_their_own_hyperparameters_when_they_change_places():
    sparse, dense = graphs.ranked(240, 0.06)[0], graphs.ranked(230, 0.5, seed=1)[0]
    first = embed(block_diag(sparse, dense), direction=True, components="each")
    sparse[220:] = sparse[:, 220:] = 0
    now = embed(block_diag(sparse, dense), follow=first).manifest["direction"]
    before = first.manifest["direction"]
    assert hyperparameters(before) != hyperparameters(before["others"][0])
    assert hyperparameters(now) == hyperparameters(before["others"][0])
    assert hyperparameters(now["others"][0]) == hyperparameters(before)


def test_a_direction_that_vanishes_or_appears_is_noticed():
    A, _ = graphs.ranked()
    with pytest.warns(EmbeddingWarning, match="model of direction no longer suits.*afresh"):
        result = embed(graphs.shuffled(A), follow=embed(A, direction=True))
    assert result.manifest["direction"]["kind"] == "neither"
    assert not table(result)["potential"].any()
    assert embed(A, follow=result).manifest["direction"]["kind"] == "ranking"


def test_a_fit_that_converges_slowly_stays_where_it_was():
    """In a strong field nearly every pair is one-way, so the potential is nearly unbounded."""
    X = np.random.default_rng(0).random((1200, 2)) * [30, 1]
    A = graphs.sampled(graphs.model(X, 0.03, np.tile([7, 0], (1200, 1)), reach=1.6).maximum(0), 3)
    result = embed(A, follow=embed(A, 1, direction=True))
    assert table(result)["potential_change"].abs().max() < 0.4
