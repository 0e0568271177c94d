"""The keys of an embedding, and the sentences that describe one."""

from typing import NotRequired, TypedDict

from ..wording import counted, first_few
from .common import Facts, Manifest, Spectrum
from .direction import (
    ArrowsRecord,
    DirectionRecord,
    FitRecord,
    RankedNode,
    arrows_in_words,
    direction_in_words,
    fit_in_words,
)

_ENDS_SHOWN = 5
_WORTH_A_MENTION = 0.05
_WELL_EXPLAINED = 0.25


class DimensionsRecord(TypedDict):
    chosen: int
    reason: str
    eigenvalues: list[float]


class WarmStartRecord(TypedDict):
    fingerprint: NotRequired[str]
    nodes_matched: int
    correlations: list[float]
    angles_degrees: list[float]


class EmbeddingRecord(Spectrum, total=False):
    dimensions: DimensionsRecord
    localized: list[int]
    nearly_cut: bool
    warm_start: WarmStartRecord
    arrows: ArrowsRecord
    intrinsic_dimension: int
    fit: FitRecord
    positions: list[str]
    auto: dict[str, str]
    direction: DirectionRecord


class EmbeddingManifest(Manifest, EmbeddingRecord):
    pass


def is_ranked(record: EmbeddingRecord) -> bool:
    """Whether direction was found to be a ranking, at least in part."""
    return "direction" in record and record["direction"]["kind"] in ("ranking", "both")


def ends_of_the_ranking(record: EmbeddingRecord) -> dict[str, list[RankedNode]]:
    """Return the highest and the lowest nodes, of which there are none without a ranking."""
    if not is_ranked(record):
        return {"highest": [], "lowest": []}
    return {"highest": record["direction"]["highest"], "lowest": record["direction"]["lowest"]}


def short_verdict(record: EmbeddingRecord) -> str:
    """Return a clause on the field for a caption, if anything is known about it."""
    r2 = record["fit"]["r2"] if "fit" in record else None
    if "arrows" in record and (r2 or 0) < _WELL_EXPLAINED:
        return f", whose arrows are {arrows_in_words(record['arrows']).partition(':')[0]}"
    return "" if r2 is None else f", which explains {max(0, r2):.0%} of the asymmetry"


def warn_of_arrows(record: EmbeddingRecord) -> list[str]:
    """Return a warning unless the arrows are sound, or were not judged."""
    if "arrows" not in record or record["arrows"]["verdict"] == "sound":
        return []
    direction = record.get("direction")
    if direction["symmetric"] if direction else record["fit"]["r2"] is None:
        return ["The graph is symmetric, so there is no direction for the field to explain."]
    advice = ""
    if record["arrows"]["verdict"] == "faint":
        advice = " More --smooth steadies the field."
    elif is_ranked(record):
        advice = " Direction here is a ranking: read `potential` instead."
    elif not direction and (share := record["fit"]["r2_divergence"] or 0) > _WORTH_A_MENTION:
        advice = (
            f" Plain source-and-sink strength explains {share:.0%} of the "
            "asymmetry: read `divergence` instead, or rank the nodes with --direction."
        )
    return [f"The arrows are {arrows_in_words(record['arrows'])}.{advice}"]


def embedding_facts(manifest: EmbeddingManifest) -> Facts:
    counts, solver = manifest["counts"], manifest["solver"]
    sizes = [counted(counts["edges"], "edge"), counted(counts["sinks"], "sink")]
    if counts["self_loops"] and manifest["parameters"]["self_loops"] == "drop":
        sizes.append(f"{counted(counts['self_loops'], 'self-loop')} set aside")
    yield "graph", ", ".join([*sizes, f"{counted(counts['nodes_left_out'], 'node')} left out"])
    if "components_embedded" in counts:
        yield (
            "components",
            f"{counts['components_embedded']:,} of {counts['components']:,} embedded",
        )
    for k, (name, reason) in enumerate(manifest.get("auto", {}).items()):
        yield "" if k else "auto chose", f"{name} {manifest['parameters'][name]}: {reason}"
    yield "solver", f"{solver['name']}: {solver['reason']}"
    if chosen := manifest.get("dimensions"):
        yield "dimensions", f"{chosen['chosen']}: {chosen['reason']}"
    yield "1 - eigenvalue", first_few([f"{1 - value:.3g}" for value in manifest["eigenvalues"]])
    yield "residual", f"at most {max(manifest['residuals']):.1e}, verified"
    if spikes := manifest.get("localized"):
        named = first_few([f"phi_{k}" for k in spikes])
        yield "localised", f"{named}: each marks only a few nodes"
    if "warm_start" in manifest:
        angles = manifest["warm_start"]["angles_degrees"]
        yield "warm start", f"axes moved by at most {max(angles):.1f} degrees"
    if "fit" in manifest:
        yield "geometry", _dimension_in_words(manifest)
        yield "model fit", fit_in_words(manifest["fit"])
    if "arrows" in manifest:
        yield "arrows", arrows_in_words(manifest["arrows"])
    if direction := manifest.get("direction"):
        yield "direction", direction_in_words(direction)
        if is_ranked(manifest):
            for end, edges, listed in (
                ("highest", "arrive at", direction["highest"]),
                ("lowest", "leave from", direction["lowest"]),
            ):
                ids = [entry["node"] for entry in listed]
                yield f"{end} rank", f"edges {edges} {', '.join(ids[:_ENDS_SHOWN])}"


def _dimension_in_words(manifest: EmbeddingManifest) -> str:
    found = manifest["intrinsic_dimension"]
    if found < len(manifest["eigenvalues"]):
        return f"intrinsic dimension {found}"
    return f"intrinsic dimension at least {found}, which is all that -d can show"
