"""The type of the ids, which may differ from one batch of edges to the next."""

from collections.abc import Iterable
from dataclasses import dataclass

import pyarrow as pa

from ...errors import InputError
from ...io.arrow import to_numpy
from ...io.ids import common_decimal


@dataclass(frozen=True)
class IdKind:
    """The type of some ids and, for integers, their range."""

    type: pa.DataType
    least: int = 0
    most: int = 0

    @classmethod
    def of(cls, ids: pa.Array) -> "IdKind":
        if not pa.types.is_integer(ids.type):
            return cls(ids.type)
        values = to_numpy(ids)
        return cls(ids.type, int(values.min()), int(values.max()))

    @classmethod
    def common(cls, kinds: Iterable["IdKind"]) -> "IdKind":
        """A type that holds all of these ids and loses nothing."""
        kinds = list(kinds)
        types = {kind.type for kind in kinds}
        least = min(kind.least for kind in kinds)
        most = max(kind.most for kind in kinds)
        if len(types) == 1:
            return cls(types.pop(), least, most)
        if decimal := common_decimal(types):
            return cls(decimal)
        if pa.large_binary() in types:
            if types != {pa.large_binary(), pa.large_string()}:
                raise InputError("Some ids are bytes and others integers. Give them all one type.")
            return cls(pa.large_binary())
        if pa.large_string() in types or (least < 0 and most >= 2**63):
            return cls(pa.large_string())
        return cls(pa.int64() if most < 2**63 else pa.uint64(), least, most)

    @property
    def is_small(self) -> bool:
        """Whether the ids can themselves serve as indices."""
        return pa.types.is_integer(self.type) and self.least >= 0 and self.most < 2**31
