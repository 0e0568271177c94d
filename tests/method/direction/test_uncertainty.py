"""Standard errors of potentials, against those of counts whose distribution is known."""

import numpy as np
import pytest
from scipy.sparse import coo_array

from dask_dirembed.manifest.direction_keys import warn_of_direction
from dask_dirembed.method.direction.uncertainty import node_information, potential_errors
from dask_dirembed.method.validation.pairs import DRAWS
from dask_dirembed.method.validation.walk_pairs import Steps, Walks
from tests.method.direction.in_memory import evidence, fit_matrix


def tournament(strength, games, seed):
    """A[i, j] counts the games that i lost to j, each of which is independent."""
    probability = (1 + np.tanh(strength - strength[:, None])) / 2
    lost = np.random.default_rng(seed).binomial(np.triu(games, 1), probability)
    return lost + (np.triu(games, 1) - lost).T


def fisher_information(strength, games):
    """For each player's strength, given the others'. A game's variance is 1 - tanh² z."""
    return np.sum(games * (1 - np.tanh(strength - strength[:, None]) ** 2), axis=1)


@pytest.mark.parametrize("games_per_pair", [100, 1000])
def test_errors_from_events_are_those_of_binomial_counts(games_per_pair):
    """With far more games, the fit's own tolerance would add to the errors."""
    strength = np.linspace(0, 1.5, 8)
    activity = np.array([1, 3] * 4)
    games = games_per_pair * np.outer(activity, activity) * (1 - np.eye(8, dtype=int))
    values, record = fit_matrix(tournament(strength, games, seed=0), 2)
    assert record["unit"] == "events"
    truth = fisher_information(strength, games) ** -0.5
    assert values["potential_error"] == pytest.approx(truth, rel=0.1)


@pytest.mark.parametrize("lengths", [[1], [9], [1, 1, 1, 9]])
def test_errors_from_walks_count_each_walk_as_one_observation(lengths):
    """Each walk repeats one game's step, which adds weight to that game but no information."""
    strength = np.linspace(0, 1.5, 20)
    games = 100 * (1 - np.eye(20, dtype=int))
    lost = tournament(strength, games, seed=0)
    source, target = np.repeat(np.nonzero(lost), lost[lost > 0], axis=1)
    length = np.resize(lengths, len(source)).astype(float)
    A = coo_array((length, (source, target))).toarray()
    walk = np.tile(range(len(source)), 2)
    steps = Steps(np.r_[source, target], np.r_[target, source], np.r_[length, -length], walk)
    pairs = Walks.on(evidence(A).pairs(), steps, "walks", 0, DRAWS)

    held_out = pairs.observations(range(DRAWS))
    expected = np.tanh(strength[held_out.j] - strength[held_out.i])
    curvature = fisher_information(strength, (A + A.T) / 2)
    information = node_information(pairs, held_out, expected, curvature)
    errors = potential_errors(pairs.S.rows, information, strength)
    # Unequal weights reduce the number of games to Kish's effective sample size.
    effective_games = games * np.mean(lengths) ** 2 / np.mean(np.square(lengths))
    assert errors == pytest.approx(fisher_information(strength, effective_games) ** -0.5, rel=0.05)


@pytest.mark.parametrize("seed", range(4))
def test_two_leagues_with_one_game_between_cannot_be_compared(seed):
    strength = np.tile(np.linspace(0, 0.8, 20), 2)
    games = np.kron(np.eye(2, dtype=int), 10 * (1 - np.eye(20, dtype=int)))
    games[5, 25] = games[25, 5] = 1
    record = fit_matrix(tournament(strength, games, seed))[1]
    # The one game measures the leagues' difference with the variance 1, and each lies half as far
    # from the mean.
    assert record["error_between_parts"] == pytest.approx(0.5, rel=0.25)
    assert "cannot be compared" in warn_of_direction(record | {"highest": []}, {})[0]
    games[:20, 20:] = games[20:, :20] = np.eye(20, dtype=int) * 10
    assert fit_matrix(tournament(strength, games, seed))[1]["error_between_parts"] is None
