"""Positions and labels that an option names by their key in the AnnData that holds the edges."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from glob import has_magic
from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ...storage import fs
from ..arrow import from_numpy
from ..formats.anndata_input import AnnDataReader, convert_h5ad, is_anndata, open_h5ad
from ..formats.discovery import find_files
from ..formats.in_memory import pandas_head
from ..formats.registry import format_of
from .node_table import NodeTable


def positions_table(edges: Any, given: Any, named: list[str]) -> NodeTable:
    """Open `--positions`. A key such as X_umap gives the columns umap_1, umap_2 and so on."""
    flag = "--positions"
    if isinstance(given, np.ndarray) and is_anndata(edges):
        return NodeTable(_coordinates(AnnDataReader.of(edges), given, "x"), flag, origin="x")
    with _open_anndata(edges, given) as cells:
        if cells and (key := _key(cells, "obsm", [given, f"X_{given}"], flag)):
            return NodeTable(_coordinates(cells, cells.read("obsm", key), key), flag, origin=key)
    return NodeTable(given, flag, named)


def labels_table(edges: Any, given: Any, flag: str, named: list[str]) -> NodeTable:
    """Open a table of labels, which may be given as a key of `obs` or as a pandas Series."""
    with _open_anndata(edges, given) as cells:
        if cells and (key := _key(cells, "obs", [given], flag)):
            return NodeTable(cells.series(key).rename("label"), flag, origin=key)
    is_series = pandas_head(given) is not None and given.ndim == 1
    return NodeTable(given.rename("label") if is_series else given, flag, named)


@contextmanager
def _open_anndata(edges: Any, given: Any) -> Iterator[AnnDataReader | None]:
    """Yield a reader if the edges are an AnnData and `given` could be a key, or else None."""
    if isinstance(edges, list | tuple) and len(edges) == 1:
        (edges,) = edges
    if isinstance(given, str) and is_anndata(edges):
        yield AnnDataReader.of(edges)
        return
    if isinstance(given, str) and isinstance(edges, str | os.PathLike) and not _exists(given):
        file, *more = find_files([edges])[0]
        known = None if more or not file.supports_range_reads() else format_of(file)
        if known and known.convert is convert_h5ad:
            with open_h5ad(file) as cells:
                yield cells
            return
    yield None


def _exists(location: str) -> bool:
    filesystem, path = fs.locate(location)
    return bool(has_magic(path) or filesystem.exists(path))


def _key(cells: AnnDataReader, slot: str, spellings: list[str], flag: str) -> str | None:
    """Return the first of `spellings` that is a key of the slot, or None if a file was meant."""
    keys = cells.keys(slot)
    key = next((x for x in spellings if x in keys), None)
    if key is None and not _exists(spellings[0]):
        raise InputError(
            f"{flag} takes a file or a key of {slot}, but {spellings[0]!r} is neither. "
            f"{cells.label} has {', '.join(map(repr, keys)) or 'no such key'}."
        )
    return key


def _coordinates(cells: AnnDataReader, stored: Any, key: str) -> pa.Table:
    X = np.asarray(stored)
    if X.ndim != 2 or len(X) != len(cells.names) or X.dtype.kind not in "iuf":
        raise InputError(
            f"--positions needs a row of numbers for each of the {len(cells.names):,} cells, "
            f"and {key!r} has no such shape or type. Give a map such as X_umap."
        )
    basis = key.removeprefix("X_")
    columns = {f"{basis}_{k}": from_numpy(x.astype(float)) for k, x in enumerate(X.T, 1)}
    return pa.table({"node": cells.names} | columns)
