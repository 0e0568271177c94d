"""Coarsen the graph into small aggregates of nodes, whose graph one task can hold and order.

Every node points at whichever of itself and its neighbours has the lowest hash, and the trees of
pointers are the aggregates. That takes one pass over the edges, and finding the links between
aggregates takes another. Both ignore hubs, which are nodes of very high degree, and small
components. All other nodes are called *ordinary*.

The trees' roots are local minima of a random order, as in a round of Luby, "A simple parallel
algorithm for the maximal independent set problem", SIAM J. Comput. 15(4), 1986. We use a fixed hash
and stop after one round, so a node may lie several links from its root.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product
from posixpath import basename
from typing import Any

import numpy as np

from ...jit.compiler import inlined, kernel
from ...jit.lookahead import NEAR_AHEAD, prefetch_indexed
from ...jit.simd import pointer, prefetch
from ...linalg.halo import look_up
from ...runtime.file_shuffle import Inbox, deliver, send, split_by_receiver
from ...runtime.runner import Runner
from ...runtime.shared_files import shared_arrays
from ...storage.arrays import Arrays, save_arrays
from ..edge_pieces import Piece, piece_groups, prefetch_ends
from ..sorting import slices_of
from .components import WeakComponents

# A graph with more linked pairs of aggregates per node than this is taken to have no locality.
_MAX_PAIRS_PER_NODE = 2
# A node is a hub if its degree is more than this many times the mean. It is close to everything, so
# its links say nothing about where a node lies.
_HUB_TIMES_MEAN_DEGREE = 10
_MIN_EXPECTED_REPEATS = 100  # so that half as many cannot come about by chance
_PAIRS_PER_RANGE = 1 << 22  # the most pairs that one merging task gets, on average
_HASH_MULTIPLIER = 0x2C1B3C6D  # odd, so that the hash can be inverted
_IGNORED = np.uint32(2**32 - 1)  # in place of the pointer, hash or aggregate of an ignored node

Links = tuple[np.ndarray, np.ndarray]
"""The `indptr` and the neighbours of CSR rows."""


@dataclass(frozen=True)
class AggregateGraph:
    """A file with each node's `aggregate`, and files of the pairs of aggregates that are linked.

    A node outside the large components has the number `count`.
    """

    path: str
    count: int
    pairs: list[str]

    def of_nodes(self) -> np.ndarray:
        return Arrays(self.path)["aggregate"]

    def links(self, numbers: np.ndarray | None = None) -> Links:
        """Return the graph in CSR, with aggregate k renumbered as numbers[k] if that is given.

        Only one file of pairs is in memory at a time.
        """

        def load(path: str, end: str) -> np.ndarray:
            return Arrays(path)[end] if numbers is None else look_up(numbers, Arrays(path)[end])

        passes = list(product((("low", "high"), ("high", "low")), self.pairs))
        cursor = np.zeros(self.count + 2, np.int64)
        for (end, _), path in passes:
            np.add.at(cursor[2:], load(path, end), 1)
        np.cumsum(cursor, out=cursor)
        neighbours = np.empty(cursor[-1], np.uint32)
        for (end, other), path in passes:
            _scatter(load(path, end), load(path, other), cursor[1:], neighbours)
        return cursor[:-1], neighbours


def find_aggregates(
    runner: Runner, pieces: list[Piece], components: WeakComponents, large: int, scratch: str
) -> AggregateGraph | None:
    """Aggregate the first `large` components. Returns None if they have no locality.

    Without locality, nearly every edge links a different pair of aggregates.
    """
    path = f"{scratch}/aggregates"
    sizes = components.sizes
    limit = _MAX_PAIRS_PER_NODE * int(sizes[:large].sum())
    groups = piece_groups(runner, pieces, n := int(sizes.sum()))
    runner.map(partial(_save_ordinary, components, large), [f"{path}-ordinary"])
    find = partial(_find_lowest, f"{path}-ordinary", n)
    merge: Callable[..., Any] = np.minimum
    count = runner.reduce(find, groups, merge, partial(_save_aggregates, components, large, path))
    ranges = -(-len(groups) * limit // _PAIRS_PER_RANGE)
    firsts = (np.arange(ranges + 1, dtype=np.uint64) * count // ranges) << np.uint64(32)
    rows = sum(piece.rows for piece in pieces)
    sent = runner.map(partial(_send_pairs, path, limit, rows, firsts), groups)
    if not all(sent):
        return None
    inboxes = deliver(runner, sent, f"{scratch}/relayed")
    files = [f"{scratch}/pairs-{k}" for k in range(ranges)]
    if sum(runner.starmap(_merge_pairs, zip(files, inboxes, strict=True))) > limit:
        return None
    return AggregateGraph(path, count, files)


def _save_ordinary(components: WeakComponents, large: int, path: str) -> None:
    mean = components.links[:large].sum() / components.sizes[:large].sum()
    is_small = components.load("degree") <= int(_HUB_TIMES_MEAN_DEGREE * mean)
    save_arrays(path, ordinary=np.packbits((components.load("component") < large) & is_small))


def _save_aggregates(
    components: WeakComponents, large: int, path: str, pointers: np.ndarray
) -> int:
    """Store each node's aggregate and whether it is ordinary, and count the aggregates.

    `pointers` is what `_find_lowest` gives for all edges, and is overwritten.
    """
    in_large = components.load("component") < large
    for s in slices_of(len(in_large)):
        itself = np.where(in_large[s], np.arange(s.start, s.stop, dtype=np.uint32), _IGNORED)
        pointers[s] = np.where(pointers[s], _inverse_hash(pointers[s]), itself)
    aggregate, count = _follow_pointers(pointers)
    save_arrays(path, aggregate=aggregate, ordinary=Arrays(f"{path}-ordinary")["ordinary"])
    return count


def _find_lowest(path: str, n: int, pieces: list[Piece]) -> np.ndarray:
    """Return the lowest hash among each ordinary node and its neighbours in these pieces."""
    lowest = _hashes(np.unpackbits(shared_arrays(path)["ordinary"], count=n).view(bool))
    for piece in pieces:
        _update_lowest(lowest, *piece.load())
    return lowest


def _send_pairs(path: str, limit: int, rows: int, firsts: np.ndarray, pieces: list[Piece]) -> str:
    """Find the distinct pairs of aggregates that the pieces link, and range-partition them.

    A pair is packed into 64 bits, and `firsts` are the boundaries of the ranges. Returns the file's
    path, or "" if there are more than `limit` pairs among all `rows` of the graph.
    """
    aggregate = _aggregates_of_ordinary_nodes(shared_arrays(path))
    recent = np.zeros(1 << max(10, (len(aggregate) // 4).bit_length()), np.uint64)
    compact_at = limit * 5 // 4
    pairs = np.empty(compact_at + max(piece.rows for piece in pieces), np.uint64)
    count = 0
    for piece in pieces:
        added = _list_pairs(aggregate, *piece.load(), pairs[count:])
        count += _drop_recent(pairs[count : count + added], recent)
        if count > compact_at or piece in (pieces[0], pieces[-1]):
            count = _keep_distinct(pairs[:count])
            if count > limit or (
                piece is pieces[0] and _repeats_too_seldom(added, count, piece.rows / rows, limit)
            ):
                return ""
    name = f"{path}-{basename(pieces[0].path)}"
    send(name, split_by_receiver({"pairs": pairs}, np.searchsorted(pairs[:count], firsts)))
    return name


def _repeats_too_seldom(listed: int, distinct: int, share: float, limit: int) -> bool:
    """Whether a `share` of the rows shows that all of them have more than `limit` distinct pairs.

    With that many, a random sample has the fewest repeats if all pairs are equally frequent. Rows
    that are sorted by their nodes only have more.
    """
    frequency = listed / share / limit
    expected = listed - limit * (1 - (1 - share) ** frequency)
    return frequency > 1 and expected > _MIN_EXPECTED_REPEATS and listed - distinct < expected / 2


def _aggregates_of_ordinary_nodes(stored: Arrays) -> np.ndarray:
    """Return each node's aggregate, or _IGNORED if the node is not ordinary."""
    aggregate = stored["aggregate"]
    return np.where(np.unpackbits(stored["ordinary"], count=len(aggregate)), aggregate, _IGNORED)


def _merge_pairs(path: str, inbox: Inbox) -> int:
    """Store the distinct pairs of one range, and count them."""
    pairs = np.concatenate([np.empty(0, np.uint64), *(x["pairs"] for x in inbox.read())])
    pairs = pairs[: _keep_distinct(pairs)]
    save_arrays(path, low=(pairs >> np.uint64(32)).astype(np.uint32), high=pairs.astype(np.uint32))
    return len(pairs)


@kernel("u4[:], u4[:], i8[:], u4[:]")
def _scatter(labels: np.ndarray, values: np.ndarray, cursor: np.ndarray, out: np.ndarray) -> None:
    for at in range(len(labels)):
        out[cursor[labels[at]]] = values[at]
        cursor[labels[at]] += 1


def _keep_distinct(pairs: np.ndarray) -> int:
    """Move the distinct pairs to the front, in order, and count them."""
    pairs.sort()
    return _drop_adjacent_duplicates(pairs)


@kernel("u8[:]")
def _drop_adjacent_duplicates(pairs: np.ndarray) -> int:
    count = min(1, len(pairs))
    for at in range(1, len(pairs)):
        pairs[count] = pairs[at]
        count += pairs[at] != pairs[count - 1]
    return count


@inlined
def _hash(node: Any) -> Any:
    """A permutation of the 32-bit numbers that takes no node to 0."""
    value = np.uint32((node + 1) * _HASH_MULTIPLIER)
    return np.uint32((value ^ (value >> 16)) * _HASH_MULTIPLIER)


@kernel("b1[:]")
def _hashes(ordinary: np.ndarray) -> np.ndarray:
    """Each ordinary node's hash, and 0 for the others."""
    hashes = np.zeros(len(ordinary), np.uint32)
    for node in range(len(hashes)):
        if ordinary[node]:
            hashes[node] = _hash(node)
    return hashes


def _inverse_hash(hashes: np.ndarray) -> np.ndarray:
    """The nodes that have these hashes."""
    inverse = np.uint32(pow(_HASH_MULTIPLIER, -1, 2**32))
    value = hashes * inverse
    return (value ^ (value >> 16)) * inverse - np.uint32(1)


@kernel("u4[:], u4[:], u4[:], W[:]")
def _update_lowest(
    lowest: np.ndarray, source: np.ndarray, target: np.ndarray, weight: np.ndarray
) -> None:
    """Lower each node's entry in `lowest` to the lowest hash among its neighbours."""
    for row in range(len(source)):
        prefetch_ends(pointer(lowest), 1, pointer(source), pointer(target), row, len(source))
        a, b = source[row], target[row]
        if weight[row] > 0:
            # An ignored node counts as having the largest hash, so it is never chosen.
            hash_a = _hash(a) if lowest[a] else _IGNORED
            hash_b = _hash(b) if lowest[b] else _IGNORED
            lowest[a], lowest[b] = min(lowest[a], hash_b), min(lowest[b], hash_a)


@kernel("u4[:]")
def _follow_pointers(pointers: np.ndarray) -> tuple[np.ndarray, int]:
    """Number the nodes that point at themselves, and give every node the number of its root."""
    aggregate = np.empty_like(pointers)
    count = 0
    for node in range(len(pointers)):
        aggregate[node] = count
        count += pointers[node] == node
    for node in range(len(pointers)):
        prefetch_indexed(pointer(pointers), pointer(pointers), node + NEAR_AHEAD, len(pointers))
        root = pointers[node]
        if root == _IGNORED:
            aggregate[node] = count
            continue
        while pointers[root] != root:
            root = pointers[root]
        aggregate[node] = aggregate[root]
    return aggregate, count


@kernel("u4[:], u4[:], u4[:], W[:], u8[:]")
def _list_pairs(
    aggregate: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    weight: np.ndarray,
    out: np.ndarray,
) -> int:
    """Write to `out` the pair of aggregates that each edge joins, and return their number."""
    count = 0
    for row in range(len(source)):
        prefetch_ends(pointer(aggregate), 1, pointer(source), pointer(target), row, len(source))
        a, b = aggregate[source[row]], aggregate[target[row]]
        out[count] = (np.uint64(min(a, b)) << np.uint64(32)) | np.uint64(max(a, b))
        count += (a != b) & (max(a, b) != _IGNORED) & (weight[row] > 0)
    return count


@inlined
def _slot(pair: Any, slots: int) -> Any:
    return np.int64(_hash(np.uint32(pair >> np.uint64(32))) + _hash(np.uint32(pair))) & (slots - 1)


@kernel("u8[:], u8[:]")
def _drop_recent(pairs: np.ndarray, recent: np.ndarray) -> int:
    """Drop most duplicates, using a hash table of recent pairs.

    The remaining pairs are moved to the front, and their number is returned.
    """
    count = 0
    for at in range(len(pairs)):
        prefetch(pointer(recent), _slot(pairs[min(at + NEAR_AHEAD, len(pairs) - 1)], len(recent)))
        pair = pairs[at]
        slot = _slot(pairs[at], len(recent))
        pairs[count] = pair
        count += recent[slot] != pair
        recent[slot] = pair
    return count
