"""Refuse to write inside a result or an input, where later readers would find the new files."""

import os
import posixpath
import re
from collections.abc import Iterable
from glob import has_magic
from typing import Any

from fsspec.utils import glob_translate

from ..errors import InputError, shown
from ..io.formats.datasets.listing import folders_above
from ..io.formats.discovery import is_hidden
from ..storage import fs
from ..storage.outages import is_storage_failure
from .parts import part_name
from .stored_result import own_manifest


def refuse_inside_a_result(out: str) -> None:
    """Raise if any folder above the normalized path `out` is a result."""
    protocol, separator, path = out.rpartition("://")
    for folder in (f"{protocol}{separator}{x}" for x in folders_above(path)):
        try:
            is_result = own_manifest(folder) is not None
        except OSError as error:
            if is_storage_failure(error) and not isinstance(error, PermissionError):
                raise
            return  # a user may have access to their own folder alone
        if is_result:
            raise InputError(
                f"{shown(out)} would lie inside the result {shown(folder)}, and be read as a part "
                "of it. Write it somewhere else."
            )


def refuse_inside_inputs(folder: str, role: str, inputs: Iterable[Any]) -> None:
    """Raise if a later run would find the files of `folder` among its inputs.

    Each input is a path, a glob, or an object in memory. `role` is what messages call the folder.
    """
    for location in (x for x in inputs if isinstance(x, str | os.PathLike)):
        if _finds(fs.normalized(location), f"{folder}/{part_name(0)}"):
            raise InputError(
                f"{role} {shown(folder)} would lie inside the input {shown(location)}, so a later "
                "run would read it as input. Put it outside, or in a folder there whose name "
                "starts with _."
            )


def _finds(location: str, file: str) -> bool:
    """Whether a search of a folder or a glob would come upon a file."""
    root = location
    if not file.startswith(f"{location}/"):
        matches = re.compile(glob_translate(location)).match
        if not has_magic(location) or not any(map(matches, [file, *folders_above(file)])):
            return False
        while has_magic(root):
            root = posixpath.dirname(root)
    return not any(map(is_hidden, file.removeprefix(root).split("/")))
