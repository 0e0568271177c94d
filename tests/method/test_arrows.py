import numpy as np
import pytest

from dask_dirembed import embed
from tests import graphs


def voters(n=600):
    """Half of the nodes only send, and the others only receive, within two camps."""
    A = graphs.planted([n // 2] * 2, 0.1, 0.02)[0]
    sends = np.arange(n) % 2 == 0
    return A * np.outer(sends, ~sends)


GRAPHS = {
    "sound": lambda: graphs.sampled(graphs.eddies(2000)[0], 2),
    "faint": lambda: graphs.sampled(graphs.eddies(6000, strength=0.3)[0], 1),
    "individual": voters,
    "noise": lambda: graphs.sampled(graphs.eddies(2000, strength=0)[0], 2),
    "unknown": lambda: graphs.ranked(30, 0.4)[0],
}
WORDS = {"individual": "not a smooth vector field", "unknown": "untested"}


@pytest.mark.parametrize("verdict", GRAPHS)
def test_each_verdict_has_a_graph_that_earns_it(verdict):
    manifest = embed(GRAPHS[verdict](), metric=True).manifest
    assert manifest["arrows"]["verdict"] == verdict
    warned = f"The arrows are {WORDS.get(verdict, verdict)}" in " ".join(manifest["warnings"])
    assert warned == (verdict != "sound")
