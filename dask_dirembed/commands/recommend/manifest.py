"""The manifest's keys for a result of `recommend`, and its summary and warnings."""

from typing import Literal, NotRequired, TypedDict

from ...manifest.common import Facts, Manifest
from ...manifest.kinds import Kind
from ...wording import counted

# The model is clearly better than the baseline if it leads by this many standard errors.
_STANDARD_ERRORS = 2
# With fewer held-out edges, the scores are too imprecise to report without a warning.
_FEW_EDGES = 200


class ModelAndBaseline(TypedDict):
    """A score of the model, and that of the baseline, which ranks targets by their in-degree."""

    model: float
    popularity: float


class Recall(ModelAndBaseline):
    """Recall@k: the mean fraction of a source's held-out edges among its k recommendations."""

    lead_error: float  # the standard error of `model` minus `popularity`


class HeldOutScores(TypedDict):
    """The manifest's key `held_out`: the evaluation on edges that were left out of the graph."""

    k: int
    chosen: NotRequired[Literal["latest", "random"]]  # which edges were held out
    learnt: bool  # False if there were too few examples to train on, so a heuristic was used
    sources: int  # the number of sources on which recall was measured
    edges: int  # the number of their held-out edges
    recall: Recall | None
    auc: ModelAndBaseline | None  # of held-out edges against random pairs that are not edges


class RecommendationsRecord(TypedDict):
    held_out: HeldOutScores
    two_sided: bool  # whether the graph was treated as bipartite


class RecommendationsManifest(Manifest, RecommendationsRecord):
    pass


def recommendations_headline(manifest: RecommendationsManifest) -> str:
    counts = manifest["counts"]
    if "sources" not in counts:
        return "Scored {pairs_predicted:,} of {pairs:,} pairs".format_map(counts)
    edges, sources = counted(counts["pairs"], "edge"), counted(counts["sources"], "source")
    return f"Recommended {edges} for {sources}"


def recommendations_answers(manifest: RecommendationsManifest) -> Facts:
    held_out = manifest["held_out"]
    if recall := held_out["recall"]:
        template = "{model:.1%} of a node's held-out edges; by popularity alone, {popularity:.1%}"
        yield f"Recall@{held_out['k']}", template.format_map(recall)
    if auc := held_out["auc"]:
        template = "{model:.3f} against random pairs; by popularity alone, {popularity:.3f}"
        yield "AUC", template.format_map(auc)
    if held_out["edges"]:
        edges = counted(held_out["edges"], "edge")
        if held_out.get("chosen") == "latest":
            yield "tested on", f"{edges}, the latest of each source"
        else:
            yield "tested on", f"{edges}, held out at random. That flatters the model, since"
            yield "", "future edges are harder to find. To test on the latest edges, give --time."
    if manifest["two_sided"]:
        yield "bipartite", "edges run only from one side to the other"


def warn_of_the_model(held_out: HeldOutScores) -> list[str]:
    if not held_out["learnt"] or not (recall := held_out["recall"]):
        return [
            "Too few edges could be held out, with a short walk between their ends, to train a "
            "model. So the scores come from a heuristic: the probability of such a walk, and then "
            "the target's popularity. Do not rely on them."
        ]
    warnings = []
    if held_out["edges"] < _FEW_EDGES:
        warnings.append(
            f"Only {held_out['edges']} edges could be held out, so the recall and the AUC are "
            "imprecise."
        )
    if recall["model"] - recall["popularity"] <= _STANDARD_ERRORS * recall["lead_error"]:
        warnings.append(
            "The model is not clearly better than recommending the most popular targets: "
            f"Recall@{held_out['k']} is {recall['model']:.1%} against {recall['popularity']:.1%}. "
            "Its scores may reflect little more than the nodes' degrees."
        )
    return warnings


RECOMMENDATIONS = Kind(
    "recommendations",
    RecommendationsManifest,
    "missing edges",
    recommendations_headline,
    recommendations_answers,
)
