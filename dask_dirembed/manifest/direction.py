"""The verdicts on the edges' direction and on the arrows, as records and in words."""

from typing import Literal, TypedDict

from ..wording import counted

DirectionKind = Literal["ranking", "circulation", "both", "neither"]
ArrowsVerdict = Literal["sound", "individual", "faint", "noise", "unknown"]

_DIRECTIONS = {
    "ranking": "a ranking: edges run from nodes of low potential to nodes of high potential",
    "circulation": "a circulation: edges follow smooth currents, more closely than any ranking",
    "both": "both a ranking, with edges from low to high potential, and a circulation",
    "neither": "neither a ranking nor a circulation",
}
_ARROWS = {
    "sound": (
        "sound: drawn from different halves of the pairs, those of neighbours agree "
        "(mean cosine {neighbours:.2f})"
    ),
    "individual": (
        "no field: each node has its own (cosine {own:.2f} between halves of the pairs), but "
        "those of neighbours differ ({neighbours:.2f}). Do not read much into them"
    ),
    "faint": (
        "faint: drawn from different halves of the pairs, those of neighbours agree only a little "
        "(mean cosine {neighbours:.2f}). Trust the means over many nodes, and no single arrow"
    ),
    "noise": (
        "noise: drawn from different halves of the pairs, they agree no better than chance "
        "(mean cosine {neighbours:.2f}). Do not read much into them"
    ),
    "unknown": "untested: {nodes} nodes are too few to vouch for them",
}


class RankedNode(TypedDict):
    node: str
    potential: float


class DirectionScores(TypedDict):
    r2: float
    r2_potential: float
    r2_circulation: float
    kind: DirectionKind
    symmetric: bool
    held_out_pairs: int
    penalties: dict[str, float | None]
    gain: float
    iterations: int


class DirectionRecord(DirectionScores):
    highest: list[RankedNode]
    lowest: list[RankedNode]


class ArrowsRecord(TypedDict):
    verdict: ArrowsVerdict
    own: float
    neighbours: float
    nodes: int


class FitRecord(TypedDict):
    r2: float | None
    r2_divergence: float | None
    held_out_pairs: int


def direction_in_words(direction: DirectionRecord) -> str:
    """Say whether direction is a ranking, a circulation, both or neither, and how well it fits."""
    if direction["symmetric"]:
        return "neither a ranking nor a circulation: the graph is symmetric"
    return (
        f"{_DIRECTIONS[direction['kind']]}. The model explains {direction['r2']:.0%} of the "
        f"asymmetry of {counted(direction['held_out_pairs'], 'held-out pair')}; the ranking alone "
        f"{direction['r2_potential']:.0%}, the circulation alone {direction['r2_circulation']:.0%}"
    )


def arrows_in_words(arrows: ArrowsRecord) -> str:
    """Say how far to trust the arrows."""
    return _ARROWS[arrows["verdict"]].format_map(arrows)


def fit_in_words(fit: FitRecord) -> str:
    if fit["r2"] is None or fit["r2_divergence"] is None:
        return "the graph is symmetric, so there is nothing to explain"
    return (
        f"in these coordinates, the field explains {max(0, fit['r2']):.0%} of the asymmetry of "
        f"held-out pairs; source-and-sink strength explains {max(0, fit['r2_divergence']):.0%}"
    )
