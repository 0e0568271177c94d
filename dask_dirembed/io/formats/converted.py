"""The conversion of files that cannot be read in parallel as they are.

Examples are workbooks, archives, graph files, and remote files without range requests. One task
converts or copies each into the work directory, as files that can be read in parallel.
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
from ..batch import Batch, EdgeSplit
from ..files import File
from .parquet import spool

EDGE_COLUMNS = ["src", "dst", "weight"]


@dataclass(frozen=True)
class Converted:
    """The result of converting one input into the work directory."""

    form: str  # the format in words, for the manifest; "" means the new files' own format
    files: Sequence[File] = ()
    folder: str | None = None  # a folder to search for tables, in place of `files`
    nodes: Sequence[EdgeSplit] = ()  # declared nodes, which exist even if they have no edge
    warnings: Sequence[str] = ()
    reading: Mapping[str, Any] = field(default_factory=dict)  # options that the new files need
    container: str = ""  # appended to the form, such as ", in a zip archive"
    axes: tuple[str, str] | None = None  # the names of a matrix's rows and columns
    growth: float = 0  # for an archive's members, the factor by which they may still expand


Convert = Callable[[File, Reading, str], Converted]
"""Converts a file into a folder. It runs on a worker, and must be safe to retry."""


@dataclass(frozen=True)
class PendingConversion:
    """A file whose columns will be known once it is converted."""

    file: File
    convert: Convert


@dataclass(frozen=True)
class _NodeListSplit:
    """A split that declares the nodes whose ids are in a file, as self-loops of weight 0."""

    path: str
    size: int

    def batches(self) -> Iterator[Batch]:
        ids = unpack(Arrays(self.path)["ids"])
        yield Batch(ids, ids, np.zeros(len(ids)))


def spool_edges(
    rows: pa.Table,
    nodes: pa.Array | Sequence[EdgeSplit],
    form: str,
    label: object,
    folder: str,
    warnings: Sequence[str] = (),
) -> Converted:
    """Write a graph's edges and its declared nodes to `folder`.

    `nodes` is an array of ids, or splits that declare them. `form` describes the format, and
    messages call the input `label`.
    """
    spool(rows, f"{folder}/edges")
    if isinstance(nodes, pa.Array):
        save_arrays(f"{folder}/nodes", ids=pack(nodes))
        nodes = [_NodeListSplit(f"{folder}/nodes", len(nodes))]
    file = File.at(f"{folder}/edges", str(label))
    return Converted(form, [file], None, nodes, warnings, {"matrix": False})


def download(file: File, reading: Reading, folder: str) -> Converted:
    """Copy a remote file that can only be read sequentially."""
    # The copy keeps the end of the name, since a few formats are recognised by their endings.
    name = posixpath.basename(file.path.partition("?")[0]).replace(":", "_")
    path = f"{folder}/copy-{name[-100:]}"
    with fs.writing(path) as target:
        for block in file.blocks():
            target.write(block)
    copy = File.at(path)
    return Converted(
        "", [replace(file, filesystem=copy.filesystem, path=copy.path, label=file.name)]
    )
