"""The Python function `similar`, and its result."""

from functools import partial
from typing import TYPE_CHECKING, Any

from ...options import Options
from ...options.keyword_messages import keyword_messages
from ...pipeline.job import call
from ...results.base_classes import Result, path_of
from ...storage.fs import Location
from .manifest import NEIGHBOURS
from .options import Searching
from .workflow import FindSimilar

if TYPE_CHECKING:
    import dask.dataframe as dd


class Neighbours(Result):
    """The result of `similar`. `Neighbours(path)` opens a stored one.

    Examples
    --------
    >>> import numpy as np
    >>> result = embed(np.roll(np.eye(12), 1, axis=1), 2)
    >>> list(Neighbours(similar(result).path).pairs.columns)
    ['source', 'target', 'distance', 'rank']
    """

    _KINDS = (NEIGHBOURS,)

    @property
    def pairs(self) -> "dd.DataFrame":
        """`source`, `target`, `distance` and `rank`, sorted by source and then by rank."""
        return self._frame

    def __repr__(self) -> str:
        return f"<Neighbours of {self._manifest['counts']['sources']:,} nodes>"


@keyword_messages()
def similar(
    result: Result | Location,
    k: int = 10,
    *,
    sources: Any = None,
    exact: bool = False,
    out: Location | None = None,
    overwrite: bool = False,
    work_dir: Location | None = None,
) -> Neighbours:
    """Find the nearest neighbours of nodes, by their features or their coordinates.

    In an embedding, each node's neighbours are of its own component.

    For one node, `Embedding.similar` is quicker. The parameters that are not listed here are those
    of `embed`.

    Parameters
    ----------
    result
        An embedding or features, or where one is stored. For a result of `transform`, the new
        nodes' neighbours are sought in the result in which they were placed.
    k
        How many nodes to list for each source, up to 1,000.
    sources
        The query nodes, by default all. Give a list of ids, or a table or a file that has them in
        its column `node`, or else in its first column. A result of `transform` gives new nodes.
    exact
        Never search approximately, however long it takes.

    Returns
    -------
    Neighbours
        Each pair's `distance`. The manifest's `search` says whether the search was exact.

    Examples
    --------
    >>> import numpy as np
    >>> result = embed(np.roll(np.eye(12), 1, axis=1), 2)
    >>> sorted(similar(result, 2, sources=[5]).pairs["target"].compute())
    [4, 6]
    """
    options = Options.of(work_dir=work_dir)
    searching = Searching(k, sources.path if isinstance(sources, Result) else sources, exact)
    workflow = partial(FindSimilar, path_of(result), searching)
    return Neighbours(call(workflow, None, out, overwrite, options))
