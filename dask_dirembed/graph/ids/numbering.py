"""Number the nodes 0..n-1 in the order of their ids.

Small integer ids are numbered through a bitmap. All others go through the sort of Frazer and
McKellar, "Samplesort: a sampling approach to minimal storage tree sorting", J. ACM 17(3), 1970.

The tasks that read the edges have each left lists of distinct ids (see `id_lists`). Our sample is
evenly spaced in each list, not random, and gives the *splitters* that cut the ids into *ranges*.
Each list's ids are shuffled to their ranges, and their positions in the sorted ranges, called their
ranks, are shuffled back.
"""

from functools import partial
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...io.arrow import from_numpy, pack, to_numpy, unpack
from ...linalg.halo import look_up
from ...runtime.file_shuffle import Inbox, ShufflePartition, deliver, send
from ...runtime.runner import Runner
from ...runtime.shared_files import shared_arrays
from ...storage.arrays import Arrays, save_arrays
from ..edge_pieces import Piece
from ..sorting import group_by, slices_of
from .id_lists import IdKind, IdList, UnnumberedPieces, with_id_lists
from .node_ids import NodeIds, save_ids, starts_of
from .subset import Subset, endpoint_bitmaps

_IDS_PER_FILE = 1 << 19  # the usual size of a range, and so of a file of sorted ids
# Beyond this many ranges, their number and size both grow as the square root of the number of ids.
_MAX_USUAL_SIZE_RANGES = 64
# The memory that sorting needs for each id, besides copies of its bytes.
_SORTING_BYTES = 50


def number_nodes(
    runner: Runner,
    scanned: list[UnnumberedPieces],
    task_bytes: float,
    ids_folder: str,
    scratch: str,
) -> tuple[NodeIds, list[Piece]]:
    """Return the sorted ids, and the pieces with node numbers in place of ids.

    The ids are stored in `ids_folder`. `task_bytes` is the memory that one task may use.
    """
    kind = IdKind.common(item.kind for item in scanned)
    pieces = [piece for item in scanned for piece in item.pieces]
    if kind.is_small and kind.most < sum(piece.rows for piece in pieces) + (1 << 20):
        return _by_bitmap(runner, pieces, kind, ids_folder, scratch)
    if unlisted := [item for item in scanned if not item.ids]:
        with_lists = iter(runner.map(partial(with_id_lists, task_bytes), unlisted))
        scanned = [x for item in scanned for x in ([item] if item.ids else next(with_lists))]
    return _by_sorting(runner, scanned, kind.type, task_bytes, ids_folder, scratch)


def _by_bitmap(
    runner: Runner, pieces: list[Piece], kind: IdKind, ids_folder: str, scratch: str
) -> tuple[NodeIds, list[Piece]]:
    """Number small integer ids by their rank in a bitmap of those that occur."""
    sources, targets = endpoint_bitmaps(runner, pieces, kind.most + 1, f"{scratch}/ends")
    used = Subset.of(sources | targets)
    path = used.save(f"{scratch}/used")
    cuts = used.cuts(_IDS_PER_FILE)
    files = list(enumerate(pairwise(cuts)))
    save = partial(_save_members, path, kind.type, ids_folder)
    counts = runner.map(save, files) if len(files) > 1 else [save(*files)]
    if len(used) <= kind.most:
        pieces = runner.map(partial(_renumber_by_rank, path), pieces)
    return NodeIds(ids_folder, starts_of(counts)), pieces


def _save_members(
    used: str, id_type: pa.DataType, folder: str, file: tuple[int, tuple[int, int]]
) -> int:
    """Store one range of the bitmap's ids as a file of ids, and return their number."""
    k, (first, end) = file
    ids = first + np.flatnonzero(Subset.load(used).flags(first, end))
    save_ids(folder, k, from_numpy(ids).cast(id_type))
    return len(ids)


def _renumber_by_rank(used: str, piece: Piece) -> Piece:
    return piece.renumbered(Subset.load(used).ranks)


def _by_sorting(
    runner: Runner,
    scanned: list[UnnumberedPieces],
    id_type: pa.DataType,
    task_bytes: float,
    ids_folder: str,
    scratch: str,
) -> tuple[NodeIds, list[Piece]]:
    """Number ids of any kind by a sample sort, so that no process holds them all."""
    lists = [item.ids for item in scanned if item.ids]
    splitters = _splitters(lists, id_type, runner.slots(), task_bytes)
    save_arrays(f"{scratch}/splitters", ids=pack(splitters))
    sent = runner.starmap(partial(_send_to_ranges, scratch), enumerate(x.path for x in lists))
    inboxes = deliver(runner, sent, f"{scratch}/relayed-ids")
    sort_range = partial(_sort_range, len(lists), ids_folder, scratch)
    ranks, counts = zip(*runner.starmap(sort_range, enumerate(inboxes)), strict=True)
    starts = starts_of(list(counts))
    save_arrays(f"{scratch}/starts", starts=np.array(starts, np.uint32))
    inboxes = deliver(runner, ranks, f"{scratch}/relayed-ranks")
    arguments = zip(lists, (item.pieces for item in scanned), inboxes, strict=True)
    numbered = runner.starmap(partial(_renumber_pieces, scratch), arguments)
    return NodeIds(ids_folder, starts), [piece for pieces in numbered for piece in pieces]


def _splitters(
    lists: list[IdList], id_type: pa.DataType, slots: int, task_bytes: float
) -> pa.Array:
    """Return ids that cut all the lists' ids into ranges of about equal size."""
    sample = pa.concat_arrays([x.sample.cast(id_type) for x in lists])
    order = to_numpy(pc.sort_indices(sample))
    weights = np.concatenate([np.full(len(x.sample), x.count / len(x.sample)) for x in lists])
    cumulative = np.cumsum(weights[order])
    ranges = cumulative[-1] / _IDS_PER_FILE
    ranges = min(ranges, np.sqrt(ranges * _MAX_USUAL_SIZE_RANGES))
    needed_for_memory = (
        cumulative[-1] * (_SORTING_BYTES + 3 * sample.nbytes / len(sample)) / task_bytes
    )
    ranges = int(np.ceil(max(ranges, needed_for_memory) / slots)) * slots
    firsts = order[np.searchsorted(cumulative, cumulative[-1] * np.arange(ranges) / ranges)]
    return sample.take(from_numpy(firsts)).unique()[1:]  # so each range has at least one id


def _send_to_ranges(scratch: str, number: int, path: str) -> str:
    """Send a list's ids to the ranges that they fall in."""
    splitters = unpack(shared_arrays(f"{scratch}/splitters")["ids"])
    ids = unpack(Arrays(path)["ids"]).cast(splitters.type)
    order, cuts = group_by(_range_of(splitters, ids), len(splitters) + 1)
    save_arrays(f"{path}-order", order=order)
    partitions = (
        {"ids": pack(ids.take(from_numpy(order[first:end]))), "list": np.array([number])}
        if first < end
        else None
        for first, end in pairwise(cuts)
    )
    send(f"{path}-sent", partitions)
    return f"{path}-sent"


def _range_of(splitters: pa.Array, ids: pa.Array) -> np.ndarray:
    """Count the sorted splitters that are at most each id, by binary search on any Arrow type."""
    counts = np.zeros(len(ids), np.uint32)
    for s in slices_of(len(ids), 1 << 16):
        chunk, chunk_counts = ids[s], counts[s]
        for bit in reversed(range(len(splitters).bit_length())):
            trial = np.minimum(chunk_counts + (1 << bit), len(splitters))
            passed = pc.less_equal(splitters.take(from_numpy(trial - 1)), chunk)
            chunk_counts += (trial - chunk_counts) * to_numpy(passed.cast(pa.uint8()))
    return counts


def _sort_range(lists: int, ids_folder: str, scratch: str, k: int, inbox: Inbox) -> tuple[str, int]:
    """Sort and store the distinct ids of range k, and send each list the ranks of its own ids.

    `lists` is the number of lists. Returns the file of ranks, and the number of distinct ids.
    """
    partitions = inbox.read()
    encoded = pa.chunked_array([unpack(x["ids"]) for x in partitions]).dictionary_encode().chunks
    distinct = encoded[-1].dictionary
    order = pc.sort_indices(distinct)
    save_ids(ids_folder, k, distinct.take(order))
    ranks = np.empty(len(order), np.uint32)
    ranks[to_numpy(order)] = np.arange(len(order))
    replies: list[ShufflePartition | None] = [None] * lists
    for partition, chunk in zip(partitions, encoded, strict=True):
        own = ranks[to_numpy(chunk.indices)]
        replies[partition["list"][0]] = {"ranks": own, "range": np.array([k])}
    send(path := f"{scratch}/ranks-{k}", replies)
    return path, len(order)


def _renumber_pieces(scratch: str, ids: IdList, pieces: list[Piece], inbox: Inbox) -> list[Piece]:
    """Replace each id's index in its list with its node number, in that list's pieces."""
    starts = shared_arrays(f"{scratch}/starts")["starts"]
    numbers = np.empty(ids.count, np.uint32)
    numbers[Arrays(f"{ids.path}-order")["order"]] = np.concatenate(
        [starts[x["range"][0]] + x["ranks"] for x in inbox.read()]
    )
    return [piece.renumbered(partial(look_up, numbers)) for piece in pieces]
