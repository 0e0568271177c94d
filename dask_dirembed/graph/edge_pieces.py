"""The edge list as it waits in the work directory, in pieces of up to a million rows."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..jit.compiler import inlined
from ..jit.lookahead import NEAR_AHEAD, prefetch_indexed
from ..runtime.runner import Runner, share_out
from ..storage import fs
from ..storage.arrays import Arrays, save_arrays

Renumbering = Callable[[np.ndarray], np.ndarray]

# The most that one pass over the edges holds in a task, and in the driver.
TABLE_BYTES_PER_NODE = 30
_SAMPLED_PIECES = 8
_SAMPLED_ROWS = 2000


@dataclass(frozen=True)
class Piece:
    """Edge rows in a file: the `source` and `target` numbers, any `weight`, and any `walk`."""

    path: str
    rows: int

    def load(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The sources, targets and weights. Weights that were not stored are 1."""
        stored = Arrays(self.path)
        weight = stored["weight"] if "weight" in stored else np.ones(self.rows, np.uint8)
        return stored["source"], stored["target"], weight

    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The sources and targets. Rows of weight 0 only declare nodes, such as a matrix's."""
        source, target, weight = self.load()
        return source[weight > 0], target[weight > 0]

    def renumbered(self, sources: Renumbering, targets: Renumbering | None = None) -> "Piece":
        """Replace the piece with one that has other numbers for its ends."""
        path = f"{self.path}-renumbered"
        try:
            columns = dict(Arrays(self.path))
        except FileNotFoundError:
            if fs.is_file(path):  # this task is being run again
                return Piece(path, self.rows)
            raise
        columns["source"] = sources(columns["source"])
        columns["target"] = (targets or sources)(columns["target"])
        save_arrays(path, **columns)
        with suppress(OSError):  # at once, so that the next piece can take its room
            fs.remove_file(self.path)
        return Piece(path, self.rows)


def shares(runner: Runner, pieces: Sequence[Piece], n: int) -> list[list[Piece]]:
    """Share the pieces out among tasks that each hold a few numbers for each of `n` nodes.

    Such a table must be worth its memory, so on a large cluster not every thread gets one.
    """
    sizes = [piece.rows for piece in pieces]
    tasks = min(runner.slots(TABLE_BYTES_PER_NODE * n), max(2, 2 * sum(sizes) // n))
    return share_out(pieces, sizes, tasks)


def fold(
    runner: Runner,
    pieces: Sequence[Piece],
    n: int,
    summarise: Callable[[list[Piece]], np.ndarray],
    merge: Callable[..., Any],
    path: str,
) -> np.ndarray:
    """One pass over all edges, for a table with a few numbers for each of `n` nodes.

    It comes back through a file at `path`, since it could swamp the scheduler.
    """
    runner.reduce(summarise, shares(runner, pieces, n), merge, partial(_save_table, path))
    return Arrays(path)["table"]


def _save_table(path: str, table: np.ndarray) -> None:
    save_arrays(path, table=table)


def sample_of_edges(runner: Runner, pieces: Sequence[Piece]) -> np.ndarray:
    """Return the sources, and the targets, of some evenly spaced rows."""
    return np.hstack(runner.map(_sample, pieces[:: -(-len(pieces) // _SAMPLED_PIECES)]))


def _sample(piece: Piece) -> np.ndarray:
    stored = Arrays(piece.path)
    return np.array(
        [stored[end][:: -(-piece.rows // _SAMPLED_ROWS)] for end in ("source", "target")]
    )


@inlined
def fetch_ahead(table: Any, stride: int, source: Any, target: Any, row: int, rows: int) -> None:
    """Ask the cache for the table's entries for both ends of an edge that comes a little later."""
    prefetch_indexed(table, source, row + NEAR_AHEAD, rows, stride)
    prefetch_indexed(table, target, row + NEAR_AHEAD, rows, stride)


def narrowed(values: np.ndarray, *dtypes: DTypeLike) -> np.ndarray:
    """The values in the first of some types that loses nothing, as with counts, if any does."""
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        for dtype in dtypes:
            if np.array_equal(values[:64].astype(dtype), values[:64]):
                narrow = values.astype(dtype)
                if np.array_equal(narrow, values):
                    return narrow
    return values
