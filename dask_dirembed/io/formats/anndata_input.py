"""Read a graph of cells from AnnData, the container for single-cell data, or from an .h5ad file.

The graph is one of the cell-by-cell matrices in `obsp` or `uns`. Only the elements that are needed
are loaded, and never the matrix of counts, `X`.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pyarrow as pa
from dask import is_dask_collection

from ...errors import InputError
from ...options import Reading
from ..arrow import from_numpy, text_array, to_numpy
from ..extras import import_optional
from ..files import File
from .cell_graph_checks import are_distances, joins_distant_cells
from .converted import Converted, spool_edges
from .matrices.sparse import matrix_edges
from .parquet import spool
from .size_limits import check_unpacked_size

if TYPE_CHECKING:
    import pandas as pd

HDF5_MAGIC = rb"\x89HDF\r\n\x1a\n"
_SLOTS = "obs", "obsm", "obsp", "uns"

_DISTANCE_KEY = re.compile(r"(?i)distance|(?<![a-z])dists?(?![a-z])")
_BACKWARD_KEY = re.compile(r"(?i)(?<![a-z])(bwd|backwards?)(?![a-z])")  # CellRank writes T_bwd
# scVelo stores its cosine similarities in `uns` as NAME_graph. The matrices NAME_graph_neg and
# NAME_graph_uncertainties accompany them, and are not graphs to embed.
_SCVELO_COSINES = re.compile(r".*_graph")
_SCVELO_AUXILIARY = re.compile(r".*_graph_(neg|uncertainties)")


def is_anndata(value: Any) -> bool:
    return hasattr(value, "obsp") and hasattr(value, "obs_names")


@dataclass(frozen=True)
class AnnDataReader:
    """Uniform access to the cell names and elements of an AnnData object or an .h5ad file."""

    label: str
    names: pa.Array
    slots: Mapping[str, Mapping[str, Any]]  # obs, obsm, obsp and uns; `load` reads an element
    load: Callable[[Any], Any] = lambda element: element

    @classmethod
    def of(cls, adata: Any) -> Self:
        label = "`adata`"
        return cls(label, _cell_ids(adata.obs_names, label), {x: getattr(adata, x) for x in _SLOTS})

    def keys(self, slot: str) -> list[str]:
        return [key for key in self.slots[slot] if isinstance(key, str)]

    def shape(self, slot: str, key: str) -> tuple[int, ...]:
        element = self.slots[slot][key]
        shape = getattr(element, "shape", None) or getattr(element, "attrs", {}).get("shape", ())
        return tuple(map(int, shape))

    def is_square(self, slot: str, key: str) -> bool:
        """Whether an element has a row and a column for each cell."""
        return self.shape(slot, key) == (len(self.names),) * 2

    def read(self, slot: str, key: str) -> Any:
        element = self.load(self.slots[slot][key])
        return element.compute(scheduler="synchronous") if is_dask_collection(element) else element

    def series(self, key: str) -> "pd.Series":
        """Return a column of `obs`, indexed by the cells' names."""
        import pandas as pd

        return pd.Series(self.read("obs", key), name=key).set_axis(self._index)

    @cached_property
    def _index(self) -> "pd.Index":
        import pandas as pd

        return pd.Index(self.names.to_pylist(), name="node")


def _cell_ids(names: Any, label: str) -> pa.Array:
    ids = text_array(list(map(str, names)))
    if len(ids.unique()) < len(ids):
        counts = ids.value_counts().to_pylist()
        duplicate = next(entry["values"] for entry in counts if entry["counts"] > 1)
        raise InputError(
            f"In {label}, several cells have the name {duplicate!r}, and would become one node. "
            "Call obs_names_make_unique() on it."
        )
    return ids


@contextmanager
def open_h5ad(file: File) -> Iterator[AnnDataReader]:
    """Open an .h5ad file."""
    import_optional("anndata", "anndata", file)
    import h5py

    with file.open() as source, _as_input_errors(file):
        root = h5py.File(source)
        with root:
            obs = root.get("obs")
            if not isinstance(obs, h5py.Group) or "_index" not in obs.attrs:
                raise InputError(
                    f"{file} is HDF5, but not AnnData of version 0.7 or later. Load it with "
                    "scanpy, and save it with write_h5ad."
                )
            load, index = partial(_load, file), obs.attrs["_index"]
            slots = {slot: root.get(slot, {}) for slot in _SLOTS}
            slots["obs"] = {key: obs[key] for key in obs.attrs["column-order"]}
            yield AnnDataReader(str(file), _cell_ids(load(obs[index]), str(file)), slots, load)


@contextmanager
def _as_input_errors(file: File) -> Iterator[None]:
    """Turn the errors that a damaged file causes into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        if getattr(error, "errno", None):  # a failure of the storage, not a damaged file
            raise
        raise InputError(
            f"{file} cannot be read as AnnData ({error}). Unpack it if it is compressed, or copy "
            "or save it again."
        ) from None


def _load(file: File, element: Any) -> Any:
    from anndata.io import read_elem

    check_unpacked_size(
        _size_in_bytes(element, file), file, "If you trust it, save it without compression."
    )
    try:
        if reference := element.attrs.get("categories"):  # as AnnData 0.7 wrote a categorical
            import pandas as pd

            return pd.Categorical.from_codes(element[()], _load(file, element.file[reference]))
        return read_elem(element)
    except OSError:
        raise
    except Exception as error:  # anndata has its own exception class for unknown encodings
        raise ValueError(f"{element.name}: {error}") from None


def _size_in_bytes(element: Any, file: File) -> int:
    """Return an element's size in bytes, and refuse one that is stored in other files."""
    if not hasattr(element, "nbytes"):
        # The values go into a list, since h5py's iterator would keep its global lock if an error
        # interrupted it.
        return sum(_size_in_bytes(x, file) for x in list(element.values()))
    if element.external or element.is_virtual:
        raise InputError(f"{file} keeps {element.name} in another file. Save it with write_h5ad.")
    return int(element.nbytes)


def convert_h5ad(file: File, reading: Reading, folder: str) -> Converted:
    with open_h5ad(file) as cells:
        rows, form, warnings = _read_edges(cells, reading)
    return spool_edges(rows, cells.names, form, file, folder, warnings)


def convert_anndata(adata: Any, reading: Reading, folder: str) -> Converted:
    cells = AnnDataReader.of(adata)
    rows, form, warnings = _read_edges(cells, reading)
    return spool_edges(rows, cells.names, form, cells.label, folder, warnings)


def convert_obs(file: File, reading: Reading, folder: str) -> Converted:
    """Write the cells' annotations in `obs` as a table of nodes."""
    with open_h5ad(file) as cells:
        columns = {key: pa.array(cells.series(key)) for key in cells.keys("obs") if key != "node"}
    spool(pa.table({"node": cells.names} | columns), f"{folder}/obs")
    return Converted("AnnData's obs", [File.at(f"{folder}/obs", str(file))])


def _read_edges(cells: AnnDataReader, reading: Reading) -> tuple[pa.Table, str, list[str]]:
    """Return the edges, a description of the matrix that they came from, and warnings."""
    slot, key = _choose_graph(cells, reading.graph)
    name = f"{slot}[{key!r}]"
    matrix = cells.read(slot, key)
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    matrix = matrix if hasattr(matrix, "tocoo") else np.asarray(matrix)
    rows = matrix_edges(matrix, reading.drop_invalid or bool(reading.where))
    source, target, weight = (to_numpy(column.chunk(0)) for column in rows.columns)
    warnings = [] if reading.graph else [f"{x}, so it was not read." for x in _misfits(cells)]
    if slot == "uns" and joins_distant_cells(source, target, len(cells.names), _references(cells)):
        warnings.append(
            f"{name} no longer seems to fit the cells: its edges are no shorter than random pairs, "
            "by the neighbours in obsp and the maps in obsm. AnnData does not reorder uns when its "
            "cells are sorted. Compute the graph again, or keep it in obsp."
        )
    if _BACKWARD_KEY.search(key):
        warnings.append(
            f"{name} seems to be a backward kernel, so the arrows and the pseudotime run against "
            "time, and walks end at the cells' origins. Otherwise give --graph a forward kernel."
        )
    if not reading.unweighted and (_DISTANCE_KEY.search(key) or are_distances(matrix)):
        warnings.append(
            f"{name} seems to hold distances, but was read as affinities, so the most distant "
            "cells get the largest weights. Choose connectivities or transitions with --graph, or "
            "add --unweighted."
        )
    if slot == "uns" and _SCVELO_COSINES.fullmatch(key):
        warnings.append(
            f"{name} holds only scVelo's positive cosines, so a step never goes against the "
            "velocity. To use scVelo's own random walk, put "
            "scvelo.utils.get_transition_matrix(adata) into obsp."
        )
    ends = (pa.DictionaryArray.from_arrays(from_numpy(x), cells.names) for x in (source, target))
    table = pa.Table.from_arrays([*ends, from_numpy(weight)], rows.column_names)
    return table, f"AnnData, {name}", warnings


def _references(cells: AnnDataReader) -> Iterator[Any]:
    """Yield the maps and graphs that follow the cells when they are reordered, except our own."""
    for key in cells.keys("obsm"):
        if key.startswith("X_") and "dirembed" not in key and len(cells.shape("obsm", key)) == 2:
            X = np.asarray(cells.read("obsm", key))
            if X.ndim == 2 and X.dtype.kind in "iuf":
                yield X
    graphs = (cells.read("obsp", key) for key in cells.keys("obsp"))
    yield from (graph for graph in graphs if hasattr(graph, "tocoo"))


def _misfits(cells: AnnDataReader, requested: str | None = None) -> list[str]:
    """Describe the requested graph in `uns`, or else scVelo's, if it is of other cells."""
    return [
        f"uns[{key!r}] has the shape {shape} for {len(cells.names):,} cells, as AnnData does not "
        "subset uns"
        for key in cells.keys("uns")
        if (key == requested if requested else _SCVELO_COSINES.fullmatch(key))
        and len(shape := cells.shape("uns", key)) == 2
        and not cells.is_square("uns", key)
    ]


def _choose_graph(cells: AnnDataReader, requested: str | None) -> tuple[str, str]:
    """Return the slot and key of the requested graph, or else of the only plausible one."""
    slots = {key: x for x in ("uns", "obsp") for key in cells.keys(x) if cells.is_square(x, key)}
    plausible = [
        x for x in slots if not (_DISTANCE_KEY.search(x) or _SCVELO_AUXILIARY.fullmatch(x))
    ]
    if requested in slots or (requested is None and len(plausible) == 1):
        key = requested or plausible[0]
        return slots[key], key
    listed = ", ".join(map(repr, sorted(slots)))
    if (requested or not plausible) and (misfits := _misfits(cells, requested)):
        problem = f"has a graph of other cells: {misfits[0]}. Compute it again for these cells"
    elif not slots:
        problem = "has no graph in obsp. Put a matrix of transitions or connectivities there"
    elif requested is not None:
        problem = f"has no graph {requested!r}. Give --graph one of {listed}"
    elif plausible:
        several = ", ".join(map(repr, sorted(plausible)))
        problem = f"has several graphs: {several}. Choose one with --graph"
    else:
        problem = (
            f"has only {listed}, and distances are not affinities. Compute connectivities or "
            "transitions, or use the neighbour graph without weights, by --graph and --unweighted"
        )
    raise InputError(f"{cells.label} {problem}.")
