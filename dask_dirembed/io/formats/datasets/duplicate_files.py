"""Detect input files that duplicate each other, whose edges would be counted twice."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import zip_longest

from ....errors import InputError
from ...files import File
from ..converted import PendingConversion
from ..opened_table import Table
from ..parquet import ParquetTable
from ..text.stream import COMPRESSED_ENDING, blocks, compression_of

# Two files are compared in full only if they agree in this many final bytes.
_TAIL_BYTES = 1 << 12


def without_compressed_copies(files: list[File], warnings: list[str]) -> list[File]:
    """Leave out each file that is a compressed copy of another, as a.csv.gz may be of a.csv."""
    by_stem: dict[str, File] = {}
    copies = set()
    for file in sorted(files, key=lambda file: len(file.url)):
        stem = re.sub(rf"({COMPRESSED_ENDING}|\.zip)$", "", file.url, flags=re.IGNORECASE)
        first = by_stem.setdefault(stem, file)
        if first is file:
            continue
        if _same_contents(first, file):
            copies.add(file.url)
            warnings.append(f"Skipped {file}, which is a compressed copy of {first}.")
        else:
            warnings.append(
                f"Both {first} and {file} were read. If one is a copy of the other, its edges "
                "count twice: name only one."
            )
    return [file for file in files if file.url not in copies]


def identical_file_warnings(opened: Iterable[tuple[File, Table | PendingConversion]]) -> list[str]:
    """Warn of two identical files in one partition, as a job that ran twice may leave."""
    by_size = defaultdict(list)
    for file, table in opened:
        if (size := _size_of(file, table)) and file.deleted is None:
            by_size[str(file.partition), size].append(file)
    candidates = [(key, file) for key, files in by_size.items() if len(files) > 1 for file in files]
    by_tail: dict[object, File] = {}
    with ThreadPoolExecutor(16) as pool:
        tails = list(pool.map(_tail_hash, (file for _, file in candidates)))
    for (key, file), tail in zip(candidates, tails, strict=True):
        first = by_tail.setdefault((key, tail), file)
        if first is not file and _same_contents(first, file):
            return [
                f"{first} and {file} are identical, and both were read. If one is a copy, its "
                "edges count twice: name only one, with --member if they are in an archive."
            ]
    return []


def _size_of(file: File, table: Table | PendingConversion) -> int:
    """Return a file's size, or 0 if it has no rows or its size would cost a remote request."""
    if isinstance(table, ParquetTable):
        return 0 if table.is_empty else table.stored_bytes
    cells = None if isinstance(table, PendingConversion) else table.schema.first_cells
    has_rows = cells is None or any(cells.values())
    return os.path.getsize(file.path) if file.is_local and has_rows else 0


def _tail_hash(file: File) -> int:
    """Return a hash of a file's last bytes, where Parquet keeps the statistics of its rows."""
    size = file.size()
    tail = bytearray(min(size, _TAIL_BYTES))
    file.read_into(memoryview(tail), size - len(tail))
    return hash(bytes(tail))


def _same_contents(*files: File) -> bool:
    with suppress(InputError):  # the reader will say what is wrong
        streams = (blocks(file, compression_of(file.magic())) for file in files)
        return all(first == second for first, second in zip_longest(*streams))
    return False
