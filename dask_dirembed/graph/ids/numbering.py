"""Number the nodes 0..n-1 in the order of their ids.

Ids other than small integers go through the sort of Frazer and McKellar, "Samplesort: a sampling
approach to minimal storage tree sorting", J. ACM 17(3), 1970. Our sample is evenly spaced in each
list of distinct ids, not random. A list sends its ids to their ranges, and gets their ranks back.
"""

from functools import partial
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...io.arrow import from_numpy, pack, to_numpy, unpack
from ...linalg.halo import look_up
from ...runtime.exchange import Inbox, Parcel, deliver, send
from ...runtime.runner import Runner
from ...runtime.shared_files import shared_arrays
from ...storage.arrays import Arrays, save_arrays
from ..edge_pieces import Piece
from ..sorting import group_by, runs
from .id_lists import IdKind, IdList, Scanned, listed
from .node_ids import NodeIds, save_ids, starts_of
from .subset import Subset, find_ends

_IDS_PER_FILE = 1 << 19
_RANGES_BEFORE_THEY_GROW = 64
# What a task that sorts holds for each id, besides copies of its bytes.
_SORTING_BYTES = 50


def number_nodes(
    runner: Runner, scanned: list[Scanned], task_bytes: float, ids_folder: str, scratch: str
) -> tuple[NodeIds, list[Piece]]:
    """Return the ids, and the edges with node numbers for ends. A task may hold `task_bytes`."""
    kind = IdKind.common(item.kind for item in scanned)
    pieces = [piece for item in scanned for piece in item.pieces]
    if kind.is_small and kind.most < sum(piece.rows for piece in pieces) + (1 << 20):
        return _by_marking(runner, pieces, kind, ids_folder, scratch)
    if unlisted := [item for item in scanned if not item.ids]:
        again = iter(runner.map(partial(listed, task_bytes), unlisted))
        scanned = [x for item in scanned for x in ([item] if item.ids else next(again))]
    return _by_sorting(runner, scanned, kind.type, task_bytes, ids_folder, scratch)


def _by_marking(
    runner: Runner, pieces: list[Piece], kind: IdKind, ids_folder: str, scratch: str
) -> tuple[NodeIds, list[Piece]]:
    """Number small integer ids through a bit for each."""
    sources, targets = find_ends(runner, pieces, kind.most + 1, f"{scratch}/ends")
    used = Subset.of(sources | targets)
    path = used.save(f"{scratch}/used")
    cuts = used.cuts(_IDS_PER_FILE)
    files = list(enumerate(pairwise(cuts)))
    save = partial(_save_members, path, kind.type, ids_folder)
    counts = runner.map(save, files) if len(files) > 1 else [save(*files)]
    if len(used) <= kind.most:
        pieces = runner.map(partial(_close_the_gaps, path), pieces)
    return NodeIds(ids_folder, starts_of(counts)), pieces


def _save_members(
    used: str, id_type: pa.DataType, folder: str, file: tuple[int, tuple[int, int]]
) -> int:
    k, (first, end) = file
    ids = first + np.flatnonzero(Subset.load(used).flags(first, end))
    save_ids(folder, k, from_numpy(ids).cast(id_type))
    return len(ids)


def _close_the_gaps(used: str, piece: Piece) -> Piece:
    return piece.renumbered(Subset.load(used).ranks)


def _by_sorting(
    runner: Runner,
    scanned: list[Scanned],
    id_type: pa.DataType,
    task_bytes: float,
    ids_folder: str,
    scratch: str,
) -> tuple[NodeIds, list[Piece]]:
    """Number ids of any kind by a sample sort, so that no process holds them all."""
    lists = [item.ids for item in scanned if item.ids]
    splitters = _splitters(lists, id_type, runner.slots(), task_bytes)
    save_arrays(f"{scratch}/splitters", ids=pack(splitters))
    asked = runner.starmap(partial(_ask, scratch), enumerate(x.path for x in lists))
    inboxes = deliver(runner, asked, f"{scratch}/relayed-ids")
    answer = partial(_answer, len(lists), ids_folder, scratch)
    answered, counts = zip(*runner.starmap(answer, enumerate(inboxes)), strict=True)
    starts = starts_of(list(counts))
    save_arrays(f"{scratch}/starts", starts=np.array(starts, np.uint32))
    inboxes = deliver(runner, answered, f"{scratch}/relayed-ranks")
    work = zip(lists, (item.pieces for item in scanned), inboxes, strict=True)
    numbered = runner.starmap(partial(_number_by_rank, scratch), work)
    return NodeIds(ids_folder, starts), [piece for pieces in numbered for piece in pieces]


def _splitters(
    lists: list[IdList], id_type: pa.DataType, slots: int, task_bytes: float
) -> pa.Array:
    """Return ids that cut all the lists' ids into ranges of about equal size."""
    sample = pa.concat_arrays([x.sample.cast(id_type) for x in lists])
    order = to_numpy(pc.sort_indices(sample))
    weights = np.concatenate([np.full(len(x.sample), x.count / len(x.sample)) for x in lists])
    below = np.cumsum(weights[order])
    ranges = below[-1] / _IDS_PER_FILE
    ranges = min(ranges, np.sqrt(ranges * _RANGES_BEFORE_THEY_GROW))
    to_fit = below[-1] * (_SORTING_BYTES + 3 * sample.nbytes / len(sample)) / task_bytes
    ranges = int(np.ceil(max(ranges, to_fit) / slots)) * slots
    firsts = order[np.searchsorted(below, below[-1] * np.arange(ranges) / ranges)]
    return sample.take(from_numpy(firsts)).unique()[1:]  # so each range has at least one id


def _ask(scratch: str, number: int, path: str) -> str:
    """Send a list's ids to the ranges that they fall in."""
    splitters = unpack(shared_arrays(f"{scratch}/splitters")["ids"])
    ids = unpack(Arrays(path)["ids"]).cast(splitters.type)
    order, cuts = group_by(_count_below(splitters, ids), len(splitters) + 1)
    save_arrays(f"{path}-order", order=order)
    parcels = (
        {"ids": pack(ids.take(from_numpy(order[first:end]))), "asker": np.array([number])}
        if first < end
        else None
        for first, end in pairwise(cuts)
    )
    send(f"{path}-asked", parcels)
    return f"{path}-asked"


def _count_below(splitters: pa.Array, ids: pa.Array) -> np.ndarray:
    """How many of the sorted splitters are at most each id, by bisection on any Arrow type."""
    found = np.zeros(len(ids), np.uint32)
    for s in runs(len(ids), 1 << 16):
        some, own = ids[s], found[s]
        for bit in reversed(range(len(splitters).bit_length())):
            trial = np.minimum(own + (1 << bit), len(splitters))
            passed = pc.less_equal(splitters.take(from_numpy(trial - 1)), some)
            own += (trial - own) * to_numpy(passed.cast(pa.uint8()))
    return found


def _answer(lists: int, ids_folder: str, scratch: str, k: int, inbox: Inbox) -> tuple[str, int]:
    """Sort the distinct ids of one range, and send each list the ranks of its own among them."""
    parcels = inbox.parcels()
    encoded = pa.chunked_array([unpack(x["ids"]) for x in parcels]).dictionary_encode().chunks
    distinct = encoded[-1].dictionary
    order = pc.sort_indices(distinct)
    save_ids(ids_folder, k, distinct.take(order))
    ranks = np.empty(len(order), np.uint32)
    ranks[to_numpy(order)] = np.arange(len(order))
    answers: list[Parcel | None] = [None] * lists
    for parcel, chunk in zip(parcels, encoded, strict=True):
        own = ranks[to_numpy(chunk.indices)]
        answers[parcel["asker"][0]] = {"ranks": own, "range": np.array([k])}
    send(path := f"{scratch}/ranks-{k}", answers)
    return path, len(order)


def _number_by_rank(scratch: str, ids: IdList, pieces: list[Piece], inbox: Inbox) -> list[Piece]:
    starts = shared_arrays(f"{scratch}/starts")["starts"]
    numbers = np.empty(ids.count, np.uint32)
    numbers[Arrays(f"{ids.path}-order")["order"]] = np.concatenate(
        [starts[x["range"][0]] + x["ranks"] for x in inbox.parcels()]
    )
    return [piece.renumbered(partial(look_up, numbers)) for piece in pieces]
