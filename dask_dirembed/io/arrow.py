"""Conversions between Arrow and NumPy that do not import pandas, which takes half a second."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc


def to_numpy(array: pa.Array) -> np.ndarray:
    """A read-only view of a numeric array that has no nulls."""
    kind = "f" if pa.types.is_floating(array.type) else str(array.type)[0]
    dtype = np.dtype(f"{kind}{array.type.bit_width // 8}")
    if not len(array):
        return np.empty(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * dtype.itemsize)


def from_numpy(values: np.ndarray, present: np.ndarray | None = None) -> pa.Array:
    """A numeric Arrow array that is null wherever `present` is false."""
    validity = None if present is None else pa.py_buffer(np.packbits(present, bitorder="little"))
    data = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [validity, data])


def pack(array: pa.Array) -> np.ndarray:
    """Serialise an array of any type to bytes, in Arrow's IPC format."""
    batch = pa.RecordBatch.from_arrays([array], ["values"])
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema) as writer:
        writer.write_batch(batch)
    return np.frombuffer(sink.getvalue(), np.uint8)


def unpack(packed: np.ndarray) -> pa.Array:
    """The inverse of `pack`. It makes no copy."""
    return pa.ipc.open_stream(pa.py_buffer(packed)).read_next_batch().column(0)


def to_mask(array: pa.Array) -> np.ndarray:
    """Convert an Arrow boolean array to a NumPy mask, in which null is false."""
    if not len(array):
        return np.zeros(0, bool)
    if array.null_count:
        array = pc.and_kleene(array, array.is_valid())
    bits = np.unpackbits(np.frombuffer(array.buffers()[1], np.uint8), bitorder="little")
    return bits[array.offset : array.offset + len(array)].view(bool)


def from_mask(values: np.ndarray) -> pa.Array:
    """Convert a NumPy mask to an Arrow boolean array."""
    bits = pa.py_buffer(np.packbits(values, bitorder="little"))
    return pa.Array.from_buffers(pa.bool_(), len(values), [None, bits])


def text_array(texts: Sequence[str]) -> pa.Array:
    """Convert strings to a large_string array."""
    encoded = [text.encode() for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int64)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.large_string(), len(texts), buffers)


def text_scalar(text: str) -> pa.Scalar:
    return text_array([text])[0]


def text_buffers(array: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Read-only views of the offsets and the bytes of a large_string or large_binary array."""
    _, offsets, data = array.buffers()
    views = (
        np.frombuffer(offsets, np.int64, len(array) + 1, 8 * array.offset),
        np.frombuffer(data or b"", np.uint8),
    )
    for view in views:
        view.flags.writeable = False  # or Numba would compile a second kernel for writable arrays
    return views


def labels(ids: pa.Array | pa.ChunkedArray) -> list[str]:
    """Ids as text for people to read, with bytes in hexadecimal."""
    return [x.hex() if isinstance(x, bytes) else str(x) for x in ids.to_pylist()]


def is_encoded(array: pa.Array) -> bool:
    """Whether the array is dictionary-encoded, so that a long value is stored only once."""
    return bool(pa.types.is_dictionary(array.type))


def used_values(array: pa.DictionaryArray) -> tuple[pa.Array, np.ndarray]:
    """Return the dictionary's values that are in use, and each row's index among them.

    The index of a null is -1.
    """
    present = to_mask(array.indices.is_valid())
    indices = to_numpy(array.indices)[present]
    used = np.zeros(len(array.dictionary), bool)
    used[indices] = True
    codes = np.full(len(array), -1, np.int32)
    codes[present] = (np.cumsum(used, dtype=np.int32) - 1)[indices]
    return array.dictionary.take(from_numpy(np.flatnonzero(used))), codes


def compact_dictionary(array: pa.Array) -> pa.Array:
    """Drop the unused values of a dictionary array, and give it 32-bit indices.

    An array that is not dictionary-encoded is returned as it is.
    """
    if not is_encoded(array):
        return array
    values, codes = used_values(array)
    return pa.DictionaryArray.from_arrays(from_numpy(codes, codes >= 0), values, safe=False)
