"""Ids that Python gives one by one, and not in a table."""

from collections.abc import Iterable
from typing import Any

import pyarrow as pa

from ...errors import InputError
from ..ids import is_whole
from ..values import is_text, plain


def ids_from_python(ids: Iterable[Any], given_as: str) -> pa.Array:
    """Return whole numbers, text or bytes. 7.0 is 7, as in a table."""
    values = ids.to_pylist() if isinstance(ids, pa.Array | pa.ChunkedArray) else list(ids)
    try:
        try:
            array = plain(pa.array(values))
        except OverflowError:
            array = pa.array(values, pa.uint64())
        if pa.types.is_floating(array.type) or pa.types.is_null(array.type):
            array = array.cast(pa.int64())
    except (pa.ArrowException, OverflowError, TypeError) as error:
        raise InputError(f"Cannot take ids from {given_as} ({error}). Convert them.") from None
    if not (is_whole(array.type) or is_text(array) or array.type == pa.large_binary()):
        raise InputError(f"Ids must be integers or text, but {given_as} has {array.type}.")
    return array
