"""Limits that stop a small file, such as a zip bomb, from exhausting memory, disk or time."""

from ...errors import InputError
from ..files import File

# The largest ratio of unpacked to packed size. Tables seldom compress by more than 100 to 1.
_MAX_COMPRESSION_RATIO = 500
_ALWAYS_ALLOWED_BYTES = 32 << 20  # any file may unpack to this size, whatever the ratio
_MAX_ARCHIVE_DEPTH = 4  # archives within archives
_MAX_NESTING_DEPTH = 100  # nested elements in XML, or nested lists in GML
_MAX_CELLS = 50_000_000  # in the bounding box of a worksheet
# A bounding box of up to this many cells is accepted, however few of them are used.
_ALWAYS_ALLOWED_CELLS = 5_000_000
_MAX_CELLS_PER_USED_CELL = 20  # in any larger box


def unpacked_size_limit(file: File) -> int:
    """Return the most bytes that a file may unpack to. An archive's members share its limit."""
    if file.growth:
        return int(file.growth * file.size())
    return max(_ALWAYS_ALLOWED_BYTES, _MAX_COMPRESSION_RATIO * file.size())


def compression_ratio_error(
    file: File, remedy: str = "If you trust it, unpack it yourself."
) -> InputError:
    subject = f"The archive that holds {file}" if file.growth else file
    return InputError(
        f"{subject} unpacks to over {_MAX_COMPRESSION_RATIO} times its size. {remedy}"
    )


def check_unpacked_size(size: int, file: File, remedy: str) -> None:
    if size > unpacked_size_limit(file):
        raise compression_ratio_error(file, remedy)


def check_archive_depth(archives: int, file: File) -> None:
    """Refuse a file that needs converting, if too many `archives` already enclose it."""
    if archives >= _MAX_ARCHIVE_DEPTH:
        raise InputError(
            f"{file} lies in archives nested more than {_MAX_ARCHIVE_DEPTH} deep. "
            "Unpack it yourself."
        )


def check_depth(depth: int, file: File) -> None:
    """Refuse GML lists or XML elements that are nested too deeply."""
    if depth > _MAX_NESTING_DEPTH:
        raise InputError(
            f"{file} is nested too deeply, beyond {_MAX_NESTING_DEPTH} levels. "
            "Export it as a flat table."
        )


def check_sheet(cells: int, label: str, used: int = _MAX_CELLS) -> None:
    """Refuse a worksheet whose bounding box is too large, or large and nearly empty.

    The box has `cells` cells, of which `used` lie in both a non-empty row and a non-empty column.
    """
    if cells > _ALWAYS_ALLOWED_CELLS and cells > _MAX_CELLS_PER_USED_CELL * used:
        raise InputError(
            f"{label} is nearly all blank. Delete the cells that lie far from its table, or save "
            "the table as CSV."
        )
    if cells > _MAX_CELLS:
        raise InputError(f"{label} spans more than {_MAX_CELLS:,} cells. Save its table as CSV.")
