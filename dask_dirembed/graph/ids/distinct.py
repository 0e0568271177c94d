"""An incremental dictionary encoding of ids, so that each id is sorted only a few times.

Arrow's own encoding starts afresh with each array, and misses the cache at each id once its hash
table is large. This hash table is kept between batches, and its slots are prefetched.
"""

from typing import Any

import numpy as np
import pyarrow as pa

from ...io.arrow import from_numpy, text_buffers, to_numpy
from ...io.hashing import wide_hashes
from ...jit.compiler import inlined, kernel
from ...jit.lookahead import NEAR_AHEAD
from ...jit.simd import pointer, prefetch
from ..sorting import slices_of

_IDS_AT_ONCE = 1 << 16  # the ids that are inserted between two checks of the table's size
_MAX_LOAD = 0.7  # the hash table's largest load factor
_KEY = 0  # The columns of the hash table. A key is an integer id, or the 64-bit hash of any other.
_CODE = 1  # counted from 1, which leaves 0 for an empty slot

Ends = tuple[np.ndarray, np.ndarray]  # the codes of a batch's sources, and of its targets


class _GrowingArray:
    """An array to which more can be appended."""

    def __init__(self, start: np.ndarray) -> None:
        self._buffer = start
        self.used = start

    def append(self, values: np.ndarray) -> None:
        first, end = len(self.used), len(self.used) + len(values)
        if end > len(self._buffer):
            self._buffer = np.empty(2 * end, self._buffer.dtype)
            self._buffer[:first] = self.used
        self._buffer[first:end] = values
        self.used = self._buffer[:end]


class DistinctIds:
    """A growing list of distinct ids of one type. An id's *code* is its index in the list.

    The list starts with the ids of one batch, whose codes are `first`.
    """

    def __init__(self, source: pa.Array, target: pa.Array) -> None:
        self.type = source.type
        self._are_integers = pa.types.is_integer(self.type)
        chunks = pa.chunked_array([source, target]).dictionary_encode().chunks
        self.first: Ends = _codes_of(chunks[0]), _codes_of(chunks[1])
        self._values = _GrowingArray(np.empty(0, np.uint8))
        self._offsets = _GrowingArray(np.zeros(1, np.int64))  # of text and bytes
        self._table = np.empty((0, 2), np.uint64)
        self._count = 0
        self._append(self._plain(chunks[1].dictionary))

    @property
    def nbytes(self) -> int:
        return self._values.used.nbytes + self._offsets.used.nbytes + self._table.nbytes

    def array(self) -> pa.Array:
        return self._stored_ids().cast(self.type)

    def add(self, source: pa.Array, target: pa.Array) -> Ends | None:
        """Append any new ids to the list, and return the codes of all the sources and targets.

        Returns None if two different ids have the same hash. The list is then still valid, but no
        more ids may be added.
        """
        codes = np.empty(len(source), np.uint32), np.empty(len(target), np.uint32)
        for ids, out in zip(map(self._plain, (source, target)), codes, strict=True):
            for s in slices_of(len(ids), _IDS_AT_ONCE):
                if not (self._grow_table() and self._add(ids[s], out[s])):
                    return None
        return codes

    def _add(self, ids: pa.Array, codes: np.ndarray) -> bool:
        """Add some ids, and write their codes into `codes`. False means a hash collision."""
        new = _insert(self._table, self._keys(ids), self._count, codes)
        self._append(ids.take(from_numpy(new)))
        if self._are_integers:  # integers are their own keys, so they cannot collide
            return True
        return _all_equal(text_buffers(ids), self._offsets.used, self._values.used, codes)

    def _grow_table(self) -> bool:
        """Rehash into a larger table if the next ids might not fit. False means a collision."""
        slots = (self._count + _IDS_AT_ONCE) / _MAX_LOAD
        if slots <= len(self._table):
            return True
        del self._table  # or both would be held at once
        self._table = np.zeros((1 << int(slots).bit_length(), 2), np.uint64)
        listed = self._stored_ids()
        codes = np.empty(_IDS_AT_ONCE, np.uint32)
        return all(
            len(_insert(self._table, self._keys(listed[s]), s.start, codes)) == s.stop - s.start
            for s in slices_of(self._count, _IDS_AT_ONCE)
        )

    def _plain(self, ids: pa.Array) -> pa.Array:
        """Return the ids as integers or as bytes, which a kernel can read."""
        if self._are_integers:
            return ids
        return (ids.cast(pa.large_string()) if self._are_decimals else ids).view(pa.large_binary())

    @property
    def _are_decimals(self) -> bool:
        return bool(pa.types.is_decimal(self.type))

    def _keys(self, ids: pa.Array) -> np.ndarray:
        return to_numpy(ids).astype(np.uint64) if self._are_integers else wide_hashes(ids)

    def _append(self, ids: pa.Array) -> None:
        self._count += len(ids)
        if self._are_integers:
            self._values.append(to_numpy(ids).view(np.uint8))
        elif len(ids):
            offsets, data = text_buffers(ids)
            self._offsets.append(offsets[1:] + (len(self._values.used) - offsets[0]))
            self._values.append(data[offsets[0] : offsets[-1]])

    def _stored_ids(self) -> pa.Array:
        held = [self._values] if self._are_integers else [self._offsets, self._values]
        buffers = [None, *(pa.py_buffer(array.used) for array in held)]
        held_as = pa.large_string() if self._are_decimals else self.type
        return pa.Array.from_buffers(held_as, self._count, buffers)


def _codes_of(encoded: pa.DictionaryArray) -> np.ndarray:
    return to_numpy(encoded.indices).astype(np.uint32)


@inlined
def _first_slot(key: Any, slots: int) -> Any:
    """Return the slot at which probing starts. It depends on every bit of the key."""
    mixed = (key ^ (key >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return np.int64(mixed >> np.uint64(32)) & (slots - 1)


@kernel("u8[:, :], u8[:], int, u4[:]")
def _insert(table: np.ndarray, keys: np.ndarray, count: int, codes: np.ndarray) -> np.ndarray:
    """Write each key's code into `codes`, by linear probing. New keys get codes from `count` on.

    Returns the index in `keys` of each new key's first occurrence.
    """
    new = np.empty(len(keys), np.uint32)
    added = 0
    cells = pointer(table)
    for at in range(len(keys)):
        prefetch(cells, 2 * _first_slot(keys[min(at + NEAR_AHEAD, len(keys) - 1)], len(table)))
        slot = _first_slot(keys[at], len(table))
        while cells[2 * slot + _CODE] and cells[2 * slot + _KEY] != keys[at]:
            slot = (slot + 1) & (len(table) - 1)
        if not cells[2 * slot + _CODE]:
            new[added] = at
            added += 1
            cells[2 * slot + _KEY] = keys[at]
            cells[2 * slot + _CODE] = count + added
        codes[at] = np.uint32(cells[2 * slot + _CODE]) - 1
    return new[:added]


@kernel("(const(i8[:]), const(u1[:])), i8[:], u1[:], u4[:]")
def _all_equal(
    texts: tuple[np.ndarray, np.ndarray], offsets: np.ndarray, data: np.ndarray, codes: np.ndarray
) -> bool:
    """Whether each text equals the stored text with its code. If not, two hashes have collided."""
    starts, own, listed = pointer(texts[0]), pointer(texts[1]), pointer(data)
    last = len(codes) - 1
    differences = 0
    for at in range(len(codes)):
        prefetch(pointer(offsets), np.int64(codes[min(at + NEAR_AHEAD, last)]))
        prefetch(listed, offsets[codes[min(at + NEAR_AHEAD // 2, last)]])
        first = offsets[codes[at]]
        length = starts[at + 1] - starts[at]
        if offsets[codes[at] + 1] - first != length:
            return False
        for k in range(length):
            differences |= own[starts[at] + k] ^ listed[first + k]
    return differences == 0
