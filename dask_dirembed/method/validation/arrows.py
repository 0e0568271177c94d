"""Whether the field's arrows mean anything, and how they are best estimated.

The pairs, or the walks, are split at random, and each half draws its own arrows.
"""

from dataclasses import replace

import numpy as np

from ...linalg.matrix import Matrix
from ...linalg.partition import LANES
from ...manifest.direction_keys import ArrowsRecord, ArrowsVerdict
from ...options import FieldEstimator, Method
from ...runtime.comm.communicator import cached_property
from .. import fields
from ..auto import Choices
from ..diffusion import Operators
from ..outputs import Positions
from .pairs import DRAWS, Pairs
from .walk_pairs import Walks

# Guess: more steps than the last blur a field beyond use.
_SMOOTHINGS = (0, 1, 2, 4, 8)
# Derived: rounding, as a share of the coordinates' range. Both halves would agree on it.
_SHORTEST = 1e-11
# Guess: arrows that agree so well show a pattern to the eye.
_SOUND = 0.2
# Guess: a mean cosine below this is of no use, however many nodes vouch for it.
_FAINT = 0.02
# Derived: a cosine's variance is at most 1, so chance passes this once in 30,000 times.
_CHANCE_IN_DEVIATIONS = 4
# Derived: a standard deviation from so many is right to within a fifth.
_TURNS = 12
# Derived: by Student's t, chance passes so many of those once in 200 times.
_CHANCE_IN_TURNS = 3
# Guess: where chance could give a mean cosine like this, as on 50 nodes, no test has been failed.
_TOO_UNCERTAIN = 0.57
# Guess: a smaller gain in the mean cosine is not worth leaving the default for.
_WORTH_A_CHANGE = 0.02


class Agreement:
    """The mean cosine, over nodes, between the arrows of two halves of the pairs.

    The arrows are those in the known positions, or else in the leading coordinates.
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
        ends = [end.reduce(self._X, axis=None) for end in (np.fmin, np.fmax)]
        all_ends = np.array(operators.rows.comm.all_gather(ends))
        self._shortest = _SHORTEST * (np.nanmax(all_ends) - np.nanmin(all_ends))
        # The skew estimator is linear in the leans, so the halves share no bias.
        self._witness = self._arrows(self._half(1), "skew")
        self._first_half = self._half(0)
        self._skew = self._cosines("skew")

    def _half(self, number: int, signs: np.ndarray | int = 1) -> Operators:
        A = self._pairs.directed(signs * (np.arange(DRAWS) % 2 == number))
        return self._operators.with_directions(A.plus_constant(self._operators.A.constant))

    @cached_property
    def _neighbours(self) -> Matrix:
        """H_ss, without the self-loops that would count a node's own arrow as a neighbour's."""
        w, Sw = self._operators.symmetric_weights(self._method.alpha)
        loops = self._pairs.self_loops() * w / Sw
        return replace(self._operators.S.scaled(1 / Sw, w), diagonal=-loops)

    @cached_property
    def _chance(self) -> float:
        """The most that the mean cosine could be, if there were no direction."""
        of_independent_nodes = _CHANCE_IN_DEVIATIONS / np.sqrt(max(self._skew[0][1], 1))
        if not isinstance(self._pairs, Walks) or self._pairs.unit == "events":
            return float(of_independent_nodes)
        # Two walks that happen to run side by side agree at many nodes. So turn half round,
        # which cancels any current.
        turned = []
        for signs in map(self._pairs.turned, np.random.default_rng(0).spawn(_TURNS)):
            first, witness = (self._arrows(self._half(k, signs), "skew") for k in (0, 1))
            turned.append(self._compare(self._neighbours @ first, witness)[0])
        deviation = np.sqrt(np.mean(np.square(turned)))
        return float(max(of_independent_nodes, _CHANCE_IN_TURNS * deviation))

    @cached_property
    def _diffused(self) -> np.ndarray:
        return self._operators.h_ss(self._method.alpha) @ self._X

    def _arrows(self, half: Operators, estimator: FieldEstimator) -> np.ndarray:
        method = replace(self._method, estimator=estimator)
        if self._positions is None:
            return fields.field(fields.GraphTransitions(half, self._X, self._diffused), method)
        along = [
            fields.at_positions(half, x.copy(), period, method)[0]
            for x, period in zip(self._X.T, self._positions.periods, strict=True)
        ]
        return np.nan_to_num(np.column_stack(along))

    def _cosines(self, estimator: FieldEstimator) -> dict[int, tuple[float, int]]:
        """Return the agreement and its nodes for ever more smoothing, while that still helps."""
        arrows = self._arrows(self._first_half, estimator)
        found = {0: self._compare(arrows, self._witness)}
        for steps in _SMOOTHINGS[1:]:
            last = max(found)
            for _ in range(steps - last):
                arrows = self._neighbours @ arrows
            found[steps] = self._compare(arrows, self._witness)
            if found[steps][0] < found[last][0] + _WORTH_A_CHANGE:
                break
        return found

    def _compare(self, arrows: np.ndarray, witness: np.ndarray) -> tuple[float, int]:
        def cosines(s: slice) -> tuple[float, int]:
            a, b = arrows[s], witness[s]
            of_a, of_b = (np.sqrt(np.einsum("ij,ij->i", x, x)) for x in (a, b))
            drawn = np.minimum(of_a, of_b) > self._shortest
            products = np.einsum("ij,ij->i", a, b)[drawn]
            return np.sum(products / (of_a * of_b)[drawn]), len(products)

        total, count = self._operators.rows.sum(cosines)
        return float(total / max(count, 1)), int(count)

    def choose(self, method: Method, free: set[str]) -> Choices:
        """Choose the estimator and the smoothing, if `free`. In a near tie, the defaults win."""
        if not free & {"estimator", "smooth"}:
            return Choices({}, {})
        choices = []
        estimators: tuple[FieldEstimator, ...] = ("paper", "skew")
        for estimator in estimators if "estimator" in free else [method.estimator]:
            found = self._skew if estimator == "skew" else self._cosines(estimator)
            nearest = min(found, key=lambda steps: abs(steps - method.smooth))
            tried = found if "smooth" in free else {method.smooth: found[nearest]}
            choices += [(estimator, steps, cosine) for steps, (cosine, _) in tried.items()]
        enough = max(cosine for *_, cosine in choices) - _WORTH_A_CHANGE
        estimator, steps, cosine = next(choice for choice in choices if choice[2] >= enough)
        reason = (
            f"the arrows of two halves of the {self._pairs.unit} then agree by {cosine:.2f}, and "
            "with no other value clearly better"
        )
        if self.record()["verdict"] not in ("sound", "faint"):
            estimator, steps = method.estimator, method.smooth
            reason = "it is the default, since there is no field to tune it on"
        values = {"smooth": steps, "estimator": estimator}
        values = {name: value for name, value in values.items() if name in free}
        return Choices(values, dict.fromkeys(values, reason))

    def record(self) -> ArrowsRecord:
        """Return the verdict, and how a node's arrow agrees with its own and its neighbours'."""
        (own, nodes), (neighbours, _) = self._skew[0], self._skew[1]
        chance = self._chance
        verdict: ArrowsVerdict
        if neighbours >= max(_SOUND, chance):
            verdict = "sound"
        elif own >= max(_SOUND, chance):
            verdict = "individual"
        elif neighbours >= max(_FAINT, chance):
            verdict = "faint"
        else:
            verdict = "unknown" if nodes and chance > _TOO_UNCERTAIN else "noise"
        return ArrowsRecord(
            verdict=verdict, own=own, neighbours=neighbours, nodes=nodes, unit=self._pairs.unit
        )
