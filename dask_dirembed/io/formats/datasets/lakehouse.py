"""Delta, Iceberg and Hudi tables, whose folders still hold the files of earlier versions."""

import posixpath
from collections.abc import Sequence
from functools import cache

from ....errors import InputError, shown
from ...files import File
from . import delta
from .listing import Listing, folders_above

_MARKS = {"Delta": delta.LOG, "Hudi": ".hoodie", "Iceberg": "metadata"}


class Lakehouse:
    """Finds the tables on one filesystem."""

    def __init__(self, listing: Listing, warnings: list[str]) -> None:
        self._listing = listing
        self._warnings = warnings
        self._kind_at = cache(self._kind_of)

    def current(self, paths: Sequence[str], given: str) -> tuple[list[File], set[str]]:
        """Return the current files of the Delta tables that these paths lie in.

        Also returns the paths that no such table accounts for. The path `given` led to them all.
        """
        tables: dict[str | None, set[str]] = {}
        for path in paths:
            tables.setdefault(next(filter(self._kind_at, folders_above(path)), None), set()).add(
                path
            )
        others = tables.pop(None, set())
        files = []
        for root, found in tables.items():
            kind = self._kind_at(root)
            folder = File(self._listing.filesystem, str(root), {})
            whole = root in self._listing.walked and given not in found
            if kind == "Delta" and given not in found:
                current = [x for x in delta.delta_files(folder) if whole or x.path in found]
                if not current:
                    raise InputError(
                        f"Nothing of that is left in the latest version of the Delta table "
                        f"{shown(folder)}. Check the table."
                    )
                files += current
            elif whole:
                raise InputError(
                    f"{shown(folder)} is a table of Apache {kind}, whose log is not read, so its "
                    "old files would pass for current ones. Export its current rows as Parquet."
                )
            else:
                others |= found
                self._warnings.append(
                    f"Some files were named within the {kind} table {shown(folder)}, and were "
                    "read whether or not the table has since removed them. "
                    + ("Give its folder." if kind == "Delta" else "Export its current rows.")
                )
        return files, others

    def _kind_of(self, folder: str) -> str | None:
        """Return the kind of a table that has its root here."""
        for kind, mark in _MARKS.items():
            if self._listing.has(folder, mark):
                names = self._listing.names(posixpath.join(folder, mark))
                if kind != "Iceberg" or any(name.endswith(".metadata.json") for name in names):
                    return kind
        return None
