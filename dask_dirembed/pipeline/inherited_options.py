"""How the way that an embedding read its edges bears on a command that builds on it."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from ..errors import InputError, shown
from ..io.edges.edge_input import can_choose
from ..manifest.common import Manifest
from ..options import Reading
from ..results.stored_result import StoredResult


def with_the_same_ends(
    reading: Reading, source: str | int | None, target: str | int | None, pairs: Any
) -> Reading:
    """Choose the columns of some pairs as those of the edges were, if the pairs have them."""
    if (source or target) and reading.source is None and reading.target is None:
        with suppress(InputError):
            same = replace(reading, source=source, target=target)
            return same if can_choose(pairs, same) else reading
    return reading


def with_its_sides(reading: Reading, embedding: StoredResult[Manifest]) -> Reading:
    """Keep the sides apart if the embedding did."""
    if reading.bipartite is None and not reading.counts_steps:
        reading = replace(reading, bipartite=embedding.manifest["parameters"].get("bipartite"))
    require_the_same_sides(reading, embedding)
    return reading


def require_the_same_sides(reading: Reading, embedding: StoredResult[Manifest]) -> None:
    earlier = bool(embedding.manifest["parameters"].get("bipartite"))
    if earlier != bool(reading.bipartite):
        raise InputError(
            f"{shown(embedding.path)} was made {'with' if earlier else 'without'} --bipartite, so "
            "its nodes are not those of these edges. Read both in the same way."
        )


def warn_of_the_filter(reading: Reading, embedding: Manifest, edges: Any) -> list[str]:
    """Mention the embedding's filter, if these edges have its columns and no filter of their own.

    It is not applied unasked, since one such as `day == 2024-01-01` would leave nothing.
    """
    where = embedding["parameters"].get("where")
    if reading.where or not where:
        return []
    if not can_choose(edges, replace(reading, where=where)) and can_choose(edges, reading):
        return []
    return [
        f"The embedding kept only the rows that pass {' and '.join(f'“{x}”' for x in where)}, but "
        "here all rows were read. If that filter holds for these too, repeat it with --where."
    ]
