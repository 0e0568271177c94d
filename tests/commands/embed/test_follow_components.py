"""`--follow`, when one component outgrows another."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from dask_dirembed import InputError, embed
from tests import graphs

BEFORE = block_diag(graphs.tangle(60), graphs.tangle(58))
AFTER = np.pad(BEFORE, (0, 4))
AFTER[-4:, 60] = 1


def test_components_that_change_places_are_announced():
    before = embed(BEFORE, 2, components="each")
    assert "Components" not in " ".join(embed(BEFORE, follow=before).manifest["warnings"])
    warnings = " ".join(embed(AFTER, follow=before).manifest["warnings"])
    assert "another number than in the previous result at 118 nodes" in warnings


def test_a_new_largest_component_is_named_as_the_cause():
    with pytest.raises(InputError, match="Another component is now the largest"):
        embed(AFTER, follow=embed(BEFORE, 2))
