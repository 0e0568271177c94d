"""Which walk took each step. The blocks add the steps up, but whole walks are held out."""

from dataclasses import dataclass
from functools import partial
from posixpath import basename

import numpy as np

from ..runtime.runner import Runner
from ..storage.arrays import Arrays, save_arrays
from .layout import Layout
from .pieces import Piece

# Each step is stored at both of its ends, and with a negative weight where it arrives.
_COLUMNS = ("row", "other", "weight", "walk")


@dataclass(frozen=True)
class StepFiles:
    paths: list[str]

    def load(self, first: int, end: int) -> tuple[np.ndarray, ...]:
        """Return the columns of the steps at some rows of the layout, which then count from 0."""
        parts = []
        for arrays in map(Arrays, self.paths):
            own = np.searchsorted(arrays["row"], np.array([first, end], np.uint32))
            parts.append([arrays.part(name, *own) for name in _COLUMNS])
        row, *others = map(np.concatenate, zip(*parts, strict=True))
        return row.astype(np.int64) - first, *others


def keep_steps(runner: Runner, pieces: list[Piece], layout: Layout, folder: str) -> list[str]:
    """Store the steps by row. Returns their files."""
    return [x for x in runner.map(partial(_keep, layout, folder), pieces) if x]


def _keep(layout: Layout, folder: str, piece: Piece) -> str | None:
    stored = Arrays(piece.path)
    if "walk" not in stored:
        return None
    source, target, weight = piece.load()
    moves = (source != target) & (weight > 0)
    source, target, walk = (x[moves] for x in (source, target, stored["walk"]))
    weight = weight[moves].astype(np.promote_types(weight.dtype, np.float32))
    row = Arrays(layout.path)["row"][np.r_[source, target]]
    steps = (row, np.r_[target, source], np.r_[weight, -weight], np.tile(walk, 2))
    order = np.argsort(row, kind="stable")
    path = f"{folder}/{basename(piece.path)}"
    save_arrays(path, **{name: x[order] for name, x in zip(_COLUMNS, steps, strict=True)})
    return path
