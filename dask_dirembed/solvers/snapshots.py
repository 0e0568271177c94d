"""Snapshots: periodic checkpoints of a solver, from which other ranks or a later run can resume."""

import time
import uuid
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..linalg.partition import RowPartition
from ..runtime.checkpoints import Checkpoints, DamagedError
from ..runtime.comm.communicator import RebalanceError
from ..storage import fs
from ..storage.arrays import Arrays, is_intact, save_arrays

_NAME = "solver"
# The interval between snapshots, as a multiple of the time that the last one took to save. This
# keeps the overhead under 4%.
_WORK_PER_SAVE = 25
_MIN_SECONDS = 0.2  # the shortest interval between snapshots


@dataclass(frozen=True)
class Record:
    """The folder of a snapshot's vectors, and the rest of the state that resuming needs."""

    folder: str
    iteration: int
    state: dict[str, Any]


def saved_iteration(checkpoints: Checkpoints) -> int | None:
    """Return the iteration of the last snapshot, or None if there is no readable one."""
    try:
        record = checkpoints.read(_NAME, Record)
    except DamagedError:
        return None
    return record[0].iteration if record else None


class Snapshots:
    """Saves and loads a solver's vectors.

    Each row block has a file of its own, so any number of ranks can load them.
    """

    def __init__(self, rows: RowPartition, checkpoints: Checkpoints) -> None:
        self._rows = rows
        self._checkpoints = checkpoints
        self._next_due: float | None = None
        self.seconds = 0.0

    def due(self) -> bool:
        """Whether to save now. The clock starts at a solver's first iteration."""
        comm = self._rows.comm
        now = time.monotonic()
        self._next_due = self._next_due or now + _MIN_SECONDS
        return comm.broadcast(bool, now >= self._next_due or comm.should_rebalance)

    def save(
        self, vectors: np.ndarray, dtype: DTypeLike, iteration: int, state: dict[str, Any]
    ) -> None:
        """Replace the last snapshot. If workers are waiting to join, then end the SPMD run."""
        rows = self._rows
        comm = self._rows.comm
        started = time.monotonic()
        parent = self._checkpoints.folder
        name = comm.broadcast(lambda: f"{_NAME}-{uuid.uuid4().hex}")

        def save_block(index: int, s: slice) -> None:
            path = f"{parent}/{name}/{rows.blocks[index]}"
            if vectors.strides[0] < vectors.strides[1]:  # keep the layout, to save a transposition
                save_arrays(path, columns=np.ascontiguousarray(vectors[s].T, dtype))
            else:
                save_arrays(path, rows=np.ascontiguousarray(vectors[s], dtype))

        rows.each_block(save_block)
        comm.gather(None)  # a barrier: all blocks are written
        if comm.is_root:
            self._checkpoints.save(_NAME, Record(f"{parent}/{name}", iteration, state))
            for entry in fs.listing(parent):
                if entry.startswith(f"{_NAME}-") and entry != name:
                    with fs.best_effort_cleanup():
                        fs.remove(f"{parent}/{entry}")
        if comm.broadcast(lambda: comm.should_rebalance):
            raise RebalanceError
        cost = time.monotonic() - started
        self.seconds += cost
        self._next_due = time.monotonic() + max(_MIN_SECONDS, _WORK_PER_SAVE * cost)

    def load(self, work: str = "solve") -> tuple[np.ndarray, int, dict[str, Any]] | None:
        """Return the last snapshot's vectors, iteration and state, if there is an intact one.

        `work` names the computation in progress messages.
        """
        rows = self._rows
        comm = self._rows.comm
        record = comm.broadcast(self._read_record)
        if record is None:
            return None
        paths = [f"{record.folder}/{block}" for block in rows.blocks]
        if not all(comm.all_gather(all(comm.map(is_intact, paths)))):
            comm.report(f"the solver checkpoint is damaged, so the {work} starts again")
            return None
        blocks = [a["rows"] if "rows" in a else a["columns"].T for a in map(Arrays, paths)]
        comm.report(f"resuming the {work} from iteration {record.iteration}")
        return np.concatenate(blocks), record.iteration, record.state

    def _read_record(self) -> Record | None:
        try:
            record = self._checkpoints.read(_NAME, Record)
        except DamagedError:
            return Record("damaged", 0, {})  # no such folder exists, so `load` reports the damage
        return record[0] if record else None
