"""`LocalPart.top`, which picks the nodes that a manifest lists."""

from types import SimpleNamespace

import numpy as np
import pytest

from dask_dirembed.pipeline.context import LocalPart
from dask_dirembed.runtime.comm.communicator import Communicator


@pytest.mark.parametrize("count", [1, 7, 100])
def test_ties_go_to_the_lower_node_and_nan_is_left_out(count):
    random = np.random.default_rng(0)
    nodes = random.permutation(40)
    scores = random.choice([-1, 0, 2, 5, np.nan], 40)
    region, rows = SimpleNamespace(nodes=lambda _: nodes), SimpleNamespace(comm=Communicator())
    part = LocalPart(region, rows, None, None, None, 0)
    top, doubled = part.top(count, scores, 2 * nodes)
    ranked = sorted((-x, node) for x, node in zip(scores, nodes, strict=True) if not np.isnan(x))
    assert top.tolist() == [node for _, node in ranked[:count]]
    assert doubled.tolist() == (2 * top).tolist()
