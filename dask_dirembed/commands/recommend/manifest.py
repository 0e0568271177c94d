"""The keys and the sentences of a result of `recommend`."""

from typing import TypedDict

from ...manifest.common import Facts, Manifest
from ...manifest.kinds import Kind
from ...wording import counted

_STANDARD_ERRORS = 2
_FEW_EDGES = 200


class Beside(TypedDict):
    model: float
    popularity: float


class Recall(Beside):
    lead_error: float


class HeldOut(TypedDict):
    k: int
    learnt: bool
    sources: int
    edges: int
    recall: Recall | None
    auc: Beside | None


class RecommendationsRecord(TypedDict):
    held_out: HeldOut
    two_sided: bool


class RecommendationsManifest(Manifest, RecommendationsRecord):
    pass


def recommendations_headline(manifest: RecommendationsManifest) -> str:
    counts = manifest["counts"]
    if "sources" not in counts:
        return "Scored {pairs_predicted:,} of {pairs:,} pairs".format_map(counts)
    return f"Offered {counted(counts['pairs'], 'edge')} to {counted(counts['sources'], 'source')}"


def recommendations_answers(manifest: RecommendationsManifest) -> Facts:
    found = manifest["held_out"]
    if recall := found["recall"]:
        both = "{model:.1%} of a node's hidden edges; by popularity alone, {popularity:.1%}"
        yield f"Recall@{found['k']}", both.format_map(recall)
    if auc := found["auc"]:
        both = "{model:.3f} against random pairs; by popularity alone, {popularity:.3f}"
        yield "AUC", both.format_map(auc)
    if found["edges"]:
        yield "tried on", counted(found["edges"], "hidden edge")
    if manifest["two_sided"]:
        yield "bipartite", "edges run only from one side to the other"


def warn_of_the_model(found: HeldOut) -> list[str]:
    if not found["learnt"] or not (recall := found["recall"]):
        return [
            "Too few edges could be hidden and found again to learn from, so the scores are a "
            "plain rule: the chance of a short walk, and then popularity. Take them as a guess."
        ]
    warnings = []
    if found["edges"] < _FEW_EDGES:
        warnings.append(
            f"Only {found['edges']} edges could be hidden, so the recall and the AUC are rough."
        )
    if recall["model"] - recall["popularity"] <= _STANDARD_ERRORS * recall["lead_error"]:
        warnings.append(
            f"The model is not clearly better than offering the most popular targets: Recall@"
            f"{found['k']} is {recall['model']:.1%} against {recall['popularity']:.1%}. Its scores "
            "may say little more than which nodes have many edges."
        )
    return warnings


RECOMMENDATIONS = Kind(
    "recommendations",
    RecommendationsManifest,
    "missing edges",
    "Recommendations",
    recommendations_headline,
    recommendations_answers,
)
