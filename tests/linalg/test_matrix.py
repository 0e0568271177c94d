from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from dask_dirembed.linalg import dense_kernels, products
from dask_dirembed.linalg.matrix import Matrix
from dask_dirembed.linalg.partition import RowPartition
from dask_dirembed.linalg.spill import SpillBuffer
from dask_dirembed.linalg.terms import Block
from dask_dirembed.linalg.tiles import Tiles, strips
from dask_dirembed.runtime.comm.communicator import Communicator
from dask_dirembed.runtime.progress import Progress
from dask_dirembed.runtime.runner import Runner
from dask_dirembed.runtime.spmd import first_workers

N = 50
BOUNDS = [0, 1, 13, 30, 41, N]
B = sp.random_array((N, N), density=0.15, format="csr", rng=0)
LEFT, RIGHT = np.random.default_rng(0).uniform(0.5, 2, (2, N))
EXPECTED = LEFT[:, None] * (B.toarray() + 0.3) * RIGHT


def distributed_matrix(comm, spill=None):
    rows = RowPartition(comm, BOUNDS)
    own = slice(rows.start, rows.stop)
    blocks = [Block.of(B, slice(*BOUNDS[k : k + 2])) for k in rows.blocks]
    M = Matrix.from_blocks(rows, blocks, spill or SpillBuffer())
    return M.plus_constant(0.3).scaled(LEFT[own], RIGHT[own]), own


def product(X, prescaled, comm, spill=None):
    M, own = distributed_matrix(comm, spill)
    return (M.prescaled_as(X.dtype) if prescaled else M) @ X[own]


def scattered_product(X, comm, spill=None):
    """Take the paths for a graph without locality."""
    M, own = distributed_matrix(comm, spill)
    M = replace(M, scattered=True)
    if X.ndim == 2:
        return M @ X[own]
    return M.vector_product(X.dtype)(X[own], np.empty(M.rows.count))


def product_by_columns(X, comm):
    limit, products._SMALL_HALO_BYTES = products._SMALL_HALO_BYTES, 0
    try:
        return product(X, False, comm)
    finally:
        products._SMALL_HALO_BYTES = limit


@pytest.mark.parametrize("shape", [(N,), (N, 3), (N, 8), (N, 16), (N, 40)])
@pytest.mark.parametrize(("dtype", "prescaled"), [("f8", False), ("f8", True), ("f4", True)])
def test_products(shape, dtype, prescaled):
    X = np.random.default_rng(1).normal(size=shape).astype(dtype)
    assert_allclose(
        product(X, prescaled, Communicator()), EXPECTED @ X, atol=200 * np.finfo(dtype).eps
    )


def test_products_across_workers(processes):
    X = np.random.default_rng(1).normal(size=(N, 11))
    for work in (
        partial(product, X, True),
        partial(product_by_columns, X),
        partial(scattered_product, X),
        partial(scattered_product, X[:, 0].copy()),
    ):
        parts = Runner(processes, Progress()).run_spmd(work, first_workers(3))
        assert len(parts) == 3
        assert_allclose(np.concatenate(parts), EXPECTED @ work.args[0], atol=1e-12)


@pytest.mark.parametrize("shape", [(N,), (N, 8)])
@pytest.mark.parametrize("room", [0, np.inf])
def test_products_without_locality(shape, room, tmp_path):
    X = np.random.default_rng(1).normal(size=shape)
    actual = scattered_product(X, Communicator(), SpillBuffer(room, str(tmp_path)))
    assert_allclose(actual, EXPECTED @ X, atol=1e-12)


def test_a_full_spill_buffer_streams_and_leaves_no_files(tmp_path):
    spill, X = SpillBuffer(room=1000, folder=str(tmp_path)), np.ones((N, 8))
    assert_allclose(product(X, True, Communicator(), spill), EXPECTED @ X)
    assert spill.streamed_bytes > 0
    assert not list(tmp_path.iterdir())


@given(st.integers(1, 200), st.sampled_from([8, 16, 24]), st.sampled_from(["f4", "f8"]))
def test_tall_products(n, width, dtype):
    random, rows = np.random.default_rng(n), RowPartition(Communicator(), [0, n // 3, n])
    X, Y = random.normal(size=(n, width)), random.normal(size=(n, width)).astype(dtype)
    assert_allclose(rows.grams((X, Y), (X, X)), [X.T @ Y, X.T @ X], atol=1e-11)
    narrow = np.ascontiguousarray(Y[:, :8])
    crossed, square = rows.grams((X, narrow), symmetric=[(Y, Y)])
    assert_allclose(crossed, X.T @ narrow, atol=1e-11)
    assert_allclose(square, Y.T.astype(float) @ Y, atol=1e-3 if dtype == "f4" else 1e-11)
    assert_allclose(rows.norms(X), np.linalg.norm(X, axis=0))
    C = random.normal(size=(2 * width, width))
    expected = np.c_[X, Y] @ C
    rows.combine([X, Y.astype(float)], C, X)
    assert_allclose(X, expected, atol=1e-12)
    expected = X @ C[:width] + C[-1] * Y
    rows.combine([X], C[:width], Y, plus=(C[-1], Y))
    assert_allclose(Y, expected, atol=2000 * np.finfo(dtype).eps)


@pytest.mark.parametrize("uncompiled", [False, True])
def test_a_float32_block_keeps_the_digits_that_cancel(uncompiled):
    """The rows of this matrix sum to 1, so it leaves nothing of a constant."""
    rows = RowPartition(Communicator(), [0, N], uncompiled=uncompiled)
    full = sp.csr_array(B.toarray() + 0.1).astype(np.float32)
    M = Matrix.local(rows, full).scaled(1 / (full @ RIGHT), RIGHT)
    X = np.ones((N, 8), np.float32)
    assert np.abs(M.multiply(X, np.empty_like(X), -1.0, plus=(1.0, X))).max() < 1e-14


@pytest.mark.parametrize("rows", [50, 500, (1 << 20) + 50])
def test_tiles(rows):
    random = np.random.default_rng(0)
    indptr = np.r_[0, np.cumsum(random.poisson(3, rows))]
    entries = random.random(indptr[-1]), random.integers(0, 10_000, indptr[-1])
    B = sp.csr_array((*entries, indptr), (rows, 10_000))
    left, (right, x) = random.random(rows), random.random((2, 10_000))
    blocks = [Block.of(B, slice(*ends)).arrays() for ends in pairwise([0, 7, rows - 20, rows])]
    tiles = Tiles.scaled(blocks, left, right, np.float64, SpillBuffer())
    tiles.multiply_vector(x, out := np.empty(rows))
    assert_allclose(out, left * (B @ (right * x)))
    for max_count in (3, 3000):
        B.data = random.integers(1, max_count, B.nnz).astype(np.float32) / 2
        blocks = [Block.of(B, slice(*ends)).arrays() for ends in pairwise([0, 7, rows])]
        Tiles.of_counts(blocks, len(x), SpillBuffer()).multiply_vector(x, out)
        assert_allclose(out, 2 * B @ x)


@given(st.integers(1, 300), st.integers(1, 100_000), st.integers(0, 40))
def test_strips_cover_each_block_once(blocks, height, degree):
    rows = RowPartition(Communicator(), np.arange(blocks + 1) * height)
    actual = strips(rows, degree * rows.count, rows.count)
    assert [block for strip in actual for block in strip] == list(range(blocks))


@given(st.integers(0, 11), st.integers(0, 11), st.sampled_from([9, 40_000]))
def test_gram_schmidt_on_some_columns(first, count, columns):
    V, at = np.random.default_rng(count).normal(size=(24, columns)), first + count
    some = slice(2, columns - 1)
    dense_kernels.add_overlaps(V, at, some.start, some.stop, overlaps := np.zeros(at + 1))
    assert_allclose(overlaps, V[: at + 1, some] @ V[at, some], atol=1e-9)
    expected = V.copy()
    expected[at, some] -= overlaps[first:at] @ V[first:at, some]
    dense_kernels.subtract_combination(V, first, overlaps[first:at], at, some.start, some.stop)
    assert_allclose(V, expected, atol=1e-9)
