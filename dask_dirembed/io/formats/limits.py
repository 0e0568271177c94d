"""The limits that keep a small file from taking a machine's memory, disk or time."""

from ...errors import InputError
from ..files import File

_MAX_DEPTH = 100


def check_depth(depth: int, file: File) -> None:
    """Refuse lists of GML, or elements of XML, that lie too far within each other."""
    if depth > _MAX_DEPTH:
        raise InputError(
            f"{file} is nested too deeply, beyond {_MAX_DEPTH} levels. Export it as a flat table."
        )
