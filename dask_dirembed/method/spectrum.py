"""Choose the number of coordinates from the spectrum."""

import numpy as np

from ..manifest.embedding import DimensionsRecord

# Derived: the default of -d.
_USUAL = 3
# Guess: smaller ratios occur all along a smooth spectrum.
_CLEAR_JUMP = 1.25
# Derived: along a line the second 1 - λ is four times the first, and so it is on any long, thin
# shape.
_JUMP_TO_KEEP_ONE = 5


def choose_dimensions(laplacian_values: np.ndarray) -> DimensionsRecord:
    """Stop before the largest jump in 1 - λ. Returns the choice, the reason and the eigenvalues."""
    floored = np.maximum(laplacian_values, 1e-11)
    jumps = floored[1:] / floored[:-1]
    if len(jumps) and jumps[0] <= _JUMP_TO_KEEP_ONE:
        jumps[0] = 0
    if jumps.max(initial=0) >= _CLEAR_JUMP:
        d = int(np.argmax(jumps)) + 1
        reason = (
            f"1 - eigenvalue grows {jumps[d - 1]:.3g} times from coordinate {d} to {d + 1}, "
            f"the largest jump among the first {len(laplacian_values)}"
        )
    else:
        d = min(_USUAL, len(laplacian_values))
        reason = (
            f"the first {len(laplacian_values)} eigenvalues show no clear jump, so this is only "
            "the default"
        )
    return {"chosen": d, "reason": reason, "eigenvalues": (1 - laplacian_values).tolist()}
