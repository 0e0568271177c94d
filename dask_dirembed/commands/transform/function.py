"""The Python function `transform`."""

from functools import partial
from typing import Any, Unpack

from ...manifest.kinds import kind_name
from ...options import Options, ReadingKeywords
from ...options.keyword_messages import keyword_messages
from ...options.reading import checked_reading
from ...pipeline.job import call
from ...results.base_classes import path_of
from ...results.stored_result import read_manifest
from ...storage.fs import Location
from ..embed.result import Embedding
from ..features.function import Features
from .manifest import PLACEMENT
from .workflow import placing


@keyword_messages()
def transform(
    result: Embedding | Features | Location,
    edges: Any,
    *,
    out: Location | None = None,
    overwrite: bool = False,
    partitions: int | None = None,
    work_dir: Location | None = None,
    **reading: Unpack[ReadingKeywords],
) -> Any:
    """Give new nodes coordinates or features, by their edges to the nodes of a result.

    The parameters that are not listed here are those of `embed`.

    Parameters
    ----------
    result
        An embedding or features, or where one is stored.
    edges
        The new nodes' edges. Those between two known nodes are ignored.

    Returns
    -------
    Embedding or Features
        Of the same class as `result`. It has a row for each new node only, with nulls for one that
        has no edge to a known node.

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
    path = call(partial(placing, path_of(result)), edges, out, overwrite, options)
    is_embedding = kind_name(read_manifest(path)) == PLACEMENT.name
    return Embedding(path) if is_embedding else Features(path)
