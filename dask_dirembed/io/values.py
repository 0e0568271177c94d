"""Validate columns of cells, and convert them to ids, weights, and the sort keys of events."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError
from .arrow import from_mask, from_numpy, is_encoded, text_buffers, to_mask, to_numpy
from .ids import as_whole, parse_integers
from .numbers import Notation, parse_numbers
from .table import Cells
from .tally import DecimalMarks
from .times import in_iso, is_time, microseconds, parse_times

MAX_ID_BYTES = 1 << 16


def plain(array: pa.Array) -> pa.Array:
    """Decode dictionary and extension types. Text becomes large_string, bytes large_binary."""
    if is_encoded(array):
        return plain(array.dictionary).take(array.indices)
    if isinstance(array, pa.ExtensionArray):
        array = array.storage
    if array.type in (pa.string(), pa.string_view()):
        return array.cast(pa.large_string())
    if array.type in (pa.binary(), pa.binary_view()) or pa.types.is_fixed_size_binary(array.type):
        return array if pa.types.is_decimal(array.type) else array.cast(pa.large_binary())
    return array


def plain_or_encoded(array: pa.Array) -> pa.Array:
    """Like `plain`, but text and bytes keep any dictionary."""
    if is_encoded(array) and not array.dictionary.null_count:
        values = plain(array.dictionary)
        if values.type in (pa.large_string(), pa.large_binary()):
            return pa.DictionaryArray.from_arrays(array.indices, values, safe=False)
    return plain(array)


def is_text(array: pa.Array) -> bool:
    return bool(array.type == pa.large_string())


def is_numeric(kind: pa.DataType) -> bool:
    return bool(
        pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    )


def _wrong_type(cells: Cells, name: str, requirement: str, flag: str) -> InputError:
    if pa.types.is_struct(kind := cells.arrays[name].type) and kind.num_fields:
        flag += f", such as its field '{name}.{kind.field(0).name}'"
    return InputError(
        f"{cells.place} {cells.rows[0]}: column {name!r} holds {cells.arrays[name].type}, but "
        f"{requirement}. Convert it, or choose another column with {flag}."
    )


def _reject_nulls(cells: Cells, name: str, problem: str, remedy: str) -> None:
    if cells.arrays[name].null_count:
        cells.reject(to_mask(cells.arrays[name].is_null()), problem, name, remedy)


def check_ids(cells: Cells, name: str, required: bool = True) -> None:
    """Validate a column of ids, and convert it in place to whole numbers, text or bytes.

    Null ids are allowed unless `required`.
    """
    if required:
        problem = "empty id" if cells.notation else "null id"
        _reject_nulls(cells, name, problem, "Fill it in")
    array = cells.arrays[name]
    kind = array.type
    if array.null_count == len(array):
        cells.arrays[name] = pa.nulls(
            len(array), pa.large_string() if cells.notation else pa.int8()
        )
    elif kind in (pa.large_string(), pa.large_binary()) or is_encoded(array):
        values = array.dictionary if is_encoded(array) else array
        too_long = np.diff(text_buffers(values)[0]) > MAX_ID_BYTES
        if is_encoded(array) and too_long.any():
            too_long = to_mask(from_mask(too_long).take(array.indices))
        problem = f"an id longer than the limit of {MAX_ID_BYTES:,} bytes"
        cells.reject(too_long, problem, name, "Check the column, or shorten its ids")
    elif pa.types.is_floating(kind):
        values = to_numpy(array)
        # Beyond this magnitude, the float type has already rounded distinct integers to one value.
        exact = np.abs(values) <= 2.0 ** (np.finfo(values.dtype).nmant + 1)
        absent = to_mask(array.is_null())
        if not required:
            absent |= np.isnan(values)
        whole = exact & (values == np.floor(np.where(exact, values, 0))) & ~absent
        bad = ~(whole | absent)
        cells.reject(
            bad, "an id that is not an exact integer", name, "Store ids as integers or text"
        )
        cells.arrays[name] = from_numpy(
            np.where(whole, values, 0).astype(np.int64)[~bad], whole[~bad]
        )
    elif pa.types.is_decimal(kind):
        try:
            cells.arrays[name] = as_whole(array)
        except pa.ArrowInvalid:
            raise _wrong_type(cells, name, "ids must be whole", "the input flags") from None
    elif not pa.types.is_integer(kind):
        raise _wrong_type(cells, name, "ids must be integers or text", "the input flags")


def numbers(cells: Cells, name: str, flag: str, compared: bool = False) -> np.ndarray:
    """Return a column as float64, with NaN for each cell that holds no number.

    Set `compared` if the numbers will be compared with others, and so must be rounded correctly.
    `flag` is the option that chose the column, for error messages.
    """
    array = cells.arrays[name]
    if array.null_count == len(array):
        return np.full(len(array), np.nan)
    if is_text(array):
        # Compared numbers and the names of folders are taken to have decimal points, unless the
        # table or --decimal says otherwise.
        usual = "." if compared or name in cells.from_folders else None
        notation = cells.notation or Notation(cells.decimal or usual)
        parsed = parse_numbers(array, notation)
        cells.tally.proven_marks |= parsed.proven
        if parsed.assumed:
            mark, row = parsed.assumed
            place = cells.describe(row, "an ambiguous number", name)
            cells.tally.assumed_marks.setdefault(DecimalMarks(mark, notation.usual), place)
        if not parsed.proven:
            has_point = to_mask(pc.match_substring(array, "."))
            cells.tally.small_whole_numbers += bool((~has_point & (parsed.values > 0)).any())
            cells.tally.ungrouped_thousands += bool((parsed.values >= 1000).any())
        return parsed.values
    if not (is_numeric(array.type) or pa.types.is_boolean(array.type)):
        raise _wrong_type(cells, name, "it must hold numbers", flag)
    if compared and pa.types.is_decimal(array.type):
        # Arrow's direct cast may be wrong in the last bit.
        array = array.cast(pa.string()).cast(pa.float64())
    if not (pa.types.is_integer(array.type) or pa.types.is_floating(array.type)):
        array = pc.cast(array, pa.float64(), safe=False)
    values = to_numpy(array).astype(np.float64, copy=False)
    return np.where(to_mask(array.is_valid()), values, np.nan) if array.null_count else values


def check_weights(cells: Cells, name: str) -> None:
    """Validate a column of weights, and convert it in place to finite, non-negative float64."""
    remedy = "Weights must be finite and at least 0: correct it, or use --unweighted"
    _reject_nulls(cells, name, "empty weight" if cells.notation else "null or NaN weight", remedy)
    weights = numbers(cells, name, "--weight")
    if not (weights.min(initial=0) >= 0 and weights.max(initial=0) < np.inf):
        bad = ~((weights >= 0) & (weights < np.inf))
        first = weights[np.argmax(bad)]
        if np.isnan(first):
            problem = "a weight that is not a number" if cells.notation else "NaN weight"
        elif np.isinf(first):
            problem = "infinite weight"
        else:
            problem = "negative weight"
        cells.reject(bad, problem, name, remedy)
        weights = weights[~bad]
    cells.arrays[name] = from_numpy(weights)


def check_order(
    cells: Cells, name: str, flag: str, month_first: bool
) -> tuple[np.ndarray, np.ndarray, set[str]]:
    """Validate the column of numbers or times by which events are ordered.

    Returns its integer parts (microseconds, for times), its fractional parts, and the kinds of
    value that it holds, in words. The tally records whether its dates put the day or the month
    first.
    """
    _reject_nulls(cells, name, "a row without a time or order", "Fill it in")
    array = cells.arrays[name]
    kinds = {"numbers"}
    fraction = np.zeros(len(array))
    valid = np.ones(len(array), bool)
    if is_text(array) and (parsed := parse_integers(array, whole_floats=True)):
        array = parsed[0]
    elif is_text(array):
        array, orders = in_iso(array, month_first)
        for order, row in orders.items():
            cells.tally.date_orders[order] = cells.describe(row, "an ambiguous date", name)
    if is_time(array.type):
        zone = getattr(array.type, "tz", None)
        kinds = {"times with a zone" if zone else "times without a zone"}
        whole, fraction = microseconds(array)
    elif pa.types.is_temporal(array.type):
        kinds = {str(array.type)}
        whole = to_numpy(array.view(pa.int32() if array.type.bit_width == 32 else pa.int64()))
    elif pa.types.is_integer(array.type):
        whole = to_numpy(array).astype(np.int64)
        valid = to_numpy(array) < 2**63
    elif (
        is_text(array)
        and to_mask(pc.match_substring_regex(array[:256], r"^\d{4}([-/]\d\d|\d{4}T)")).any()
    ):
        whole, valid, zoned = parse_times(array)
        kinds = {"times with a zone" if z else "times without a zone" for z in set(zoned[valid])}
    else:
        values = numbers(cells, name, flag, compared=True)
        valid = np.abs(values) < 2.0**63
        if is_text(array):
            like_dates = to_mask(pc.match_substring_regex(array, r"^(\d\d\.|\d{4})(19|20)\d\d$"))
            if like_dates.all():  # such as 01.2024
                valid[:] = False
        floors, fraction = np.divmod(np.where(valid, values, 0), 1)
        whole = floors.astype(np.int64)
    remedy = "Write it as a number, or in ISO 8601 such as 2024-01-31 or 2024-01-31T08:15:00Z"
    cells.reject(~valid, "a value that is neither a number nor an unambiguous time", name, remedy)
    return whole[valid].astype(np.int64), fraction[valid], kinds if valid.any() else set()
