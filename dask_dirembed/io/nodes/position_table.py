"""The table of `--positions`: its columns of ids and of coordinates, and the outliers in it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ...errors import InputError
from ...options import Positioning
from ...options.reading import position_name
from ..geography import (
    coordinate_limits,
    distances_from_median,
    is_impossible_fill,
    isolated_suspects,
    metric_spaces,
    robust_radius,
)
from .anndata_tables import positions_table
from .node_table import NodeTable

# With fewer positions than this, there are too few to judge which are outliers.
_MIN_POSITIONS = 10
# A fill value such as (0, 0) is an outlier if no other position lies within this many times their
# `robust_radius`.
_FILL_DISTANCE = 2
# Sorted by distance from the centre, outliers begin where the distance jumps by this factor.
_GAP_FACTOR = 10
# This many distinct positions near one another are taken to be real, however remote they are.
_MIN_CLUSTER = 5


@dataclass(frozen=True)
class PositionTable:
    """A table of known positions, with its column of ids and its coordinates."""

    table: NodeTable
    key: str
    columns: dict[str, str]  # from a coordinate's name in the result to its column in the table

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
            if table.origin and given[0][1] != table.key:  # the ids of an AnnData need not be named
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
    """Mark the outliers: fill values, and `linked` nodes that lie far from the rest."""
    stray = np.asarray(is_impossible_fill(X, coordinate_limits(names)).any(axis=1))
    rows = np.flatnonzero(~stray & ~np.isnan(X).any(axis=1))
    spaces = metric_spaces(names, X[rows])
    for P, fills in spaces:
        if fills.any() and np.sum(~fills) >= _MIN_POSITIONS:
            stray[rows] |= isolated_suspects(P, fills, _FILL_DISTANCE * robust_radius(P[~fills]))
    judged = linked[rows] & ~stray[rows]
    # A single coordinate may be any quantity, and a heavy tail is then no mistake.
    if len(names) > 1 and judged.sum() >= _MIN_POSITIONS:
        stray[rows[judged]] = _remote(spaces[0][0][judged])
    return stray


def _remote(P: np.ndarray) -> np.ndarray:
    """Mark the few points that a wide gap separates from the rest."""
    distance = distances_from_median(P)
    outer = np.sort(distance[distance >= robust_radius(P)])
    gaps = np.flatnonzero((outer[1:] > _GAP_FACTOR * outer[:-1]) & (outer[:-1] > 0))
    if not len(gaps):
        return np.zeros(len(P), bool)
    from scipy.spatial import KDTree

    inner_radius = outer[gaps[0]]
    remote = distance > inner_radius
    places, which = np.unique(P[remote], axis=0, return_inverse=True)
    to_neighbours = KDTree(places).query(places, [_MIN_CLUSTER])[0][:, 0]
    remote[remote] = (to_neighbours > 2 * inner_radius)[which]
    return np.asarray(remote)
