"""The Python function `transform`."""

from functools import partial
from typing import Any, Unpack

from ...options import Options, ReadingKeywords
from ...options.keyword_messages import keyword_messages
from ...options.reading import checked_reading
from ...pipeline.job import call
from ...results.base_classes import path_of
from ...storage.fs import Location
from ..embed.result import Embedding
from .workflow import Place


@keyword_messages()
def transform(
    result: Embedding | Location,
    edges: Any,
    *,
    out: Location | None = None,
    overwrite: bool = False,
    partitions: int | None = None,
    work_dir: Location | None = None,
    **reading: Unpack[ReadingKeywords],
) -> Embedding:
    """Place new nodes in an embedding by their edges to known nodes (the Nyström extension).

    The parameters that are not listed here are those of `embed`.

    Parameters
    ----------
    result
        An embedding, or where one is stored.
    edges
        The new nodes' edges. Those between two known nodes are ignored.

    Returns
    -------
    Embedding
        A row for each new node only. One with no edge to a known node has nulls.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> result = embed(np.roll(np.eye(12), 1, axis=1), 2)
    >>> new = transform(result, pd.DataFrame({"src": [99, 99], "dst": [0, 1]}))
    >>> new.nodes[["node", "divergence"]].compute()
       node  divergence
    0    99         1.0
    """
    options = Options.of(partitions=partitions, work_dir=work_dir, **checked_reading(reading))
    path = path_of(result)
    return Embedding(call(partial(Place, path), edges, out, overwrite, options))
