"""Read single elements of an AnnData object or file. Its counts are never touched."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import pyarrow as pa

from ....errors import InputError
from ...arrow import text_array
from ...extras import library
from ...files import File
from ..limits import check_growth

if TYPE_CHECKING:
    import pandas as pd

HDF5_MAGIC = rb"\x89HDF\r\n\x1a\n"
_SLOTS = "obs", "obsm", "obsp", "uns"


def is_anndata(value: Any) -> bool:
    return hasattr(value, "obsp") and hasattr(value, "obs_names")


@dataclass(frozen=True)
class Annotated:
    """Cells, and what is stored about them."""

    label: str
    names: pa.Array
    slots: Mapping[str, Mapping[str, Any]]  # whose elements may be still unread
    load: Callable[[Any], Any] = lambda element: element

    @classmethod
    def of(cls, adata: Any) -> Self:
        label = "`adata`"
        return cls(label, _ids(adata.obs_names, label), {x: getattr(adata, x) for x in _SLOTS})

    def keys(self, slot: str) -> list[str]:
        return [key for key in self.slots[slot] if isinstance(key, str)]

    def is_square(self, slot: str, key: str) -> bool:
        """Whether an element has a row and a column for each cell."""
        element = self.slots[slot][key]
        shape = getattr(element, "shape", None) or getattr(element, "attrs", {}).get("shape", ())
        return tuple(shape) == (len(self.names),) * 2

    def read(self, slot: str, key: str) -> Any:
        return self.load(self.slots[slot][key])

    def series(self, key: str) -> "pd.Series":
        """Return a column of `obs`, by the cells' names."""
        import pandas as pd

        return pd.Series(self.read("obs", key), name=key).set_axis(self._index)

    @cached_property
    def _index(self) -> "pd.Index":
        import pandas as pd

        return pd.Index(self.names.to_pylist(), name="node")


def _ids(names: Any, label: str) -> pa.Array:
    ids = text_array(list(map(str, names)))
    if len(ids.unique()) < len(ids):
        counts = ids.value_counts().to_pylist()
        twice = next(entry["values"] for entry in counts if entry["counts"] > 1)
        raise InputError(
            f"In {label}, several cells have the name {twice!r}, and would become one node. "
            "Call obs_names_make_unique() on it."
        )
    return ids


@contextmanager
def opened(file: File) -> Iterator[Annotated]:
    """Open an .h5ad file."""
    library("anndata", "anndata", file)
    import h5py

    with file.open() as source, _explaining(file):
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
            yield Annotated(str(file), _ids(load(obs[index]), str(file)), slots, load)


@contextmanager
def _explaining(file: File) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        if getattr(error, "errno", None):  # the storage has failed, and not the file
            raise
        raise InputError(
            f"{file} cannot be read as AnnData ({error}). Unpack it if it is compressed, or copy "
            "or save it again."
        ) from None


def _load(file: File, element: Any) -> Any:
    from anndata.io import read_elem

    check_growth(_size(element, file), file, "If you trust it, save it without compression.")
    try:
        return read_elem(element)
    except OSError:
        raise
    except Exception as error:  # anndata has its own, for encodings that it does not know
        raise ValueError(f"{element.name}: {error}") from None


def _size(element: Any, file: File) -> int:
    """Return an element's bytes, and refuse one that would be read from other files."""
    if not hasattr(element, "nbytes"):
        # Left half way by an error, h5py's iterator would keep its global lock.
        return sum(_size(x, file) for x in list(element.values()))
    if element.external or element.is_virtual:
        raise InputError(f"{file} keeps {element.name} in another file. Save it with write_h5ad.")
    return int(element.nbytes)
