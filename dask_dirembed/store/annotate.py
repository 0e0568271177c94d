"""Write a result into an AnnData, under the keys where scanpy and scVelo look."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..io.formats.annotated.access import Annotated, is_anndata
from ..options.python_words import raise_warnings
from .columns import QUANTITIES

if TYPE_CHECKING:
    import pandas as pd

_OURS = "dirembed"
_VELOCITY = "velocity"  # scVelo's default `vkey`
_PREFIXED = "density", "divergence", "community", "likeliest", "certainty", "steps", "visits"
_CATEGORIES = "community", "likeliest"


def annotate(adata: Any, kind: str, manifest: dict[str, Any], nodes: "pd.DataFrame") -> None:
    """Write the nodes' values, in place of all that an earlier result of this kind wrote."""
    if not is_anndata(adata):
        raise InputError(
            f"`annotate` writes into an AnnData, not a {type(adata).__name__}. Load a file with "
            "anndata.read_h5ad, or join a table with the result's `nodes`."
        )
    rows = _in_its_order(nodes, Annotated.of(adata).names.to_pylist())
    earlier = adata.uns.get(_OURS, {}).get(kind, {})
    for slot, keys in earlier.items():
        for key in set(keys) & set(getattr(adata, slot)):
            if not (key.startswith(_VELOCITY) and _has_velocities(adata)):
                del getattr(adata, slot)[key]
    written = {"obs": _columns(rows), "obsm": _maps(adata, manifest, rows)}
    for slot, values in written.items():
        for key, value in values.items():
            getattr(adata, slot)[key] = value
    record = {slot: list(values) for slot, values in written.items() if values}
    adata.uns[_OURS] = {**adata.uns.get(_OURS, {}), kind: record}


def _in_its_order(nodes: "pd.DataFrame", names: list[str]) -> "pd.DataFrame":
    ids = nodes["node"].astype(str)
    known = int(ids.isin(names).sum())
    if not known or "side" in nodes:
        raise InputError(
            f"The result's nodes, such as {ids.iloc[0]!r}, are not the cells of `adata`, such as "
            f"{next(iter(names), None)!r}. Compute it from that object."
        )
    if known < len(names):
        text = f"{len(names) - known:,} of {len(names):,} cells are not in the result, and get NaN."
        raise_warnings([text], depth=2)
    return nodes.set_index(ids).reindex(names)


def _columns(rows: "pd.DataFrame") -> dict[str, Any]:
    columns = {x: rows[x].to_numpy() for x in rows if x == "potential" or x.startswith("fate_")}
    for name in (x for x in _PREFIXED if x in rows):
        values = rows[name].astype("Int64") if name == "community" else rows[name]
        if name in _CATEGORIES:  # of plain text, which any version of anndata can save
            values = values.astype(str).where(values.notna()).astype("category")
        columns[f"{_OURS}_{name}"] = values.array
    return columns


def _has_velocities(adata: Any) -> bool:
    return _VELOCITY in adata.layers or f"{_VELOCITY}_params" in adata.uns


def _maps(adata: Any, manifest: dict[str, Any], rows: "pd.DataFrame") -> dict[str, np.ndarray]:
    """Return the coordinates, and the arrows in those and in the map of any positions."""
    if "phi_1" not in rows:
        return {}
    d, positions = len(manifest["eigenvalues"]), manifest.get("positions", [])

    def block(quantity: str) -> np.ndarray:
        return np.asarray(rows[QUANTITIES[quantity].columns(d, positions)], float)

    arrows = {_OURS: block("field")}
    if positions and f"position_{positions[0]}" in rows:
        bases = {name.rpartition("_")[0] for name in positions}
        arrows[(len(bases) == 1 and bases.pop()) or "positions"] = block("position_field")
    maps = {f"X_{_OURS}": block("phi")}
    for basis, V in arrows.items():
        maps[f"{_OURS}_{basis}"] = V
        if not (_has_velocities(adata) or f"{_VELOCITY}_{basis}" in adata.obsm):
            maps[f"{_VELOCITY}_{basis}"] = V.copy()
    if "positions" in arrows:
        maps["X_positions"] = block("position")
    return maps
