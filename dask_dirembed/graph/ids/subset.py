"""A bitmap of non-negative integers with rank queries, which renumber its members from 0.

With a cumulative count for each 64-bit word, it takes a twentieth of the memory of a table of the
new numbers.

The *rank* of a number is the count of members below it.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...jit.compiler import inlined, kernel
from ...runtime.runner import Runner
from ...runtime.shared_files import shared_arrays
from ...storage.arrays import save_arrays
from ..edge_pieces import Piece, reduce_over_edges

_WORD_BITS = 64
_WORDS_AT_ONCE = 1 << 14  # keeps small the temporary array with a byte for each bit


@dataclass(frozen=True)
class Subset:
    """A set of integers, as a bitmap in 64-bit `words`."""

    words: np.ndarray
    before: np.ndarray  # how many members lie before each word

    @classmethod
    def of(cls, words: np.ndarray) -> "Subset":
        """Build the set from its bitmap, whose last word must be 0."""
        counts = np.zeros(len(words), np.uint32)
        for first in range(0, len(words) - 1, _WORDS_AT_ONCE):
            bits = _flags(words[:-1][first : first + _WORDS_AT_ONCE]).reshape(-1, _WORD_BITS)
            counts[1 + first :][: len(bits)] = bits.sum(axis=1, dtype=np.uint8)
        return cls(words, np.cumsum(counts, out=counts))

    @classmethod
    def from_flags(cls, flags: np.ndarray) -> "Subset":
        words = _empty_bitmap(len(flags))
        words.view(np.uint8)[: -(-len(flags) // 8)] = np.packbits(flags, bitorder="little")
        return cls.of(words)

    @classmethod
    def load(cls, path: str) -> "Subset":
        return cls(**shared_arrays(path))

    def save(self, path: str) -> str:
        save_arrays(path, words=self.words, before=self.before)
        return path

    def __len__(self) -> int:
        return int(self.before[-1])

    def flags(self, first: int, end: int) -> np.ndarray:
        """Mark the members among the numbers first..end."""
        return _flags(self.words[first // _WORD_BITS : end // _WORD_BITS + 1])[
            first % _WORD_BITS :
        ][: end - first]

    def cuts(self, members: int) -> list[int]:
        """Return the boundaries of ranges with about `members` members each. None is empty."""
        starts = np.searchsorted(self.before, np.arange(0, len(self), members), side="right") - 1
        return (_WORD_BITS * np.r_[np.unique(starts), len(self.words) - 1]).tolist()

    def ranks(self, numbers: np.ndarray) -> np.ndarray:
        """Count the members below each of `numbers`."""
        out = np.empty(len(numbers), np.uint32)
        _rank(self.words, self.before, numbers.astype(np.uint32, copy=False), out)
        return out


def endpoint_bitmaps(
    runner: Runner, pieces: list[Piece], size: int, path: str, only_edges: bool = False
) -> np.ndarray:
    """Return two bitmaps of the numbers below `size`: those that are sources, and targets.

    `only_edges` leaves out the rows of weight 0, which declare nodes.
    """
    # `reduce_over_edges` budgets memory by the node, and these bitmaps take 8 bytes for 32 numbers.
    equivalent_nodes = 1 + size // 32
    return reduce_over_edges(
        runner, pieces, equivalent_nodes, partial(_mark_ends, size, only_edges), np.bitwise_or, path
    )


def _mark_ends(size: int, only_edges: bool, pieces: list[Piece]) -> np.ndarray:
    words = np.array([_empty_bitmap(size)] * 2)
    for piece in pieces:
        for ends, bitmap in zip(
            piece.pairs() if only_edges else piece.load()[:2], words, strict=True
        ):
            _mark(ends, bitmap)
    return words


def _empty_bitmap(size: int) -> np.ndarray:
    return np.zeros(size // _WORD_BITS + 2, np.uint64)


def _flags(words: np.ndarray) -> np.ndarray:
    return np.unpackbits(words.view(np.uint8), bitorder="little").view(bool)


@inlined
def _bit(number: Any) -> Any:
    return np.uint64(1) << np.uint64(number % _WORD_BITS)


@kernel("u4[:], u8[:]")
def _mark(numbers: np.ndarray, words: np.ndarray) -> None:
    for number in numbers:
        words[number // _WORD_BITS] |= _bit(number)


@inlined
def _count_bits(word: Any) -> Any:
    """Population count. LLVM recognises this idiom, and compiles it to one instruction."""
    word -= (word >> np.uint64(1)) & np.uint64(0x5555555555555555)
    pairs = np.uint64(0x3333333333333333)
    word = (word & pairs) + ((word >> np.uint64(2)) & pairs)
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return (word * np.uint64(0x0101010101010101)) >> np.uint64(56)


@kernel("u8[:], u4[:], u4[:], u4[:]")
def _rank(words: np.ndarray, before: np.ndarray, numbers: np.ndarray, out: np.ndarray) -> None:
    for at, number in enumerate(numbers):
        lower = words[number // _WORD_BITS] & (_bit(number) - np.uint64(1))
        out[at] = before[number // _WORD_BITS] + _count_bits(lower)
