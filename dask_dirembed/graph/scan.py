"""Read the input once, and leave it in the work directory as plain arrays."""

from functools import partial

import numpy as np
import pyarrow as pa

from ..io.batch import Batch, Split
from ..io.tally import Tally
from ..runtime.runner import Runner, share_out
from .ids.lists import Columns, PieceWriter, Scanned
from .pieces import narrowed

_MAX_ROWS_PER_TASK = 1 << 27


def scan(
    runner: Runner, splits: list[Split], task_bytes: float, folder: str
) -> tuple[list[Scanned], Tally]:
    """Read all splits in parallel. Also returns the sum of their tallies.

    Tasks are few and long, since an id is sorted once for each list that has it.
    """
    sizes = [split.size for split in splits]
    turns = 1 + sum(sizes) // (runner.slots() * _MAX_ROWS_PER_TASK)
    groups = share_out(splits, sizes, runner.slots() * turns)
    # 7.0 is 7 only if every id is a whole number, which no one task can know.
    for whole_floats in (True, False):
        results = runner.starmap(
            partial(_read, folder, task_bytes, whole_floats), enumerate(groups)
        )
        scanned = [item for items, _ in results for item in items]
        tally = sum((tally for _, tally in results), Tally())
        all_integers = all(pa.types.is_integer(item.kind.type) for item in scanned)
        if all_integers or not tally.whole_floats_converted:
            break
    return scanned, tally


def _read(
    folder: str, task_bytes: float, whole_floats: bool, task: int, splits: list[Split]
) -> tuple[list[Scanned], Tally]:
    writer = PieceWriter(f"{folder}/{task}", task_bytes)
    tally = Tally()
    for split in splits:
        for batch in split.batches():
            if len(batch.source):
                batch = batch.typed(whole_floats)
                writer.add(batch.source, batch.target, _other_columns(batch))
            tally += batch.tally
    return writer.finish(), tally


def _other_columns(batch: Batch) -> Columns:
    columns = {}
    if batch.weight is not None:
        columns["weight"] = narrowed(batch.weight, np.uint8, np.float32)
    if batch.walks is not None:
        columns["walk"] = batch.walks
    return columns
