"""Number the nodes 0..n-1 in the order of their ids, and remember which id each number has.

Ids other than small integers go through the sort of Frazer and McKellar, "Samplesort: a sampling
approach to minimal storage tree sorting", J. ACM 17(3), 1970. Our sample is evenly spaced in each
piece, not random, and only distinct ids are sorted.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...blocks.halo import look_up, mark
from ...errors import InputError
from ...io.arrow import flags, from_numpy, pack, to_numpy, unpack
from ...io.formats.matrices.sparse import MAX_GRAPH_NODES
from ...io.ids import comparable
from ...io.suspects import folded
from ...runtime.runner import Runner
from ...storage.arrays import Arrays, save_arrays
from ..pieces import Piece, fold
from ..scan import IdKind, Scanned, list_ids
from ..sorting import group_by

_ROWS_PER_RANGE = 4 << 20


@dataclass(frozen=True)
class NodeIds:
    """The sorted ids, in files that each hold the nodes from one of `starts` on."""

    folder: str
    starts: list[int]
    uuids: bool = False  # whether the bytes are UUIDs
    first_target: int | None = None  # of a bipartite graph, whose two sides are each sorted

    def __len__(self) -> int:
        return self.starts[-1]

    @property
    def sides(self) -> list[range]:
        """The nodes of a bipartite graph's sources, and then those of its targets."""
        assert self.first_target is not None
        return [range(self.first_target), range(self.first_target, len(self))]

    def side_of(self, nodes: np.ndarray) -> np.ndarray:
        """1 for each target of a bipartite graph, and 0 for any other node."""
        return (nodes >= (self.first_target or len(self))).view(np.uint8)

    def files(self) -> Iterator[tuple[int, pa.Array]]:
        """Each file's first node, and its ids."""
        for k, first in enumerate(self.starts[:-1]):
            yield first, self.file(k)

    def file(self, k: int) -> pa.Array:
        return unpack(Arrays(f"{self.folder}/{k}")["ids"])

    def find(
        self, ids: pa.Array, any_spelling: bool = False, side: range | None = None
    ) -> np.ndarray:
        """Each id's node, or -1. In a bipartite graph, say on which of its `sides` to look."""
        nodes = np.full(len(ids), -1)
        for first, listed in self.files():
            if side and first not in side:
                continue
            wanted = ids
            if any_spelling and pa.large_string() in (ids.type, listed.type):
                wanted, listed = map(_in_one_spelling, (ids, listed))
            elif listed.type == ids.type:
                # These ids are sorted, and so are a result's: each of its parts meets only a few.
                low, high = (end.as_py() for end in pc.min_max(ids).values())
                start = bisect_left(listed, low, key=_value)
                first += start
                listed = listed[start : bisect_right(listed, high, key=_value)]
            if len(listed):
                places = pc.index_in(*comparable(wanted, listed))
                found = np.flatnonzero(flags(places.is_valid()))
                nodes[found] = first + to_numpy(places.drop_null())
        return nodes

    def take(self, nodes: np.ndarray) -> pa.Array:
        """The ids of some nodes."""
        files = np.searchsorted(self.starts, nodes, side="right") - 1
        order, cuts = group_by(files, len(self.starts) - 1)
        parts = [
            self.file(k).take(from_numpy(nodes[order[first:end]] - self.starts[k]))
            for k, (first, end) in enumerate(pairwise(cuts))
            if first < end or not len(nodes)
        ]
        ids = (
            parts[0]
            if len(parts) == 1
            else pa.concat_arrays(parts).take(from_numpy(np.argsort(order)))
        )
        return ids.cast(pa.binary(16)).cast(pa.uuid()) if self.uuids else ids


def _in_one_spelling(ids: pa.Array) -> pa.Array:
    return folded(ids) if ids.type == pa.large_string() else ids


def _value(scalar: pa.Scalar) -> object:
    return scalar.as_py()


def number_nodes(
    runner: Runner, scanned: list[Scanned], ids_folder: str, scratch: str
) -> tuple[NodeIds, list[Piece]]:
    """The ids, and the edges with node numbers for endpoints."""
    kind = IdKind.common(item.kind for item in scanned)
    pieces = [item.piece for item in scanned]
    rows = sum(piece.rows for piece in pieces)
    if kind.is_small and kind.most < rows + (1 << 20):
        return _by_table(runner, pieces, kind, ids_folder, scratch)
    return _by_sorting(runner, scanned, kind, ids_folder, scratch)


def _by_table(
    runner: Runner, pieces: list[Piece], kind: IdKind, ids_folder: str, scratch: str
) -> tuple[NodeIds, list[Piece]]:
    """Number small integer ids through a table with a place for each."""
    seen = fold(runner, pieces, kind.most + 1, partial(_find_ids, kind.most + 1), np.logical_or)
    ids = np.flatnonzero(seen)
    save_arrays(f"{ids_folder}/0", ids=pack(from_numpy(ids).cast(kind.type)))
    if len(ids) < len(seen):
        save_arrays(f"{scratch}/numbers", numbers=np.cumsum(seen, dtype=np.uint32) - seen)
        pieces = runner.map(partial(renumber_by_table, f"{scratch}/numbers"), pieces)
    return NodeIds(ids_folder, [0, len(ids)]), pieces


def _find_ids(size: int, pieces: list[Piece]) -> np.ndarray:
    seen = np.zeros(size, bool)
    for piece in pieces:
        for endpoints in piece.load()[:2]:
            mark(endpoints, seen)
    return seen


def renumber_by_table(table: str, piece: Piece) -> Piece:
    return _renumbered(piece, Arrays(table)["numbers"])


def _renumbered(piece: Piece, numbers: np.ndarray) -> Piece:
    source, target, _ = piece.load()
    ends = look_up(numbers, source), look_up(numbers, target)
    return piece.with_ends(*ends, f"{piece.path}-numbered")


def _by_sorting(
    runner: Runner, scanned: list[Scanned], kind: IdKind, ids_folder: str, scratch: str
) -> tuple[NodeIds, list[Piece]]:
    """Number ids of any kind by a sample sort, so that no process holds them all."""
    sample = pa.concat_arrays([item.sample.cast(kind.type) for item in scanned]).unique()
    rows = sum(item.piece.rows for item in scanned)
    ranges = min(max(runner.slots(), -(-rows // _ROWS_PER_RANGE)), len(sample))
    splitters = sample.take(pc.sort_indices(sample)).take(
        from_numpy(np.arange(1, ranges) * len(sample) // ranges)
    )
    pieces, cuts = zip(*runner.map(partial(_cut_ids, kind.type, splitters), scanned), strict=True)
    lists = [f"{piece.path}-ids" for piece in pieces]
    counts = runner.map(partial(_sort_ids, lists, ids_folder, scratch), range(ranges))
    starts = [0, *np.cumsum(counts).tolist()]
    if starts[-1] > MAX_GRAPH_NODES:
        raise InputError(f"The graph has {starts[-1]:,} nodes. The most is {MAX_GRAPH_NODES:,}.")
    sizes = np.diff(cuts)
    offsets = np.cumsum(sizes, axis=0) - sizes
    work = zip(pieces, offsets, strict=True)
    return NodeIds(ids_folder, starts), runner.map(partial(_number_by_rank, scratch, starts), work)


def _cut_ids(id_type: pa.DataType, splitters: pa.Array, item: Scanned) -> tuple[Piece, np.ndarray]:
    """Group a piece's distinct ids by the range that they fall in."""
    piece = item.piece
    if item.kind.is_small:
        source, target, ids = list_ids(*map(from_numpy, piece.load()[:2]))
        piece = piece.with_ends(source, target, f"{piece.path}-listed")
    else:
        ids = unpack(Arrays(piece.path)["ids"])
    ids = ids.cast(id_type)
    order, cuts = group_by(_count_below(splitters, ids), len(splitters) + 1)
    save_arrays(f"{piece.path}-ids", ids=pack(ids.take(from_numpy(order))), order=order, cuts=cuts)
    return piece, cuts


def _count_below(splitters: pa.Array, ids: pa.Array) -> np.ndarray:
    """How many of the sorted splitters are at most each id, by bisection on any Arrow type."""
    found = np.zeros(len(ids), np.int64)
    for bit in reversed(range(len(splitters).bit_length())):
        trial = np.minimum(found + (1 << bit), len(splitters))
        passed = pc.less_equal(splitters.take(from_numpy(trial - 1)), ids)
        found = np.where(to_numpy(passed.cast(pa.uint8())), trial, found)
    return found


def _sort_ids(lists: list[str], ids_folder: str, scratch: str, k: int) -> int:
    """Sort the distinct ids of one range, and rank each piece's ids among them."""
    parts = []
    for arrays in map(Arrays, lists):
        parts.append(unpack(arrays["ids"])[arrays["cuts"][k] : arrays["cuts"][k + 1]])
    encoded = pa.concat_arrays(parts).dictionary_encode()
    order = pc.sort_indices(encoded.dictionary)
    ranks = np.empty(len(order), np.uint32)
    ranks[to_numpy(order)] = np.arange(len(order))
    save_arrays(f"{ids_folder}/{k}", ids=pack(encoded.dictionary.take(order)))
    save_arrays(f"{scratch}/ranks-{k}", ranks=ranks[to_numpy(encoded.indices)])
    return len(order)


def _number_by_rank(scratch: str, starts: list[int], work: tuple[Piece, np.ndarray]) -> Piece:
    piece, offsets = work
    listed = Arrays(f"{piece.path}-ids")
    numbers = np.empty(len(listed["order"]), np.uint32)
    for k, (first, end) in enumerate(pairwise(listed["cuts"])):
        ranks = Arrays(f"{scratch}/ranks-{k}").part("ranks", offsets[k], offsets[k] + end - first)
        numbers[listed["order"][first:end]] = starts[k] + ranks
    return _renumbered(piece, numbers)
