"""The edge list in the work directory, as *pieces*: files of up to about a million edges.

`reduce_over_edges` is a map-reduce over the pieces, which computes a few numbers for each node.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..jit.compiler import inlined
from ..jit.lookahead import NEAR_AHEAD, prefetch_indexed
from ..runtime.runner import Runner, balanced_groups
from ..storage import fs
from ..storage.arrays import Arrays, save_arrays

Renumbering = Callable[[np.ndarray], np.ndarray]

# The most memory per node that a pass over the edges needs, in a task or in the driver.
TABLE_BYTES_PER_NODE = 30
# `sample_of_edges` takes up to _SAMPLED_ROWS edges from each of this many pieces.
_SAMPLED_PIECES = 8
_SAMPLED_ROWS = 2000


@dataclass(frozen=True)
class Piece:
    """A file of edges: the node numbers `source` and `target`, and perhaps more columns."""

    path: str
    rows: int

    def load(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The sources, targets and weights. Weights that were not stored are 1."""
        stored = Arrays(self.path)
        weight = stored["weight"] if "weight" in stored else np.ones(self.rows, np.uint8)
        return stored["source"], stored["target"], weight

    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The sources and targets, without the rows of weight 0, which only declare nodes."""
        source, target, weight = self.load()
        return source[weight > 0], target[weight > 0]

    def renumbered(self, sources: Renumbering, targets: Renumbering | None = None) -> "Piece":
        """Replace the piece's file with one whose node numbers have gone through these maps.

        Without `targets`, the map `sources` is applied to both ends.
        """
        path = f"{self.path}-renumbered"
        try:
            columns = dict(Arrays(self.path))
        except FileNotFoundError:
            if fs.is_file(path):  # an earlier attempt at this task has done the work
                return Piece(path, self.rows)
            raise
        columns["source"] = sources(columns["source"])
        columns["target"] = (targets or sources)(columns["target"])
        save_arrays(path, **columns)
        with suppress(OSError):  # now, so that the next piece can reuse the disk space
            fs.remove_file(self.path)
        return Piece(path, self.rows)


def piece_groups(runner: Runner, pieces: Sequence[Piece], n: int) -> list[list[Piece]]:
    """Divide the pieces among tasks, each of which holds a table with a row for all `n` nodes.

    A task must have enough edges to be worth the cost of its table, so on a large cluster some
    threads get no task.
    """
    sizes = [piece.rows for piece in pieces]
    tasks = min(runner.slots(TABLE_BYTES_PER_NODE * n), max(2, 2 * sum(sizes) // n))
    return balanced_groups(pieces, sizes, tasks)


def reduce_over_edges(
    runner: Runner,
    pieces: Sequence[Piece],
    n: int,
    summarise: Callable[[list[Piece]], np.ndarray],
    merge: Callable[..., Any],
    path: str,
) -> np.ndarray:
    """Compute a table with a few numbers for each of `n` nodes, in one pass over all edges.

    Each task calls `summarise` on its pieces, and `merge` combines two tables. The result comes
    back through a file at `path`, since it could be too large for the scheduler.
    """
    runner.reduce(summarise, piece_groups(runner, pieces, n), merge, partial(_save_table, path))
    return Arrays(path)["table"]


def _save_table(path: str, table: np.ndarray) -> None:
    save_arrays(path, table=table)


def sample_of_edges(runner: Runner, pieces: Sequence[Piece]) -> np.ndarray:
    """Return evenly spaced rows, as an array with a row of sources and a row of targets."""
    return np.hstack(runner.map(_sample, pieces[:: -(-len(pieces) // _SAMPLED_PIECES)]))


def _sample(piece: Piece) -> np.ndarray:
    stored = Arrays(piece.path)
    return np.array(
        [stored[end][:: -(-piece.rows // _SAMPLED_ROWS)] for end in ("source", "target")]
    )


@inlined
def prefetch_ends(table: Any, stride: int, source: Any, target: Any, row: int, rows: int) -> None:
    """Prefetch the table's entries for both ends of the edge that comes NEAR_AHEAD rows later."""
    prefetch_indexed(table, source, row + NEAR_AHEAD, rows, stride)
    prefetch_indexed(table, target, row + NEAR_AHEAD, rows, stride)


def narrowed(values: np.ndarray, *dtypes: DTypeLike) -> np.ndarray:
    """Cast the values to the first of `dtypes` that holds them exactly, if any does."""
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        for dtype in dtypes:
            # Most unsuitable types fail on the first few values, which saves casting them all.
            if np.array_equal(values[:64].astype(dtype), values[:64]):
                narrow = values.astype(dtype)
                if np.array_equal(narrow, values):
                    return narrow
    return values
