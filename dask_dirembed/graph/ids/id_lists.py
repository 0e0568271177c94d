"""Write the edges to files (pieces) as they are read, before the nodes have been numbered.

Small integer ids are written as they are. Any others are dictionary-encoded: a task keeps a list of
the distinct ids that it has seen, and writes each id's *code*, its index in that list. The ids'
type may differ from one batch of edges to the next.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import count

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ...io.arrow import from_numpy, is_encoded, pack, to_numpy, used_values
from ...io.ids import common_decimal
from ...io.table import BATCH_ROWS
from ...storage.arrays import Arrays, save_arrays
from ..edge_pieces import Piece
from .distinct import DistinctIds, Ends

_SAMPLED_IDS = 256  # from each list, to choose the splitters of the sample sort
_MAX_LIST_BYTES = 1e9  # a task starts a new list once its current one is this large
# The same limit, as a share of a task's memory. It leaves room for the list to double once more,
# and for the current batch.
_LIST_SHARE = 0.15

EdgeArrays = dict[str, np.ndarray]  # columns of a piece, by name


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
        """Return a kind whose type holds the ids of all these kinds exactly."""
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


@dataclass(frozen=True)
class IdList:
    """A file of distinct `ids`, and a sample of them."""

    path: str
    count: int
    sample: pa.Array

    @classmethod
    def save(cls, path: str, ids: pa.Array) -> "IdList":
        save_arrays(path, ids=pack(ids))
        sampled = np.linspace(0, len(ids) - 1, min(len(ids), _SAMPLED_IDS)).astype(np.int64)
        return cls(path, len(ids), ids.take(from_numpy(sampled)))


@dataclass(frozen=True)
class UnnumberedPieces:
    """Some pieces as they were read, before their nodes are numbered.

    Their sources and targets are codes in the list `ids` or, if that is None, small integer ids.
    """

    pieces: list[Piece]
    kind: IdKind
    ids: IdList | None


class PieceWriter:
    """Writes batches as pieces, in order. Small batches share a piece, and pieces share a list."""

    def __init__(self, name: str, task_bytes: float, lists_all: bool = False) -> None:
        self._names = (f"{name}-{number}" for number in count())
        self._list_bytes = min(_MAX_LIST_BYTES, _LIST_SHARE * task_bytes)
        self._encodes_small_ids = lists_all  # normally they are written as they are
        self._finished = list[UnnumberedPieces]()
        self._ids: DistinctIds | None = None
        self._kinds = list[IdKind]()
        self._pieces = list[Piece]()
        self._buffered = list[EdgeArrays]()
        self._buffered_rows = 0

    def add(self, source: pa.Array, target: pa.Array, others: EdgeArrays) -> None:
        """Add a batch of edges. `others` has its further columns, such as `weight`."""
        values, codes = zip(*map(_values_and_codes, (source, target)), strict=True)
        kind = IdKind.common(map(IdKind.of, values))
        ends = self._numbers(kind, *(ids.cast(kind.type) for ids in values))
        columns = {"source": ends[0][codes[0]], "target": ends[1][codes[1]], **others}
        too_many = self._buffered_rows + len(source) > BATCH_ROWS
        if self._buffered and (too_many or columns.keys() != self._buffered[0].keys()):
            self._save_piece()
        self._kinds.append(kind)
        self._buffered.append(columns)
        self._buffered_rows += len(source)
        if self._buffered_rows > BATCH_ROWS // 2:
            self._save_piece()

    def finish(self) -> list[UnnumberedPieces]:
        self._finish_list()
        return self._finished

    def _numbers(self, kind: IdKind, source: pa.Array, target: pa.Array) -> Ends:
        """Return the codes of a batch's ids, or small ids themselves. This may start a new list."""
        ids = self._ids
        fits = ids and ids.type == kind.type and ids.nbytes < self._list_bytes
        if ids and fits and (codes := ids.add(source, target)):
            return codes
        unencoded = kind.is_small and not self._encodes_small_ids
        if ids or not unencoded:
            self._finish_list()
        if unencoded:
            return to_numpy(source).astype(np.uint32), to_numpy(target).astype(np.uint32)
        del ids
        self._ids = DistinctIds(source, target)
        return self._ids.first

    def _save_piece(self) -> None:
        columns = self._buffered[0]
        if len(self._buffered) > 1:
            columns = {name: np.concatenate([x[name] for x in self._buffered]) for name in columns}
        self._pieces.append(Piece(next(self._names), self._buffered_rows))
        save_arrays(self._pieces[-1].path, **columns)
        self._buffered, self._buffered_rows = [], 0

    def _finish_list(self) -> None:
        if self._buffered:
            self._save_piece()
        if not self._pieces:
            return
        ids = IdList.save(next(self._names), self._ids.array()) if self._ids else None
        self._finished.append(UnnumberedPieces(self._pieces, IdKind.common(self._kinds), ids))
        self._ids, self._kinds, self._pieces = None, [], []


def _values_and_codes(ids: pa.Array) -> tuple[pa.Array, np.ndarray | slice]:
    """Return the values to encode, and the index that expands them to one for each row."""
    return used_values(ids) if is_encoded(ids) else (ids, slice(None))


def with_id_lists(task_bytes: float, item: UnnumberedPieces) -> list[UnnumberedPieces]:
    """Rewrite pieces of small integer ids as codes in lists, to be sorted with the other ids."""
    writer = PieceWriter(f"{item.pieces[0].path}-listed", task_bytes, lists_all=True)
    for piece in item.pieces:
        others = dict(Arrays(piece.path))
        writer.add(from_numpy(others.pop("source")), from_numpy(others.pop("target")), others)
    return writer.finish()
