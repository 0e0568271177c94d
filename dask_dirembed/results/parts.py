"""One Parquet file of a result: write it with checksums, and read it only if it is intact."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import chain
from posixpath import basename
from typing import BinaryIO, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from xxhash import xxh3_64

from ..errors import InputError, shown
from ..io.files import File
from ..io.formats.parquet import open_parquet
from ..io.table import TableSplit
from ..manifest.common import Part
from ..storage import fs
from ..storage.outages import is_storage_failure

# The rows in a row group of a table of vectors. Arrow holds several copies of a group's values.
_VECTOR_ROWS = 1 << 13

Rows: TypeAlias = pa.Table | Iterable[pa.Table]
"""The rows of a part: one table, or at least one batch if they could be too large to hold."""


def part_name(number: int, tag: str = "") -> str:
    return f"part-{number:05d}{tag}.parquet"


class _HashedFile:
    """Passes bytes on to a file, and hashes them."""

    closed = False

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.hash = xxh3_64()

    def write(self, data: bytes) -> None:
        self.hash.update(data)
        self._file.write(data)


def write_part(rows: Rows, path: str) -> Part:
    """Write one part, and return its entry in the manifest."""
    tables = iter([rows] if isinstance(rows, pa.Table) else rows)
    schema = (first := next(tables)).schema
    vectors = [column.name for column in schema if pa.types.is_fixed_size_list(column.type)]
    # Floats hardly compress, so only the other columns get compression and statistics.
    floats = [column.name for column in schema if pa.types.is_floating(column.type)]
    compressed = [name for name in schema.names if name not in vectors + floats]
    count = 0
    with fs.writing(path) as file:
        with pq.ParquetWriter(
            hashed := _HashedFile(file),
            schema,
            use_dictionary=False,
            compression=dict.fromkeys(compressed, "snappy"),
            write_statistics=compressed,
            write_page_checksum=True,
        ) as writer:
            for table in chain([first], tables):
                writer.write_table(table, _VECTOR_ROWS if vectors else None)
                count += len(table)
        size = file.tell()
    return Part(name=basename(path), rows=count, bytes=size, checksum=hashed.hash.hexdigest())


@dataclass(frozen=True)
class StoredPart:
    """A file of a result. Reading fails if it is damaged, or has changed since it was opened."""

    path: str
    stamp: str  # its size and modification time, or a store's ETag
    first_row: int  # in the whole result
    rows: int
    checksum: str | None  # of the whole file. Older results have none.

    def schema(self) -> pa.Schema:
        with self._open() as parquet:
            return parquet.schema_arrow

    def read(self, columns: Sequence[str] | None = None) -> pa.Table:
        """Read some columns, or all. It uses one thread, since tasks already run in parallel."""
        with self._open(columns or ()) as parquet:
            table = parquet.read(columns, use_threads=False)
            table.validate(full=True)
            self._require_rows(len(table))
        return table

    def splits(self, columns: Sequence[str]) -> list[TableSplit]:
        """Cut it for tasks that read some columns. Each split checks that the file is unchanged."""
        with self._open(columns):
            return open_parquet(File.at(self.path), shown(self.path)).splits

    def verify(self) -> None:
        """Read the whole file, and raise if it is damaged."""
        if self.checksum is None:
            self.read()
            return
        found = xxh3_64()
        with self._unchanged():
            for block in File.at(self.path).blocks():
                found.update(block)
        if found.hexdigest() != self.checksum:
            raise self._damaged("its checksum differs from the manifest's")

    def copy_to(self, path: str) -> None:
        self.verify()
        with self._unchanged():
            fs.copy(self.path, path)

    def holds(self, rows: np.ndarray) -> np.ndarray:
        """Mark which of some rows of the result lie in this part."""
        return (self.first_row <= rows) & (rows < self.first_row + self.rows)

    @contextmanager
    def _open(self, columns: Sequence[str] = ()) -> Iterator[pq.ParquetFile]:
        with self._unchanged(), fs.reading(self.path) as file:
            try:
                parquet = pq.ParquetFile(file, page_checksum_verification=True)
                self._require_rows(parquet.metadata.num_rows)
                if lacking := set(columns) - set(parquet.schema_arrow.names):
                    raise self._damaged(f"it has no column {min(lacking)!r}")
                yield parquet
            except (pa.ArrowException, OSError, UnicodeError) as error:
                if is_storage_failure(error) or isinstance(error, MemoryError):
                    raise
                raise self._damaged(str(error).strip()) from None

    @contextmanager
    def _unchanged(self) -> Iterator[None]:
        """Check the stamp after reading, even if that failed: a change would be the true cause."""
        try:
            yield
        except Exception:
            self._require_stamp()
            raise
        self._require_stamp()

    def _require_stamp(self) -> None:
        with suppress(FileNotFoundError):
            if fs.stamp(self.path) == self.stamp:
                return
        raise changed_error(self.path) from None

    def _require_rows(self, rows: int) -> None:
        if rows != self.rows:
            raise self._damaged(f"it has {rows:,} rows, and the manifest lists {self.rows:,}")

    def _damaged(self, cause: str) -> InputError:
        return InputError(
            f"{shown(self.path)} is damaged ({cause}). Copy or compute the result again."
        )


def changed_error(path: str) -> InputError:
    return InputError(
        f"{shown(path)} has changed since its result was opened. Load the result again, or run "
        "the command again."
    )
