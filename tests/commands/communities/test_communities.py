import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import normalized_mutual_info_score as nmi

from dask_dirembed import Embedding, InputError, communities
from tests import graphs
from tests.dense import Dense, table
from tests.helpers import SHARED, needs_real_graphs

A, LABEL = graphs.planted([200, 150, 100])
A[:200, 200:350] *= 3


@pytest.mark.parametrize("method", ["embedding", "wcut"])
def test_planted_communities_and_the_flow_between_them(on_processes, method):
    result = communities(np.pad(A, (0, 1)), 3, method=method, partitions=3)
    found = table(result)["community"]
    assert found[:-1].tolist() == LABEL.tolist()
    assert found.isna().iloc[-1]
    flow = np.eye(3)[LABEL].T @ A @ np.eye(3)[LABEL]
    assert len(result.flows) == 3
    assert result.flows.iloc[0].tolist() == [0, 1, flow[0, 1] - flow[1, 0], flow[0, 1], flow[1, 0]]
    with pytest.raises(InputError, match="kind 'communities'"):
        Embedding(result.path)


def test_the_modularity_and_the_leading_members_are_those_of_their_definitions():
    B = A * np.random.default_rng(0).uniform(1, 2, A.shape)
    np.fill_diagonal(B, 0)
    manifest = communities(B, 3, partitions=3).manifest
    members = [np.flatnonzero(k == LABEL) for k in range(3)]
    expected = nx.community.modularity(nx.from_numpy_array(B + B.T), map(set, members))
    assert manifest["modularity"] == pytest.approx(expected)
    for nodes, listed in zip(members, manifest["leading"], strict=True):
        inside = (B + B.T)[np.ix_(nodes, nodes)].sum(axis=1)
        assert [int(x["node"]) for x in listed] == nodes[np.argsort(-inside)[:5]].tolist()


@pytest.mark.parametrize("weights", ["regularized", "out-degree", "own"])
@pytest.mark.parametrize("solver", ["auto", "dense", "randomized"])
def test_wcut_has_the_eigenvalues_of_its_definition(weights, solver):
    B = graphs.dag() + graphs.hub(130)
    B[5] = 0
    dense, own = Dense(B), np.linspace(1, 4, len(B))
    T = {"regularized": dense.q + dense.q.mean(), "out-degree": dense.p, "own": own / B.max()}[
        weights
    ]
    W = (np.diag(dense.A.sum(axis=1)) - dense.S) / np.sqrt(np.outer(T, T))
    given = pd.Series(own, name="size") if weights == "own" else weights
    result = communities(B, 4, method="wcut", node_weights=given, solver=solver, tol=1e-5)
    assert_allclose(result.manifest["eigenvalues"], np.linalg.eigvalsh(W)[:4], rtol=1e-6)


def test_dangling_chains_do_not_hide_the_communities():
    B = np.pad(A, (0, 120))
    for k in range(12):
        chain = [k * 37, *range(450 + 10 * k, 460 + 10 * k)]
        B[chain[:-1], chain[1:]] = 1
    result = communities(B, 3)
    assert result.manifest["regularization"] > 0
    assert nmi(LABEL, table(result)["community"][:450]) > 0.95


def test_the_seed_fixes_the_answer():
    first, second = (table(communities(graphs.ring(), 5, seed=3)) for _ in range(2))
    assert first.equals(second)
    assert np.count_nonzero(np.diff(first["community"])) <= 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": 1}, "`k` must be"),
        ({"k": 450}, "too large"),
        ({"k": 2, "node_weights": "out-degree"}, "method='wcut'"),
        ({"k": 2, "method": "wcut", "solver": "lobpcg"}, "indefinite"),
        ({"k": 2, "method": "wcut", "node_weights": np.arange(450)}, "node 0 no weight"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(InputError, match=message):
        communities(A, **options)


@needs_real_graphs
@pytest.mark.parametrize(
    ("edges", "labels", "least"),
    [
        ("email-Eu-core.txt", "email-Eu-core-department-labels.txt", 0.68),
        ("cora_edgelist.txt", "cora_labels.txt", 0.45),
        ("polblogs.mtx", "polblogs-labels.csv", 0.72),
    ],
)
def test_published_labels(edges, labels, least):
    rows = (SHARED / "data" / labels).read_text().replace(",", " ").split()
    known = dict(zip(rows[::2], rows[1::2], strict=True))
    known.pop("node", None)
    found = table(communities(SHARED / "data" / edges, len(set(known.values())))).dropna()
    assert nmi([known[str(node)] for node in found.index], found["community"]) >= least
