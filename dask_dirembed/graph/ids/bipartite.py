"""Keep the two sides of a bipartite graph apart, so that source 7 and target 7 are two nodes.

The ids are first numbered like any others. Then the sources get new numbers from 0, and the targets
those from `NodeIds.first_target` on, each in the order of their ids.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ...errors import InputError
from ...io.arrow import labels
from ...io.edges.bipartite_signs import bipartite_evidence
from ...io.edges.edge_input import EdgeInput
from ...io.tally import Tally
from ...manifest.common import SIDES, Counts
from ...runtime.runner import Runner
from ...wording import counted
from ..edge_pieces import Piece
from .node_ids import NodeIds, select_ids
from .subset import Subset, endpoint_bitmaps

# Guess: two id spaces each use this share of their range, and the smaller has at least _MIN_SIDE
# ids, and at most _MAX_SIZE_RATIO times as many as the larger.
_MIN_DENSITY, _MIN_SIDE, _MAX_SIZE_RATIO = 0.8, 20, 0.9
# Guess: their self-loops are then within this factor of what chance gives.
_MAX_LOOP_RATIO = 10


def require_edge_list(source: EdgeInput) -> None:
    """Refuse input that is not a plain edge list: it declares its nodes, or is symmetric."""
    declared = [table.schema.declared for table in source.tables]
    if source.declared or any(x.nodes or x.symmetric for x in declared):
        raise InputError(
            "--bipartite takes a table with a column for each side, or a matrix, but this input is "
            "a graph with one set of nodes. List its edges in a table, or leave that out."
        )


def number_sides_separately(
    runner: Runner, ids: NodeIds, pieces: list[Piece], folder: str, scratch: str
) -> tuple[NodeIds, list[Piece], int]:
    """Number the sources and the targets separately.

    Returns the new ids, the renumbered edges, and the number of ids that are on both sides.
    """
    used = list(map(Subset.of, endpoint_bitmaps(runner, pieces, len(ids), f"{scratch}/sides")))
    subsets = [x.save(f"{scratch}/side-{side}") for side, x in zip(SIDES, used, strict=True)]
    starts = select_ids(runner, ids, subsets, folder)
    pieces = runner.map(partial(_renumber, subsets), pieces)
    two_sided = replace(ids, folder=folder, starts=starts, first_target=len(used[0]))
    return two_sided, pieces, len(two_sided) - len(ids)


def _renumber(subsets: list[str], piece: Piece) -> Piece:
    sources, targets = map(Subset.load, subsets)
    return piece.renumbered(sources.ranks, lambda ends: targets.ranks(ends) + len(sources))


def count_sides(ids: NodeIds, shared: int) -> Counts:
    sources, targets = map(len, ids.sides)
    return Counts(source_nodes=sources, target_nodes=targets, ids_on_both_sides=shared)


def warn_of_two_kinds(
    runner: Runner,
    ids: NodeIds,
    pieces: list[Piece],
    sample: np.ndarray,
    source: EdgeInput,
    tally: Tally,
    scratch: str,
) -> list[str]:
    """Suggest --bipartite, if the ends look like two kinds of node that share some ids.

    `sample` is from `sample_of_edges`.
    """
    names = [str(source.record["columns"][side]) for side in SIDES]
    evidence = bipartite_evidence(names, source.chosen[0].columns.types, tally)
    if not (evidence or _may_be_numbered_apart(ids, sample)):
        return [tally.id_of_two_types] if tally.id_of_two_types else []
    sources, targets = endpoint_bitmaps(runner, pieces, len(ids), f"{scratch}/sides", True)
    if not (evidence := evidence or _numbered_apart(runner, ids, pieces, sources, targets)):
        return []
    if not len(shared := Subset.of(sources & targets)):
        return []
    (example,) = labels(ids.take(np.array([shared.flags(0, len(ids)).argmax()])))
    return [
        f"{evidence}, so there may be two kinds of node. But the two ends have "
        f"{counted(len(shared), 'id')} in common, such as {example[:60]}, "
        "and each is one node. Keep the two sides apart with --bipartite, or say --no-bipartite."
    ]


def _may_be_numbered_apart(ids: NodeIds, sample: np.ndarray) -> bool:
    """Whether the ids count up from 0 or 1, and one end of some edges stops well short."""
    if not sample.size or sample.max(axis=1).min() > _MAX_SIZE_RATIO * sample.max():
        return False
    first, last = ids.take(np.array([0, len(ids) - 1])).to_pylist()
    return first in (0, 1) and last < len(ids) / _MIN_DENSITY


def _numbered_apart(
    runner: Runner, ids: NodeIds, pieces: list[Piece], *bitmaps: np.ndarray
) -> str | None:
    """Return the evidence that each end is numbered from the start, as users and items are."""
    used = [np.flatnonzero(Subset.of(x).flags(0, len(ids))) for x in bitmaps]
    if not all(map(len, used)):  # every row has the weight 0
        return None
    fewer, more = sorted(int(x[-1]) + 1 for x in used)
    are_dense = all(len(x) > _MIN_DENSITY * (x[-1] + 1) for x in used)
    if not (are_dense and _MIN_SIDE <= fewer <= _MAX_SIZE_RATIO * more):
        return None
    # A crawl numbers its pages like that too. But only unrelated numbers coincide by chance.
    loops, edges = np.sum(runner.map(_count_loops_and_edges, pieces), axis=0)
    if not edges / more / _MAX_LOOP_RATIO < loops < _MAX_LOOP_RATIO * edges / more:
        return None
    last = labels(ids.take(np.array([x[-1] for x in used])))
    return "The sources are numbered up to {}, and the targets up to {}".format(*last)


def _count_loops_and_edges(piece: Piece) -> tuple[int, int]:
    source, target = piece.pairs()
    return int(np.sum(source == target)), len(source)
