"""The limits that keep a small file from taking a machine's memory, disk or time."""

from ...errors import InputError
from ..files import File

# Tables seldom pack to less than a hundredth.
_MAX_GROWTH = 500
_ALWAYS_UNPACKED = 32 << 20
_MAX_LAYERS = 4
_MAX_DEPTH = 100
_MAX_CELLS = 50_000_000
_CHEAP_CELLS = 5_000_000
_MOSTLY_BLANK = 20


def room_for(file: File) -> int:
    """Return how many bytes a file may unpack to. The files of an archive share its room."""
    if file.growth:
        return int(file.growth * file.size())
    return max(_ALWAYS_UNPACKED, _MAX_GROWTH * file.size())


def too_grown(file: File, remedy: str = "If you trust it, unpack it yourself.") -> InputError:
    what = f"With {file}, its archive" if file.growth else file
    return InputError(f"{what} unpacks to over {_MAX_GROWTH} times its size. {remedy}")


def check_growth(size: int, file: File, remedy: str) -> None:
    if size > room_for(file):
        raise too_grown(file, remedy)


def check_layers(archives: int, file: File) -> None:
    """Refuse a file that would need converting within so many archives."""
    if archives >= _MAX_LAYERS:
        raise InputError(f"{file} is packed more than {_MAX_LAYERS} deep. Unpack it yourself.")


def check_depth(depth: int, file: File) -> None:
    """Refuse lists of GML, or elements of XML, that lie too far within each other."""
    if depth > _MAX_DEPTH:
        raise InputError(
            f"{file} is nested too deeply, beyond {_MAX_DEPTH} levels. Export it as a flat table."
        )


def check_sheet(cells: int, label: str, used: int = _MAX_CELLS) -> None:
    """Refuse a box of so many cells, of which `used` lie in rows and columns that hold anything."""
    if cells > _CHEAP_CELLS and cells > _MOSTLY_BLANK * used:
        raise InputError(
            f"{label} is nearly all blank. Delete the cells that lie far from its table, or save "
            "that as CSV."
        )
    if cells > _MAX_CELLS:
        raise InputError(f"{label} spans more than {_MAX_CELLS:,} cells. Save its table as CSV.")
