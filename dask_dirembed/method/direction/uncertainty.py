"""The standard error of each node's potential, given its neighbours'."""

import numpy as np

from ..validation.pairs import HeldOut, Pairs

# Guess: the prior's variance has settled by then.
_STEPS = 30
# Derived: the kernel's tanh is right to within this, so no lean is known any better.
_FLOOR = 1e-4


def potential_errors(
    pairs: Pairs, held: HeldOut, expected: np.ndarray, curvature: np.ndarray, potential: np.ndarray
) -> np.ndarray:
    """Weigh what each node's pairs say against the spread of all potentials.

    `expected` predicts the `held` leans, and `curvature` is Σ S (1 - tanh² z) at each node.
    """
    rows = pairs.S.rows
    degree = pairs.S.row_sums()
    unit = rows.component_sum(degree) / pairs.S.entries
    of_pairs, of_events = _variances(pairs, held._replace(weight=held.weight / unit), expected)
    # The sandwich: the curvature, squared, over the variance of the slope.
    typical = pairs.squared_row_sums(unit) / (degree / unit)
    information = np.maximum(curvature, _FLOOR * degree) / unit / (of_pairs * typical + of_events)
    # Empirical Bayes, by expectation-maximisation.
    squares = rows.component_sum((potential - rows.component_sum(potential) / rows.total) ** 2)
    prior = 1.0
    for _ in range(_STEPS):
        prior = (squares + rows.component_sum(1 / (information + 1 / prior))) / rows.total
    return np.asarray(1 / np.sqrt(information + 1 / prior))


def _variances(pairs: Pairs, held: HeldOut, expected: np.ndarray) -> tuple[float, float]:
    """Return a and b, for which a lean of weight t has the variance (1 - tanh² z) (a + b / t).

    If weights count independent events, a is 0. If they are amounts, b is.
    """
    t = held.weight
    slope = np.maximum(1 - expected**2, _FLOOR)
    squares = t * (held.lean - expected) ** 2
    # Match the residuals' sums with the weights t and t², as the slopes count them.
    sums = [[slope @ t, slope.sum(), squares.sum()], [slope @ t**2, slope @ t, squares @ t]]
    moments = pairs.S.rows.comm.all_reduce(np.array(sums))
    if not moments[0, 2]:
        return 0.0, _FLOOR if moments[0, 1] else 1.0
    if pairs.unit != "pairs":
        return 0.0, moments[1, 2] / moments[1, 1]
    shares = moments[:, :2] / moments[:, 2:]
    both = np.linalg.lstsq(shares, np.ones(2))[0]
    alone = np.diag(shares.sum(axis=0) / np.square(shares).sum(axis=0))
    a, b = both if both.min() >= 0 else min(alone, key=lambda x: np.linalg.norm(shares @ x - 1))
    return a, b
