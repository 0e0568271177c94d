"""The result folder: Parquet parts and a manifest, which appear together or not at all."""

import ctypes
import json
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from ..errors import InputError
from ..runtime.arrays import writing

FORMAT_VERSION = 1
MANIFEST = "_manifest.json"
_FORMAT = "dask-dirembed"
_DESKTOP_LITTER = {".DS_Store", "Thumbs.db"}


def part_name(number: int) -> str:
    return f"part-{number:05d}.parquet"


def write_part(table: pa.Table, path: str) -> None:
    """Floats neither compress nor repeat, so only the first two columns are worth the effort."""
    worthwhile = table.column_names[:2]
    with writing(path) as file:
        pq.write_table(
            table,
            file,
            use_dictionary=False,
            compression=dict.fromkeys(worthwhile, "snappy"),
            write_statistics=worthwhile,
        )


def write_manifest(folder: Path, manifest: dict[str, Any]) -> dict[str, Any]:
    manifest = {"format": _FORMAT, "format_version": FORMAT_VERSION} | manifest
    (folder / MANIFEST).write_text(json.dumps(manifest, indent=2, allow_nan=False) + "\n")
    return manifest


def read_manifest(folder: Path) -> dict[str, Any]:
    """The manifest of a result whose parts are all there."""
    manifest = _own_manifest(folder)
    if manifest is None:
        raise InputError(
            f"{folder} is not a result: it has no {MANIFEST} from dirembed. "
            "Give the folder that `dirembed embed -o` wrote."
        )
    if manifest["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{folder} has format {manifest['format_version']}, and this version reads formats up "
            f"to {FORMAT_VERSION}. Upgrade dask-dirembed."
        )
    for part in manifest["parts"]:
        path = folder / part["name"]
        if not path.is_file() or path.stat().st_size != part["bytes"]:
            raise InputError(f"{path} is missing or has changed. Copy or compute the result again.")
    return manifest


def _own_manifest(folder: Path) -> dict[str, Any] | None:
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
    except (OSError, ValueError):
        return None
    ours = isinstance(manifest, dict) and manifest.get("format") == _FORMAT
    return manifest if ours and {"format_version", "parts"} <= manifest.keys() else None


def check_destination(out: Path, overwrite: bool) -> None:
    """Refuse an output folder whose replacement would lose anything but an earlier result."""
    if not out.exists():
        return
    if not out.is_dir():
        raise InputError(f"{out} exists and is not a folder. Choose another output path.")
    if out.resolve() == Path.cwd() or os.path.ismount(out):
        raise InputError(f"{out} cannot be replaced as a whole. Write to a new folder inside it.")
    names = {path.name for path in out.iterdir()} - _DESKTOP_LITTER
    if not names:
        return
    manifest = _own_manifest(out)
    if manifest is None:
        raise InputError(
            f"{out} exists and is not a result, so not even --overwrite replaces it. "
            "Choose another output path."
        )
    if not overwrite:
        raise InputError(f"{out} already exists. Add --overwrite, or choose another output path.")
    if strangers := names - {MANIFEST, *(part["name"] for part in manifest["parts"])}:
        raise InputError(
            f"{out} holds files besides the result, which --overwrite would delete: "
            f"{', '.join(sorted(strangers)[:5])}. Move them, or choose another output path."
        )


@contextmanager
def publishing(out: Path, overwrite: bool) -> Iterator[Path]:
    """Yield an empty folder, which becomes `out` if no error is raised."""
    check_destination(out, overwrite)
    out = out.resolve()
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=f".{out.name}-draft-", dir=out.parent))
    except (PermissionError, NotADirectoryError, FileExistsError) as error:
        raise InputError(f"Cannot write to {out}: {error}. Choose another output path.") from None
    try:
        draft = staging / "new"
        draft.mkdir()
        yield draft
        check_destination(out, overwrite)
        _replace(out, draft, aside=staging / "old")
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _replace(out: Path, draft: Path, aside: Path) -> None:
    if not out.exists():
        draft.rename(out)
    elif not _swap(draft, out):
        out.rename(aside)
        try:
            draft.rename(out)
        except BaseException:
            aside.rename(out)
            raise


def _swap(first: Path, second: Path) -> bool:
    """Exchange two folders in one step, where the system and the filesystem can."""
    at_cwd, exchange = -100, 2
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if os.name == "posix" else None
    return rename is not None and rename(at_cwd, bytes(first), at_cwd, bytes(second), exchange) == 0
