"""Find the known positions that cannot be right: fill values, and places far from all others.

The table of `--positions`: which of its columns are the ids, and which are coordinates.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ...errors import InputError
from ...options import Positioning
from ...options.reading import position_name
from ..geography import from_the_middle, is_impossible_fill, limits, lonely, radius, spaces
from .anndata_tables import positions_table
from .node_table import NodeTable

_FEWEST = 10  # places, to show where the others belong
_FILL_APART = 2  # times their radius
_GAP = 10  # times as far out as the last place within
_SETTLEMENT = 5  # distinct places that are near each other are real, however remote


@dataclass(frozen=True)
class PositionTable:
    """A table of known positions, with its column of ids and its coordinates."""

    table: NodeTable
    key: str
    columns: dict[str, str]  # by their names in the result

    @classmethod
    def open(cls, options: Positioning, edges: Any) -> Self | None:
        if options.positions is None:
            return None
        flag = "--position-columns"
        entries = [x.strip().rpartition("=") for x in (options.position_columns or "").split(",")]
        table = positions_table(edges, options.positions, [x for *_, x in entries if x])
        if options.position_columns is None:
            key = table.key
            named = [(name, name) for name in table.numeric_columns()]
        else:
            given = [(name, table.resolver.given(x, flag)) for name, _, x in entries]
            if table.origin and given[0][1] != table.key:  # whose ids go without saying
                given.insert(0, ("", table.key))
            _, key = given[0]
            named = [(name or column, column) for name, column in given[1:]]
        columns = {position_name(name): column for name, column in named}
        if not named or len(columns) < len(named) or len({key, *columns.values()}) <= len(named):
            raise InputError(
                f"{flag} takes the ids and then each coordinate once, as in 5,lon=8,lat=7."
            )
        return cls(table, key, columns)


def stray_positions(names: Sequence[str], X: np.ndarray, linked: np.ndarray) -> np.ndarray:
    """Mark the strays. Only nodes that are `linked` to the rest need to lie near them."""
    stray = np.asarray(is_impossible_fill(X, limits(names)).any(axis=1))
    rows = np.flatnonzero(~stray & ~np.isnan(X).any(axis=1))
    found = spaces(names, X[rows])
    for P, fills in found:
        if fills.any() and np.sum(~fills) >= _FEWEST:
            stray[rows] |= lonely(P, fills, _FILL_APART * radius(P[~fills]))
    judged = linked[rows] & ~stray[rows]
    # One coordinate alone may be any quantity, with a tail as long as it likes.
    if len(names) > 1 and judged.sum() >= _FEWEST:
        stray[rows[judged]] = _remote(found[0][0][judged])
    return stray


def _remote(P: np.ndarray) -> np.ndarray:
    """Mark the few points that a wide gap parts from the rest."""
    out = from_the_middle(P)
    outer = np.sort(out[out >= radius(P)])
    gaps = np.flatnonzero((outer[1:] > _GAP * outer[:-1]) & (outer[:-1] > 0))
    if not len(gaps):
        return np.zeros(len(P), bool)
    from scipy.spatial import KDTree

    edge = outer[gaps[0]]
    remote = out > edge
    places, which = np.unique(P[remote], axis=0, return_inverse=True)
    to_neighbours = KDTree(places).query(places, [_SETTLEMENT])[0][:, 0]
    remote[remote] = (to_neighbours > 2 * edge)[which]
    return np.asarray(remote)
