"""A stored result, as lazy Dask collections."""

import os
import shutil
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from dask.base import tokenize

from .errors import InputError
from .io import store
from .runtime.failures import expected_failures

Part = tuple[str, int]
"""A Parquet file, and when it was written."""


class Embedding:
    """The result of `embed` or `load`. Rows are sorted by node id, and read only when computed."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = Path(path).absolute()
        self._manifest = store.read_manifest(self._path)
        paths = [self._path / part["name"] for part in self._manifest["parts"]]
        self._parts = [(str(path), path.stat().st_mtime_ns) for path in paths]

    @property
    def manifest(self) -> dict[str, Any]:
        """The parameters, counts, warnings and solver record."""
        return self._manifest

    @property
    def eigenvalues(self) -> np.ndarray:
        """The eigenvalue of H_ss for each coordinate, in decreasing order."""
        return np.array(self._manifest["eigenvalues"])

    @cached_property
    def nodes(self) -> dd.DataFrame:
        """One row for each node of the input, with every column of the result."""
        meta = pq.read_schema(self._parts[0][0]).empty_table().to_pandas()
        # Dask would otherwise turn ids that are bytes into text.
        with dask.config.set({"dataframe.convert-string": False}):
            frame: dd.DataFrame = dd.from_map(_read_frame, self._parts, meta=meta)
        return frame

    @property
    def coordinates(self) -> da.Array:
        """Φ, n by d. A node that was left out has NaN."""
        return self._vectors("phi")

    @property
    def field(self) -> da.Array:
        """The vector field in the embedding's coordinates, n by d."""
        return self._vectors("field")

    @property
    def flow(self) -> da.Array:
        """The total flow, which adds the pull of the density to the field, n by d."""
        return self._vectors("flow")

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Copy the result to a folder, where it appears whole or not at all."""
        if overwrite and Path(path).resolve() == self._path.resolve():
            return
        with expected_failures(), store.publishing(Path(path), overwrite) as draft:
            for part in self._parts:
                shutil.copyfile(_unchanged(part), draft / Path(part[0]).name)
            store.write_manifest(draft, self._manifest)

    def _vectors(self, prefix: str) -> da.Array:
        columns = [f"{prefix}_{k + 1}" for k in range(len(self.eigenvalues))]
        name = f"{prefix}-{tokenize(self._parts)}"
        tasks = {
            (name, k, 0): (partial(_read_array, part, columns),)
            for k, part in enumerate(self._parts)
        }
        rows = tuple(part["rows"] for part in self._manifest["parts"])
        return da.Array(tasks, name, (rows, (len(columns),)), meta=np.empty((0, 0)))

    def __repr__(self) -> str:
        counts = self._manifest["counts"]
        return (
            f"<Embedding of {counts['nodes_embedded']:,} of {counts['nodes']:,} nodes "
            f"in {len(self.eigenvalues)} dimensions>"
        )


def _unchanged(part: Part) -> str:
    path, written = part
    if not Path(path).is_file() or Path(path).stat().st_mtime_ns != written:
        raise InputError(f"{Path(path).parent} has changed since it was loaded. Load it again.")
    return path


def _read_table(part: Part, columns: list[str] | None) -> pa.Table:
    with pq.ParquetFile(_unchanged(part)) as file:
        return file.read(columns)


def _read_frame(part: Part, columns: list[str] | None = None) -> pd.DataFrame:
    return _read_table(part, columns).to_pandas()


def _read_array(part: Part, columns: list[str]) -> np.ndarray:
    return np.column_stack([column.to_numpy() for column in _read_table(part, columns).columns])
