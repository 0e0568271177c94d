"""Turn the marked events of walks into steps, and count where the walks start and end.

If a walk's end is an outcome, the walk is cut at its first target, and an end anywhere else is an
exit. The chain's absorption probabilities, averaged over the walks' starts, are then exactly the
shares of the outcomes in the input. A gap in a walk is neither an end nor a start.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ...graph.build import ReadEdges
from ...graph.edge_pieces import Piece, reduce_over_edges
from ...io.batch import EventMark
from ...runtime.runner import Runner
from ...storage.arrays import Arrays, save_arrays
from ...storage.workdir import WorkDir


def with_walk_ends(runner: Runner, work: WorkDir, read: ReadEdges, cut_at: str | None) -> ReadEdges:
    """Return the steps, and the file of the walks' ends. `cut_at` is the file of any targets."""
    n, path = len(read.ids), f"{work.new_folder('walk-ends')}/table"
    reduce_over_edges(runner, read.pieces, n, partial(_count_ends, n, cut_at), np.add, path)
    pieces = runner.map(partial(_keep_steps, cut_at), read.pieces)
    work.discard_paths([piece.path for piece in read.pieces])
    return replace(read, pieces=pieces, editor_file=path)


def _marks(piece: Piece, cut_at: str | None) -> np.ndarray:
    """Return each event's marks, once every walk is cut. A piece holds only whole walks."""
    stored = Arrays(piece.path)
    marks = np.array(stored["marks"])
    if cut_at is None:
        return marks
    at_target = np.isin(stored["source"], Arrays(cut_at)["node"])
    targets_before: np.ndarray = np.cumsum(at_target) - at_target
    is_first = marks & EventMark.FIRST > 0
    is_after_a_target = targets_before > targets_before[is_first][np.cumsum(is_first) - 1]
    marks[at_target] |= np.uint8(EventMark.LAST | EventMark.NO_STEP)
    marks[is_after_a_target] = EventMark.NO_STEP
    return marks


def _count_ends(n: int, cut_at: str | None, pieces: list[Piece]) -> np.ndarray:
    table = np.zeros((2, n))
    for piece in pieces:
        (state, _, weight), marks = piece.load(), _marks(piece, cut_at)
        for row, mark in zip(table, (EventMark.FIRST, EventMark.LAST), strict=True):
            marked = marks & mark > 0
            np.add.at(row, state[marked], weight[marked])
    return table


def _keep_steps(cut_at: str | None, piece: Piece) -> Piece:
    """Give every row that is no step the weight 0, with which it only declares its nodes."""
    source, target, weight = piece.load()
    is_step = _marks(piece, cut_at) & EventMark.NO_STEP == 0
    path = f"{piece.path}-steps"
    save_arrays(path, source=source, target=target, weight=weight * is_step)
    return Piece(path, piece.rows)
