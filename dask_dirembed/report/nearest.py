"""The nearest nodes that a page lists for a chosen one."""

from functools import partial

import numpy as np
import pyarrow as pa

from ..manifest.embedding import EmbeddingManifest
from ..neighbours.parts import nearest_in, parts_of
from ..neighbours.points import Nearest, Points
from ..neighbours.search import exactly
from ..runtime.runner import Runner
from ..store.result import StoredResult

LISTED = 8


def rows_near(
    runner: Runner, result: StoredResult[EmbeddingManifest], nodes: pa.Table
) -> np.ndarray:
    """Return the rows of the result that are nearest to some of its nodes, their own included."""
    queries = Points.of(nodes, len(result.manifest["eigenvalues"]), first_row=-len(nodes) - 1)
    search = partial(nearest_in, queries, LISTED + 1)
    found = runner.reduce(search, parts_of(result), Nearest.merged)
    return np.unique(found.row[np.isfinite(found.distance)])


def nearest_in_the_sample(sample: pa.Table, d: int) -> Nearest:
    points = Points.of(sample, d)
    found = Nearest.none(len(sample), LISTED)
    found.row[points.row], found.distance[points.row] = exactly(points, points, LISTED)
    return found
