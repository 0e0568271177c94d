"""Keep the individual steps of walks, each with a hash of the walk that took it.

The blocks hold only the sums of the steps, but cross-validation must hold out whole walks.
"""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from functools import partial
from posixpath import basename

import numpy as np

from ..runtime.file_shuffle import collect, send, split_by_receiver
from ..runtime.runner import Runner
from ..runtime.shared_files import shared_arrays
from ..storage.arrays import Arrays
from .edge_pieces import Piece
from .layout import Layout

# Each step is stored at the rows of both its ends, with a negative weight at its target. `other` is
# the node at the opposite end.
_COLUMNS = {"row": np.uint32, "other": np.uint32, "weight": np.float32, "walk": np.uint16}


@dataclass(frozen=True)
class StepFiles:
    """The files of the steps, each sorted by row, and the number of edges that they came from."""

    paths: list[str]
    count: int

    def load(self, layout: Layout, first: int, end: int) -> tuple[np.ndarray, ...]:
        """Return the _COLUMNS of the steps at the rows first..end, counting rows from `first`."""
        blocks = range(bisect_right(layout.bounds, first) - 1, bisect_left(layout.bounds, end))
        parts = [[np.empty(0, dtype) for dtype in _COLUMNS.values()]]
        for partition in collect(self.paths, blocks):
            own = np.searchsorted(partition["row"], np.array([first, end], np.uint32))
            parts.append([partition.part(name, *own) for name in _COLUMNS])
        row, *others = map(np.concatenate, zip(*parts, strict=True))
        return row.astype(np.int64) - first, *others


def keep_steps(runner: Runner, pieces: list[Piece], layout: Layout, folder: str) -> StepFiles:
    """Store the steps of all pieces in `folder`, sorted by row."""
    paths = runner.map(partial(_save_piece_steps, layout, folder), pieces)
    count = sum(piece.rows for piece, path in zip(pieces, paths, strict=True) if path)
    return StepFiles([path for path in paths if path], count)


def _save_piece_steps(layout: Layout, folder: str, piece: Piece) -> str | None:
    """Store one piece's steps, and return their file, or None if it does not come from walks."""
    stored = Arrays(piece.path)
    if "walk" not in stored:
        return None
    source, target, weight = piece.load()
    moves = (source != target) & (weight > 0)
    source, target, walk = (x[moves] for x in (source, target, stored["walk"]))
    weight = weight[moves].astype(np.promote_types(weight.dtype, np.float32))
    row = shared_arrays(layout.row_path)["row"][np.r_[source, target]]
    steps = (row, np.r_[target, source], np.r_[weight, -weight], np.tile(walk, 2))
    order = np.argsort(row, kind="stable")
    path = f"{folder}/{basename(piece.path)}"
    columns = {name: x[order] for name, x in zip(_COLUMNS, steps, strict=True)}
    send(path, split_by_receiver(columns, np.searchsorted(columns["row"], layout.bounds)))
    return path
