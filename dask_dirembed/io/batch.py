"""A run of checked edge rows, in the one form that the rest of the job takes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NoReturn, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError
from .arrow import to_numpy
from .columns import Columns

BATCH_ROWS = 1 << 20

Locate = Callable[[int], str]
"""Says where a batch's row is, such as "edges.parquet, row 17"."""


@dataclass(frozen=True)
class Batch:
    """Ids are integers, text or bytes, and never null. Weights are finite and not negative."""

    source: pa.Array
    target: pa.Array
    weight: np.ndarray | None
    rows_read: int


class Split(Protocol):
    """A part of the input that one task can read on its own."""

    @property
    def size(self) -> int:
        """Roughly how many rows it holds."""

    def batches(self) -> Iterator[Batch]: ...


def checked(arrays: dict[str, pa.Array], columns: Columns, locate: Locate) -> Batch:
    """Check and convert the chosen columns."""
    source, target = (
        _ids(_Column(name, arrays[name], locate)) for name in (columns.source, columns.target)
    )
    name = columns.weight
    weight = None if name is None else _weights(_Column(name, arrays[name], locate))
    return Batch(source, target, weight, len(source))


class _Column:
    def __init__(self, name: str, array: pa.Array, locate: Locate) -> None:
        if pa.types.is_dictionary(array.type):
            array = array.dictionary_decode()
        if isinstance(array, pa.ExtensionArray):
            array = array.storage
        self.name, self.array, self._locate = name, array, locate

    def refuse(self, bad: np.ndarray, problem: str, remedy: str) -> NoReturn:
        row = int(np.argmax(bad))
        value = self.array[row].as_py()
        shown = "" if value is None else f" ({value})"
        raise InputError(f"{self._locate(row)}: {problem}{shown} in column {self.name!r}. {remedy}")

    def refuse_nulls(self, problem: str, remedy: str) -> None:
        if self.array.null_count:
            self.refuse(to_numpy(self.array.is_null().cast(pa.uint8())), problem, remedy)

    def wrong_type(self, wanted: str, flags: str) -> InputError:
        return InputError(
            f"{self._locate(0)}: column {self.name!r} holds {self.array.type}, but {wanted}. "
            f"Convert it, or choose another column with {flags}."
        )


def _ids(column: _Column) -> pa.Array:
    column.refuse_nulls(
        "null id", "Every row needs a source and a target: fill in or drop the row."
    )
    array, kind = column.array, column.array.type
    if pa.types.is_integer(kind):
        return array
    if kind in (pa.string(), pa.large_string(), pa.string_view()):
        return array.cast(pa.large_string())
    if kind in (pa.binary(), pa.large_binary()) or pa.types.is_fixed_size_binary(kind):
        return array.cast(pa.large_binary())
    if pa.types.is_floating(kind):
        values = to_numpy(array)
        # Beyond this, neighbouring integers have already been rounded into one.
        exact = np.abs(values) <= 2.0 ** (np.finfo(values.dtype).nmant + 1)
        if not (whole := exact & (values == np.floor(values))).all():
            column.refuse(
                ~whole, "an id that is no exact integer", "Store ids as integers or text."
            )
        return array.cast(pa.float64()).cast(pa.int64())
    if pa.types.is_decimal(kind) and kind.scale == 0:
        try:
            return array.cast(pa.int64())
        except pa.ArrowInvalid:
            return array.cast(pa.large_string())
    raise column.wrong_type("ids must be integers or text", "--source and --target")


def _weights(column: _Column) -> np.ndarray:
    remedy = "Weights must be finite and at least 0: mend or drop the row, or use --unweighted."
    column.refuse_nulls("null or NaN weight", remedy)
    array, kind = column.array, column.array.type
    if pa.types.is_decimal(kind) or pa.types.is_boolean(kind):
        array = pc.cast(array, pa.float64(), safe=False)
    elif not (pa.types.is_integer(kind) or pa.types.is_floating(kind)):
        raise column.wrong_type("weights must be numbers", "--weight")
    weights = to_numpy(array).astype(np.float64, copy=False)
    if not (weights.min() >= 0 and weights.max() < np.inf):
        bad = ~((weights >= 0) & (weights < np.inf))
        first = weights[np.argmax(bad)]
        problem = "NaN" if np.isnan(first) else "infinite" if np.isinf(first) else "negative"
        column.refuse(bad, f"{problem} weight", remedy)
    return weights
