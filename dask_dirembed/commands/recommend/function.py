"""The Python function `recommend`, and its result."""

from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

from ...manifest.kinds import headline
from ...options import Options, ReadingKeywords
from ...options.keyword_messages import keyword_messages
from ...options.reading import checked_reading
from ...pipeline.job import call
from ...results.base_classes import Result
from ...storage.fs import Location
from .manifest import RECOMMENDATIONS
from .options import Recommending
from .workflow import Recommend

if TYPE_CHECKING:
    import dask.dataframe as dd


class Recommendations(Result):
    """The result of `recommend`. `Recommendations(path)` opens a stored one.

    Examples
    --------
    >>> import pandas as pd
    >>> edges = pd.DataFrame({"src": ["a", "b"], "dst": ["b", "c"]})
    >>> list(Recommendations(recommend(edges).path).pairs.columns)
    ['source', 'target', 'score', 'rank']
    """

    _KINDS = (RECOMMENDATIONS,)

    @property
    def pairs(self) -> "dd.DataFrame":
        """`source`, `target` and `score`, with `rank`, or with `exists` if pairs were given."""
        return self._frame

    def __repr__(self) -> str:
        return f"<Recommendations: {headline(self._manifest).lower()}>"


@keyword_messages()
def recommend(
    edges: Any,
    k: int = 10,
    *,
    sources: Any = None,
    pairs: Any = None,
    among: Any = None,
    exclude: Any = None,
    time: str | int | None = None,
    seed: int = 0,
    out: Location | None = None,
    overwrite: bool = False,
    partitions: int | None = None,
    work_dir: Location | None = None,
    **reading: Unpack[ReadingKeywords],
) -> Recommendations:
    """Link prediction: find each source's most probable missing edges, or score given pairs.

    The model is trained on edges that are held out of the graph. The manifest's `held_out` has its
    recall on other held-out edges, beside that of a popularity baseline. The parameters that are
    not listed here are those of `embed`.

    Parameters
    ----------
    k
        How many edges to recommend to each source, up to 1,000.
    sources
        The query nodes, by default all. Give a list of ids, or a table or a file that has them in
        its column `node`, or else in its first column.
    pairs
        Score these instead: a table or a file of sources and targets.
    among
        Recommend only these targets, given as `sources` are.
    exclude
        Never recommend these pairs, given as `pairs` are.
    time
        The column of each edge's date, time or sequence number. The edges that are held out are
        then each source's latest, and not random ones.
    seed
        Seeds the choice of the edges that are held out.

    Returns
    -------
    Recommendations
        Each pair's `score`. A higher score means a more probable edge.

    Examples
    --------
    Twenty clubs, each of whose 12 members knows the others, except that 0 does not yet know 7:

    >>> import numpy as np
    >>> A = np.kron(np.eye(20), np.ones((12, 12)))
    >>> A[0, 7] = 0
    >>> recommend(A, 1, sources=[0]).pairs.compute()[["source", "target", "rank"]]
       source  target  rank
    0       0       7     1
    """
    options = Options.of(
        partitions=partitions, work_dir=work_dir, time=time, **checked_reading(reading)
    )
    workflow = partial(Recommend, Recommending(k, sources, pairs, among, exclude, seed))
    return Recommendations(call(workflow, edges, out, overwrite, options))
