"""Searching for the neighbours of the new nodes that `transform` has placed."""

import os
from typing import Any

from ...errors import InputError, shown
from ...manifest.common import Manifest
from ...manifest.embedding import EMBEDDING
from ...manifest.kinds import kind_name
from ...results.stored_result import StoredResult, own_manifest
from ...storage import fs
from ..features.manifest import FEATURES
from ..transform.manifest import FEATURE_PLACEMENT, PLACEMENT

_PLACEMENTS = PLACEMENT, FEATURE_PLACEMENT


def is_placement(manifest: Manifest | None) -> bool:
    return manifest is not None and kind_name(manifest) in (x.name for x in _PLACEMENTS)


def open_search(
    location: fs.Location, sources: Any
) -> tuple[StoredResult[Any], StoredResult[Any], Any]:
    """Return the result to search, the result that holds the queries, and any table of their ids.

    New nodes can be given as the result, or as the sources beside the result to search.
    """
    given = StoredResult.open(location, EMBEDDING, FEATURES, *_PLACEMENTS)
    is_folder = isinstance(sources, str | os.PathLike) and not is_placement(given.manifest)
    if is_folder and is_placement(own_manifest(fs.normalized(sources))):
        placed = StoredResult.open(sources, *_PLACEMENTS)
        return _checked(given, placed), placed, None
    return searched_for(given), given, sources


def searched_for(result: StoredResult[Any]) -> StoredResult[Any]:
    """Return the result in which to find the neighbours of this result's nodes."""
    if not is_placement(result.manifest):
        return result
    origin = result.manifest["parameters"]["result"]
    if own_manifest(fs.normalized(origin)) is None:
        raise InputError(
            f"{shown(result.path)} holds only new nodes, and the result in which they were placed "
            f"is no longer at {shown(origin)}. Search that result, with these nodes as --sources."
        )
    return _checked(StoredResult.open(origin, EMBEDDING, FEATURES), result)


def _checked(searched: StoredResult[Any], placed: StoredResult[Any]) -> StoredResult[Any]:
    if not placed.manifest["counts"]["nodes"]:
        raise InputError(f"{shown(placed.path)} has no new node. Search the whole result instead.")
    if placed.manifest.get("placed_in") != searched.identity:
        raise InputError(
            f"{shown(placed.path)} does not record that its nodes were placed in the result that "
            f"is now at {shown(searched.path)}, so the two may have different axes. Run "
            "`transform` on that result again."
        )
    return searched
