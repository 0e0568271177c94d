"""Values on their way from the blocks to the result's parts, each a run of consecutive nodes."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..runtime.exchange import Inbox, collect, parcels_of, send
from .sorting import places_in

_PART_ROWS = 1 << 17
_PARTS_BEFORE_THEY_GROW = 64


def part_starts(n: int) -> list[int]:
    """Return the first node of each part, and then the end of the last."""
    parts = -(-n // _PART_ROWS)
    parts = min(parts, int((parts * _PARTS_BEFORE_THEY_GROW) ** 0.5))
    return [n * k // parts for k in range(parts + 1)]


def send_values(
    folder: str, block: int, order: Mapping[str, np.ndarray], values: dict[str, np.ndarray], n: int
) -> None:
    """Store a block's rows by part. `order` has its rows `by_node`, and each `node` in turn."""
    by_node, nodes = order["by_node"], order["node"]
    columns = {"node": nodes} | {name: x.take(by_node, axis=0) for name, x in values.items()}
    parcels = parcels_of(columns, np.searchsorted(nodes, np.array(part_starts(n), np.uint32)))
    if not block:  # which names the columns, even to a part that has none of its nodes
        parcels = [parcel or {name: x[:0] for name, x in columns.items()} for parcel in parcels]
    send(f"{folder}/{block}", parcels)


def sent_values(
    folder: str, block: int, by_node: np.ndarray, names: Sequence[str]
) -> list[np.ndarray]:
    """Return some of what `send_values` stored, in the order of the block's rows."""
    parcels = collect([f"{folder}/{block}"])
    place = places_in(by_node)
    return [np.concatenate([parcel[name] for parcel in parcels])[place] for name in names]


def received_values(inbox: Inbox, first: int, end: int) -> dict[str, np.ndarray]:
    """Return a part's values, with NaN where none came. Columns are contiguous, as Arrow wants."""
    gathered: dict[str, np.ndarray] = {}
    for parcel in map(dict, inbox.parcels()):
        places = parcel.pop("node").astype(np.intp) - first
        for name, array in parcel.items():
            if name not in gathered:
                gathered[name] = np.full((*array.shape[1:], end - first), np.nan)
            gathered[name][..., places] = array.T
    return {name: x.T for name, x in gathered.items()}
