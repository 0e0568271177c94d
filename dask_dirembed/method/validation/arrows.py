"""The split-half reliability of the field's arrows, which are its vectors at the nodes.

The pairs, or the walks, are split into two halves at random, and the field is estimated from each.
The mean cosine between the two estimates shows whether the arrows are signal or noise. `--auto`
chooses the estimator and the smoothing that maximise it.
"""

from dataclasses import replace

import numpy as np

from ...linalg.matrix import Matrix
from ...linalg.partition import LANES
from ...manifest.direction_keys import ArrowsRecord, ArrowsVerdict, reason_for_field_options
from ...options import FieldEstimator, Method
from ...runtime.comm.communicator import cached_property
from .. import fields
from ..auto import Choices
from ..diffusion import Operators
from ..outputs import Positions
from .pairs import DRAWS, Pairs
from .walk_pairs import Walks

# Guess: the numbers of smoothing steps that are tried. More would blur a field beyond use.
_SMOOTHING_STEPS = (0, 1, 2, 4, 8)
# Derived: an arrow shorter than this fraction of the coordinates' range is rounding error, on which
# the two halves would agree.
_MIN_RELATIVE_LENGTH = 1e-11
# Guess: the least mean cosine for the verdict "sound". Such arrows show a pattern to the eye.
_MIN_SOUND_COSINE = 0.2
# Guess: a mean cosine below this is of no use, however significant it is.
_MIN_FAINT_COSINE = 0.02
# Derived: a cosine's variance is at most 1, so without direction the mean of n cosines exceeds
# 4 / √n once in 30,000 times.
_CRITICAL_Z = 4
# Derived: the number of samples of the null distribution, each with a random half of the walks
# reversed. They give its standard deviation to within a fifth.
_SIGN_FLIPS = 12
# Derived: by Student's t, noise exceeds this many of those standard deviations once in 200 times.
_CRITICAL_T = 3
# Guess: if the threshold of significance is above this, as on fewer than 50 nodes, the test has too
# little power to call the arrows noise.
_MAX_USEFUL_THRESHOLD = 0.57
# Guess: a smaller improvement in the mean cosine does not justify leaving the default.
_MIN_IMPROVEMENT = 0.02


class SplitHalfAgreement:
    """The mean cosine, over the nodes, between the arrows estimated from two halves of the data.

    Arrows are compared in the known `positions` if there are any, or else in the leading
    coordinates of `Phi`.
    """

    def __init__(
        self,
        operators: Operators,
        pairs: Pairs,
        Phi: np.ndarray,
        positions: Positions | None,
        method: Method,
    ) -> None:
        self._operators = operators
        self._pairs = pairs
        self._positions = positions
        self._method = replace(method, smooth=0)
        self._X = positions.X if positions else operators.rows.copy(Phi, LANES)
        extremes = [end.reduce(self._X, axis=None) for end in (np.fmin, np.fmax)]
        all_extremes = np.array(operators.rows.comm.all_gather(extremes))
        self._min_length = _MIN_RELATIVE_LENGTH * (
            np.nanmax(all_extremes) - np.nanmin(all_extremes)
        )
        # The skew estimator is linear in the leans, so the halves share no bias.
        self._reference = self._arrows(self._half(1), "skew")
        self._first_half = self._half(0)
        self._skew_cosines = self._cosines("skew")

    def _half(self, number: int, signs: np.ndarray | int = 1) -> Operators:
        """Return operators in which only half 0 or half 1 of the data keeps its direction."""
        A = self._pairs.adjacency_matrix(signs * (np.arange(DRAWS) % 2 == number))
        return self._operators.with_directions(A.plus_constant(self._operators.A.constant))

    @cached_property
    def _neighbour_mean(self) -> Matrix:
        """H_ss, without the self-loops that would count a node's own arrow as a neighbour's."""
        w, Sw = self._operators.symmetric_weights(self._method.alpha)
        loops = self._pairs.self_loops() * w / Sw
        return replace(self._operators.S.scaled(1 / Sw, w), diagonal=-loops)

    @cached_property
    def _significance_threshold(self) -> float:
        """The largest mean cosine that is plausible under the null hypothesis of no direction."""
        if_independent = _CRITICAL_Z / np.sqrt(max(self._skew_cosines[0][1], 1))
        if not isinstance(self._pairs, Walks) or self._pairs.unit == "events":
            return float(if_independent)
        # Two walks that happen to run side by side agree at many nodes, so nodes are not
        # independent. Sample the null distribution by reversing a random half of the walks, which
        # cancels any true flow.
        null_cosines = []
        for signs in map(self._pairs.random_signs, np.random.default_rng(0).spawn(_SIGN_FLIPS)):
            first, reference = (self._arrows(self._half(k, signs), "skew") for k in (0, 1))
            null_cosines.append(self._compare(self._neighbour_mean @ first, reference)[0])
        deviation = np.sqrt(np.mean(np.square(null_cosines)))
        return float(max(if_independent, _CRITICAL_T * deviation))

    @cached_property
    def _diffused(self) -> np.ndarray:
        return self._operators.h_ss(self._method.alpha) @ self._X

    def _arrows(self, half: Operators, estimator: FieldEstimator) -> np.ndarray:
        method = replace(self._method, estimator=estimator)
        if self._positions is None:
            return fields.field(fields.GraphTransitions(half, self._X, self._diffused), method)
        components = [
            fields.at_positions(half, x.copy(), period, method)[0]
            for x, period in zip(self._X.T, self._positions.periods, strict=True)
        ]
        return np.nan_to_num(np.column_stack(components))

    def _cosines(self, estimator: FieldEstimator) -> dict[int, tuple[float, int]]:
        """Return `_compare`'s result by the number of smoothing steps, for as long as more help."""
        arrows = self._arrows(self._first_half, estimator)
        by_steps = {0: self._compare(arrows, self._reference)}
        for steps in _SMOOTHING_STEPS[1:]:
            last = max(by_steps)
            for _ in range(steps - last):
                arrows = self._neighbour_mean @ arrows
            by_steps[steps] = self._compare(arrows, self._reference)
            if by_steps[steps][0] < by_steps[last][0] + _MIN_IMPROVEMENT:
                break
        return by_steps

    def _compare(self, arrows: np.ndarray, reference: np.ndarray) -> tuple[float, int]:
        """Return the mean cosine over the nodes that have both arrows, and their number."""

        def cosines(s: slice) -> tuple[float, int]:
            a, b = arrows[s], reference[s]
            norm_a, norm_b = (np.sqrt(np.einsum("ij,ij->i", x, x)) for x in (a, b))
            nonzero = np.minimum(norm_a, norm_b) > self._min_length
            products = np.einsum("ij,ij->i", a, b)[nonzero]
            return np.sum(products / (norm_a * norm_b)[nonzero]), len(products)

        total, count = self._operators.rows.sum(cosines)
        return float(total / max(count, 1)), int(count)

    def choose(self, method: Method, free: set[str]) -> Choices:
        """Choose the options `estimator` and `smooth`, or whichever of them is named in `free`.

        Among values that do nearly equally well, the default is preferred.
        """
        if not free & {"estimator", "smooth"}:
            return Choices({}, {})
        choices = []
        estimators: tuple[FieldEstimator, ...] = ("paper", "skew")
        for estimator in estimators if "estimator" in free else [method.estimator]:
            by_steps = self._skew_cosines if estimator == "skew" else self._cosines(estimator)
            nearest = min(by_steps, key=lambda steps: abs(steps - method.smooth))
            tried = by_steps if "smooth" in free else {method.smooth: by_steps[nearest]}
            choices += [(estimator, steps, cosine) for steps, (cosine, _) in tried.items()]
        near_best = max(cosine for *_, cosine in choices) - _MIN_IMPROVEMENT
        estimator, steps, cosine = next(choice for choice in choices if choice[2] >= near_best)
        is_tuned = self.record()["verdict"] in ("sound", "faint")
        if not is_tuned:
            estimator, steps = method.estimator, method.smooth
        reason = reason_for_field_options(self._pairs.unit, cosine if is_tuned else None)
        values = {"smooth": steps, "estimator": estimator}
        values = {name: value for name, value in values.items() if name in free}
        return Choices(values, dict.fromkeys(values, reason))

    def record(self) -> ArrowsRecord:
        """Return the verdict, and the mean cosines with a node's own arrow and its neighbours'."""
        (own, nodes), (neighbours, _) = self._skew_cosines[0], self._skew_cosines[1]
        threshold = self._significance_threshold
        verdict: ArrowsVerdict
        if neighbours >= max(_MIN_SOUND_COSINE, threshold):
            verdict = "sound"
        elif own >= max(_MIN_SOUND_COSINE, threshold):
            verdict = "individual"
        elif neighbours >= max(_MIN_FAINT_COSINE, threshold):
            verdict = "faint"
        else:
            verdict = "unknown" if nodes and threshold > _MAX_USEFUL_THRESHOLD else "noise"
        return ArrowsRecord(
            verdict=verdict, own=own, neighbours=neighbours, nodes=nodes, unit=self._pairs.unit
        )
