"""Conversions between Arrow and NumPy that do not import pandas, which takes half a second."""

import numpy as np
import pyarrow as pa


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
    batch, sink = pa.RecordBatch.from_arrays([array], ["values"]), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema) as writer:
        writer.write_batch(batch)
    return np.frombuffer(sink.getvalue(), np.uint8)


def unpack(packed: np.ndarray) -> pa.Array:
    """The array that was packed, without a copy."""
    return pa.ipc.open_stream(pa.py_buffer(packed)).read_next_batch().column(0)
