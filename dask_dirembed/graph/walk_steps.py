"""Which walk took each step. The blocks add the steps up, but whole walks are held out."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from functools import partial
from posixpath import basename

import numpy as np

from ..runtime.exchange import collect, parcels_of, send
from ..runtime.runner import Runner
from ..runtime.shared_files import shared_arrays
from ..storage.arrays import Arrays
from .edge_pieces import Piece
from .layout import Layout

# Each step is stored at both of its ends, and with a negative weight where it arrives.
_COLUMNS = {"row": np.uint32, "other": np.uint32, "weight": np.float32, "walk": np.uint16}


@dataclass(frozen=True)
class StepFiles:
    paths: list[str]
    count: int

    def load(self, layout: Layout, first: int, end: int) -> tuple[np.ndarray, ...]:
        """Return the columns of the steps at some rows of the layout, which then count from 0."""
        blocks = range(bisect_right(layout.bounds, first) - 1, bisect_left(layout.bounds, end))
        parts = [[np.empty(0, dtype) for dtype in _COLUMNS.values()]]
        for parcel in collect(self.paths, blocks):
            own = np.searchsorted(parcel["row"], np.array([first, end], np.uint32))
            parts.append([parcel.part(name, *own) for name in _COLUMNS])
        row, *others = map(np.concatenate, zip(*parts, strict=True))
        return row.astype(np.int64) - first, *others


def keep_steps(runner: Runner, pieces: list[Piece], layout: Layout, folder: str) -> StepFiles:
    """Store the steps by row."""
    paths = runner.map(partial(_keep, layout, folder), pieces)
    count = sum(piece.rows for piece, path in zip(pieces, paths, strict=True) if path)
    return StepFiles([path for path in paths if path], count)


def _keep(layout: Layout, folder: str, piece: Piece) -> str | None:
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
    send(path, parcels_of(columns, np.searchsorted(columns["row"], layout.bounds)))
    return path
