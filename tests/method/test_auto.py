import numpy as np
import pandas as pd
import pytest

from dask_dirembed import ConvergenceError, embed
from dask_dirembed.commands.embed.messages import reason_in_words
from dask_dirembed.method import auto
from dask_dirembed.method.auto import _count_before_bulk
from dask_dirembed.options import Method
from dask_dirembed.options.method_options import CHOSEN_BY_AUTO
from tests import graphs
from tests.dense import table
from tests.method.matrices import matrices

CLEAN = [(0, "paper"), (1, "paper")]


def choose(A, **given):
    """Run the trial solves alone, without the embedding and the model of direction."""
    free = {"dimensions", "alpha", "regularization"} - given.keys()
    return auto.choose(*matrices(A), Method(**given), free)


def with_dangling_pairs():
    """Two communities, with pairs of nodes that hang on by one edge."""
    A, label = graphs.planted([200, 200], 0.08, 0.01)
    A = np.pad(A, (0, 12))
    for first in range(400, 412, 2):
        A[first, first + 1] = A[first + 1, first] = A[first - 300, first] = 1
    return A, label


def test_a_mesh_keeps_its_small_gaps():
    A = graphs.eddies(1000)[0]
    chosen = embed(A, auto=True).manifest
    assert (chosen["parameters"]["alpha"], chosen["parameters"]["regularization"]) == (1, 0)
    assert chosen["parameters"]["dimensions"] == 8
    assert (chosen["parameters"]["smooth"], chosen["parameters"]["estimator"]) in CLEAN
    assert chosen["eigenvalues"][:3] == pytest.approx(embed(A).eigenvalues, abs=1e-6)


def test_small_counts_are_smoothed():
    chosen = embed(graphs.sampled(graphs.eddies(2000)[0], 2), auto=True).manifest["parameters"]
    assert 2 <= chosen["smooth"] <= 4


def test_a_heavy_tail_keeps_its_density_even_without_localisation():
    A = graphs.planted([200, 200], 0.05, 0.005)[0]
    manifest = embed(A, auto=True).manifest
    plain = manifest["parameters"]
    assert "8 eigenvalues" in manifest["auto"]["dimensions"]
    assert (plain["alpha"], plain["regularization"], plain["dimensions"]) == (1, 0, 24)
    A[:, :4] = 1
    with_hubs = embed(A, auto=True).manifest
    assert (with_hubs["parameters"]["alpha"], with_hubs["parameters"]["regularization"]) == (
        0,
        0.01,
    )
    assert "heavy-tailed" in with_hubs["auto"]["alpha"]


def test_localisation_is_removed_and_the_same_values_by_hand_give_the_same_result():
    A, label = with_dangling_pairs()
    assert embed(A).manifest["localized"][:2] == [1, 2]
    chosen = embed(A, auto=True)
    assert not {1, 2} & set(chosen.manifest["localized"])
    assert abs(np.corrcoef(table(chosen)["phi_1"][:400], label)[0, 1]) > 0.9
    assert set(chosen.manifest["auto"]) == set(CHOSEN_BY_AUTO)
    values = {name: chosen.manifest["parameters"][name] for name in CHOSEN_BY_AUTO}
    pd.testing.assert_frame_equal(table(embed(A, direction=True, **values)), table(chosen))


def test_a_given_option_stays_even_if_it_is_the_default():
    manifest = embed(with_dangling_pairs()[0], 3, auto=True, alpha=1.0).manifest
    assert set(manifest["auto"]) == {"regularization", "smooth", "estimator"}
    assert (len(manifest["eigenvalues"]), manifest["parameters"]["alpha"]) == (3, 1)


def test_every_reason_has_a_sentence():
    assert len(set(map(reason_in_words, auto.Reason))) == len(auto.Reason)


def test_it_is_an_error_if_no_trial_converges(monkeypatch):
    monkeypatch.setattr(auto, "_trial_solve", lambda *_: None)
    with pytest.raises(ConvergenceError, match="None of the trial solves"):
        embed(graphs.ring(), auto=True)


def test_a_graph_of_three_nodes():
    assert len(embed(graphs.three_nodes(), auto=True).eigenvalues) == 2


def test_only_a_cluster_of_large_eigenvalues_is_noise():
    bulk = np.linspace(0.6, 0.61, 20)
    assert _count_before_bulk(np.r_[0.1, 0.2, 0.3, 0.4, bulk]) == 4
    assert _count_before_bulk(np.r_[0.1, 0.2, 0.3, 0.4, bulk] / 10) == 24
    assert _count_before_bulk(np.linspace(0.1, 0.6, 24)) == 24
    assert _count_before_bulk(0.4 * 1.012 ** np.arange(24)) == 24
    widened = 0.6 + 0.04 * np.linspace(0, 1, 20) ** 2
    assert _count_before_bulk(np.r_[0.1, 0.2, 0.3, 0.4, widened]) == 4


@pytest.mark.parametrize("given", [{"alpha": 0.5}, {"alpha": 0}, {"regularization": 0.01}])
def test_a_manifold_is_known_by_its_spectrum_whatever_is_given(given):
    assert choose(graphs.eddies(1000)[0], **given).values["dimensions"] == 8
    clumps = choose(graphs.planted([150, 150], 0.08, 0.01)[0], **given)
    assert clumps.values["dimensions"] == 24
    assert clumps.reasons["dimensions"] is auto.Reason.NO_MANIFOLD_BY_SPECTRUM


@pytest.mark.parametrize(("size", "weight", "tried"), [(2, 1, 5), (8, 40, 2)])
def test_regularization_is_raised_only_against_localisation_on_low_degrees(
    monkeypatch, size, weight, tried
):
    """A light pair of nodes is attached, or a heavy clique, against which regularization fails."""
    A = np.pad(graphs.planted([600], 0.01)[0], (0, size))
    A[:600, :3] = 1
    A[600:, 600:] = weight
    A[100, 600] = 0.01
    trials = []
    attempt = auto._trial_solve
    monkeypatch.setattr(auto, "_trial_solve", lambda *x: trials.append(attempt(*x)) or trials[-1])
    choose(A, dimensions=2)
    assert trials[0].localized
    assert (
        (len(trials) >= tried and not trials[-1].localized) if size == 2 else len(trials) == tried
    )
