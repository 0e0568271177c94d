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
    """An array of any type as bytes."""
    batch = pa.RecordBatch.from_arrays([array], ["values"])
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema) as writer:
        writer.write_batch(batch)
    return np.frombuffer(sink.getvalue(), np.uint8)


def unpack(packed: np.ndarray) -> pa.Array:
    """The array that was packed, without a copy."""
    return pa.ipc.open_stream(pa.py_buffer(packed)).read_next_batch().column(0)


def flags(array: pa.Array) -> np.ndarray:
    """An Arrow boolean array in NumPy, with null as false."""
    if not len(array):
        return np.zeros(0, bool)
    if array.null_count:
        array = pc.and_kleene(array, array.is_valid())
    bits = np.unpackbits(np.frombuffer(array.buffers()[1], np.uint8), bitorder="little")
    return bits[array.offset : array.offset + len(array)].view(bool)


def from_flags(values: np.ndarray) -> pa.Array:
    """A NumPy boolean array in Arrow."""
    bits = pa.py_buffer(np.packbits(values, bitorder="little"))
    return pa.Array.from_buffers(pa.bool_(), len(values), [None, bits])


def text_array(texts: Sequence[str]) -> pa.Array:
    encoded = [text.encode() for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int64)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.large_string(), len(texts), buffers)


def text_scalar(text: str) -> pa.Scalar:
    return text_array([text])[0]


def text_buffers(array: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """The offsets and the bytes of large strings."""
    _, offsets, data = array.buffers()
    views = (
        np.frombuffer(offsets, np.int64, len(array) + 1, 8 * array.offset),
        np.frombuffer(data or b"", np.uint8),
    )
    for view in views:
        view.flags.writeable = False  # or Numba would compile a kernel for each kind
    return views


def labels(ids: pa.Array | pa.ChunkedArray) -> list[str]:
    """Ids as people would type them."""
    return [x.hex() if isinstance(x, bytes) else str(x) for x in ids.to_pylist()]


def is_encoded(array: pa.Array) -> bool:
    """Whether the cells are places in a dictionary, so that a long value may repeat cheaply."""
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
