"""The manifest's keys for the model of direction and the arrows, and the text about them."""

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
    "circulation": "a circulation: edges run round in cycles, which no ranking can explain",
    "both": "both a ranking, with edges from low to high potential, and a circulation",
    "neither": "neither a ranking nor a circulation",
}
_ARTEFACTS = {
    "reversible": (
        "The weights are those of a reversible walk: a symmetric graph whose rows or columns were "
        "normalised to equal sums. The direction, the ranking and the arrows therefore only "
        "reflect the nodes' degrees. Embed the weights as they were before normalisation."
    ),
    "nearest": (
        "Nearly every node has the same number of outgoing edges, as in a graph of nearest "
        "neighbours. In such a graph, edges run from sparse regions to dense ones, so the "
        "direction, the ranking and the arrows may only reflect the sampling density."
    ),
    "bipartite": (
        "With --bipartite every edge runs from one side to the other, so the direction, the "
        "ranking and the arrows only tell the sides apart. Use the coordinates and the density."
    ),
}
_TOO_FEW = "there are too few {} to distinguish a ranking, or any other direction, from noise"
# Each text completes "The arrows are", and its part before the colon also serves as a caption.
_ARROWS = {
    "sound": (
        "sound: when estimated from separate halves of the {unit}, neighbouring arrows agree "
        "(mean cosine {neighbours:.2f})"
    ),
    "individual": (
        "not a smooth vector field: each node's arrow is reproducible between halves of the {unit} "
        "(mean cosine {own:.2f}), but differs from its neighbours' ({neighbours:.2f}). Do not "
        "interpret them as a flow"
    ),
    "faint": (
        "faint: when estimated from separate halves of the {unit}, neighbouring arrows agree only "
        "weakly (mean cosine {neighbours:.2f}). Rely on averages over many nodes, not on single "
        "arrows"
    ),
    "noise": (
        "noise: when estimated from separate halves of the {unit}, they agree no better than "
        "random arrows would (mean cosine {neighbours:.2f}). Do not interpret them"
    ),
    "unknown": (
        "untested: there are too few {unit}, at {nodes} nodes, to tell whether they are reliable"
    ),
}
# Column names that suggest that the edges are contests, such as games.
_WINNER = re.compile(r"(?<![a-z])(winn|victor(?!ia))", re.I)
_LOSER = re.compile(r"(?<![a-z])(loser|losing|defeated|beaten)", re.I)


class RankedNode(NamedNode):
    """A node at the top or the bottom of the ranking."""

    potential: float
    error: NotRequired[float]  # the standard error of the potential


class Tuning(TypedDict):
    """The hyperparameters of the model of direction, which cross-validation chose."""

    penalties: dict[str, float | None]  # None for a term that the model leaves out
    # The calibration scale, which multiplies the fitted linear predictor to undo the penalties'
    # shrinkage. It is 0 if no significant direction was found.
    gain: float


class OtherTuning(Tuning):
    """The hyperparameters for a smaller component, and for later ones that were fitted with it."""

    component: int


class DirectionScores(Tuning):
    """How well the model predicts the leans of held-out pairs, and what follows from that."""

    r2: float  # of the full model
    r2_potential: float  # of the ranking alone
    r2_circulation: float  # of the circulation alone
    kind: DirectionKind
    symmetric: bool  # whether the graph has no direction at all
    held_out_pairs: int
    iterations: int  # of the optimiser, over all fits
    close_call: NotRequired[bool]  # whether another sample could well give another `kind`
    too_few: NotRequired[bool]  # whether the data are too few for any direction to be significant
    # A way of building the graph that would by itself explain the direction.
    artefact: NotRequired[Artefact | None]
    r2_interval: NotRequired[list[float]]  # a 95% confidence interval
    unit: NotRequired[Unit]  # the independent unit that was held out
    weight_cap: NotRequired[float | None]  # the most that A_ij + A_ji counted for in the fit
    # The standard error that a weak cut adds to the potentials, if it is large enough to mislead.
    error_between_parts: NotRequired[float | None]
    others: NotRequired[list[OtherTuning]]  # the fits of the components other than the largest


class DirectionRecord(DirectionScores):
    """The manifest's key `direction`."""

    highest: list[RankedNode]
    lowest: list[RankedNode]


class ArrowsRecord(TypedDict):
    """The manifest's key `arrows`: how well the fields from two halves of the data agree."""

    verdict: ArrowsVerdict
    own: float  # the mean cosine between a node's two arrows
    neighbours: float  # that between its arrow in one half and its neighbours' mean in the other
    nodes: int  # the number of nodes that have an arrow in both halves
    unit: NotRequired[Unit]  # what was split into halves


class FitRecord(TypedDict):
    """The manifest's key `fit`: held-out R² of the leans, or None for a symmetric graph."""

    r2: float | None  # as predicted by the field
    r2_divergence: float | None  # as predicted by the divergence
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
            f"probably an artefact of how the graph was built. It looks like {sentences[0]}"
        )
    if direction.get("close_call"):
        sentences.append("That is a close call: another sample could give another verdict")
    return ". ".join([*sentences, _scores_in_words(direction)])


def _is_an_artefact(direction: DirectionRecord) -> bool:
    return bool(direction.get("artefact")) and direction["kind"] != "neither"


def _scores_in_words(direction: DirectionRecord) -> str:
    r2 = direction["r2"]
    interval = direction.get("r2_interval")
    unit = direction.get("unit", "pairs")
    # In results of earlier releases, a part of the model can have a higher R² than the full model.
    ranking, circulation = (
        min(x, r2) for x in (direction["r2_potential"], direction["r2_circulation"])
    )
    explained = f"{r2:.0%}"
    if interval:
        explained += " (95% interval: {:.0%} to {:.0%})".format(*interval)
    held_out = (
        counted(direction["held_out_pairs"], "held-out pair")
        if unit == "pairs"
        else f"held-out {unit}"
    )
    parts = f"; the ranking alone {ranking:.0%}, the circulation alone {circulation:.0%}"
    return f"The model explains {explained} of the asymmetry of {held_out}{parts if r2 else ''}"


def warn_of_direction(direction: DirectionRecord, columns: Mapping[str, str | None]) -> list[str]:
    """Return warnings against misreading the verdict. `columns` names the input's columns."""
    warnings = []
    if direction.get("too_few"):
        reason = _TOO_FEW.format(direction["unit"])
        warnings.append(f"Every `potential` is 0, because {reason}. Add more data.")
    if (artefact := direction.get("artefact")) and _is_an_artefact(direction):
        warnings.append(_ARTEFACTS[artefact])
    if direction.get("unit") == "events" and direction["kind"] != "neither":
        warnings.append(
            "The graph has few pairs, so each weight was treated as a count of independent events, "
            "such as games. If the weights are amounts, the verdict overstates its confidence."
        )
    if error := direction.get("error_between_parts"):
        warnings.append(
            "Few pairs join some large parts of the graph, so their potentials cannot be compared: "
            f"a whole part may be off by about {error:.2g}, which `potential_error` leaves out. "
            "Compare nodes only within a part, as the first coordinates show them."
        )
    if losers_rank_highest(columns) and direction["highest"]:
        source, target = columns["source"], columns["target"]
        warnings.append(
            f"Edges run from {source!r} to {target!r}, so the losers have the highest `potential`, "
            "and the winners the lowest. To rank the winners highest, swap --source and --target."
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


def reason_for_field_options(unit: Unit, cosine: float | None) -> str:
    """Say why `--auto` chose its estimator and smoothing. `cosine` is None if it tuned neither."""
    if cosine is None:
        return "it is the default, since the arrows are too unreliable to tune it on"
    return (
        f"with it, the arrows from two halves of the {unit} have a mean cosine of {cosine:.2f}, "
        "and no other value is clearly better"
    )


def fit_in_words(fit: FitRecord) -> str:
    """Say how much of the asymmetry the field and the divergence each explain."""
    if fit["r2"] is None or fit["r2_divergence"] is None:
        return "the graph is symmetric, so there is nothing to explain"
    return (
        f"in these coordinates, the field explains {max(0, fit['r2']):.0%} of the asymmetry of "
        f"held-out pairs; the divergence (sources and sinks) explains "
        f"{max(0, fit['r2_divergence']):.0%}"
    )
