"""Keep the two sides of a bipartite graph apart, so that source 7 and target 7 are two nodes.

The ids are first numbered like any others. Then the sources get new numbers from 0, and the targets
those from `NodeIds.first_target` on, each in the order of their ids.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ...blocks.halo import look_up, mark
from ...errors import InputError
from ...io.arrow import from_flags, labels, pack
from ...io.edges.source import EdgeInput
from ...io.edges.two_kinds import sign_of_two_kinds
from ...io.formats.matrices.sparse import MAX_GRAPH_NODES
from ...io.nodes.table import NodeSplit
from ...io.table import Cells
from ...io.tally import Tally
from ...manifest.common import SIDES, Counts
from ...runtime.runner import Runner
from ...storage.arrays import Arrays, save_arrays
from ...wording import counted
from ..pieces import Piece, fold
from .numbering import NodeIds


def require_a_list(source: EdgeInput) -> None:
    """Refuse an input that declares one set of nodes, or edges that run both ways."""
    declared = [table.schema.declared for table in source.tables]
    if source.declared or any(x.nodes or x.symmetric for x in declared):
        raise InputError(
            "--bipartite takes a table with a column for each side, but this input is a matrix or "
            "a graph with one set of nodes. List its edges in a table, or leave that out."
        )


def keep_apart(
    runner: Runner, ids: NodeIds, pieces: list[Piece], folder: str, scratch: str
) -> tuple[NodeIds, list[Piece], int]:
    """Make a node of each id on each side. Also counts the ids that are on both."""
    used = _used_on_each_side(runner, ids, pieces)
    if (nodes := int(used.sum())) > MAX_GRAPH_NODES:
        raise InputError(f"The graph has {nodes:,} nodes. The most is {MAX_GRAPH_NODES:,}.")
    starts = [0]
    for on_side in used:
        for first, listed in ids.files():
            if len(own := listed.filter(from_flags(on_side[first : first + len(listed)]))):
                save_arrays(f"{folder}/{len(starts) - 1}", ids=pack(own))
                starts.append(starts[-1] + len(own))
    numbers = np.cumsum(used, dtype=np.uint32).reshape(used.shape) - used
    save_arrays(f"{scratch}/sides", source=numbers[0], target=numbers[1])
    pieces = runner.map(partial(_renumber, f"{scratch}/sides"), pieces)
    sided = replace(ids, folder=folder, starts=starts, first_target=int(used[0].sum()))
    return sided, pieces, nodes - len(ids)


def _used_on_each_side(runner: Runner, ids: NodeIds, pieces: list[Piece]) -> np.ndarray:
    return fold(runner, pieces, len(ids), partial(_find_ends, len(ids)), np.logical_or)


def _find_ends(size: int, pieces: list[Piece]) -> np.ndarray:
    used = np.zeros((len(SIDES), size), bool)
    for piece in pieces:
        for ends, on_side in zip(piece.load()[:2], used, strict=True):
            mark(ends, on_side)
    return used


def _renumber(table: str, piece: Piece) -> Piece:
    source, target, _ = piece.load()
    numbers = Arrays(table)
    ends = look_up(numbers["source"], source), look_up(numbers["target"], target)
    return piece.with_ends(*ends, f"{piece.path}-sided")


def count_sides(ids: NodeIds, shared: int) -> Counts:
    sources, targets = map(len, ids.sides)
    return Counts(source_nodes=sources, target_nodes=targets, ids_on_both_sides=shared)


def warn_of_two_kinds(
    runner: Runner, ids: NodeIds, pieces: list[Piece], source: EdgeInput, tally: Tally
) -> list[str]:
    """Point to --bipartite, if the columns suggest two kinds of node that have ids in common."""
    columns = source.chosen[0].columns
    if not (sign := sign_of_two_kinds(columns.ids, columns.types, tally)):
        return [tally.id_of_two_types] if tally.id_of_two_types else []
    shared = np.flatnonzero(_used_on_each_side(runner, ids, pieces).all(axis=0))
    if not len(shared):
        return []
    return [
        f"{sign}, so there may be two kinds of node. But the two ends have "
        f"{counted(len(shared), 'id')} in common, such as {labels(ids.take(shared[:1]))[0][:60]}, "
        "and each is one node. Keep the two sides apart with --bipartite, or say --no-bipartite."
    ]


def nodes_of(ids: NodeIds, split: NodeSplit, cells: Cells) -> np.ndarray:
    """Return the node of each row of a table of nodes, or -1."""
    keys = cells.arrays[split.key]
    if (sides := split.sides(cells)) is None:
        return ids.find(keys, split.any_spelling)
    nodes = np.full(len(keys), -1)
    for side, among in enumerate(ids.sides):
        if (rows := sides == side).any():
            nodes[rows] = ids.find(keys.filter(from_flags(rows)), split.any_spelling, among)
    return nodes
