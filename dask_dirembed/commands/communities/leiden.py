"""Maximise modularity by the Leiden algorithm, on a symmetric matrix in memory.

The source is Traag, Waltman and van Eck, "From Louvain to Leiden", Scientific Reports 9, 2019. Each
level moves nodes between communities, splits the communities into connected parts, and contracts
each part to a node of the next level. Our refinement is greedy, where theirs is randomised.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...jit.compiler import inlined, kernel

# Guess: a graph gets as many passes as visit this many entries, within limits, and fewer if a pass
# gains too little. Two passes are usual.
_ENTRIES_VISITED, _MIN_PASSES, _MAX_PASSES = 5e6, 2, 10
_MIN_GAIN = 1e-4
# Guess: without structure, nodes go on moving for tiny gains, so a level visits each only so often.
_VISITS_PER_NODE = 10
# Derived: a gain below this share of a node's degree may be rounding error.
_ROUNDING = 1e-9


def modularity(S: sp.csr_array, community: np.ndarray) -> float:
    return modularity_of_flows(_contracted(S, community).astype(float))


def modularity_of_flows(flow: sp.csr_array) -> float:
    """Return the modularity, given the total weight from each community to each."""
    shares = (flow.sum(axis=0) + flow.sum(axis=1)) / (2 * flow.sum())
    return float(flow.trace() / flow.sum() - shares @ shares)


def leiden(S: sp.csr_array, random: np.random.Generator) -> np.ndarray:
    """Return each node's community. Every community is connected."""
    community, score = np.arange(S.shape[0], dtype=np.int32), -np.inf
    for _ in range(int(np.clip(_ENTRIES_VISITED / max(1, S.nnz), _MIN_PASSES, _MAX_PASSES))):
        community = _one_pass(S, community, random)
        before, score = score, modularity(S, community)
        if score - before < _MIN_GAIN:
            break
    return _connected_parts(S, community)


def update_communities(
    S: sp.csr_array, start: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Fit earlier communities to a graph, with few changes. A node with -1 has none yet.

    This is the Louvain method, which moves nodes and merges communities. It splits a community only
    if that has fallen apart.
    """
    node = np.arange(len(start), dtype=np.int32)  # each original node's node in the current level
    community = _numbered(np.where(start >= 0, start, -1 - node))
    while True:
        _move(S, community, random)
        parts = _connected_parts(S, community)
        node = parts[node]
        if parts.max() + 1 == len(parts):
            return node
        S = _contracted(S, parts)
        community = np.arange(S.shape[0], dtype=np.int32)


def _one_pass(S: sp.csr_array, start: np.ndarray, random: np.random.Generator) -> np.ndarray:
    node, community = np.arange(len(start), dtype=np.int32), start.copy()
    while True:
        degree, order = _move(S, community, random)
        parts = np.arange(len(community), dtype=np.int32)
        _refine(*_arrays(S), degree, order, community, parts)
        parts = _numbered(parts)
        if parts.max() + 1 == len(parts):
            return _numbered(community[node])
        of_part = np.empty(parts.max() + 1, np.int32)
        of_part[parts] = community
        S, node, community = _contracted(S, parts), parts[node], _numbered(of_part)


def _move(
    S: sp.csr_array, community: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Move nodes, which overwrites `community`. Returns the degrees, and the random order used."""
    degree = S.sum(axis=1, dtype=float)
    order = random.permutation(len(community)).astype(np.int32)
    _move_nodes(*_arrays(S), degree, order.copy(), community)
    return degree, order


def _arrays(S: sp.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return S.indptr.astype(np.int64), S.indices.astype(np.int32, copy=False), S.data


def _numbered(labels: np.ndarray) -> np.ndarray:
    return np.unique(labels, return_inverse=True)[1].astype(np.int32)


def _contracted(S: sp.csr_array, label: np.ndarray) -> sp.csr_array:
    """Return the matrix of the total weights between the labels."""
    n, count = len(label), int(label.max()) + 1
    members = sp.csc_array(
        (np.ones(n, S.dtype), label, np.arange(n + 1, dtype=np.int32)), (count, n)
    )
    return members.tocsr() @ sp.csr_array((S.data, label[S.indices], S.indptr), (n, count))


def _connected_parts(S: sp.csr_array, community: np.ndarray) -> np.ndarray:
    is_inside = np.repeat(community, np.diff(S.indptr)) == community[S.indices]
    inside = sp.csr_array((is_inside, S.indices, S.indptr), S.shape, copy=True)
    inside.eliminate_zeros()
    # As the matrix is symmetric, its strong components are the weak ones, and need no transpose.
    return np.asarray(connected_components(inside, connection="strong")[1], np.int32)


@inlined
def _best_label(
    touched: np.ndarray, linked: np.ndarray, volume: np.ndarray, share: float, own: int, gain: float
) -> int:
    """Return the `touched` label that a node gains more than `gain` by joining, or else its `own`.

    `linked` has its weight to each label, and is cleared. `share` is its share of all degrees.
    """
    for label in touched:
        if linked[label] - share * volume[label] > gain:
            own, gain = label, linked[label] - share * volume[label]
        linked[label] = 0
    return own


@kernel("i8[:], i4[:], f4[:], f8[:], i4[:], i4[:]")
def _move_nodes(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    degree: np.ndarray,
    queue: np.ndarray,
    community: np.ndarray,
) -> None:
    """Move each node of a circular queue to its best community, and queue its neighbours again."""
    n, total = len(queue), degree.sum()
    volume, linked = np.zeros(n), np.zeros(n)
    size, touched, unused = np.zeros(n, np.int32), np.empty(n, np.int32), np.empty(n, np.int32)
    for node in range(n):
        volume[community[node]] += degree[node]
        size[community[node]] += 1
    unused_count = 0
    for label in range(n):
        unused[unused_count] = label
        unused_count += size[label] == 0
    is_queued, end = np.ones(n, np.bool_), n
    for visit in range(_VISITS_PER_NODE * n):
        if visit == end:
            break
        node = queue[visit % n]
        own, count, share = community[node], 0, degree[node] / total
        is_queued[node] = False
        for at in range(indptr[node], indptr[node + 1]):
            if indices[at] != node and weights[at] > 0:
                label = community[indices[at]]
                if linked[label] == 0:
                    touched[count] = label
                    count += 1
                linked[label] += weights[at]
        volume[own] -= degree[node]
        best, gain = own, linked[own] - share * volume[own] + _ROUNDING * degree[node]
        if gain < 0 and size[own] > 1:  # the node is better off alone
            best, gain = unused[unused_count - 1], 0
        best = _best_label(touched[:count], linked, volume, share, best, gain)
        volume[best] += degree[node]
        if best == own:
            continue
        community[node] = best
        unused_count -= size[best] == 0
        size[best] += 1
        size[own] -= 1
        if size[own] == 0:
            unused[unused_count] = own
            unused_count += 1
        for other in indices[indptr[node] : indptr[node + 1]]:
            if not is_queued[other] and community[other] != best:
                is_queued[other] = True
                queue[end % n] = other
                end += 1


@kernel("i8[:], i4[:], f4[:], f8[:], i4[:], i4[:], i4[:]")
def _refine(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    degree: np.ndarray,
    order: np.ndarray,
    community: np.ndarray,
    part: np.ndarray,
) -> None:
    """Merge each node that is still alone into the best `part` of its community, in place."""
    n, total = len(order), degree.sum()
    volume, linked = degree.copy(), np.zeros(n)
    touched, is_alone = np.empty(n, np.int32), np.ones(n, np.bool_)
    for node in order:
        if not is_alone[node]:
            continue
        count = 0
        for at in range(indptr[node], indptr[node + 1]):
            other = indices[at]
            if other != node and community[other] == community[node] and weights[at] > 0:
                if linked[part[other]] == 0:
                    touched[count] = part[other]
                    count += 1
                linked[part[other]] += weights[at]
        best = _best_label(touched[:count], linked, volume, degree[node] / total, node, 0)
        if best != node:
            part[node], is_alone[best] = best, False
            volume[best] += degree[node]
