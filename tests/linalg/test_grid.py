from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from dask_dirembed.linalg.matrix import Matrix
from dask_dirembed.linalg.partition import RowPartition
from dask_dirembed.linalg.spill import SpillBuffer
from dask_dirembed.linalg.terms import Block
from tests.ranks import on_threads

N = 16_000
B = sp.random_array((N, N), density=40 / N, format="csr", rng=0, dtype=np.float32)
B.data = np.ceil(6 * B.data) / 2
SCALE, X = np.random.default_rng(0).random((2, N))


def product(comm, holds_counts, times=1):
    rows = RowPartition(comm, np.linspace(0, N, sum(comm.shares) + 1).astype(int))
    own = slice(rows.start, rows.stop)
    blocks = [Block.of(B, slice(*rows.bounds[k : k + 2])) for k in rows.blocks]
    M = replace(
        Matrix.from_blocks(rows, blocks, SpillBuffer()), scattered=True, holds_counts=holds_counts
    )
    multiply = M.plus_constant(0.5).scaled(SCALE[own], SCALE[own]).vector_product(np.float64)
    return [multiply(X[own], np.empty(rows.count)) for _ in range(times)][-1]


@pytest.mark.parametrize("holds_counts", [False, True])
@pytest.mark.parametrize("shares", [[1, 1], [2] * 4, [1] * 7, [3, 1, 1, 5, 2], [1] * 9])
def test_any_ranks_give_the_product(shares, holds_counts):
    parts, _ = on_threads(shares, lambda comm: product(comm, holds_counts))
    expected = SCALE * (B @ (SCALE * X) + 0.5 * SCALE @ X)
    np.testing.assert_allclose(np.concatenate(parts), expected)


@pytest.mark.parametrize(("ranks", "vectors"), [(4, 2), (8, 4), (16, 6)])
def test_a_ranks_traffic_falls_as_ranks_are_added(ranks, vectors):
    once, twice = (
        np.array([*map(sum, on_threads([1] * ranks, lambda c, k=k: product(c, True, k))[1])])
        for k in (1, 2)
    )
    assert max(twice - once) < 1.1 * vectors * X.nbytes / ranks + 1000
