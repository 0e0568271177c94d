"""The manifest of a result: its format, and how it is read and written."""

import json
from typing import cast

from ..manifest.common import Manifest
from ..storage import fs

FORMAT_VERSION = 1
MANIFEST = "_manifest.json"
FORMAT = "dask-dirembed"


def write_manifest(folder: str, manifest: Manifest) -> None:
    text = json.dumps(manifest, indent=2, allow_nan=False) + "\n"
    fs.write_bytes(f"{folder}/{MANIFEST}", text.encode())


def own_manifest(folder: str) -> Manifest | None:
    """Return a folder's manifest, unless it has none or it is another program's."""
    try:
        manifest = json.loads(fs.read_bytes(f"{folder}/{MANIFEST}"))
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError):
        return None
    ours = isinstance(manifest, dict) and manifest.get("format") == FORMAT
    whole = ours and {"format_version", "parts"} <= manifest.keys()
    return cast(Manifest, manifest) if whole else None
