"""Shuffle the nodes' result values from row blocks to the parts of the output.

A *part* is a range of consecutive node numbers, so the output is in the order of the ids.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ..runtime.file_shuffle import Inbox, collect, send, split_by_receiver
from .sorting import inverse_permutation

_PART_ROWS = 1 << 17  # the usual number of nodes in a part
# Beyond this many parts, their number and their size both grow as the square root of n.
_MAX_USUAL_SIZE_PARTS = 64


def part_starts(n: int) -> list[int]:
    """Return the first node of each part, and then the end of the last."""
    parts = -(-n // _PART_ROWS)
    parts = min(parts, int((parts * _MAX_USUAL_SIZE_PARTS) ** 0.5))
    return [n * k // parts for k in range(parts + 1)]


def largest_part(n: int) -> int:
    """Return the most nodes in any part."""
    return int(np.diff(part_starts(max(n, 1))).max())


def send_values(
    folder: str, block: int, order: Mapping[str, np.ndarray], values: dict[str, np.ndarray], n: int
) -> None:
    """Write a block's `values` as one shuffle partition for each part of the `n` nodes.

    `order["by_node"]` is the permutation that sorts the block's rows by node number, and
    `order["node"]` has the node numbers in that order.
    """
    by_node, nodes = order["by_node"], order["node"]
    columns = {"node": nodes} | {name: x.take(by_node, axis=0) for name, x in values.items()}
    partitions = split_by_receiver(
        columns, np.searchsorted(nodes, np.array(part_starts(n), np.uint32))
    )
    if not block:  # block 0 sends even empty columns, so that every part knows them all
        partitions = [
            partition or {name: x[:0] for name, x in columns.items()} for partition in partitions
        ]
    send(f"{folder}/{block}", partitions)


def sent_values(
    folder: str, block: int, by_node: np.ndarray, names: Sequence[str]
) -> list[np.ndarray]:
    """Read back the columns `names` that `send_values` wrote, in the order of the block's rows."""
    partitions = collect([f"{folder}/{block}"])
    position = inverse_permutation(by_node)
    return [
        np.concatenate([partition[name] for partition in partitions])[position] for name in names
    ]


def received_values(inbox: Inbox, first: int, end: int) -> dict[str, np.ndarray]:
    """Return the values of the nodes first..end, with NaN for a node that was sent none.

    Values arrive as float64, and each of their columns is contiguous, as Arrow needs. The exception
    is a float32 block. It becomes one column of lists, so it keeps its type and its order.
    """
    gathered: dict[str, np.ndarray] = {}
    for partition in map(dict, inbox.read()):
        positions = partition.pop("node").astype(np.intp) - first
        for name, array in partition.items():
            if name not in gathered:
                shape = end - first, *array.shape[1:]
                if array.ndim == 2 and array.dtype == np.float32:
                    gathered[name] = np.full(shape, np.nan, np.float32)
                else:
                    gathered[name] = np.full(shape, np.nan, order="F")
            gathered[name][positions] = array
    return gathered
