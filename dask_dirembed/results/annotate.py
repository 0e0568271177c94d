"""Write a result into an AnnData, under the keys where scanpy and scVelo look."""

from collections.abc import Iterator
from itertools import count
from typing import TYPE_CHECKING, Any

import numpy as np

from ..commands.transform.manifest import FEATURE_PLACEMENT, PLACEMENT
from ..errors import InputError
from ..io.formats.anndata_input import AnnDataReader, is_anndata
from ..manifest.common import dimensions_of
from ..manifest.embedding import EMBEDDING
from ..options.keyword_messages import raise_warnings
from .columns import QUANTITIES
from .vector_column import VECTOR

if TYPE_CHECKING:
    import pandas as pd

_PREFIX = "dirembed"
_VELOCITY = "velocity"  # scVelo's default `vkey`
# These columns go into `obs` as dirembed_NAME.
_PREFIXED = "density", "divergence", "community", "likeliest", "certainty", "steps", "visits"
_CATEGORIES = "community", "likeliest"
_BY_POSITION = (
    "The result's nodes are the row numbers of a matrix, so they were matched with the cells by "
    "position. That is wrong if the cells have been reordered since. To match them by name, "
    "compute the result from the AnnData itself."
)
_BY_NAME = (
    "The result's nodes were matched with the cells by name. That is wrong if they are the row "
    "numbers of a matrix, and not names. Then compute the result from the AnnData itself."
)


def annotate(adata: Any, manifest: dict[str, Any], nodes: "pd.DataFrame") -> None:
    """Write the nodes' values, replacing everything that an earlier result of this kind wrote."""
    kind = manifest.get("kind", EMBEDDING.name)
    _check(adata, kind)
    rows = _in_cell_order(nodes, AnnDataReader.of(adata).names.to_pylist())
    for slot, key in list(_written_by(adata, kind)):
        del getattr(adata, slot)[key]
    columns, moved = _columns(rows)
    written = {"obs": columns, "obsm": _obsm_arrays(adata, manifest, rows)}
    for slot, values in written.items():
        for key, value in values.items():
            if key in (stored := getattr(adata, slot)):
                backup = next(x for k in count(1) if (x := key + "_before" * k) not in stored)
                stored[backup] = stored[key]
                moved.append(f"{slot}[{key!r}] was already there, and is now {slot}[{backup!r}].")
            getattr(adata, slot)[key] = value  # the first assignment turns a view into a copy
    record = {slot: list(values) for slot, values in written.items() if values}
    adata.uns[_PREFIX] = {**adata.uns.get(_PREFIX, {}), kind: record}
    raise_warnings(moved, depth=1)


def _check(adata: Any, kind: str) -> None:
    if not is_anndata(adata):
        raise InputError(
            f"`annotate` writes into an AnnData, not a {type(adata).__name__}. Load a file with "
            "anndata.read_h5ad, or join a table with the result's `nodes`."
        )
    if adata.is_view and adata.isbacked:
        raise InputError(
            "`adata` is a view of a file. Annotate all of it, or this view's `to_memory()`."
        )
    if kind in (PLACEMENT.name, FEATURE_PLACEMENT.name):
        raise InputError(
            "A result of `transform` has only the new cells, and would erase the others. Embed "
            "them all with --follow, and annotate with that."
        )


def _written_by(adata: Any, kind: str) -> Iterator[tuple[str, str]]:
    """Yield the slots and keys that an earlier result wrote, except those that scVelo replaced.

    Each velocity_BASIS was also written as dirembed_BASIS. If the two now differ, it was replaced.
    """
    for slot, keys in adata.uns.get(_PREFIX, {}).get(kind, {}).items():
        stored = getattr(adata, slot)
        for key in (key for key in keys if key in stored):
            our_copy = stored.get(_PREFIX + key.removeprefix(_VELOCITY))
            is_unchanged = our_copy is not None and np.array_equal(
                stored[key], our_copy, equal_nan=True
            )
            if is_unchanged or not key.startswith(_VELOCITY):
                yield slot, key


def _in_cell_order(nodes: "pd.DataFrame", names: list[str]) -> "pd.DataFrame":
    ids = nodes["node"].astype(str)
    known = int(ids.isin(names).sum())
    if _may_be_row_numbers(nodes["node"]) and list(ids) != names:
        if len(ids) == len(names) > known:
            raise_warnings([_BY_POSITION], depth=2)
            return nodes
        raise_warnings([_BY_NAME] * bool(known), depth=2)
    if not known or "side" in nodes:
        raise InputError(
            f"The result's nodes, such as {ids.iloc[0]!r}, are not the cells of `adata`, such as "
            f"{next(iter(names), None)!r}. Compute it from that object."
        )
    if known < len(names):
        text = f"{len(names) - known:,} of {len(names):,} cells are not in the result, and get NaN."
        raise_warnings([text], depth=2)
    return nodes.set_index(ids).reindex(names)


def _may_be_row_numbers(ids: "pd.Series") -> bool:
    """Whether the ids count up from 0, as those of a bare matrix do. An AnnData's are text."""
    return ids.dtype.kind in "iu" and np.array_equal(ids, np.arange(len(ids)))


def _columns(rows: "pd.DataFrame") -> tuple[dict[str, Any], list[str]]:
    """Return the columns for `obs`, and a warning for each whose name was taken by another."""
    columns, warnings = dict[str, Any](), []
    for name in (x for x in rows if x == "potential" or x.startswith("fate_")):
        key = plain = name.replace("/", "_")  # HDF5 keys are paths
        while key in columns or (key != name and key in rows):
            key += "_"
        if key != plain:
            warnings.append(f"{name!r} is in obs[{key!r}], since a key cannot have a slash.")
        columns[key] = rows[name].to_numpy()
    for name in (x for x in _PREFIXED if x in rows):
        values = rows[name].astype("Int64") if name == "community" else rows[name]
        if name in _CATEGORIES:  # as plain text, which any version of anndata can save
            values = values.astype(str).where(values.notna()).astype("category")
        columns[f"{_PREFIX}_{name}"] = values.array
    return columns, warnings


def _has_velocities(adata: Any) -> bool:
    return _VELOCITY in adata.layers or f"{_VELOCITY}_params" in adata.uns


def _obsm_arrays(
    adata: Any, manifest: dict[str, Any], rows: "pd.DataFrame"
) -> dict[str, np.ndarray]:
    """Return features, or the coordinates with the field in those and in any known positions."""
    if VECTOR in rows:
        X = np.full((len(rows), dimensions_of(manifest)), np.nan, np.float32)
        known = rows[VECTOR].notna().to_numpy()
        X[known] = np.reshape(rows[VECTOR][known].tolist(), (-1, X.shape[1]))
        return {f"X_{_PREFIX}_features": X}
    if "phi_1" not in rows:
        return {}
    d, positions = dimensions_of(manifest), manifest.get("positions", [])

    def block(quantity: str) -> np.ndarray:
        return np.asarray(rows[QUANTITIES[quantity].columns(d, positions)], float)

    maps = {f"X_{_PREFIX}": block("phi")}
    arrows = {_PREFIX: block("field")}
    if positions:
        X = block("position")
        basis = positions[0].rpartition("_")[0]  # X_umap gave umap_1, and another key may equal it
        keys = sorted(adata.obsm, key=lambda key: key.removeprefix("X_") != basis)
        key = next((key for key in keys if _has_positions(adata.obsm[key], X)), None)
        if key is None:
            key = "X_positions"
            maps[key] = X
        arrows[key.removeprefix("X_")] = block("position_field")
    for basis, V in arrows.items():
        maps[f"{_PREFIX}_{basis}"] = V
        if not (_has_velocities(adata) or f"{_VELOCITY}_{basis}" in adata.obsm):
            maps[f"{_VELOCITY}_{basis}"] = V.copy()
    return maps


def _has_positions(stored: Any, X: np.ndarray) -> bool:
    """Whether an element of `obsm` equals the positions X, wherever those are known."""
    theirs, known = np.asarray(stored), ~np.isnan(X)
    is_comparable = theirs.shape == X.shape and theirs.dtype.kind in "iuf"
    return is_comparable and np.array_equal(theirs[known], X[known])
