"""Files that repeat other files, whose edges would count twice."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import zip_longest

from ....errors import InputError
from ...files import File
from ..converted import Pending
from ..opened_table import Table
from ..parquet import ParquetTable
from ..text.stream import COMPRESSED_ENDING, blocks, compression_of

_TAIL_BYTES = 1 << 12


def without_copies(files: list[File], warnings: list[str]) -> list[File]:
    """Leave out each file that is only another, compressed."""
    firsts: dict[str, File] = {}
    copies = set()
    for file in sorted(files, key=lambda file: len(file.url)):
        stem = re.sub(rf"({COMPRESSED_ENDING}|\.zip)$", "", file.url, flags=re.IGNORECASE)
        first = firsts.setdefault(stem, file)
        if first is file:
            continue
        if _same_contents(first, file):
            copies.add(file.url)
            warnings.append(f"Passed over {file}, which is a compressed copy of {first}.")
        else:
            warnings.append(
                f"Both {first} and {file} were read. If one is a copy of the other, its edges "
                "count twice: name only one."
            )
    return [file for file in files if file.url not in copies]


def twins_among(opened: Iterable[tuple[File, Table | Pending]]) -> list[str]:
    """Warn of two files with the same bytes in one partition, as a job that ran twice leaves."""
    alike = defaultdict(list)
    for file, table in opened:
        if (size := _size_of(file, table)) and file.deleted is None:
            alike[str(file.partition), size].append(file)
    suspects = [(key, file) for key, files in alike.items() if len(files) > 1 for file in files]
    firsts: dict[object, File] = {}
    with ThreadPoolExecutor(16) as pool:
        tails = list(pool.map(_tail, (file for _, file in suspects)))
    for (key, file), tail in zip(suspects, tails, strict=True):
        first = firsts.setdefault((key, tail), file)
        if first is not file and _same_contents(first, file):
            return [
                f"{first} and {file} are identical, and both were read. If one is a copy, its "
                "edges count twice: name only one, with --member if they are in an archive."
            ]
    return []


def _size_of(file: File, table: Table | Pending) -> int:
    """Return a size that costs no request to a store, or 0 if there is none, or no row."""
    if isinstance(table, ParquetTable):
        return 0 if table.is_empty else table.stored_bytes
    cells = None if isinstance(table, Pending) else table.schema.first_cells
    has_rows = cells is None or any(cells.values())
    return os.path.getsize(file.path) if file.is_local and has_rows else 0


def _tail(file: File) -> int:
    """Return a hash of the last bytes, in which Parquet sums up its rows."""
    size = file.size()
    tail = bytearray(min(size, _TAIL_BYTES))
    file.read_into(memoryview(tail), size - len(tail))
    return hash(bytes(tail))


def _same_contents(*files: File) -> bool:
    with suppress(InputError):  # the reader will say what is wrong
        streams = (blocks(file, compression_of(file.magic())) for file in files)
        return all(first == second for first, second in zip_longest(*streams))
    return False
