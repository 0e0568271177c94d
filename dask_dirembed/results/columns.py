"""The table of every column that an embedding can have. `docs/result.md` says what each means."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa

from ..io.arrow import from_numpy, text_array
from ..manifest.common import SIDES


@dataclass(frozen=True)
class Quantity:
    """A value or a vector for each node, stored as one column or as several."""

    name: str
    per: Literal["node", "coordinate", "pair of coordinates", "position"] = "node"
    prefix: str | None = None  # of its columns, if that is not its name
    dtype: str = "float64"
    placed: bool = False  # whether `transform` computes it for new nodes
    colour: Literal["sequential", "diverging", "z-score", "categorical"] | None = None  # its scale
    is_share: bool = False  # whether it sums to 1 over each component

    def columns(self, d: int, positions: Sequence[str] = ()) -> list[str]:
        """Return its columns' names, in a result with d coordinates and these known positions."""
        if self.per == "node":
            return [self.name]
        suffixes = {
            "coordinate": [str(k + 1) for k in range(d)],
            "pair of coordinates": [f"{k + 1}_{m + 1}" for k in range(d) for m in range(k, d)],
            "position": list(positions),
        }
        return [f"{self.prefix or self.name}_{suffix}" for suffix in suffixes[self.per]]


# In the order in which they are stored, after `node`.
QUANTITIES = {
    quantity.name: quantity
    for quantity in (
        Quantity("side", dtype="string", colour="categorical"),
        Quantity("component", dtype="int32", colour="categorical"),
        Quantity("phi", per="coordinate", placed=True),
        Quantity("field", per="coordinate", placed=True),
        Quantity("flow", per="coordinate", placed=True),
        Quantity("density", placed=True, colour="sequential", is_share=True),
        Quantity("stationary", is_share=True),
        Quantity("divergence", placed=True, colour="diverging"),
        Quantity("potential", colour="diverging"),
        Quantity("potential_error", colour="sequential"),
        Quantity("potential_change", colour="z-score"),
        Quantity("circulation", per="coordinate"),
        Quantity("circulation_offset"),
        Quantity("speed", colour="sequential"),
        Quantity("metric", per="pair of coordinates"),
        Quantity("position", per="position"),
        Quantity("position_field", per="position", prefix="field"),
        Quantity("position_flow", per="position", prefix="flow"),
        Quantity("out_weight"),
        Quantity("in_weight"),
        Quantity("self_weight"),
    )
}

_PLAIN_IDS = {pa.large_string(): pa.string(), pa.large_binary(): pa.binary()}


def column_names(quantities: Sequence[str], d: int) -> list[str]:
    """Return the names of the columns of some quantities, in order."""
    return [column for name in quantities for column in QUANTITIES[name].columns(d)]


def by_quantity(X: np.ndarray, quantities: Sequence[str], d: int) -> dict[str, np.ndarray]:
    """Cut an array whose columns are `column_names(quantities, d)` into views, by name."""
    ends = np.cumsum([len(QUANTITIES[name].columns(d)) for name in quantities])
    return {
        name: block[:, 0] if QUANTITIES[name].per == "node" else block
        for name, block in zip(quantities, np.split(X, ends[:-1], axis=1), strict=True)
    }


def as_table(
    ids: pa.Array, values: Mapping[str, np.ndarray], d: int, positions: Sequence[str] = ()
) -> pa.Table:
    """Return the rows of a result, from values by quantity. NaN becomes null."""
    if unlisted := values.keys() - QUANTITIES.keys():
        raise KeyError(f"{', '.join(unlisted)} must be listed in QUANTITIES")
    columns = {"node": _plain(ids)}
    for quantity in QUANTITIES.values():
        if quantity.name not in values:
            continue
        names = quantity.columns(d, positions)
        for name, x in zip(names, np.atleast_2d(values[quantity.name].T), strict=True):
            columns[name] = (side_names(x) if name == "side" else _nullable(x)).cast(quantity.dtype)
    return pa.Table.from_arrays(list(columns.values()), list(columns))


def table_of(**columns: pa.Array | np.ndarray) -> pa.Table:
    """Return a table of a result that is not an embedding, from its columns. NaN becomes null."""
    arrays = [_nullable(x) if isinstance(x, np.ndarray) else _plain(x) for x in columns.values()]
    return pa.Table.from_arrays(arrays, list(columns))


def side_names(sides: np.ndarray) -> pa.Array:
    """Return the column `side`, from 0 for each source and 1 for each target."""
    return text_array(SIDES).take(from_numpy(sides))


def _plain(ids: pa.Array) -> pa.Array:
    """Cast Arrow's large string and binary types to the ordinary ones."""
    return ids.cast(_PLAIN_IDS.get(ids.type, ids.type))


def _nullable(x: np.ndarray) -> pa.Array:
    absent = np.isnan(x)
    return from_numpy(x, ~absent if absent.any() else None)
