"""Read tables and matrices in memory: NumPy, SciPy, pandas, Dask, polars and Arrow objects.

They are written to the work directory and read back like any other Parquet, so that a lost task
can be retried and no large object passes through the scheduler.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from enum import Enum, auto
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ...options import Reading
from ...runtime.runner import Runner
from ..column_lookup import field_of, inner_names, outer_name
from ..files import File
from ..table import SAMPLED_ROWS, Schema, edge_type_column
from ..values import is_numeric, is_text, plain, plain_or_encoded
from .converted import Converted, spool_edges
from .matrices.matrix_tables import convert_typed, may_be_a_matrix, typed_matrix_layout
from .matrices.sparse import declared_nodes, matrix_edges
from .parquet import ParquetTable, open_parquet, spool
from .text.sample import SAMPLED_RECORDS, IsHeader


def is_array(edges: Any) -> bool:
    return isinstance(edges, np.ndarray | list) or hasattr(edges, "tocoo")


def convert_array(array: Any, reading: Reading, folder: str) -> Converted:
    """Write a sparse or dense matrix as edges."""
    matrix = array if hasattr(array, "tocoo") else _dense(array)
    rows = matrix_edges(matrix, reading.drop_invalid or bool(reading.where), reading.bipartite)
    nodes = [] if reading.bipartite else declared_nodes(range(matrix.shape[0]), "the matrix")
    return spool_edges(rows, nodes, "in memory", "the matrix", folder)


def _dense(matrix: Any) -> np.ndarray:
    rows = matrix if isinstance(matrix, list) else []
    if any(isinstance(row, tuple) for row in rows) or len(set(map(np.shape, rows))) > 1:
        raise InputError(
            "A list must hold paths, or a square matrix's rows as lists. Give edges as a table: "
            "pandas.DataFrame(edges, columns=['src', 'dst'])."
        )
    return np.asarray(np.ma.filled(matrix, 0))


class TableKind(Enum):
    PANDAS = auto()  # a data frame or a series
    DASK = auto()  # a data frame or a series
    LAZY_POLARS = auto()
    ARROW = auto()  # or any object with Arrow's stream interface, such as a polars frame


def kind_of(table: Any) -> TableKind | None:
    from narwhals import dependencies as libraries

    dask_frames = libraries.get_dask_dataframe()
    if dask_frames and isinstance(table, dask_frames.DataFrame | dask_frames.Series):
        return TableKind.DASK
    if libraries.is_pandas_like_dataframe(table) or libraries.is_pandas_like_series(table):
        return TableKind.PANDAS
    if libraries.is_polars_lazyframe(table) or libraries.is_narwhals_lazyframe(table):
        return TableKind.LAZY_POLARS
    return TableKind.ARROW if hasattr(table, "__arrow_c_stream__") else None


def as_table(table: Any) -> Any:
    """Materialise an Arrow stream, which can be read only once. Other tables are unchanged."""
    return pa.table(table) if kind_of(table) is TableKind.ARROW else table


def pandas_head(table: Any) -> Any:
    """Return the first row of a pandas table, the empty `_meta` of a Dask one, or else None."""
    kind = kind_of(table)
    if kind is TableKind.DASK:
        return table._meta
    return table.head(1) if kind is TableKind.PANDAS else None


def index_as_columns(table: Any, single_level_too: bool) -> tuple[Any, list[str]] | None:
    """Return a pandas or Dask table with its index levels as columns, and those levels' names.

    A MultiIndex is always converted. A data frame's single-level index is converted only if
    `single_level_too` is set, and the index has a name or holds times. Otherwise returns None.
    """
    if (head := pandas_head(table)) is None:
        return None
    index = head.index
    meaningful = index.name is not None or index.dtype.kind == "M"
    if index.nlevels < 2 and not (single_level_too and meaningful and table.ndim == 2):
        return None
    if table.ndim == 1:
        unnamed = table.name is None or table.name in index.names
        table = table.to_frame("weight" if unnamed else table.name)
    repeated = [name for name in index.names if name in table.columns]
    if len(repeated) == index.nlevels:
        return table, list(map(str, repeated))
    table = (table.droplevel(repeated) if repeated else table).reset_index()
    keys = table.columns[: index.nlevels] if not repeated else index.names
    return table, list(map(str, keys))


def convert_if_a_matrix(
    table: Any, reading: Reading, is_header: IsHeader, folder: str
) -> Converted | None:
    """Write a table as edges if it is an adjacency matrix, and otherwise return None.

    Such a table has a row for each source, and a column for each target.
    """
    if not may_be_a_matrix(schema_of(table), reading, is_header):
        return None
    if (kind := kind_of(table)) in (TableKind.DASK, TableKind.LAZY_POLARS):
        if not reading.matrix:  # inspecting a lazy table would compute it
            return None
        table = as_table(table.compute() if kind is TableKind.DASK else table.collect())
    try:
        head = _to_arrow(
            table[:SAMPLED_RECORDS] if isinstance(table, pa.Table) else table.head(SAMPLED_RECORDS)
        )
    except InputError:
        if reading.matrix:
            raise
        return None
    layout = typed_matrix_layout(head, len(table), reading, "the table")
    if layout is None:
        return None
    # The conversion to Arrow turns all row labels into text, so look at the original index. The ids
    # are text only if all its labels are, since an index of integers may end with "Total".
    text_ids = all(isinstance(label, str) for label in getattr(table, "index", [""]))
    converted = convert_typed(_to_arrow(table), layout, reading, "the table", folder, text_ids)
    names = [axis.name for axis in getattr(table, "axes", ())]  # as pandas.crosstab sets them
    is_named = len(set(names)) == 2 and all(isinstance(name, str) for name in names)
    return replace(converted, axes=(names[0], names[1])) if is_named else converted


def _to_arrow(table: Any) -> pa.Table:
    """Convert a table to Arrow, with its row labels, if it has any, as the first column."""
    if isinstance(table, pa.Table):
        return table
    names = [str(x[-1] if isinstance(x, tuple) else x) for x in table.columns]
    arrays = [_series_to_arrow(table.iloc[:, k], name) for k, name in enumerate(names)]
    labels = list(table.index)
    if labels == list(range(len(table))) and table.index.name is None:
        return pa.table(arrays, names)
    return pa.table([pa.array(list(map(str, labels))), *arrays], ["", *names])


def schema_of(table: Any) -> Schema:
    """Return the columns of a pandas, Dask, polars or Arrow table."""
    kind = kind_of(table)
    head = pandas_head(table)
    if head is not None and head.ndim == 2:
        names = list(map(str, table.columns))
        numeric = [x for x, dtype in zip(names, head.dtypes, strict=True) if dtype.kind in "iuf"]
        first = {name: next(iter(head.iloc[:, k]), None) for k, name in enumerate(names)}
        fields = []
        for name in (name for name, cell in first.items() if isinstance(cell, dict)):
            with suppress(pa.ArrowException):
                fields.append(pa.field(name, pa.scalar(first[name]).type))
        kinds = edge_type_column(names, first.get)
    elif kind in (TableKind.ARROW, TableKind.LAZY_POLARS):
        rows = pa.table(table if kind is TableKind.ARROW else table.head(0).collect())
        names = rows.column_names
        fields = list(rows.schema)
        numeric = [column.name for column in fields if is_numeric(column.type)]
        kinds = edge_type_column(names, lambda name: next(iter(rows[name]), None))
    else:
        raise InputError(
            f"Cannot take a table from a {type(table).__name__}. Give a path, or a pandas, Dask, "
            "polars or Arrow table. Edges may also be a square matrix, a NetworkX or igraph graph, "
            "AnnData, or a series that is grouped by source and target."
        )
    return Schema("the table", "in memory", names + inner_names(fields), numeric, kinds=kinds)


def spool_table(
    table: Any, names: list[str], folder: str, runner: Runner, sampled: Sequence[str] = ()
) -> list[ParquetTable]:
    """Write some columns of a table to `folder` as Parquet, and open the files.

    Of the `sampled` columns only the first values are written. The returned tables' schemas still
    list all of the original columns.
    """
    table = as_table(table)
    schema = schema_of(table)
    labels = {f"{folder}/table": "the table"}
    write = partial(_write_columns, names=names, sampled=sampled)
    if (kind := kind_of(table)) is TableKind.DASK:
        from dask import delayed

        labels = {f"{folder}/{k}": f"the table's partition {k}" for k in range(table.npartitions)}
        pairs = zip(table.to_delayed(), labels, strict=True)
        runner.compute([delayed(write, name="spool")(*pair) for pair in pairs])
    elif kind is TableKind.LAZY_POLARS:
        outer = {outer_name(name, table.collect_schema().names()) for name in names}
        write(pa.table(table.select(*outer).collect()), *labels)
    else:
        write(table, *labels)
    return [ParquetTable(schema, open_parquet(File.at(x), labels[x]).splits) for x in labels]


def _write_columns(table: Any, path: str, names: list[str], sampled: Sequence[str]) -> None:
    is_arrow = isinstance(table, pa.Table)
    columns = table.column_names if is_arrow else list(map(str, table.columns))

    def column_of(rows: Any, name: str) -> pa.ChunkedArray:
        outer = str(outer_name(name, columns))
        column = (
            rows[outer] if is_arrow else _series_to_arrow(rows.iloc[:, columns.index(outer)], outer)
        )
        chunks = getattr(column, "chunks", [column]) or [column.combine_chunks()]
        return pa.chunked_array([_storable(field_of(x, outer, name)) for x in chunks])

    arrays = {name: column_of(table, name) for name in names}
    head = table[:SAMPLED_ROWS] if is_arrow else table.head(SAMPLED_ROWS)
    for name in (x for x in sampled if x in columns and x not in names):
        with suppress(InputError, pa.ArrowException):
            first = plain(column_of(head, name).combine_chunks())
            if is_numeric(first.type) or is_text(first) or first.type == pa.bool_():
                rest = pa.nulls(len(table) - len(first), first.type)
                arrays[name] = pa.chunked_array([first, rest])
    spool(pa.table(arrays), path)


def _storable(array: pa.Array) -> pa.Array:
    """Convert string views, which Parquet cannot store. polars uses them for all text."""
    return array if isinstance(array, pa.ExtensionArray) else plain_or_encoded(array)


def _series_to_arrow(series: Any, name: str) -> pa.Array:
    try:
        return pa.array(series.sparse.to_dense() if hasattr(series, "sparse") else series)
    except (pa.ArrowException, OverflowError) as error:
        raise InputError(
            f"Column {name!r} has no single type ({error}). Convert it with astype."
        ) from None
