"""Ids that only fill a place, as -1 does in a list of neighbours that has too few."""

from bisect import bisect_left

import pyarrow as pa

_FILLS = {-1, -9, -99, -999, -9999}
_NARROW_ENDS = {-(2**15), 2**15 - 1, 2**16 - 1}
_WIDE_ENDS = {end for bits in (32, 64) for end in (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)}
_WIDE_ENDS |= {2**32 - 1, 2**64 - 1}
_SUSPECTS = _FILLS | _NARROW_ENDS | _WIDE_ENDS
# A real id is unlikely to be one of the suspects and also so far from any other.
_APART = 100
_HASHES_FROM = 2**24


def may_be_padded(least: int, most: int) -> bool:
    """Whether integers of this range need a closer look."""
    return least < 0 or most in _NARROW_ENDS or most >= 2**31 - 1


def around_the_suspects(ids: pa.Array) -> list[int]:
    """Return what `padding_among` needs of some sorted numbers: their ends, and a few within."""
    places = [bisect_left(ids, x, key=lambda id_: id_.as_py()) for x in _SUSPECTS]
    near = {at + step for at in (0, len(ids), *places) for step in (-1, 0, 1)}
    return [int(ids[at].as_py()) for at in near if 0 <= at < len(ids)]


def padding_among(found: list[int]) -> list[int]:
    """Return the padding, from what was found around the suspects in all runs of the ids."""
    real = set(found) - _SUSPECTS
    if not real:
        return []
    least, most = min(real), max(real)

    def is_padding(x: int) -> bool:
        apart = all(abs(x - other) > _APART for other in real)
        if x in _FILLS:
            return least >= 0 or (x == -1 and apart and least < -_HASHES_FROM)
        return apart and (x in _WIDE_ENDS or not least < x < most)

    return sorted(filter(is_padding, _SUSPECTS.intersection(found)))


def is_blank(id_: bytes) -> bool:
    """Whether bytes are empty, or a UUID or a hash that is all zeros."""
    return not any(id_) and not 0 < len(id_) < 16
