"""The verdicts on the edges' direction and on the arrows, as records and in words."""

import re
from collections.abc import Mapping
from typing import Literal, NotRequired, TypedDict

from ..wording import counted
from .common import NamedNode, node_in_words

DirectionKind = Literal["ranking", "circulation", "both", "neither"]
ArrowsVerdict = Literal["sound", "individual", "faint", "noise", "unknown"]
Unit = Literal["pairs", "walks", "events"]
Artefact = Literal["reversible", "nearest", "bipartite"]

_DIRECTIONS = {
    "ranking": "a ranking: edges run from nodes of low potential to nodes of high potential",
    "circulation": "a circulation: edges follow smooth currents, more closely than any ranking",
    "both": "both a ranking, with edges from low to high potential, and a circulation",
    "neither": "neither a ranking nor a circulation",
}
_ARTEFACTS = {
    "reversible": (
        "The weights are those of a reversible walk: a symmetric graph that was normalised, so "
        "that its rows or its columns sum to the same. Direction, ranking and arrows only mirror "
        "the nodes' degrees. Embed the weights as they were before."
    ),
    "nearest": (
        "Nearly every node has the same number of outgoing edges, as in a graph of nearest "
        "neighbours. There, sparse regions point at dense ones, so direction, ranking and arrows "
        "may only mirror the density."
    ),
    "bipartite": (
        "With --bipartite every edge runs from one side to the other, so direction, ranking and "
        "arrows only tell the sides apart. Read the coordinates and the density."
    ),
}
_TOO_FEW = "there are too few {} to tell a ranking, or any other direction, from chance"
_ARROWS = {
    "sound": (
        "sound: drawn from different halves of the {unit}, those of neighbours agree "
        "(mean cosine {neighbours:.2f})"
    ),
    "individual": (
        "no field: each node has its own (cosine {own:.2f} between halves of the {unit}), but "
        "those of neighbours differ ({neighbours:.2f}). Do not read much into them"
    ),
    "faint": (
        "faint: drawn from different halves of the {unit}, those of neighbours agree only a little "
        "(mean cosine {neighbours:.2f}). Trust the means over many nodes, and no single arrow"
    ),
    "noise": (
        "noise: drawn from different halves of the {unit}, they agree no better than chance "
        "(mean cosine {neighbours:.2f}). Do not read much into them"
    ),
    "unknown": "untested: the {unit} at {nodes} nodes are too few to vouch for them",
}
_WINNER = re.compile(r"(?<![a-z])(winn|victor(?!ia))", re.I)
_LOSER = re.compile(r"(?<![a-z])(loser|losing|defeated|beaten)", re.I)


class RankedNode(NamedNode):
    potential: float
    error: NotRequired[float]


class Tuning(TypedDict):
    penalties: dict[str, float | None]
    gain: float


class OtherTuning(Tuning):
    component: int


class DirectionScores(Tuning):
    r2: float
    r2_potential: float
    r2_circulation: float
    kind: DirectionKind
    symmetric: bool
    held_out_pairs: int
    iterations: int
    close_call: NotRequired[bool]
    too_few: NotRequired[bool]
    artefact: NotRequired[Artefact | None]
    r2_interval: NotRequired[list[float]]
    unit: NotRequired[Unit]
    weight_cap: NotRequired[float | None]
    others: NotRequired[list[OtherTuning]]


class DirectionRecord(DirectionScores):
    highest: list[RankedNode]
    lowest: list[RankedNode]


class ArrowsRecord(TypedDict):
    verdict: ArrowsVerdict
    own: float
    neighbours: float
    nodes: int
    unit: NotRequired[Unit]


class FitRecord(TypedDict):
    r2: float | None
    r2_divergence: float | None
    held_out_pairs: int


def direction_in_words(direction: DirectionRecord) -> str:
    """Say whether direction is a ranking, a circulation, both or neither, and how well it fits."""
    if direction["symmetric"]:
        return "neither a ranking nor a circulation: the graph is symmetric"
    unit = direction.get("unit", "pairs")
    if direction.get("too_few"):
        return f"unknown: {_TOO_FEW.format(unit)}"
    sentences = [_DIRECTIONS[direction["kind"]]]
    if _is_an_artefact(direction):
        sentences[0] = (
            f"probably an artefact of how the graph was made. It looks like {sentences[0]}"
        )
    if direction.get("close_call"):
        sentences.append("That is a close call: chance could have given another verdict")
    return ". ".join([*sentences, _scores_in_words(direction)])


def _is_an_artefact(direction: DirectionRecord) -> bool:
    return bool(direction.get("artefact")) and direction["kind"] != "neither"


def _scores_in_words(direction: DirectionRecord) -> str:
    r2 = direction["r2"]
    interval = direction.get("r2_interval")
    unit = direction.get("unit", "pairs")
    # Results of earlier releases can have a part that scores above the whole.
    ranking, circulation = (
        min(x, r2) for x in (direction["r2_potential"], direction["r2_circulation"])
    )
    share = f"{r2:.0%}" + (" ({:.0%} to {:.0%})".format(*interval) if interval else "")
    held = (
        counted(direction["held_out_pairs"], "held-out pair")
        if unit == "pairs"
        else f"held-out {unit}"
    )
    parts = f"; the ranking alone {ranking:.0%}, the circulation alone {circulation:.0%}"
    return f"The model explains {share} of the asymmetry of {held}{parts if r2 else ''}"


def warn_of_direction(direction: DirectionRecord, columns: Mapping[str, str | None]) -> list[str]:
    """Return whatever could make a reader misread the verdict. `columns` are the input's."""
    warnings = []
    if direction.get("too_few"):
        reason = _TOO_FEW.format(direction["unit"])
        warnings.append(f"Every `potential` is 0, because {reason}. Add more data.")
    if (artefact := direction.get("artefact")) and _is_an_artefact(direction):
        warnings.append(_ARTEFACTS[artefact])
    if direction.get("unit") == "events" and direction["kind"] != "neither":
        warnings.append(
            "With so few pairs, each weight was taken for a count of independent events, such as "
            "games. If the weights are amounts, the verdict is too sure of itself."
        )
    if losers_rank_highest(columns) and direction["highest"]:
        source, target = columns["source"], columns["target"]
        warnings.append(
            f"Edges run from {source!r} to {target!r}, so the losers have the highest `potential`, "
            "and the winners the lowest. For the best at the top, swap --source and --target."
        )
    return warnings


def losers_rank_highest(columns: Mapping[str, str | None]) -> bool:
    """Whether the columns' names say that edges run from winners to losers."""
    source, target = (columns.get(end) or "" for end in ("source", "target"))
    return bool(_WINNER.search(source) or _LOSER.search(target))


def ranked_in_words(entry: RankedNode) -> str:
    error = f" ± {entry['error']:.2g}" if "error" in entry else ""
    return f"{node_in_words(entry)} ({entry['potential']:.3g}{error})"


def arrows_in_words(arrows: ArrowsRecord) -> str:
    """Say how far to trust the arrows."""
    return _ARROWS[arrows["verdict"]].format_map({"unit": "pairs", **arrows})


def fit_in_words(fit: FitRecord) -> str:
    if fit["r2"] is None or fit["r2_divergence"] is None:
        return "the graph is symmetric, so there is nothing to explain"
    return (
        f"in these coordinates, the field explains {max(0, fit['r2']):.0%} of the asymmetry of "
        f"held-out pairs; source-and-sink strength explains {max(0, fit['r2_divergence']):.0%}"
    )
