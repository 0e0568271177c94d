"""Read Parquet edge tables, a few row groups to a task."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.parquet as pq

from ..errors import InputError
from ..options import Reading
from .batch import BATCH_ROWS, Batch, checked
from .columns import Columns, choose_columns
from .files import File

_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")


@dataclass(frozen=True)
class ParquetSplit:
    """Consecutive row groups of one file."""

    file: File
    stamp: str
    label: str
    columns: Columns
    row_groups: range
    first_row: int
    size: int

    def batches(self) -> Iterator[Batch]:
        self._check_unchanged()
        with _reading(self.file) as parquet:
            stored = [name for name in self.columns.names if name in parquet.schema_arrow.names]
            first = self.first_row
            for rows in parquet.iter_batches(
                BATCH_ROWS, self.row_groups, stored, use_threads=False
            ):
                if len(rows):
                    yield self._checked(rows, first)
                first += len(rows)
        self._check_unchanged()

    def _check_unchanged(self) -> None:
        with suppress(FileNotFoundError):
            if self.file.stamp() == self.stamp:
                return
        raise InputError(
            f"{self.label} changed while the job ran. Run it again once the file is complete."
        )

    def _checked(self, rows: pa.RecordBatch, first: int) -> Batch:
        arrays = {
            name: rows[name] if name in rows.schema.names else self._from_folder(name, len(rows))
            for name in self.columns.names
        }
        return checked(arrays, self.columns, lambda row: f"{self.label}, row {first + row + 1}")

    def _from_folder(self, name: str, length: int) -> pa.Array:
        """A hive partition's column, whose one value is in the name of a folder."""
        text = self.file.partition[name]
        if text is not None and _PLAIN_INTEGER.fullmatch(text):
            return pa.repeat(int(text), length)
        if text is not None and name == self.columns.weight:
            return pa.repeat(float(text), length)
        return pa.repeat(pa.scalar(text, pa.string()), length)


def split_parquet(file: File, reading: Reading, label: str) -> tuple[Columns, list[ParquetSplit]]:
    """The columns to read from a file, and its parts. Only the footer is read."""
    stamp = file.stamp()
    with _reading(file) as parquet:
        names, metadata = parquet.schema_arrow.names, parquet.metadata
    names += [name for name in file.partition if name not in names]
    columns = choose_columns(names, reading, label)
    splits, first_group, first_row, size = [], 0, 0, 0
    for group in range(metadata.num_row_groups):
        size += metadata.row_group(group).num_rows
        if size >= BATCH_ROWS * 0.9 or group + 1 == metadata.num_row_groups:
            groups = range(first_group, group + 1)
            splits.append(ParquetSplit(file, stamp, label, columns, groups, first_row, size))
            first_group, first_row, size = group + 1, first_row + size, 0
    return columns, splits


@contextmanager
def _reading(file: File) -> Iterator[pq.ParquetFile]:
    try:
        with pa.OSFile(file.path) if file.is_local else file.open() as source:
            yield pq.ParquetFile(
                source, pre_buffer=False, buffer_size=1 << 20, page_checksum_verification=True
            )
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(
            f"Cannot open {file}: {error.strerror or error}. It must be readable on every worker."
        ) from None
    except (pa.ArrowException, OSError) as error:
        if getattr(error, "errno", None) or isinstance(error, MemoryError):
            raise  # the fault of the storage or the machine, not of the file
        raise InputError(
            f"{file} is truncated, damaged or not Parquet ({str(error).strip()}). "
            "Copy or export it again."
        ) from None
