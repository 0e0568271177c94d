"""The spatial grid whose cells are the nodes of a graph of tracks.

Longitude and latitude are binned together into the hexagons of H3. Any other coordinate is binned
into equal intervals. A cell's id lists the hexagon's index and the midpoint of each interval, as in
`832830fffffffff,250` or `1.5,-0.5`, so its centre can be recovered from the id.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ...options.units import KM_PER_DEGREE, cell_sizes
from ..arrow import from_numpy, to_numpy
from ..geography import decimals_for_spacing, lon_lat_indices, place_label

_RESOLUTIONS = range(16)  # all those of H3
# Beyond this many cells from 0, float64 cannot tell neighbouring centres apart in 15 digits.
_MAX_INDEX = 1e12


@dataclass(frozen=True)
class CellGrid:
    """A grid over some named coordinates."""

    names: Sequence[str]
    # The cell's width along each coordinate. Longitude and latitude both have the hexagon's, in
    # degrees.
    sizes: Sequence[float]

    @classmethod
    def given(cls, names: Sequence[str], text: str) -> Self:
        """Parse `--cell`: one size, or one for the hexagons and one for each other coordinate."""
        lon_lat = lon_lat_indices(names)
        others = [k for k in range(len(names)) if k not in lon_lat]
        expected = len(others) + bool(lon_lat)
        given = cell_sizes(text)
        if len(given) == 1 and not lon_lat:
            given *= expected
        units_allowed = not any(is_length for _, is_length in given[bool(lon_lat) :])
        if len(given) != expected or not units_allowed:
            parts = ["the hexagons"] * bool(lon_lat) + [names[k] for k in others]
            raise InputError(
                f"--cell takes a size for {', then '.join(parts)}, not {text!r}. Only longitude "
                "and latitude can have a unit, and other sizes are in the units of their columns."
            )
        sizes = np.full(len(names), given[0][0])
        sizes[others] = [size for size, _ in given[bool(lon_lat) :]]
        return cls(names, sizes.tolist()).rounded(digits=15)

    def rounded(self, digits: int = 2) -> Self:
        """Round to the nearest H3 resolution, and other sizes to `digits` significant digits."""
        lon_lat = lon_lat_indices(self.names)
        sizes = [
            _width(_resolution(size)) if k in lon_lat else float(f"{size:.{digits}g}")
            for k, size in enumerate(self.sizes)
        ]
        return replace(self, sizes=sizes)

    def __str__(self) -> str:
        """The value of `--cell` that gives this grid."""
        lon_lat = lon_lat_indices(self.names)
        hexagon = [f"{self.sizes[k] * KM_PER_DEGREE:.3g}km" for k in lon_lat[:1]]
        others = [f"{size:.15g}" for k, size in enumerate(self.sizes) if k not in lon_lat]
        return ",".join(hexagon + others)

    def cells_of(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the distinct cells of the points X, and each point's index among them.

        A cell is a row of integers: its hexagon's index, if any, and then those of its intervals.
        """
        from h3.api.basic_int import latlng_to_cell

        lon_lat = lon_lat_indices(self.names)
        columns = []
        if lon_lat:
            lon, lat = (X[:, k].tolist() for k in lon_lat)
            resolution = [_resolution(self.sizes[lon_lat[0]])] * len(X)
            columns.append(np.fromiter(map(latlng_to_cell, lat, lon, resolution), np.int64, len(X)))
        for k in self._others():
            indices = np.floor(X[:, k] / self.sizes[k])
            if np.abs(indices).max(initial=0) > _MAX_INDEX:
                raise InputError(
                    f"Column {self.names[k]!r} has values of {np.abs(X[:, k]).max():.3g}, too far "
                    f"for cells of {self.sizes[k]:g}. Filter them with --where, or raise --cell."
                )
            columns.append(indices.astype(np.int64))
        cell = np.zeros(len(X), np.int64)
        first = cell
        for column in columns:
            ranks = np.unique(column, return_inverse=True)[1]
            _, first, cell = np.unique(cell * len(X) + ranks, True, True)
        return np.column_stack(columns)[first], cell

    def ids(self, cells: np.ndarray) -> pa.Array:
        """Return the ids of cells from `cells_of`."""
        hexagons = int(bool(lon_lat_indices(self.names)))
        parts = [[f"{index:x}" for index in cells[:, 0].tolist()]] * hexagons
        for k, indices in zip(self._others(), cells.T[hexagons:], strict=True):
            parts.append([f"{x:.15g}" for x in ((indices + 0.5) * self.sizes[k]).tolist()])
        return pa.array(map(",".join, zip(*parts, strict=True)), pa.large_string())

    def _others(self) -> list[int]:
        """Return the indices of the coordinates other than longitude and latitude."""
        return [k for k in range(len(self.names)) if k not in lon_lat_indices(self.names)]


def centres(names: Sequence[str], ids: pa.Array) -> np.ndarray:
    """Return the centre of each cell, with a column for each coordinate."""
    from h3 import cell_to_latlng

    lon_lat = lon_lat_indices(names)
    parts = pc.split_pattern(ids, ",").flatten()
    id_parts = len(names) - bool(lon_lat)
    columns = (parts.take(from_numpy(np.arange(k, len(parts), id_parts))) for k in range(id_parts))
    X = np.empty((len(ids), len(names)))
    if lon_lat:
        X[:, lon_lat[::-1]] = list(map(cell_to_latlng, next(columns).to_pylist()))
    for k in range(len(names)):
        if k not in lon_lat:
            X[:, k] = to_numpy(next(columns).cast(pa.float64()))
    return X


def cell_labels(names: Sequence[str], ids: Sequence[str]) -> list[str]:
    """Return a label for each cell that says where it lies, as in 14.2°N 45.1°W."""
    from h3 import get_resolution

    lon_lat = lon_lat_indices(names)

    def place(cell: str, centre: list[float]) -> str:
        parts = [f"{name} {centre[k]:.15g}" for k, name in enumerate(names) if k not in lon_lat]
        if lon_lat:
            width = _width(get_resolution(cell.partition(",")[0]))
            parts.insert(
                0, place_label(centre[lon_lat[0]], centre[lon_lat[1]], decimals_for_spacing(width))
            )
        return " ".join(parts)

    return list(map(place, ids, centres(names, pa.array(ids, pa.string())).tolist()))


def _width(resolution: int) -> float:
    """Return the side of a square with the hexagons' mean area, in degrees of latitude."""
    from h3 import average_hexagon_area

    return float(average_hexagon_area(resolution, "km^2") ** 0.5 / KM_PER_DEGREE)


def _resolution(size: float) -> int:
    """Return the H3 resolution whose width is closest, as a ratio, to `size` degrees."""
    return min(_RESOLUTIONS, key=lambda resolution: abs(np.log(_width(resolution) / size)))
