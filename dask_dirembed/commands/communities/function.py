"""The Python function `communities`, and its result."""

from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

from ...options import AllowedVerdict, Options, ReadingKeywords, SolverName
from ...options.keyword_messages import keyword_messages
from ...options.reading import checked_reading
from ...pipeline.job import call
from ...results.base_classes import NodeResult, path_of
from ...storage.fs import Location
from .manifest import COMMUNITIES, communities_in_words
from .options import Clustering, CommunityMethod
from .workflow import FindCommunities

if TYPE_CHECKING:
    import pandas as pd


class Communities(NodeResult):
    """The result of `communities`. `Communities(path)` opens a stored one.

    Examples
    --------
    >>> import scipy.linalg, numpy as np
    >>> A = scipy.linalg.block_diag(np.ones((6, 6)), np.ones((5, 5)))
    >>> A[0, 10] = 1
    >>> Communities(communities(A, 2).path).nodes["community"].compute().tolist()
    [0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1]
    """

    _KINDS = (COMMUNITIES,)

    @property
    def flows(self) -> "pd.DataFrame":
        """Each linked pair of communities: the `net` weight, which is `forward` minus `back`."""
        import pandas as pd

        return pd.DataFrame(
            self._manifest["flows"], columns=["from", "to", "net", "forward", "back"]
        )

    def __repr__(self) -> str:
        nodes = sum(self._manifest["sizes"])
        return f"<{communities_in_words(self._manifest)} of {nodes:,} nodes>"


@keyword_messages()
def communities(
    edges: Any,
    k: int | None = None,
    *,
    method: CommunityMethod = "embedding",
    node_weights: Any = None,
    regularization: float | None = None,
    out: Location | None = None,
    overwrite: bool = False,
    solver: SolverName = "auto",
    tol: float = 1e-3,
    max_iterations: int | None = None,
    seed: int = 0,
    follow: Communities | Location | None = None,
    max_change: float | AllowedVerdict | None = None,
    partitions: int | None = None,
    work_dir: Location | None = None,
    **reading: Unpack[ReadingKeywords],
) -> Communities:
    """Community detection: split the nodes into groups, and find the net flows between them.

    The parameters that are not listed here are those of `embed`.

    Parameters
    ----------
    k
        How many communities to find in the largest component, by spectral clustering. Without it,
        the Leiden algorithm maximises the modularity of the whole graph, and so chooses their
        number.
    method
        With `k`: "embedding" ignores the edges' direction, and "wcut", the weighted cut, uses it.
    node_weights
        For WCut: "regularized" (the default), "out-degree", or a table of ids and weights.
    regularization
        As for `embed`. By default, 0.1 if eigenvectors would localise on dangling nodes.
    follow
        Previous communities, or their path, which may be `out`. Each keeps its number.

    Returns
    -------
    Communities
        Each node's community, numbered from 0 by decreasing size, or as in `follow`.

    Examples
    --------
    Two cliques, of which the larger sends one edge to the smaller:

    >>> import scipy.linalg, numpy as np
    >>> A = scipy.linalg.block_diag(np.ones((6, 6)), np.ones((5, 5)))
    >>> A[0, 10] = 1
    >>> communities(A).flows
       from  to  net  forward  back
    0     0   1  1.0      1.0   0.0
    """
    options = Options.of(
        solver=solver,
        tol=tol,
        max_iterations=max_iterations,
        seed=seed,
        follow=follow and path_of(follow),
        max_change=max_change,
        partitions=partitions,
        work_dir=work_dir,
        **checked_reading(reading),
    )
    clustering = Clustering(
        k, method=method, node_weights=node_weights, regularization=regularization
    )
    return Communities(call(partial(FindCommunities, clustering), edges, out, overwrite, options))
