"""Warn where a table's values suggest that it means something else than it was taken to mean."""

from enum import Enum, auto
from functools import partial

import numpy as np

from ..io.edges.edge_input import EdgeInput
from ..io.edges.edge_rows import Selection
from ..io.edges.outcomes import find_outcome
from ..io.tally import Tally
from ..runtime.runner import Runner
from ..wording import counted

# Guess: fewer sampled edges than this could all run one way in a small example of any kind.
_MIN_EDGES = 100


class EdgeUse(Enum):
    """What a command takes from the rows, and so which misreadings would matter to it."""

    QUERIES = auto()  # pairs to give an answer for
    LINKS = auto()  # which pairs have an edge
    WEIGHTED_LINKS = auto()  # that, and how heavy each is
    WEIGHTS = auto()
    DIRECTION = auto()  # the weights, and above all their asymmetry


def outcome_columns(
    runner: Runner, source: EdgeInput, first: Selection | None, tally: Tally, use: EdgeUse
) -> list[str]:
    """Return the columns that seem to say who won. `first` is the start of an edge list."""
    if use in (EdgeUse.QUERIES, EdgeUse.LINKS, EdgeUse.WEIGHTED_LINKS) or source.reading.bipartite:
        return []
    if first is None or not (first.columns.unused or tally.zero_weights):
        return []
    numeric = source.tables[0].schema.numeric
    return runner.map(partial(find_outcome, numeric=numeric), [first])[0]


def warn_of_columns(source: EdgeInput, outcome: list[str], tally: Tally, use: EdgeUse) -> list[str]:
    """Warn of an outcome that is passed over, and of weights that are not used."""
    columns, label = source.chosen[0].columns, source.tables[0].schema.label
    if use is EdgeUse.LINKS:
        return _warn_of_ignored_weights(columns.weight, tally) + _warn_of_zeros(tally)
    if use is EdgeUse.WEIGHTED_LINKS and tally.zero_weights:
        return _warn_of_zeros(tally)
    if outcome:
        names = " and ".join(map(repr, outcome))
        says = "seem to hold the two ends' scores" if outcome[1:] else "seems to say which end won"
        return [
            f"In {label}, {names} {says}. But every edge runs from {columns.ids[0]!r} to "
            f"{columns.ids[1]!r}, whatever the outcome. To rank by results, list each game as an "
            "edge from its loser to its winner, as docs/direction.md shows."
        ]
    if columns.possible_weights and use is not EdgeUse.QUERIES:
        names = ", ".join(map(repr, columns.possible_weights[:5]))
        return [
            f"Every row of {label} was counted as 1, but it has numbers in column {names}. Use one "
            "with --weight, or add --unweighted."
        ]
    return []


def _warn_of_ignored_weights(weight: str | None, tally: Tally) -> list[str]:
    if len(tally.extreme_weights) <= 1:
        return []
    return [
        f"Only which pairs have an edge matters here, so a {weight!r} of "
        f"{min(tally.extreme_weights):g} counts as much as one of {max(tally.extreme_weights):g}. "
        "Weights count with --time or --bipartite. Otherwise, leave out the weak edges with "
        "--where, or add --unweighted."
    ]


def _warn_of_zeros(tally: Tally) -> list[str]:
    if not tally.zero_weights:
        return []
    return [
        f"The input has {counted(tally.zero_weights, 'row')} of weight 0. Such a pair has no "
        "edge, so it may be recommended. With --unweighted it counts as an edge, and is not."
    ]


def warn_if_ascending(sample: np.ndarray) -> list[str]:
    """Warn if all of a sample of edges run up the order of the ids, which node numbers follow."""
    source, target = sample[:, sample[0] != sample[1]]
    if len(source) < _MIN_EDGES or (source > target).any():
        return []
    # From users to items, or down a tree, the direction is real and may well follow the ids.
    if not np.isin(source, target).any() or len(np.unique(target)) == len(target):
        return []
    return [
        "Every sampled edge runs from the lower id to the higher. If the graph is undirected, with "
        "each pair listed once, then the direction and the arrows only show the order of the ids. "
        "List each pair both ways."
    ]
