"""The stability of the axes, on graphs whose axes are known to be real or to be noise."""

import numpy as np
import pandas as pd
import pytest

from dask_dirembed import embed
from dask_dirembed.manifest.embedding import arrows_in_context, warn_of_axes
from dask_dirembed.method.validation import stability
from tests import graphs
from tests.helpers import SHARED, needs_real_graphs

pytestmark = pytest.mark.filterwarnings("ignore::dask_dirembed.EmbeddingWarning")


def measured(A, **options):
    manifest = embed(A, 4, auto=True, **options).manifest
    is_warned = any("The axes are noise" in text for text in manifest["warnings"])
    return manifest["stability"], is_warned


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("how", ["halves", "estimate"])
def test_planted_axes_are_stable_and_further_ones_are_not(monkeypatch, how, seed):
    if how == "estimate":
        monkeypatch.setattr(stability, "_MAX_ENTRIES", 0)
    # Three equal groups give two equal eigenvalues, whose eigenvectors may turn freely.
    values, is_warned = measured(graphs.planted([100] * 3, 0.15, 0.02, seed)[0])
    assert min(values[:2]) > 0.6
    assert max(values[2:]) < 0.2
    assert not is_warned
    values, is_warned = measured(graphs.planted([300], 0.06, seed=seed)[0])
    assert max(values) < 0.2
    assert is_warned


def test_a_ring_is_not_noise_because_its_halves_fall_apart():
    assert min(measured(graphs.ring())[0]) > 0.9


def test_walks_are_kept_whole():
    """Each walk goes round one random triangle many times, which only seems to be much evidence."""
    random = np.random.default_rng(0)
    states = np.tile([random.choice(100, 3, replace=False) for _ in range(500)], 10)
    log = pd.DataFrame({"walk": np.arange(500).repeat(30), "t": range(15_000), "x": states.ravel()})
    steps = pd.DataFrame({"src": states[:, :-1].ravel(), "dst": states[:, 1:].ravel()})
    assert max(measured(log, walks="walk,t,x")[0]) < 0.3 < min(measured(steps)[0])


def rarely_seen(seed):
    """Counts between 100 nodes on a line, of which most are seen only a few times."""
    random = np.random.default_rng(seed)
    place, size = random.random(100), np.exp(random.normal(0, 1.7, 100))
    rate = np.outer(size, size) * np.exp(-3 * np.abs(place - place[:, None]))
    return random.poisson(rate * 5000 / rate.sum())


@needs_real_graphs
def test_auto_leaves_alpha_1_where_its_axes_are_noise():
    years = pd.read_parquet(SHARED / "data/sequences/nls-jobs.parquet")
    values, is_warned = measured(years, walks="idcode,year,job", alpha=1, regularization=0)
    assert np.mean(values[:2]) < 0.3
    assert is_warned
    chosen = embed(years, walks="idcode,year,job", auto=True).manifest
    assert chosen["parameters"]["alpha"] == 0
    assert "two halves" in chosen["auto"]["alpha"]


@pytest.mark.system
def test_the_stability_does_not_depend_on_the_workers(on_processes):
    A = rarely_seen(0)
    assert measured(A, partitions=3)[0] == pytest.approx(measured(A, partitions=1)[0], abs=1e-6)


def test_the_verdicts_do_not_contradict_one_another():
    def record(arrows, kind="ranking", **more):
        tested = {"verdict": arrows, "own": 0.5, "neighbours": 0.5, "nodes": 99}
        return {"arrows": tested, "direction": {"kind": kind}, "stability": [0.9, 0.9]} | more

    assert arrows_in_context(record("sound")).startswith("sound")
    assert not warn_of_axes(record("sound"))
    assert arrows_in_context(record("sound", stability=[0.1, 0.2])).startswith("unreliable")
    on_a_map = record("sound", stability=[0.1, 0.2], positions=["x", "y"])
    assert arrows_in_context(on_a_map).startswith("sound")
    assert "cannot show it" in arrows_in_context(record("individual", "circulation"))
    assert "too weak" in arrows_in_context(record("sound", "neither"))
