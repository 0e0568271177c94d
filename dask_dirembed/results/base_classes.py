"""The base classes of the results that Python functions return, as lazy Dask collections."""

import json
from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, cast

import dask
import numpy as np
import pyarrow as pa
from dask.base import tokenize
from numpy.typing import DTypeLike

from ..manifest.kinds import Kind
from ..options.keyword_messages import keyword_messages
from ..runtime.failures import expected_failures
from ..runtime.shared_context import SharedContext
from ..storage import fs
from .annotate import annotate
from .html_summary import notebook_summary
from .parts import StoredPart
from .publish import locked_output, open_draft
from .stored_result import StoredResult

# Every job imports this module, and these take a second to import.
if TYPE_CHECKING:
    import dask.array as da
    import dask.dataframe as dd
    import pandas as pd

# Dask would otherwise turn ids that are bytes into text.
_KEEP_BYTES = SharedContext(dask.config.set, {"dataframe.convert-string": False})


class Result:
    """A stored table, which is read only when it is computed."""

    _KINDS: ClassVar[tuple[Kind[Any], ...]]

    @keyword_messages()
    def __init__(self, path: fs.Location) -> None:
        with expected_failures():
            self._stored: StoredResult[Any] = StoredResult.open(path, *self._KINDS)
        self._manifest = self._stored.manifest

    @property
    def path(self) -> str:
        """Where it is stored."""
        return self._stored.path

    @cached_property
    def manifest(self) -> dict[str, Any]:
        """The parameters, counts, warnings and solver record."""
        return cast(dict[str, Any], json.loads(json.dumps(self._manifest)))  # as plain dicts

    @cached_property
    def _frame(self) -> "dd.DataFrame":
        import dask.dataframe as dd

        with expected_failures():
            meta = self._stored.parts[0].schema().empty_table().to_pandas()
        with _KEEP_BYTES:
            frame: dd.DataFrame = dd.from_map(_read_frame, self._stored.parts, meta=meta)
        return frame

    def _repr_html_(self) -> str:
        return notebook_summary(self._manifest)

    @keyword_messages()
    def save(self, path: fs.Location, *, overwrite: bool = False) -> None:
        """Copy the result to a folder or a URL, where it appears atomically.

        Parameters
        ----------
        path
            Where to put it.
        overwrite
            Whether it may replace an earlier result.

        Examples
        --------
        >>> import numpy as np
        >>> embed(np.roll(np.eye(12), 1, axis=1), 2).save("copy")
        >>> len(load("copy").nodes)
        12
        """
        out = fs.normalized(path)
        if overwrite and out == self._stored.path:
            return
        with (
            expected_failures(),
            locked_output(out, overwrite) as lock,
            open_draft(lock, overwrite) as draft,
        ):
            parts = [
                part | {"name": draft.part_name(k)}
                for k, part in enumerate(self._manifest["parts"])
            ]
            for source, part in zip(self._stored.parts, parts, strict=True):
                source.copy_to(f"{draft.folder}/{part['name']}")
            draft.publish(self._manifest | {"parts": parts})


class NodeResult(Result):
    """A result with a row for each node, sorted by id."""

    @property
    def nodes(self) -> "dd.DataFrame":
        """One row for each node of the input, with every column of the result."""
        return self._frame

    def _array(
        self,
        columns: list[str],
        width: int,
        dtype: DTypeLike,
        convert: Callable[[pa.Table], np.ndarray],
    ) -> "da.Array":
        """Return a Dask array with a chunk for each part, which `convert` makes of some columns."""
        import dask.array as da

        parts = self._stored.parts
        name = f"{columns[0]}-{tokenize(parts)}"
        tasks = {
            (name, k, 0): (partial(_read_array, part, columns, convert),)
            for k, part in enumerate(parts)
        }
        rows = tuple(part.rows for part in parts)
        return da.Array(tasks, name, (rows, (width,)), meta=np.empty((0, 0), dtype))

    @keyword_messages()
    def annotate(self, adata: Any) -> None:
        """Write the result into an AnnData, in the order of its `obs_names`.

        It replaces what an earlier result of its kind wrote there, and loses nothing else.
        [Single cells](cells.md#what-annotate-writes) lists the keys.

        Parameters
        ----------
        adata
            The object that was read, or one with some of its cells.

        Examples
        --------
        >>> import anndata, numpy as np
        >>> adata = anndata.AnnData(shape=(12, 0), obsp={"T": np.roll(np.eye(12), 1, axis=1)})
        >>> embed(adata, 2).annotate(adata)
        >>> adata.obsm["X_dirembed"].shape
        (12, 2)
        """
        nodes = pa.concat_tables(
            read_columns(part, None) for part in self._stored.parts
        ).to_pandas()
        annotate(adata, self.manifest, nodes)


def path_of(result: Result | fs.Location) -> fs.Location:
    """Return where a result is stored, for a function that takes it or its path."""
    return result.path if isinstance(result, Result) else result


@expected_failures()
def read_columns(part: StoredPart, columns: list[str] | None = None) -> pa.Table:
    return part.read(columns)


def _read_array(
    part: StoredPart, columns: list[str], convert: Callable[[pa.Table], np.ndarray]
) -> np.ndarray:
    return convert(read_columns(part, columns))


def _read_frame(part: StoredPart, columns: list[str] | None = None) -> "pd.DataFrame":
    return read_columns(part, columns).to_pandas()
