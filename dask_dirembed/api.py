"""The Python functions that store no result. Each of the others is in its command's folder."""

from typing import Any, Unpack

from .commands.communities.function import Communities
from .commands.embed.result import Embedding
from .commands.fates.function import Fates
from .commands.features.function import Features
from .commands.predict.function import Predictions
from .commands.recommend.function import Recommendations
from .commands.similar.function import Neighbours
from .errors import InputError, shown
from .graph.dask_arrays import affinity_array, node_array
from .jit.ahead import compile_all
from .manifest.kinds import kind_name
from .operators import Graph
from .options import Options, ReadingKeywords
from .options.keyword_messages import keyword_messages, raise_warnings
from .options.reading import checked_reading
from .pipeline import graph_only
from .results.stored_result import read_manifest
from .runtime.failures import expected_failures
from .runtime.status_line import status_line
from .storage.fs import Location, normalized

_RESULT_CLASSES = (
    Embedding,
    Features,
    Communities,
    Fates,
    Predictions,
    Recommendations,
    Neighbours,
)


@keyword_messages()
def compile() -> int:
    """Compile every kernel now, in other processes, so that no later job has to.

    The code is kept beside the package, or in the folder that `NUMBA_CACHE_DIR` names.

    Returns
    -------
    int
        How many kernels were not yet compiled.

    Examples
    --------
    >>> compile()  # doctest: +SKIP
    0
    """
    with status_line() as progress:
        return compile_all(progress)[0]


@keyword_messages()
def load(path: Location) -> Any:
    """Open a stored result of any kind.

    Parameters
    ----------
    path
        Its folder or URL.

    Returns
    -------
    Embedding, Features, Communities, Fates, Predictions, Recommendations or Neighbours
        The class that the result's own function returns. Rows are read only when they are computed.

    Examples
    --------
    >>> import numpy as np
    >>> ring = np.roll(np.eye(12), 1, axis=1)
    >>> embed(ring, 2).save("ring")
    >>> load("ring").coordinates.shape
    (12, 2)
    """
    with expected_failures():
        kind = kind_name(read_manifest(path))
    for result_class in _RESULT_CLASSES:
        if kind in (x.name for x in result_class._KINDS):
            return result_class(path)
    raise InputError(
        f"{shown(normalized(path))} is a result of the kind {kind!r}, which this version does not "
        "know. Upgrade dask-dirembed."
    )


@keyword_messages()
def read_graph(
    edges: Any,
    *,
    partitions: int | None = None,
    work_dir: Location | None = None,
    **reading: Unpack[ReadingKeywords],
) -> Graph:
    """Build the partitioned graph that `embed` works on. The parameters are those of `embed`.

    Returns
    -------
    Graph
        The largest weak component. Its files last until Python exits.

    Examples
    --------
    >>> import pandas as pd
    >>> graph = read_graph(pd.DataFrame({"src": ["a", "b"], "dst": ["b", "c"]}))
    >>> graph.nodes.compute().tolist()
    ['a', 'b', 'c']
    """
    options = Options.of(partitions=partitions, work_dir=work_dir, **checked_reading(reading))
    with status_line() as progress:
        graph = graph_only.read_graph(edges, options, progress)
    raise_warnings(graph.warnings, depth=0)
    return Graph(affinity_array(graph), node_array(graph), graph)
