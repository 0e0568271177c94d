"""Walks that start and end, against counts of the log's own rows and against dense solves."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from dask_dirembed import EmbeddingWarning, InputError, fates
from tests.cli.in_process import dirembed_in_process

TARGETS = pd.Series({"buy": "won", "quit": "lost"})
STATES = ["ads", "mail", "search", "help", "buy", "quit"]


def random_log(seed=0, walks=300):
    """Walks that go on after a target, and whose next state depends on more than the last."""
    random, rows = np.random.default_rng(seed), []
    for walk in range(walks):
        chances = random.dirichlet([3, 3, 3, 1, 0.5, 0.3])
        states = random.choice(STATES, random.geometric(0.25), p=chances)
        rows += [(walk, step, state, 1 + walk % 3) for step, state in enumerate(states)]
    return pd.DataFrame(rows, columns=["walk", "step", "state", "size"])


def cut(log):
    at_target = log["state"].isin(TARGETS.index)
    return log[at_target.groupby(log["walk"]).cumsum() - at_target == 0]


def by_node(result):
    return pd.read_parquet(result.path).set_index("node")


def shares(result):
    return {x["label"]: x["share"] for x in result.manifest["fates"]}


def assert_describes(result, log, weight):
    log = cut(log).assign(weight=weight)
    first, last = (log.groupby("walk").nth(k) for k in (0, -1))
    total, table = first["weight"].sum(), by_node(result)

    def sums(rows):
        return rows.groupby("state")["weight"].sum().reindex(table.index, fill_value=0)

    outcome = last["state"].map(TARGETS).fillna("none")
    assert shares(result) == pytest.approx(dict(last.groupby(outcome)["weight"].sum() / total))
    assert_allclose(table["starts"], sums(first))
    assert_allclose(table["exits"], sums(last))
    assert_allclose(table["visits"], sums(log) / total, rtol=1e-6)
    assert result.manifest["mean_steps"] == pytest.approx(log["weight"].sum() / total - 1)
    losses = {x["node"]: x["value"] for x in result.manifest["losses"]}
    assert losses == pytest.approx(dict(sums(last).drop(TARGETS.index) / total))


@pytest.mark.parametrize("seed", range(3))
def test_the_chain_gives_what_the_log_shows(seed):
    log = random_log(seed)
    shuffled = log.sample(frac=1, random_state=0)
    assert_describes(fates(shuffled, TARGETS, walks="walk,step,state"), log, 1)
    weighted = fates(shuffled, TARGETS, walks="walk,step,state", weight="size")
    assert_describes(weighted, log, log["size"])


def test_on_several_workers(on_processes):
    log = random_log()
    assert_describes(fates(log, TARGETS, walks="walk,step,state", partitions=3), log, 1)


def test_wide_walks_end_at_their_last_state():
    log = random_log()
    wide = log.pivot(index="walk", columns="step", values="state").add_prefix("t")
    assert_describes(fates(wide, TARGETS, wide_walks=f"t0:{wide.columns[-1]}"), log, 1)


def test_a_gap_is_neither_an_end_nor_a_start():
    states = ["ads", "mail", None, "mail", "buy", "mail", "help"]
    log = pd.DataFrame({"walk": [0] * 5 + [1] * 2, "step": range(7), "state": states})
    table = by_node(fates(log, TARGETS[:1], walks="walk,step,state"))
    assert table["starts"].to_dict() == {"ads": 1, "buy": 0, "help": 0, "mail": 1}
    assert table["exits"].to_dict() == {"ads": 0, "buy": 1, "help": 1, "mail": 0}


def test_censored_walks_are_the_chain_of_their_steps():
    log = random_log()
    steps = pd.DataFrame({"src": log["state"], "dst": log.groupby("walk")["state"].shift(-1)})
    found = fates(log, TARGETS, walks="walk,step,state", ends="censored")
    expected = by_node(fates(steps.dropna(), TARGETS))
    pd.testing.assert_frame_equal(by_node(found)[list(expected)], expected)
    assert shares(found)["none"] == pytest.approx(0, abs=1e-6)
    assert by_node(found)["exits"].sum() == 300


def test_tracks_are_censored_unless_told():
    tracks = pd.DataFrame(
        {"id": [0] * 4 + [1] * 3, "t": range(7), "x": [0, 1, 2, 3, 0, 1, 2], "y": 0}
    )
    target = pd.DataFrame({"x": [3], "y": [0], "label": "end"})
    reading = {"tracks": "id,t,x,y", "cell": 1}
    assert shares(fates(tracks, target, **reading))["end"] == pytest.approx(1)
    assert shares(fates(tracks, target, ends="exit", **reading))["end"] == pytest.approx(0.5)


LEAKING = np.array([[0.7, 0.1, 0.02, 0], [0.05, 0.7, 0.1, 0.02], [0, 0.1, 0.5, 0.25], [0, 0, 0, 1]])
DEFAULT = pd.Series({3: "default"})


@pytest.mark.parametrize("lifetime", [None, 20])
@pytest.mark.parametrize("starts", [pd.Series({0: 3, 2: 1}), {0: 0.3, 2: 0.1}, [0, 0, 2, 0]])
def test_rows_that_lack_something_of_one_and_given_starts(starts, lifetime):
    Q = LEAKING * [[1], [1], [1], [0]] * (1 - 1 / (lifetime or np.inf))
    N = np.linalg.inv(np.eye(4) - Q)
    found = fates(LEAKING, DEFAULT, ends="exit", starts=starts, lifetime=lifetime)
    visits = np.array([0.75, 0, 0.25, 0]) @ N
    assert_allclose(by_node(found)["fate_default"], N[:, 3], atol=1e-6)
    assert_allclose(by_node(found)["steps"], N @ Q.sum(axis=1), rtol=1e-6)
    assert_allclose(by_node(found)["visits"], visits, atol=1e-9)
    assert shares(found)["default"] == pytest.approx(visits[3])


def test_the_job_says_how_it_took_a_matrix():
    P = np.random.default_rng(0).random((6, 6)) ** 4
    P /= P.sum(axis=1, keepdims=True)
    star = np.outer([1, 0, 0, 0], [0, 1, 1, 1])
    for plain in (P, P.round(2), 7 * P, P / 6, np.full((4, 4), 0.25), star):
        assert not fates(plain, DEFAULT).manifest["warnings"]
    with pytest.warns(EmbeddingWarning, match="between 0.82 and 0.87, and each was scaled up"):
        fates(LEAKING, DEFAULT)
    with pytest.warns(EmbeddingWarning, match="Each column of the weights sums to 1,"):
        fates(P.T, DEFAULT)
    with pytest.raises(InputError, match="a row sums to 7"):
        fates(7 * P, DEFAULT, ends="exit")


@pytest.mark.parametrize(
    ("starts", "message"),
    [
        ([0, 9], "starts that the graph lacks: '9'"),
        (pd.Series({0: -1.0}), "missing or negative"),
        (pd.Series({0: 0}), "no start with a weight above 0"),
        (pd.DataFrame({"node": [0], "a": 1, "b": 2}), "several numeric columns"),
    ],
)
def test_bad_starts(starts, message):
    with pytest.raises(InputError, match=message):
        fates(LEAKING, DEFAULT, starts=starts)


def test_a_target_called_null_is_meant():
    edges = pd.DataFrame({"src": ["a", "a", "a"], "dst": ["(null)", "b", "NA"], "weight": 2})
    with pytest.warns(EmbeddingWarning, match="called 'NA', which"):
        fates(edges, pd.Series({"(null)": "lost"}))
    assert not fates(edges[:2], pd.Series({"(null)": "lost"})).manifest["warnings"]


def test_the_command_says_whose_walks_and_reruns_for_other_starts(tmp_path):
    random_log().to_csv(tmp_path / "log.csv", index=False)
    (tmp_path / "targets.csv").write_text("node,label\nbuy,won\n")
    (tmp_path / "starts.csv").write_text("node\nads\n")
    command = ["fates", "log.csv", "--walks", "walk,step,state", "--targets", "targets.csv"]
    command += ["-o", "out", "--overwrite"]
    summary = dirembed_in_process(*command, cwd=tmp_path).stdout
    assert "start where the recorded walks start, and end where" in summary
    assert "most are lost" in summary
    again = dirembed_in_process(*command, "--starts", "starts.csv", cwd=tmp_path).stdout
    assert "start at the nodes of --starts" in again
