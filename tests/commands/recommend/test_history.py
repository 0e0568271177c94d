"""`recommend --time`, and the weights that count with it."""

import numpy as np
import pandas as pd
import pytest

from dask_dirembed import InputError, recommend
from dask_dirembed.commands.recommend import workflow
from dask_dirembed.commands.recommend.history import History
from dask_dirembed.commands.recommend.preferences import Preferences
from tests.cli.in_process import dirembed_in_process
from tests.commands.recommend.cases import rows

pytestmark = pytest.mark.usefixtures("quick_fit")


def viewers(seed=0, users=400, moves=True):
    """Each user sees 20 films of one genre and then 20 of another. With `moves`, in that order."""
    random = np.random.default_rng(seed)
    genres = np.array([random.choice(10, 2, replace=False) for _ in range(users)])
    films = (40 * genres[:, :, None] + random.random((users, 2, 40)).argsort()[:, :, :20]).reshape(
        users, 40
    )
    films = films if moves else random.permuted(films, axis=1)
    columns = {
        "src": np.repeat(range(users), 40),
        "dst": films.ravel(),
        "day": np.tile(range(40), users),
    }
    return pd.DataFrame(columns), genres


def recall_of(result, later):
    offers = rows(result).rename(columns={"source": "src", "target": "dst"})
    return (
        later.merge(offers, "left")["rank"].notna().groupby(later["src"].to_numpy()).mean().mean()
    )


@pytest.mark.parametrize(("moves", "gain"), [(True, 0.12), (False, -0.03)])
def test_recent_edges_count_if_they_help_and_the_recall_is_that_of_later_edges(moves, gain):
    log = viewers(moves=moves)[0]
    shown, later = log[log["day"] < 34], log[log["day"] >= 34]
    timed, plain = (recommend(shown, bipartite=True, time=time) for time in ("day", None))
    assert recall_of(timed, later) > recall_of(plain, later) + gain
    held_out = timed.manifest["held_out"]
    assert (held_out["chosen"], plain.manifest["held_out"]["chosen"]) == ("latest", "random")
    assert held_out["recall"]["model"] == pytest.approx(recall_of(timed, later), rel=1 / 3)
    assert timed.manifest["warnings"] == []


def test_the_shortest_half_life_favours_the_later_genre_and_the_longest_favours_neither():
    log, genres = viewers()
    log, users = log.sort_values("day"), len(genres)
    source, target = np.array([log["src"], users + log["dst"]], np.uint32)
    history = History(source, target, np.ones(len(log)), log["day"].to_numpy(float))
    preferences = Preferences.of(history, history.adjacency(users + 400), seed=0)
    scores = preferences.profiles[:, :users] @ preferences.factors[users:].T
    by_genre = scores.reshape(-1, users, 10, 40).mean(axis=3)
    earlier, later = (by_genre[:, range(users), genre] for genre in genres.T)
    share_with_later_ahead = (later > earlier).mean(axis=1)
    assert share_with_later_ahead[0] == pytest.approx(0.5, abs=0.1)
    assert share_with_later_ahead[-1] > 0.95


@pytest.mark.parametrize("time", ["day", None])
def test_a_low_rating_is_no_like(time):
    log, genres = viewers(moves=False)
    log["weight"] = np.where(log["dst"] // 40 == genres[log["src"], 0], 5, 0.5)
    offers = rows(recommend(log, bipartite=True, time=time))
    assert np.mean(offers["target"] // 40 == genres[offers["source"], 0]) > 0.9


def test_the_latest_edges_go_with_their_repeats_and_their_replies():
    log = [(0, 1), (0, 2), (2, 0), (0, 1), (6, 0), (0, 3), (0, 4), (0, 5), (0, 6), (0, 2), (6, 0)]
    log += [(7, 0), (0, 7), (5, 0), (1, 2), (1, 3), (8, 0), (0, 8), (0, 9), (9, 0)]
    source, target = np.array(log, np.uint32).T
    history = History(source, target, np.ones(len(log)), np.arange(len(log), dtype=float))
    earlier = history.before(history.are_latest() & (source[history.edges.first_row] != 1))
    assert list(zip(earlier.source, earlier.target, strict=True)) == log[:-3]


@pytest.mark.parametrize("both_ways", [False, True])
def test_nothing_is_learnt_from_random_edges_at_random_times(both_ways):
    scores = []
    for seed in range(4):
        random = np.random.default_rng(seed)
        log = pd.DataFrame(random.integers(600, size=(3600, 3)), columns=["src", "dst", "day"])
        log = pd.concat([log, log.rename(columns={"src": "dst", "dst": "src"})][: 1 + both_ways])
        held_out = recommend(log, 50, time="day", sources=[0]).manifest["held_out"]
        assert held_out["edges"] < 0.3 * len(log)
        scores.append([held_out["recall"]["model"], held_out["auc"]["model"]])
    assert np.mean(scores, axis=0) == pytest.approx([50 / 590, 0.5], abs=0.02)


def test_times_may_be_numbers_or_dates_in_any_order_of_rows(tmp_path, on_processes):
    log = viewers(users=60)[0]
    expected = rows(recommend(log, bipartite=True, time="day"))
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(log["day"], "D")
    log.assign(day=dates.dt.strftime("%m/%d/%Y"))[::-1].to_csv(tmp_path / "log.csv", index=False)
    for edges in (tmp_path / "log.csv", log.assign(day=dates)):
        assert rows(recommend(edges, bipartite=True, time="day", partitions=3)).equals(expected)


def test_the_summary_says_which_edges_were_tested(tmp_path):
    viewers(users=60)[0].to_csv(tmp_path / "log.txt", sep=" ", header=False, index=False)
    flags = "recommend", tmp_path / "log.txt", "--bipartite", "-o"
    summary = dirembed_in_process(*flags, tmp_path / "timed", "--time", "3").stdout
    assert "the latest of each source" in summary
    assert "no weights, time '3'" in summary
    assert (
        "held out at random. That flatters"
        in dirembed_in_process(*flags, tmp_path / "plain").stdout
    )


def test_without_the_memory_for_weights_only_a_job_with_times_is_refused(monkeypatch):
    monkeypatch.setattr(workflow, "_HISTORY_BYTES", 1e12)
    log = viewers(users=60)[0]
    assert "A simpler model" in " ".join(recommend(log, bipartite=True).manifest["warnings"])
    with pytest.raises(InputError, match="needs about"):
        recommend(log, bipartite=True, time="day")


def test_times_that_order_nothing_draw_a_warning():
    log = viewers(users=60)[0]
    result = recommend(log.assign(day=log["src"]), bipartite=True, time="day")
    assert "same --time" in result.manifest["warnings"][0]


@pytest.mark.parametrize(
    ("days", "options", "message"),
    [
        ([1, None, 3], {}, "without a time"),
        (["soon", "2024-01-01", "later"], {}, "neither a number nor"),
        (["01/02/2024", "03/04/2024", "05/06/2024"], {}, "whether the day or the month"),
        (["2024-01-01T00:00Z", "2024-01-01", "2024-01-02"], {}, "mixes times with a zone"),
        ([1, 2, 3], {"time": "when"}, "when"),
        ([1, 2, 3], {"weight": "day"}, "two roles"),
        ([1, 2, 3], {"walks": "src,day,dst"}, "a row for each edge"),
    ],
)
def test_mistakes(days, options, message):
    with pytest.raises(InputError, match=message):
        recommend(
            pd.DataFrame({"src": [0, 0, 1], "dst": [1, 2, 2], "day": days}),
            **{"time": "day"} | options,
        )


@pytest.mark.parametrize("edges", [[(0, 1)], [(0, 1), (1, 0), (0, 2), (2, 0), (1, 2), (2, 1)]])
def test_the_smallest_graphs_fall_back_on_the_heuristic(edges):
    result = recommend(pd.DataFrame(edges, columns=["src", "dst"]).assign(day=1), time="day")
    assert not result.manifest["held_out"]["learnt"]
