"""The manifest of a result: its format, and how it is read and written."""

import json
from typing import Any, cast

from ..manifest.common import Manifest
from ..storage import fs

FORMAT_VERSION = 1
MANIFEST = "_manifest.json"
FORMAT = "dask-dirembed"


def write_manifest(folder: str, manifest: Manifest) -> None:
    text = json.dumps(manifest, indent=2, allow_nan=False) + "\n"
    fs.write_bytes(f"{folder}/{MANIFEST}", text.encode())


def own_manifest(folder: str) -> Manifest | None:
    """Return a folder's manifest, unless it has none, or it is damaged or another program's."""
    try:
        manifest = json.loads(fs.read_bytes(f"{folder}/{MANIFEST}"))
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError):
        return None
    ours = isinstance(manifest, dict) and manifest.get("format") == FORMAT
    return cast(Manifest, manifest) if ours and _is_whole(manifest) else None


def _is_whole(manifest: dict[str, Any]) -> bool:
    parts = manifest.get("parts")
    return (
        isinstance(manifest.get("format_version"), int)
        and isinstance(parts, list)
        and all(isinstance(part, dict) and {"name", "bytes"} <= part.keys() for part in parts)
    )
