"""The axes that a result can be drawn on, and the range of each that is worth looking at."""

from dataclasses import dataclass
from itertools import chain, combinations, pairwise

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ...io.arrow import to_mask, to_numpy
from ...io.geography import is_longitude, lon_lat_indices
from ...manifest.common import dimensions_of
from ...manifest.embedding import EmbeddingManifest, is_ranked
from .maps import east_of

_MAX_COORDINATES = 32
_MAX_POSITIONS = 6
# The shares of the nodes that may be trimmed from each end of an axis, as outliers. The smallest is
# used after which the central 90% of the nodes span at least 0.4 of the range, and the central 80%
# at least 0.1.
_TRIMMED_SHARES = (0, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1)
_MIN_SHARES_OF_THE_RANGE = 0.4, 0.1
_MARGIN = 0.06
_WEIGHT = "log_weight"
_PLANES = [("easting", "northing"), ("x", "y")]  # the usual names of planar coordinates


@dataclass(frozen=True)
class Axis:
    """An axis of a picture. Only axes of one `family` are drawn together."""

    name: str
    family: str  # "positions", "embedding" or "ranking"
    column: str
    suffix: str | None  # as in the columns field_SUFFIX and flow_SUFFIX; None if it has no arrows
    west: float | None = None  # for a longitude, the least value that it is drawn at

    @property
    def columns(self) -> list[str]:
        """The result's columns that `values` reads."""
        return ["out_weight", "in_weight"] if self.column == _WEIGHT else [self.column]

    def values(self, table: pa.Table) -> np.ndarray:
        """Return where a result's nodes lie along the axis."""
        if self.column == _WEIGHT:
            weight = floats(table, "out_weight") + floats(table, "in_weight")
            return np.log10(np.where(weight > 0, weight, np.nan))
        x = floats(table, self.column)
        return x if self.west is None else east_of(x, self.west)


def floats(table: pa.Table, name: str) -> np.ndarray:
    """Return a column as float64, with NaN for null."""
    array = table[name].cast(pa.float64()).combine_chunks()
    return np.where(to_mask(array.is_valid()), to_numpy(array), np.nan)


def axes_of(manifest: EmbeddingManifest) -> list[Axis]:
    """List a result's axes. Known positions come first, led by those that make a map."""
    known = sorted(manifest.get("positions", []), key=lambda name: not is_longitude(name))
    by_lower = {name.lower(): name for name in known}
    plane = next((pair for pair in _PLANES if set(pair) <= set(by_lower)), ())
    leading = [known[k] for k in lon_lat_indices(known)] + [by_lower[name] for name in plane]
    known = list(dict.fromkeys(leading + known))
    d = dimensions_of(manifest)
    families = [
        [Axis(name, "positions", f"position_{name}", name) for name in known],
        [Axis(f"phi_{k}", "embedding", f"phi_{k}", str(k)) for k in range(1, d + 1)],
    ]
    for family in families:
        if len(family) == 1:
            family.append(Axis("density", family[0].family, "density", None))
    ranking = [Axis(name, "ranking", name, None) for name in (_WEIGHT, "potential")]
    return families[0] + families[1] + (ranking if is_ranked(manifest) else [])


def first_pair(axes: list[Axis], manifest: EmbeddingManifest) -> tuple[Axis, Axis]:
    """Pick default axes: known positions, coordinates that are not localised, or the ranking."""
    localised = {f"phi_{k}" for k in manifest.get("localized", [])}
    # In a nearly disconnected graph, the coordinates show only which part a node is in.
    if manifest.get("nearly_cut") and is_ranked(manifest):
        localised = {axis.name for axis in axes if axis.family == "embedding"}
    usable = [axis for axis in axes if axis.family == "positions" or axis.name not in localised]
    pairs = (pair for pair in pairwise(usable) if pair[0].family == pair[1].family)
    return next(pairs, (axes[0], axes[1]))


def find_pair(axes: list[Axis], wanted: tuple[str, str]) -> tuple[Axis, Axis]:
    """Find two axes by name, or by the number of a coordinate."""
    names = [f"phi_{name}" if name.isdecimal() else name for name in wanted]
    for x in axes:
        for y in axes:
            if [x.name, y.name] == names and x.family == y.family and x != y:
                return x, y
    if set(wanted) == {_WEIGHT, "potential"}:
        raise InputError(
            "These axes are for a ranking, and the result has none. Embed with --direction, and "
            "see its verdict, or choose two coordinates, as in --axes 1,2."
        )
    raise InputError(
        f"--axes takes two coordinates or two known positions, not {','.join(wanted)}. This result "
        f"has: {', '.join(axis.name for axis in axes)}."
    )


def menu_axes(axes: list[Axis], chosen: tuple[Axis, Axis]) -> list[Axis]:
    """Return the axes for a page's menus. They are limited, as it has data for every pair."""
    most = {"positions": _MAX_POSITIONS, "embedding": _MAX_COORDINATES, "ranking": 2}
    leading = [[axis for axis in axes if axis.family == name][:n] for name, n in most.items()]
    return [axis for axis in axes if axis in chain(*leading, chosen)]


def pairs_of(axes: list[Axis]) -> list[tuple[int, int]]:
    return [
        (i, j) for i, j in combinations(range(len(axes)), 2) if axes[i].family == axes[j].family
    ]


def view_range(x: np.ndarray, trim: bool) -> tuple[float, float]:
    """Return the range to show, leaving out outliers that would squeeze the central values."""
    x = np.sort(x[np.isfinite(x)])
    if not len(x):
        return 0.0, 1.0
    if not trim or len(x) < 20:
        return with_margin(x[0], x[-1])
    cuts = np.ceil(np.array(_TRIMMED_SHARES) * len(x)).astype(int)
    spans = x[-1 - cuts] - x[cuts]
    spans[spans <= 1e-9 * spans[0]] = spans[0]  # if only the outliers differ, show them
    cut = cuts[np.argmax(spans <= np.min(spans[-2:] / _MIN_SHARES_OF_THE_RANGE))]
    slack = (x[-1 - cut] - x[cut]) / 4  # a tail that ends nearby is no outlier
    near = x[(x >= x[cut] - slack) & (x <= x[-1 - cut] + slack)]
    return with_margin(near[0], near[-1])


def with_margin(low: float, high: float) -> tuple[float, float]:
    margin = _MARGIN * (high - low if high - low > 1e-9 * abs(high) else abs(high) or 1)
    return float(low - margin), float(high + margin)
