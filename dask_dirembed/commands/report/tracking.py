"""What the axes mean: which coordinates, and whether the potential, track the nodes' attributes.

Each attribute is regressed on the coordinates by weighted least squares. The fit is scored by
leave-one-out cross-validation. A node's weight is its degree, since the values of a node that was
seen rarely are noisy. Categories are regressed as one indicator for each.
"""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa

from ...results.columns import column_names
from .attributes import Attributes, naming_column
from .axes import floats
from .colours import as_numbers, table_colouring

# Guess: a coordinate is named if it raises the held-out R² by this much.
_MIN_GAIN = 0.05
# Derived: it must also raise it by this many times 1/n of what is unexplained, for an effective
# sample size of n. That is a chi-squared test which noise passes about once in 300 times.
_CRITICAL_CHI_SQUARED = 9
# Guess: more coordinates than this are no longer a meaning that one can state.
_MAX_NAMED = 3
# Guess: weights are capped at this quantile, so that a few hubs cannot decide the fit.
_WEIGHT_QUANTILE = 0.9
# Derived: the z-score beyond which a flow counts as real, which noise exceeds once in 100 times.
_CRITICAL_Z = 2.6
# Guess: an attribute that fewer nodes have is not tested.
_MIN_NODES = 10


class Tracking(NamedTuple):
    """How one attribute relates to the embedding. Every R² is that on held-out nodes."""

    attribute: str
    coordinates: list[str]  # those that track it, best first
    r2: float  # by those coordinates
    r2_all: float  # by all coordinates
    r2_potential: float  # by the potential, or NaN if there is none
    mean_step: float  # its mean change along an edge, or NaN for categories
    flow: Literal["up", "down"] | None  # the sign of that change, if it is significant


def track_attributes(sample: pa.Table, attributes: Attributes, d: int) -> list[Tracking]:
    """Test every attribute but the nodes' names, on the sampled nodes of the largest component."""
    names = column_names(["phi"], d)
    Phi = np.column_stack([floats(sample, name) for name in names])
    leaving, arriving = floats(sample, "out_weight"), floats(sample, "in_weight")
    usable = (floats(sample, "component") == 0) & ~np.isnan(Phi[:, 0])
    found = []
    for attribute, cells in attributes.items():
        numbers = as_numbers(cells)
        values = table_colouring(attribute, cells).values if numbers is None else numbers
        rows = np.flatnonzero(usable & np.isfinite(values))
        is_testable = len(rows) >= _MIN_NODES and np.ptp(values[rows]) > 0
        if not is_testable or attribute == naming_column(attributes):
            continue
        y = values[rows, None]
        Y = y if numbers is not None else (y == np.unique(y)).astype(float)
        degree = (leaving + arriving)[rows]
        weights = np.minimum(degree, np.quantile(degree, _WEIGHT_QUANTILE))
        chosen, r2 = _forward_selection(Phi[rows], Y, weights)
        by_potential = np.nan
        if "potential" in sample.column_names:
            by_potential = _held_out_r2(floats(sample, "potential")[rows, None], Y, weights)
        step, flow = np.nan, None
        if numbers is not None:
            step, flow = _mean_step(y[:, 0], leaving[rows], arriving[rows])
        r2_all = _held_out_r2(Phi[rows], Y, weights)
        coordinates = [names[k] for k in chosen]
        found.append(Tracking(attribute, coordinates, r2, r2_all, by_potential, step, flow))
    return found


def _held_out_r2(X: np.ndarray, Y: np.ndarray, weights: np.ndarray) -> float:
    """Return the leave-one-out R² against that of the mean, or 0 if it is negative."""
    roots = np.sqrt(weights / weights.max())[:, None]

    def error(columns: np.ndarray) -> float:
        U, sizes, _ = np.linalg.svd(roots * np.c_[np.ones(len(Y)), columns], full_matrices=False)
        U = U[:, sizes > 1e-10 * sizes[0]]
        residuals = roots * Y - U @ (U.T @ (roots * Y))
        leverage = np.square(U).sum(axis=1, keepdims=True)
        return float(np.square(residuals / np.maximum(1 - leverage, 1e-9)).sum())

    return max(0.0, 1 - error(X) / error(X[:, :0]))


def _forward_selection(
    X: np.ndarray, Y: np.ndarray, weights: np.ndarray
) -> tuple[list[int], float]:
    """Add the best column for as long as it clearly helps. Returns the columns, and their R²."""
    scaled = weights / weights.max()
    effective_size = scaled.sum() ** 2 / np.square(scaled).sum()
    # The mean over several categories has the same mean under noise, and a smaller spread.
    critical = 1 + (_CRITICAL_CHI_SQUARED - 1) / np.sqrt(max(1, Y.shape[1] - 1))
    chosen: list[int] = []
    r2 = 0.0
    while len(chosen) < min(_MAX_NAMED, X.shape[1]):
        others = (k for k in range(X.shape[1]) if k not in chosen)
        best, column = max((_held_out_r2(X[:, [*chosen, k]], Y, weights), k) for k in others)
        if best - r2 < max(_MIN_GAIN, critical * (1 - r2) / effective_size):
            break
        chosen, r2 = [*chosen, column], best
    return chosen, r2


def _mean_step(y: np.ndarray, leaving: np.ndarray, arriving: np.ndarray) -> tuple[float, Any]:
    """Return the mean change of y along an edge, and "up" or "down" if it is significant.

    Summed over all edges, the change is Σ y (arriving - leaving), so it needs no embedding. The
    test is against random signs of the nodes' terms.
    """
    terms = (y - np.average(y, weights=leaving + arriving)) * (arriving - leaving)
    terms /= (leaving + arriving).sum() / 2
    step = float(terms.sum())
    is_significant = abs(step) > max(_CRITICAL_Z * np.linalg.norm(terms), 1e-9 * np.ptp(y))
    return step, ("up" if step > 0 else "down") if is_significant else None


def tracking_in_words(found: list[Tracking]) -> Iterator[str]:
    """Yield a few sentences about each attribute."""
    for x in found:
        text = f"No coordinate tracks `{x.attribute}`"
        if x.coordinates:
            verb = "tracks" if len(x.coordinates) == 1 else "together track"
            text = f"{' and '.join(x.coordinates)} {verb} `{x.attribute}`, with an R² of {x.r2:.2f}"
        text += f". All coordinates together have an R² of {x.r2_all:.2f}"
        text += "." if np.isnan(x.r2_potential) else f", and the potential {x.r2_potential:.2f}."
        if x.flow:
            text += f" The flow runs {x.flow} it, by {abs(x.mean_step):.2g} along a typical edge."
        elif not np.isnan(x.mean_step):
            text += " The flow runs neither up nor down it."
        yield text
