"""What an embedding keeps of the result that it follows, and whether that still suits it."""

from dataclasses import replace

from ...manifest.embedding import EmbeddingManifest, EmbeddingRecord
from ...method.rotation import leaves_out_a_leader, lost_axes
from ...options import Method, Options
from ...options.method import CHOSEN_BY_AUTO
from ...store.result import StoredResult
from ...wording import first_few
from ..following import START_AFRESH, contradiction, with_its_reading

# These add columns, so a later night may turn them on, but never off.
_SWITCHES = ("auto", "direction", "metric")


def with_its_choices(options: Options, earlier: StoredResult[EmbeddingManifest]) -> Options:
    """Return the options with those of the earlier result in place of any that are left open."""
    manifest = earlier.manifest
    kept = Method.pick(manifest["parameters"] | {"dimensions": len(manifest["eigenvalues"])})
    for name in CHOSEN_BY_AUTO:
        given, before = getattr(options.method, name), getattr(kept, name)
        if name in options.settled and given not in (before, "auto"):
            raise contradiction(name, given, before, earlier)
    switches = {name: True for name in _SWITCHES if getattr(options.method, name)}
    return replace(
        with_its_reading(options, earlier),
        method=replace(kept, **switches),  # type: ignore[arg-type]
        settled=options.settled.union(CHOSEN_BY_AUTO),
    )


def warn_of_what_was_kept(record: EmbeddingRecord, earlier: EmbeddingManifest) -> list[str]:
    warnings = []
    if lost := lost_axes(record["rotation"]):
        warnings.append(
            "The earlier axes no longer suit this graph: nothing among its leading eigenvectors "
            f"matches {first_few([f'phi_{k}' for k in lost])}. Refit whatever relies on them. "
            f"{START_AFRESH}"
        )
    elif leaves_out_a_leader(record["rotation"]):
        warnings.append(
            "The earlier axes may no longer suit this graph: they leave out a new leading "
            "eigenvector, which may mark a new group or some loosely attached nodes. "
            f"{START_AFRESH}"
        )
    if (now := record.get("direction")) and (before := earlier.get("direction")):
        from ...method.direction.fit import has_lost_its_fit  # which imports much of SciPy

        if has_lost_its_fit(now, before):
            warnings.append(
                "The earlier model of direction no longer suits this graph: with its penalties it "
                f"explains {now['r2']:.0%} of the asymmetry, where it explained "
                f"{before['r2']:.0%}. {START_AFRESH}"
            )
    if earlier.get("positions") and not record.get("positions"):
        warnings.append(
            "The earlier result has columns for known positions, and this one has none. To keep "
            "them, give --positions again."
        )
    return warnings
