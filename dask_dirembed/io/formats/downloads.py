"""Remote files that can only be read from start to end. One task copies each."""

import posixpath
from dataclasses import replace

from ...options import Reading
from ...storage import fs
from ..files import File
from .converted import Converted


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
