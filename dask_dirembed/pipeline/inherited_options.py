"""The reading options that a command inherits from the result that it builds on.

New edges must be read as that result's edges were, or their nodes would not match. An option that
the user gives always takes precedence, except that --bipartite must agree with the result.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from ..errors import InputError, shown
from ..io.edges.edge_input import has_requested_columns
from ..manifest.common import Manifest
from ..options import Options, Reading
from ..results.stored_result import StoredResult


class Inherited(NamedTuple):
    """What one command inherits, besides --cell and --bipartite, which all of them do."""

    each: tuple[str, ...] = ()  # inherited one by one
    columns: tuple[str, ...] = ()  # inherited together, if none is given and the input has them


_ENDS = ("source", "target")
_WALKS_AND_TRACKS = ("walks", "wide_walks", "missing", "ties", "tracks", "cell", "max_gap")

BY_FOLLOW = Inherited(each=("components", "self_loops", "merge_ids"))
BY_PREDICT = Inherited(columns=_ENDS)
BY_TRANSFORM = Inherited(columns=(*_ENDS, "weight", "unweighted", *_WALKS_AND_TRACKS))


def inherit_reading(
    options: Options, result: StoredResult[Manifest], inherited: Inherited, edges: Any = None
) -> Options:
    """Fill in the reading options that were left open from those that made `result`."""
    previous = result.manifest["parameters"]
    reading = options.reading
    if inherited.columns and not reading.hashed().keys() & set(inherited.columns):
        # A column that was chosen by its position is found again by its name.
        names = result.manifest["input"]["columns"]
        chosen = previous | {x: names[x] for x in (*_ENDS, "weight") if previous[x] and x in names}
        columns = {x: chosen[x] for x in inherited.columns if x in chosen}
        reading = with_columns(reading, columns, edges)
    each = [*inherited.each, *["cell"] * (bool(reading.tracks) and reading.cell is None)]
    reading = replace(
        reading, **{x: previous[x] for x in each if x in previous and x not in options.explicit}
    )
    if reading.bipartite is None and not reading.counts_steps:
        reading = replace(reading, bipartite=previous.get("bipartite"))
    require_the_same_sides(reading, result)
    return replace(options, reading=reading)


def with_columns(reading: Reading, columns: Mapping[str, Any], edges: Any) -> Reading:
    """Apply the options that choose columns, but only if `edges` has those columns."""
    with suppress(InputError):
        chosen = replace(reading, **columns)
        fallback = replace(reading, unweighted=chosen.unweighted)  # this option needs no column
        return chosen if chosen != fallback and has_requested_columns(edges, chosen) else fallback
    return reading


def require_the_same_sides(reading: Reading, result: StoredResult[Manifest]) -> None:
    if result.is_bipartite != bool(reading.bipartite):
        raise InputError(
            f"{shown(result.path)} was made {'with' if result.is_bipartite else 'without'} "
            "--bipartite, so its nodes are not those of these edges. Read both in the same way."
        )


def warn_of_the_filter(reading: Reading, embedding: Manifest, edges: Any) -> list[str]:
    """Mention the embedding's --where, if these edges have its columns and no filter of their own.

    The filter is not inherited, since one such as `day == 2024-01-01` would leave no rows.
    """
    where = embedding["parameters"].get("where")
    if reading.where or not where:
        return []
    if not has_requested_columns(edges, replace(reading, where=where)) and has_requested_columns(
        edges, reading
    ):
        return []
    return [
        f"The embedding kept only the rows that pass {' and '.join(f'“{x}”' for x in where)}, but "
        "here all rows were read. If that filter holds for these too, repeat it with --where."
    ]
