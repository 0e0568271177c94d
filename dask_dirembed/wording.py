"""Parts of a manifest in plain words, for summaries, reports and errors."""

from collections.abc import Mapping
from typing import Any


def in_words(columns: Mapping[str, str | None]) -> str:
    """Which column plays which part."""
    return ", ".join("no weights" if x is None else f"{role} {x!r}" for role, x in columns.items())


def dimension_in_words(manifest: Mapping[str, Any]) -> str:
    found = manifest["intrinsic_dimension"]
    if found < len(manifest["eigenvalues"]):
        return f"intrinsic dimension {found}"
    return f"intrinsic dimension at least {found}, which is all that -d can show"


def fit_in_words(fit: Mapping[str, Any]) -> str:
    if fit["r2"] is None:
        return "the graph is symmetric, so there is nothing to explain"
    return (
        f"the field explains {max(0, fit['r2']):.0%} of the asymmetry of held-out pairs; "
        f"source-and-sink strength explains {max(0, fit['r2_divergence']):.0%}"
    )
