"""The Python function `features`, and its result."""

from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from ...options import AllowedVerdict, Options, ReadingKeywords
from ...options.group import default
from ...options.keyword_messages import keyword_messages
from ...options.reading import checked_reading
from ...pipeline.job import call
from ...results.base_classes import path_of
from ...results.vector_column import VECTOR, as_matrix
from ...storage.fs import Location
from ..similar.searchable import Searchable
from ..transform.manifest import FEATURE_PLACEMENT
from .manifest import FEATURES
from .options import FeatureOptions
from .workflow import ComputeFeatures

if TYPE_CHECKING:
    import dask.array as da
    import pyarrow as pa


class Features(Searchable):
    """The result of `features`, or of `transform` on one. `Features(path)` opens a stored one.

    Examples
    --------
    >>> import numpy as np
    >>> result = features(np.roll(np.eye(12), 1, axis=1), 8)
    >>> list(Features(result.path).nodes.columns)
    ['node', 'vector']
    """

    _KINDS = (FEATURES, FEATURE_PLACEMENT)

    @property
    def vectors(self) -> "da.Array":
        """The unit vectors, n by d in float32. A node with no edge has NaN."""
        return self._array([VECTOR], self._stored.dimensions, np.float32, _matrix)

    def __repr__(self) -> str:
        nodes = self._manifest["counts"]["nodes_embedded"]
        return f"<Features of {nodes:,} nodes in {self._stored.dimensions} dimensions>"


def _matrix(table: "pa.Table") -> np.ndarray:
    return as_matrix(table[VECTOR])


@keyword_messages()
def features(
    edges: Any,
    dimensions: int | None = None,
    *,
    out: Location | None = None,
    overwrite: bool = False,
    seed: int = default(0),
    follow: Features | Location | None = None,
    max_change: float | AllowedVerdict | None = None,
    partitions: int | None = None,
    work_dir: Location | None = None,
    **reading: Unpack[ReadingKeywords],
) -> Features:
    """Compute a unit vector for every node, as input for a classifier or a vector index.

    The parameters that are not listed here are those of `embed`.

    Parameters
    ----------
    dimensions
        The length of each vector, up to 1,024. By default 128, or that of `follow`.
    follow
        Previous features, or their path, which may be `out`. The new ones keep their axes.

    Returns
    -------
    Features
        A vector for each node of every component. It is null only for a node with no edge.

    Examples
    --------
    Two cliques, of which the larger sends one edge to the smaller:

    >>> import scipy.linalg, numpy as np
    >>> A = scipy.linalg.block_diag(np.ones((6, 6)), np.ones((5, 5)))
    >>> A[0, 10] = 1
    >>> X = features(A).vectors.compute()
    >>> X.shape, bool(X[1] @ X[2] > 0 > X[1] @ X[8])
    ((11, 128), True)
    """
    options = Options.of(
        seed=seed,
        follow=follow and path_of(follow),
        max_change=max_change,
        partitions=partitions,
        work_dir=work_dir,
        **checked_reading(reading),
    )
    workflow = partial(ComputeFeatures, FeatureOptions(dimensions))
    return Features(call(workflow, edges, out, overwrite, options))
