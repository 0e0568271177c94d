"""The sentences in which `embed` reports the findings of `method/`: reasons and warnings."""

from ...manifest.embedding import EmbeddingManifest, EmbeddingRecord, WarmStartRecord
from ...method.auto import MANIFOLD_DIMENSIONS, Reason, SpectralGap
from ...method.diagnostics import FEW_NODES, Diagnosis
from ...method.procrustes import lost_axes, omits_leading_eigenvector
from ...method.warm_start import moved_axes
from ...options import Method
from ...pipeline.follow import START_AFRESH
from ...wording import first_few

# A warning is given only if one of this many leading coordinates is localised. Among many
# coordinates some later ones always are, and they do little harm. --auto checks only the first two.
_CHECKED_COORDINATES = 8
_CHECKED_WITH_AUTO = 2

TRY_AUTO = (
    "--auto looks for options that avoid this. Most often they are --alpha 0 and a "
    "--regularization between 0.01 and 0.1."
)

_REASONS = {
    Reason.HEAVY_TAILED_DEGREES: (
        "degrees are heavy-tailed, so alpha = 1 would let low-degree nodes dominate the coordinates"
    ),
    Reason.SPREAD_AT_ALPHA_1: (
        "it removes the effect of the sampling density, and the first two coordinates are not "
        "localised"
    ),
    Reason.LOCALIZED_AT_ALPHA_1: (
        "a trial solve at alpha = 1 gave a localised coordinate, or did not converge"
    ),
    Reason.UNSTABLE_AT_ALPHA_1: (
        "two halves of the data agree much less on the first two coordinates at alpha = 1, where "
        "rarely seen nodes count as much as any"
    ),
    Reason.SPREAD_WITHOUT_REGULARIZATION: "the first two coordinates are not localised without it",
    Reason.LEAST_SUFFICIENT_REGULARIZATION: (
        "the smallest value tried with which the first two coordinates are not localised"
    ),
    Reason.ALWAYS_LOCALIZED: (
        "every value tried leaves one of the first two coordinates localised, and this does best"
    ),
    Reason.MANIFOLD: "the spectrum is that of a manifold, for which these coordinates are enough",
    Reason.FEW_NODES: "the graph has too few nodes for more",
    Reason.BULK_REACHED: "further eigenvalues lie as close together as those of a random graph",
    Reason.NO_MANIFOLD_BY_DEGREES: (
        "the maximum, since degrees are heavy-tailed, unlike those of a manifold"
    ),
    Reason.NO_MANIFOLD_BY_LOCALIZATION: (
        "the maximum, since a leading coordinate is localised, unlike those of a manifold"
    ),
    Reason.NO_MANIFOLD_BY_SPECTRUM: (
        f"the maximum, since the first {MANIFOLD_DIMENSIONS} eigenvalues do not show a manifold"
    ),
}


def reason_in_words(reason: Reason) -> str:
    """Say why `--auto` chose an option's value."""
    return _REASONS[reason]


def gap_in_words(gap: SpectralGap, count: int) -> str:
    """Say why `-d auto` chose its number of coordinates, given `count` eigenvalues."""
    if gap.ratio is None:
        return f"the first {count} eigenvalues show no clear jump, so this is only the default"
    return (
        f"1 - eigenvalue grows {gap.ratio:.3g} times from coordinate {gap.dimensions} to "
        f"{gap.dimensions + 1}, the largest jump among the first {count}"
    )


def warn_of_diagnosis(
    diagnosis: Diagnosis, nodes: int, spectral_gap: float, method: Method
) -> list[str]:
    """Warn of localised coordinates and of a bottleneck. `spectral_gap` is the first 1 - λ."""
    warnings = []
    localized = diagnosis.localized
    if localized and min(localized) < (_CHECKED_WITH_AUTO if method.auto else _CHECKED_COORDINATES):
        listed = [f"phi_{k + 1} on about {support:,.0f}" for k, support in localized.items()]
        few = "a handful" if max(localized.values()) < FEW_NODES else "small groups"
        warnings.append(
            f"Some coordinates are localised on {few} of the {nodes:,} nodes "
            f"({first_few(listed, 3)}), so they mark loosely attached parts and not the graph's "
            "shape."
        )
    if diagnosis.nearly_cut:
        warnings.append(
            f"The graph is nearly cut in two (its spectral gap is {spectral_gap:.1e}), so the "
            "leading coordinates only tell its parts apart."
        )
    if warnings:
        warnings[-1] += " For a classifier or a search for similar nodes, use `features` instead."
    return warnings


def warn_of_moved_axes(record: WarmStartRecord) -> list[str]:
    moved = [f"phi_{k} (correlation {value:.2f})" for k, value in moved_axes(record).items()]
    if not moved:
        return []
    return [
        f"Compared with the previous result, these axes have changed their meaning: "
        f"{', '.join(moved)}. Axes with close eigenvalues can mix or swap places. Refit whatever "
        "relies on them."
    ]


def warn_of_unsuitable_previous(record: EmbeddingRecord, previous: EmbeddingManifest) -> list[str]:
    """Warn if the previous axes or penalties do not suit this graph, or if positions were lost."""
    warnings = []
    if lost := lost_axes(record["rotation"]):
        warnings.append(
            "The previous axes no longer suit this graph: no combination of its leading "
            f"eigenvectors matches {first_few([f'phi_{k}' for k in lost])}. Refit whatever relies "
            f"on them. {START_AFRESH}"
        )
    elif omits_leading_eigenvector(record["rotation"]):
        warnings.append(
            "The previous axes may no longer suit this graph: they leave out a new leading "
            "eigenvector, which may mark a new group or some loosely attached nodes. "
            f"{START_AFRESH}"
        )
    if (now := record.get("direction")) and (before := previous.get("direction")):
        from ...method.direction.fit import r2_has_dropped  # imported late: it loads much of SciPy

        if r2_has_dropped(now, before):
            warnings.append(
                "The previous model of direction no longer suits this graph: with its penalties it "
                f"explains {now['r2']:.0%} of the asymmetry, where it explained "
                f"{before['r2']:.0%}. {START_AFRESH}"
            )
    if previous.get("positions") and not record.get("positions"):
        warnings.append(
            "The previous result has columns for known positions, and this one has none. To keep "
            "them, give --positions again."
        )
    return warnings
