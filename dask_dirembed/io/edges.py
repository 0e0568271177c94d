"""Open whatever was given as the edges, as a list of splits."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..options import Reading
from ..runtime.runner import Runner
from .batch import Split
from .columns import Columns
from .files import File, find_files
from .memory import spool_matrix, spool_table
from .parquet import split_parquet

_FOOTERS_AT_ONCE = 16


@dataclass(frozen=True)
class EdgeInput:
    """The input, cut up for parallel reading."""

    splits: list[Split]
    columns: Columns
    files: list[File] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def open_files(edges: Any, reading: Reading) -> EdgeInput | None:
    """Open paths or URLs, which needs no cluster. Returns None for edges that are in memory."""
    locations = [edges] if isinstance(edges, str | os.PathLike) else edges
    if not isinstance(locations, Sequence) or not all(
        isinstance(location, str | os.PathLike) for location in locations
    ):
        return None
    if not locations:
        raise InputError("No edges were given. Name at least one file, folder or glob.")
    files, warnings = find_files(locations)
    opened = _open([(file, str(file)) for file in files], reading)
    return replace(opened, files=files, warnings=warnings)


def open_in_memory(edges: Any, reading: Reading, folder: str, runner: Runner) -> EdgeInput:
    """Open a table or a matrix, by way of files in `folder`."""
    declared: list[Split] = []
    if hasattr(edges, "tocoo") or isinstance(edges, np.ndarray):
        labels = {f"{folder}/0": "the matrix"}
        declared.append(spool_matrix(edges, *labels))
        reading = replace(reading, source=None, target=None, weight=None)
    else:
        columns, labels = spool_table(edges, reading, folder, runner)
        reading = replace(reading, **vars(columns))
    files = [(File.at(path), label) for path, label in labels.items()]
    opened = _open(files, reading)
    return replace(opened, splits=opened.splits + declared)


def _open(files: list[tuple[File, str]], reading: Reading) -> EdgeInput:
    with ThreadPoolExecutor(_FOOTERS_AT_ONCE) as pool:
        opened = list(pool.map(lambda pair: split_parquet(pair[0], reading, pair[1]), files))
    weighted = {
        columns.weight is not None: label
        for (columns, _), (_, label) in zip(opened, files, strict=True)
    }
    if len(weighted) > 1:
        raise InputError(
            f"{weighted[True]} has a weight column, but {weighted[False]} has none. "
            "Add one, or count every row as 1 with --unweighted."
        )
    return EdgeInput([split for _, splits in opened for split in splits], opened[0][0])
