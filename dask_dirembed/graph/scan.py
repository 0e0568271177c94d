"""Read the input once, and leave it in the work directory as plain arrays."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from ..errors import InputError
from ..io.arrow import from_numpy, is_encoded, pack, to_numpy, used_values
from ..io.batch import Batch, Split
from ..io.ids import common_decimal
from ..io.table import BATCH_ROWS
from ..io.tally import Tally
from ..runtime.runner import Runner, share_out
from ..storage.arrays import save_arrays
from .pieces import Piece, narrowed

_SAMPLED_IDS = 64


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


@dataclass(frozen=True)
class Scanned:
    """A piece whose endpoints are small ids, or else places in the file's own list of `ids`."""

    piece: Piece
    kind: IdKind
    sample: pa.Array


def scan(runner: Runner, splits: list[Split], folder: str) -> tuple[list[Scanned], Tally]:
    """Read all splits in parallel. Also returns the sum of their tallies."""
    sizes = [split.size for split in splits]
    groups = share_out(splits, sizes, max(runner.slots(), -(-sum(sizes) // BATCH_ROWS)))
    # 7.0 is 7 only if every id is a whole number, which no one task can know.
    for whole_floats in (True, False):
        results = runner.map(partial(_read, folder, whole_floats), enumerate(groups))
        scanned = [item for items, _ in results for item in items]
        tally = sum((tally for _, tally in results), Tally())
        all_integers = all(pa.types.is_integer(item.kind.type) for item in scanned)
        if all_integers or not tally.whole_floats_converted:
            break
    return scanned, tally


def _read(
    folder: str, whole_floats: bool, numbered: tuple[int, list[Split]]
) -> tuple[list[Scanned], Tally]:
    task, splits = numbered
    scanned = list[Scanned]()
    tally = Tally()
    for split in splits:
        for batch in split.batches():
            if len(batch.source):
                batch = batch.typed(whole_floats)
                scanned.append(_save(batch, f"{folder}/{task}-{len(scanned)}"))
            tally += batch.tally
    return scanned, tally


def _save(batch: Batch, path: str) -> Scanned:
    """Write a batch as a piece, and sample its ids."""
    values, places = zip(*map(_values_and_places, (batch.source, batch.target)), strict=True)
    kind = IdKind.common(map(IdKind.of, values))
    ends = [ids.cast(kind.type) for ids in values]
    arrays = {}
    if batch.weight is not None:
        arrays["weight"] = narrowed(batch.weight, np.uint8, np.float32)
    if batch.walks is not None:
        arrays["walk"] = batch.walks
    if kind.is_small:
        source, target = (to_numpy(ids).astype(np.uint32) for ids in ends)
        ids = ends[0]
    else:
        source, target, ids = list_ids(*ends)
        source, target = source[places[0]], target[places[1]]
        arrays["ids"] = pack(ids)
    save_arrays(path, source=source, target=target, **arrays)
    sample = ids.take(from_numpy(np.linspace(0, len(ids) - 1, _SAMPLED_IDS).astype(np.int64)))
    return Scanned(Piece(path, len(source)), kind, sample)


def _values_and_places(ids: pa.Array) -> tuple[pa.Array, np.ndarray | slice]:
    return used_values(ids) if is_encoded(ids) else (ids, slice(None))


def list_ids(source: pa.Array, target: pa.Array) -> tuple[np.ndarray, np.ndarray, pa.Array]:
    """Each endpoint's place in a list of the distinct ids, and that list."""
    encoded = pa.chunked_array([source, target]).dictionary_encode().chunks
    source_places, target_places = (to_numpy(chunk.indices).astype(np.uint32) for chunk in encoded)
    return source_places, target_places, encoded[1].dictionary
