"""The modularity of random graphs with the same degrees, against which a real one is judged."""

import numpy as np
import scipy.sparse as sp

from .leiden import leiden, modularity
from .manifest import RandomModularity

# Guess: as many random graphs are drawn as have this many entries, within limits. The modularity of
# a larger one hardly varies.
_RANDOM_ENTRIES, _MAX_RANDOM_GRAPHS = 100_000, 20
# Guess: rewiring stops when about this share of the edges has never moved, or after so many rounds.
_UNMOVED_SHARE, _MAX_ROUNDS = 0.02, 12


def random_modularity(
    S: sp.csr_array, by_weight: bool, random: np.random.Generator
) -> RandomModularity:
    """Search rewired copies of the symmetric matrix S. Self-loops stay as they are.

    With `by_weight`, only edges whose weights are within a factor of 2 exchange their ends. The
    weighted degrees then hardly change, and even a complete graph is rewired.
    """
    count = int(np.clip(_RANDOM_ENTRIES / S.nnz, 1, _MAX_RANDOM_GRAPHS))
    scores = []
    for _ in range(count):
        R = _rewired(S, by_weight, random)
        scores.append(modularity(R, leiden(R, random)))
    return RandomModularity(
        mean=float(np.mean(scores)), deviation=float(np.std(scores, ddof=min(1, count - 1)))
    )


def _rewired(S: sp.csr_array, by_weight: bool, random: np.random.Generator) -> sp.csr_array:
    upper = sp.triu(S, 1, "coo")
    magnitude = np.frexp(upper.data)[1] * by_weight
    for edges in (np.flatnonzero(magnitude == x) for x in np.unique(magnitude)):
        upper.col[edges] = _swapped_ends(upper.row[edges], upper.col[edges], random)
    half = upper.tocsr()
    return sp.csr_array(half + half.T + sp.diags_array(S.diagonal()))


def _swapped_ends(first: np.ndarray, second: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Swap the second ends of random pairs of edges, unless that makes a loop or repeats an edge.

    These are the double edge swaps of Maslov and Sneppen (2002), made in rounds. `second` is
    overwritten.
    """

    def keys(ends: np.ndarray) -> np.ndarray:
        return np.asarray(np.minimum(first, ends).astype(np.int64) << 32 | np.maximum(first, ends))

    unmoved = 1.0
    for _ in range(_MAX_ROUNDS):
        order = random.permutation(len(first))
        partner = np.empty_like(order)
        partner[order] = order[::-1]
        proposed = second[partner]
        proposed_keys = keys(proposed)
        both = np.sort(np.r_[keys(second), proposed_keys])
        is_refused = np.isin(proposed_keys, both[1:][both[1:] == both[:-1]]) | (proposed == first)
        is_refused |= is_refused[partner]
        second[~is_refused] = proposed[~is_refused]
        if (unmoved := unmoved * is_refused.mean()) < _UNMOVED_SHARE:
            break
    return second
