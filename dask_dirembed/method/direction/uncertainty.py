"""The standard error of each node's potential, conditional on its neighbours' potentials."""

from typing import Any

import numpy as np

from ...linalg.matrix import Matrix
from ...linalg.partition import RowPartition
from ..validation.pairs import HeldOut, Pairs

# Guess: enough steps of expectation-maximisation for the prior's variance to converge.
_EM_STEPS = 30
# Derived: the fit's approximate tanh is accurate to this, so no lean is known any more precisely.
_MIN_VARIANCE = 1e-4
# Guess: a weak cut shows in one of this many coordinates. It matters if it adds more error than the
# nodes have anyway, and more than this share of the potentials' variance.
_SLOWEST_MODES, _MIN_SHARE_OF_VARIANCE = 4, 0.25


def node_information(
    pairs: Pairs,
    held_out: HeldOut,
    expected: np.ndarray,
    curvature: np.ndarray,
) -> np.ndarray:
    """Return the information about the potential that the pairs of each of this rank's rows hold.

    `expected` predicts the leans of `held_out`. `curvature` is Σ_j S_ij (1 - tanh² z_ij).
    """
    rows = pairs.S.rows
    degree = pairs.S.row_sums()
    mean_weight = rows.component_sum(degree) / pairs.S.entries
    rescaled = held_out._replace(weight=held_out.weight / mean_weight)
    pair_variance, event_variance = _variance_components(pairs, rescaled, expected)
    # The inverse of the sandwich estimator: the Hessian, squared, over the gradient's variance.
    typical_weight = pairs.squared_row_sums(mean_weight) / (degree / mean_weight)
    dispersion = pair_variance * typical_weight + event_variance
    return np.asarray(np.maximum(curvature, _MIN_VARIANCE * degree) / mean_weight / dispersion)


def potential_errors(
    rows: RowPartition, information: np.ndarray, potential: np.ndarray
) -> np.ndarray:
    """Return the posterior standard deviations, under a normal prior that fits all potentials."""
    # Empirical Bayes: fit the prior's variance by expectation-maximisation.
    squares = rows.component_sum((potential - rows.component_sum(potential) / rows.total) ** 2)
    prior_variance = 1.0
    for _ in range(_EM_STEPS):
        prior_variance = (
            squares + rows.component_sum(1 / (information + 1 / prior_variance))
        ) / rows.total
    return np.asarray(1 / np.sqrt(information + 1 / prior_variance))


def error_between_parts(
    S: Matrix, Phi: np.ndarray, information: np.ndarray, potential: np.ndarray, errors: np.ndarray
) -> float | None:
    """Return the error that weakly joined parts add to the potentials, if it would mislead.

    The information about all potentials is nearly a multiple c of the Laplacian L. Adding a unit
    vector z to them therefore has the variance 1 / (c zᵀ L z) at least, which is largest for the
    first coordinates. The value is the root mean square over the nodes.
    """
    rows, degree = S.rows, S.row_sums()

    def mean(x: np.ndarray) -> Any:
        return rows.comm.all_reduce(x.sum(axis=0, dtype=float)) / rows.total

    Z = np.ascontiguousarray(Phi[:, :_SLOWEST_MODES] - mean(Phi[:, :_SLOWEST_MODES]), float)
    energy = mean(Z * (degree[:, None] * Z - S @ Z)) * mean(information) / mean(degree)
    variance = np.max(mean(Z**2)[energy > 0] / energy[energy > 0], initial=0) / rows.total
    spread = mean((potential - mean(potential)) ** 2)
    misleads = variance > max(mean(errors**2), _MIN_SHARE_OF_VARIANCE * spread)
    return float(np.sqrt(variance)) if misleads else None


def _variance_components(
    pairs: Pairs, held_out: HeldOut, expected: np.ndarray
) -> tuple[float, float]:
    """Estimate a and b such that a lean of weight t has the variance (1 - tanh² z) (a + b / t).

    If the weights count independent events, a is 0. If they are amounts, such as payments, b is 0.
    """
    t = held_out.weight
    link_variance = np.maximum(1 - expected**2, _MIN_VARIANCE)
    squares = t * (held_out.lean - expected) ** 2
    # The method of moments: match the sums of squared residuals under the weights t and t², which
    # are the powers of t in the gradient's variance.
    sums = [
        [link_variance @ t, link_variance.sum(), squares.sum()],
        [link_variance @ t**2, link_variance @ t, squares @ t],
    ]
    moments = pairs.S.rows.comm.all_reduce(np.array(sums))
    if not moments[0, 2]:
        return 0.0, _MIN_VARIANCE if moments[0, 1] else 1.0
    if pairs.unit != "pairs":
        # An observation is one walk's, or one batch's, part of a pair's weight, which is a count.
        return 0.0, moments[1, 2] / moments[1, 1]
    # Non-negative least squares in two unknowns: the joint solution, or else the better single one.
    design = moments[:, :2] / moments[:, 2:]
    joint = np.linalg.lstsq(design, np.ones(2))[0]
    single = np.diag(design.sum(axis=0) / np.square(design).sum(axis=0))
    a, b = joint if joint.min() >= 0 else min(single, key=lambda x: np.linalg.norm(design @ x - 1))
    return a, b
