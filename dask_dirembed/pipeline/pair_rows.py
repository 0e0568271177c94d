"""The rows of a result that lists pairs of nodes."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from ..graph.ids.node_ids import NodeIds
from ..graph.sorting import slices_of
from ..results.columns import table_of

# The size of the ids in one batch. Writing it takes a few times as much memory.
_BATCH_BYTES = 8 << 20


def pair_rows(
    ids: tuple[NodeIds, NodeIds],
    pairs: tuple[np.ndarray, np.ndarray],
    as_text: bool = False,
    /,
    **columns: np.ndarray | pa.Array,
) -> Iterator[pa.Table]:
    """Yield the pairs' ids and other columns, in batches that have fewer rows if ids are long.

    `ids` and `pairs` each have the sources, and then the targets.
    """
    row_bytes = 1 + sum(side.mean_bytes for side in ids)
    for rows in slices_of(len(pairs[0]), 1 + int(_BATCH_BYTES / row_bytes)) or [slice(0)]:
        ends = (side.take(x[rows].astype(np.int64)) for side, x in zip(ids, pairs, strict=True))
        source, target = (x.cast(pa.string()) if as_text else x for x in ends)
        values = {name: column[rows] for name, column in columns.items()}
        yield table_of(source=source, target=target, **values)
