"""Remote files that can only be read from start to end. One task copies each.

Files that cannot be read in parts as they lie. One task turns each into files that can.
"""

import posixpath
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from ...options import Reading
from ...storage import fs
from ...storage.arrays import Arrays, save_arrays
from ..arrow import pack, unpack
from ..batch import Batch, Split
from ..files import File
from .parquet import spool

EDGE_COLUMNS = ["src", "dst", "weight"]


@dataclass(frozen=True)
class Converted:
    """What a file has become in the work directory."""

    form: str  # how it is read, in words; or "" to leave that to its new files
    files: Sequence[File] = ()
    folder: str | None = None  # in place of files, a folder to search for them
    nodes: Sequence[Split] = ()  # that exist whether or not an edge names them
    warnings: Sequence[str] = ()
    reading: Mapping[str, Any] = field(default_factory=dict)  # options that the new files need
    container: str = ""  # words that follow the form
    growth: float = 0  # that the new files are allowed, if they come from an archive


Convert = Callable[[File, Reading, str], Converted]
"""Converts a file into a folder. It runs on a worker, and may be run again."""


@dataclass(frozen=True)
class Pending:
    """A file whose columns will be known once it is converted."""

    file: File
    convert: Convert


@dataclass(frozen=True)
class _Listed:
    """Nodes, as rows of weight 0."""

    path: str
    size: int

    def batches(self) -> Iterator[Batch]:
        ids = unpack(Arrays(self.path)["ids"])
        yield Batch(ids, ids, np.zeros(len(ids)))


def spool_edges(
    rows: pa.Table,
    nodes: pa.Array | Sequence[Split],
    form: str,
    label: object,
    folder: str,
    warnings: Sequence[str] = (),
) -> Converted:
    """Write a graph's edges, and the ids of all its nodes."""
    spool(rows, f"{folder}/edges")
    if isinstance(nodes, pa.Array):
        save_arrays(f"{folder}/nodes", ids=pack(nodes))
        nodes = [_Listed(f"{folder}/nodes", len(nodes))]
    file = File.at(f"{folder}/edges", str(label))
    return Converted(form, [file], None, nodes, warnings, {"matrix": False})


def download(file: File, reading: Reading, folder: str) -> Converted:
    # A few formats are known by their endings.
    name = posixpath.basename(file.path.partition("?")[0]).replace(":", "_")
    path = f"{folder}/copy-{name[-100:]}"
    with fs.writing(path) as target:
        for block in file.blocks():
            target.write(block)
    copy = File.at(path)
    return Converted(
        "", [replace(file, filesystem=copy.filesystem, path=copy.path, label=file.name)]
    )
