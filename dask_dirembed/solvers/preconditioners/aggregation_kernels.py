"""Kernels for aggregation multigrid: group nodes along strong edges, and sum the coarse edges."""

import numpy as np

from ...jit.compiler import kernel

# The strength threshold: an edge is strong for a node if it has at least this fraction of the
# weight of the node's heaviest edge.
_STRONG = 0.25
_FREE = -1  # the label of a node that is in no aggregate yet


@kernel("u4[:], u4[:], V[:], f8[:], int")
def aggregate(
    indptr: np.ndarray, indices: np.ndarray, values: np.ndarray, scale: np.ndarray, first: int
) -> tuple[np.ndarray, int]:
    """Return the aggregate of each row of a block, and the number of aggregates.

    The block holds the rows of diag(scale) B diag(scale) from `first` on. A node joins an aggregate
    only by an edge that is strong for that node. So no aggregate spans a bottleneck, across which
    the lowest eigenvectors change sharply.
    """
    n = len(indptr) - 1
    threshold = np.zeros(n)
    for i in range(n):
        for entry in range(indptr[i], indptr[i + 1]):
            if indices[entry] != first + i:
                threshold[i] = max(threshold[i], _STRONG * values[entry] * scale[indices[entry]])

    labels = np.full(n, _FREE, np.int32)
    count = 0
    for max_taken in (0, n):
        # A free node seeds an aggregate with the neighbours whose edge to it is strong for them. In
        # the first pass all of those must be free, and in the second it takes the ones that are.
        for i in range(n):
            if labels[i] != _FREE:
                continue
            taken = free = 0
            for entry in range(indptr[i], indptr[i + 1]):
                j = np.int64(indices[entry]) - first
                if 0 <= j < n and j != i and values[entry] * scale[first + i] >= threshold[j]:
                    taken += labels[j] != _FREE
                    free += labels[j] == _FREE
                    if taken > max_taken:
                        break
            if taken > max_taken or free == 0:
                continue
            for entry in range(indptr[i], indptr[i + 1]):
                j = np.int64(indices[entry]) - first
                weight = values[entry] * scale[first + i]
                if 0 <= j < n and labels[j] == _FREE and weight >= threshold[j]:
                    labels[j] = count
            labels[i] = count
            count += 1

        # Free nodes join the aggregate of their strongest neighbour. Reading from a copy keeps one
        # from joining through another that has only just joined, which would form long chains.
        seeded = labels.copy()
        for i in range(n):
            if labels[i] != _FREE:
                continue
            strongest = threshold[i]
            for entry in range(indptr[i], indptr[i + 1]):
                j = np.int64(indices[entry]) - first
                weight = values[entry] * scale[first + j]
                if 0 <= j < n and seeded[j] != _FREE and weight >= strongest:
                    strongest = weight
                    labels[i] = seeded[j]

    for i in range(n):
        if labels[i] == _FREE:
            labels[i] = count
            count += 1
    return labels, count


@kernel("u4[:], u4[:], V[:], f8[:], int, i4[:], (i4[:], i4[:]), int, (u4[:], u4[:], f8[:])")
def contract(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    scale: np.ndarray,
    first: int,
    labels: np.ndarray,
    rows_by_label: tuple[np.ndarray, np.ndarray],
    total: int,
    out: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> int:
    """Sum diag(scale) B diag(scale) between different aggregates, into the CSR arrays `out`.

    `rows_by_label` lists each own aggregate's rows in CSR form. Returns the number of entries.
    """
    label_starts, label_rows = rows_by_label
    out_indptr, out_indices, out_values = out
    position = np.full(total, -1, np.int32)
    size = 0
    for label in range(len(label_starts) - 1):
        out_indptr[label] = row_start = size
        for at in range(label_starts[label], label_starts[label + 1]):
            i = label_rows[at]
            for entry in range(indptr[i], indptr[i + 1]):
                other = labels[indices[entry]]
                if other == labels[first + i]:
                    continue
                if position[other] < row_start:
                    position[other] = size
                    out_indices[size] = other
                    out_values[size] = 0.0
                    size += 1
                out_values[position[other]] += scale[first + i] * (
                    values[entry] * scale[indices[entry]]
                )
    out_indptr[-1] = size
    return size
