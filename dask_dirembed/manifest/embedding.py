"""An embedding's manifest keys (see `docs/result.md`), and the text that reports them to users."""

from typing import NotRequired, TypedDict

from ..wording import counted, first_few
from .change import ChangeRecord, Mover, change_facts
from .common import Facts, Manifest, Spectrum, dimensions_of
from .direction_keys import (
    ArrowsRecord,
    DirectionRecord,
    FitRecord,
    RankedNode,
    arrows_in_words,
    direction_in_words,
    fit_in_words,
    losers_rank_highest,
    ranked_in_words,
)
from .kinds import Kind, embedded_count

# The number of nodes that the summary shows at each end of the ranking.
_ENDS_SHOWN = 5
# If the divergence has a higher R², a warning about the arrows recommends reading it instead.
_MIN_DIVERGENCE_R2 = 0.05
# If the field's R² is at least this, a caption quotes it in place of the verdict on the arrows.
_MIN_CAPTION_R2 = 0.25
# The first two coordinates are called noise below this mean stability, and stable from the next.
_NOISE_STABILITY, _SOUND_STABILITY = 0.3, 0.7


class DimensionsRecord(TypedDict):
    """The choice of `-d auto`."""

    chosen: int
    reason: str
    eigenvalues: list[float]


class WarmStartRecord(TypedDict):
    """How far each axis lies from that of the result given to `--warm-start`."""

    fingerprint: NotRequired[str]
    nodes_matched: int
    correlations: list[float]
    angles_degrees: list[float]


class RotationRecord(TypedDict):
    """The Procrustes rotation of `--follow`."""

    matrix: list[list[float]]  # a row for each eigenvector, and a column for each axis
    eigenvalues: list[float]  # of all eigenvectors, including the guard vectors
    residuals: list[float]
    correlations: list[float]  # of each axis with the previous one
    earlier_fit: float  # the previous axes' mean Rayleigh quotient on this graph


class EmbeddingRecord(Spectrum, total=False):
    dimensions: DimensionsRecord
    localized: list[int]
    nearly_cut: bool
    stability: list[float]
    warm_start: WarmStartRecord
    rotation: RotationRecord
    change: ChangeRecord
    arrows: ArrowsRecord
    intrinsic_dimension: int
    fit: FitRecord
    positions: list[str]
    auto: dict[str, str]
    direction: DirectionRecord


class EmbeddingManifest(Manifest, EmbeddingRecord):
    pass


def is_ranked(record: EmbeddingRecord) -> bool:
    """Whether a ranking of the nodes explains the edges' directions, at least in part."""
    return "direction" in record and record["direction"]["kind"] in ("ranking", "both")


def ends_of_the_ranking(record: EmbeddingRecord) -> dict[str, list[RankedNode]]:
    """Return the highest and the lowest nodes, of which there are none without a ranking."""
    if not is_ranked(record):
        return {"highest": [], "lowest": []}
    return {"highest": record["direction"]["highest"], "lowest": record["direction"]["lowest"]}


def movers_of(record: EmbeddingRecord) -> list[Mover]:
    """Return the nodes that changed most since the previous result, if there is one."""
    return record["change"]["movers"] if "change" in record else []


def axes_are_noise(record: EmbeddingRecord) -> bool:
    return _stability_of_first_two(record) < _NOISE_STABILITY


def _stability_of_first_two(record: EmbeddingRecord) -> float:
    first_two = record.get("stability", [1.0])[:2]
    return sum(first_two) / len(first_two)


def axes_in_words(record: EmbeddingRecord) -> str:
    """Say how far an independent sample would give the leading coordinates again."""
    verdict = "stable" if _stability_of_first_two(record) >= _SOUND_STABILITY else "partly stable"
    if axes_are_noise(record):
        verdict = "noise"
    values = ", ".join(f"{x:.2f}" for x in record["stability"])
    return f"{verdict}: two halves of the data agree on the first coordinates by {values}, out of 1"


def warn_of_axes(record: EmbeddingRecord) -> list[str]:
    if not axes_are_noise(record):
        return []
    unaffected = " The known positions do not depend on them." * ("positions" in record)
    return [
        f"The axes are {axes_in_words(record)}. Another sample would give another map, so do not "
        f"interpret it. Add data, or merge the nodes that were seen rarely.{unaffected}"
    ]


def arrows_in_context(record: EmbeddingRecord) -> str:
    """Say how far to trust the arrows, in view of the verdicts on the axes and on direction."""
    text, verdict = arrows_in_words(record["arrows"]), record["arrows"]["verdict"]
    kind = record["direction"]["kind"] if "direction" in record else None
    if verdict in ("sound", "faint") and _lie_on_noisy_axes(record):
        return "unreliable: they lie along axes that are noise. Do not interpret them"
    if verdict == "sound" and kind == "neither":
        return f"{text}. They average over many pairs, and the flow is too weak to predict one"
    if verdict in ("noise", "individual") and kind in ("circulation", "both"):
        return f"{text}. The circulation is real, but these arrows cannot show it"
    return text


def _lie_on_noisy_axes(record: EmbeddingRecord) -> bool:
    return axes_are_noise(record) and "positions" not in record


def arrows_are_doubtful(record: EmbeddingRecord) -> bool:
    """Whether the arrows were tested, and do not form a smooth vector field on sound axes."""
    is_no_field = "arrows" in record and record["arrows"]["verdict"] in ("noise", "individual")
    return is_no_field or _lie_on_noisy_axes(record)


def caption_on_field(record: EmbeddingRecord) -> str:
    """Return a clause on the field for a caption, if anything is known about it."""
    r2 = record["fit"]["r2"] if "fit" in record else None
    if "arrows" in record and (r2 or 0) < _MIN_CAPTION_R2:
        return f", whose arrows are {arrows_in_context(record).partition(':')[0]}"
    return "" if r2 is None else f", which explains {max(0, r2):.0%} of the asymmetry"


def warn_of_arrows(record: EmbeddingRecord) -> list[str]:
    """Return a warning if the field's arrows were tested, and failed the test."""
    if "arrows" not in record or record["arrows"]["verdict"] == "sound":
        return []
    direction = record.get("direction")
    if direction["symmetric"] if direction else record["fit"]["r2"] is None:
        return ["The graph is symmetric, so there is no direction for the field to explain."]
    advice = ""
    if record["arrows"]["verdict"] == "faint" and not _lie_on_noisy_axes(record):
        advice = " A higher --smooth reduces the noise in the field."
    elif is_ranked(record) and not record["direction"].get("artefact"):
        advice = " The edges' directions follow a ranking: read `potential` instead."
    elif not direction and (share := record["fit"]["r2_divergence"] or 0) > _MIN_DIVERGENCE_R2:
        advice = (
            f" The nodes' strength as sources and sinks explains {share:.0%} of the "
            "asymmetry: read `divergence` instead, or rank the nodes with --direction."
        )
    return [f"The arrows are {arrows_in_context(record)}.{advice}"]


def embedding_answers(manifest: EmbeddingManifest) -> Facts:
    """Yield the summary's lines about what was found in the graph."""
    yield from change_facts(manifest.get("change"))
    if direction := manifest.get("direction"):
        yield "direction", direction_in_words(direction)
    losers = losers_rank_highest(manifest["input"]["columns"])
    meanings = {
        "highest": "the losers: " * losers + "edges arrive at",
        "lowest": "the winners: " * losers + "edges leave from",
    }
    for end, listed in ends_of_the_ranking(manifest).items():
        if listed:
            nodes = ", ".join(map(ranked_in_words, listed[:_ENDS_SHOWN]))
            yield f"{end} rank", f"{meanings[end]} {nodes}"
    if "stability" in manifest:
        yield "axes", axes_in_words(manifest)
    if "arrows" in manifest:
        yield "arrows", arrows_in_context(manifest)
    if "fit" in manifest:
        yield "model fit", fit_in_words(manifest["fit"])
        yield "geometry", dimension_in_words(manifest)


def embedding_details(manifest: EmbeddingManifest) -> Facts:
    """Yield the summary's lines about how the embedding was computed."""
    counts, solver = manifest["counts"], manifest["solver"]
    sizes = [counted(counts["edges"], "edge"), counted(counts["sinks"], "sink")]
    if counts["self_loops"] and manifest["parameters"]["self_loops"] == "drop":
        sizes.append(f"{counted(counts['self_loops'], 'self-loop')} excluded")
    yield "graph", ", ".join([*sizes, f"{counted(counts['nodes_left_out'], 'node')} left out"])
    if "components_embedded" in counts:
        embedded = f"{counts['components_embedded']:,} of {counts['components']:,} embedded"
        has_verdicts = "direction" in manifest and counts["components_embedded"] > 1
        yield (
            "components",
            embedded + "; the verdicts and lists describe the largest" * has_verdicts,
        )
    if "direction" in manifest and (cap := manifest["direction"].get("weight_cap")):
        yield "heavy pairs", f"the model of direction caps each pair's weight at {cap:,.3g}"
    for k, (name, reason) in enumerate(manifest.get("auto", {}).items()):
        yield "" if k else "auto chose", f"{name} {manifest['parameters'][name]}: {reason}"
    if chosen := manifest.get("dimensions"):
        yield "dimensions", f"{chosen['chosen']}: {chosen['reason']}"
    if localized := manifest.get("localized"):
        named = first_few([f"phi_{k}" for k in localized])
        yield "localised", f"{named}: each is concentrated on a few nodes"
    if "warm_start" in manifest:
        angles = manifest["warm_start"]["angles_degrees"]
        yield "warm start", f"axes moved by at most {max(angles):.1f} degrees"
    if rotation := manifest.get("rotation"):
        count, least = len(rotation["eigenvalues"]), min(rotation["correlations"])
        correlation = f"each correlates at least {least:.2f} with the previous one"
        yield "rotation", f"the axes are rotated from {count} eigenvectors; {correlation}"
    yield "solver", f"{solver['name']}: {solver['reason']}"
    yield "1 - eigenvalue", first_few([f"{1 - value:.3g}" for value in manifest["eigenvalues"]])
    yield "residual", f"at most {max(manifest['residuals']):.1e}, verified"


def dimension_in_words(manifest: EmbeddingManifest) -> str:
    dimension = manifest["intrinsic_dimension"]
    if dimension < dimensions_of(manifest):
        return f"intrinsic dimension {dimension}"
    return f"intrinsic dimension at least {dimension}, the most that this -d can show"


EMBEDDING = Kind(
    "embedding",
    EmbeddingManifest,
    "an embedding",
    lambda x: (
        f"Embedded {embedded_count(x)} nodes in {counted(len(x['eigenvalues']), 'dimension')}"
    ),
    embedding_answers,
    embedding_details,
)
