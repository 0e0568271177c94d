"""Text that is kept as places in a list of its values, so that a long one may repeat cheaply."""

import numpy as np
import pyarrow as pa

from .arrow import flags, from_numpy, to_numpy


def is_encoded(array: pa.Array) -> bool:
    return bool(pa.types.is_dictionary(array.type))


def used_values(array: pa.DictionaryArray) -> tuple[pa.Array, np.ndarray]:
    """Return the values that some cell has, and each cell's place among them, or -1 for a null."""
    present = flags(array.indices.is_valid())
    indices = to_numpy(array.indices)[present]
    used = np.zeros(len(array.dictionary), bool)
    used[indices] = True
    places = np.full(len(array), -1, np.int32)
    places[present] = (np.cumsum(used, dtype=np.int32) - 1)[indices]
    return array.dictionary.take(from_numpy(np.flatnonzero(used))), places


def trimmed(array: pa.Array) -> pa.Array:
    """Return any array, but a dictionary without unused values, and with room for more."""
    if not is_encoded(array):
        return array
    values, places = used_values(array)
    return pa.DictionaryArray.from_arrays(from_numpy(places, places >= 0), values, safe=False)
