from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from dask_dirembed.blocks import matrix
from dask_dirembed.blocks.matrix import Block, Matrix
from dask_dirembed.blocks.rows import Rows
from dask_dirembed.blocks.shelf import Shelf
from dask_dirembed.blocks.tiles import Tiles
from dask_dirembed.runtime.progress import Progress
from dask_dirembed.runtime.runner import Runner
from dask_dirembed.runtime.team import Team

N = 50
BOUNDS = [0, 1, 13, 30, 41, N]
B = sp.random_array((N, N), density=0.15, format="csr", rng=0)
LEFT, RIGHT = np.random.default_rng(0).uniform(0.5, 2, (2, N))
EXPECTED = LEFT[:, None] * (B.toarray() + 0.3) * RIGHT


def product(X, baked, team, shelf=None):
    rows = Rows(team, BOUNDS)
    own = slice(rows.start, rows.stop)
    blocks = [Block.of(B, slice(*BOUNDS[k : k + 2])) for k in rows.blocks]
    M = Matrix.from_blocks(rows, blocks, shelf or Shelf())
    M = M.plus_constant(0.3).scaled(LEFT[own], RIGHT[own])
    return (M.baked_as(X.dtype) if baked else M) @ X[own]


def product_by_columns(X, team):
    limit, matrix._SMALL_HALO_BYTES = matrix._SMALL_HALO_BYTES, 0
    try:
        return product(X, False, team)
    finally:
        matrix._SMALL_HALO_BYTES = limit


@pytest.mark.parametrize("shape", [(N,), (N, 3), (N, 8), (N, 16), (N, 40)])
@pytest.mark.parametrize(("dtype", "baked"), [("f8", False), ("f8", True), ("f4", True)])
def test_products(shape, dtype, baked):
    X = np.random.default_rng(1).normal(size=shape).astype(dtype)
    assert_allclose(product(X, baked, Team()), EXPECTED @ X, atol=200 * np.finfo(dtype).eps)


def test_products_across_workers(processes):
    X = np.random.default_rng(1).normal(size=(N, 11))
    for work in (partial(product, X, True), partial(product_by_columns, X)):
        parts = Runner(processes, Progress()).together(work, most_members=3)
        assert len(parts) == 3
        assert_allclose(np.vstack(parts), EXPECTED @ X, atol=1e-12)


def test_a_full_shelf_streams_and_leaves_no_files(tmp_path):
    shelf, X = Shelf(room=1000, folder=str(tmp_path)), np.ones((N, 8))
    assert_allclose(product(X, True, Team(), shelf), EXPECTED @ X)
    assert shelf.streamed_bytes > 0
    assert not list(tmp_path.iterdir())


@given(st.integers(1, 200), st.sampled_from([8, 16, 24]), st.sampled_from(["f4", "f8"]))
def test_tall_products(n, width, dtype):
    random, rows = np.random.default_rng(n), Rows(Team(), [0, n // 3, n])
    X, Y = random.normal(size=(n, width)), random.normal(size=(n, width)).astype(dtype)
    assert_allclose(rows.grams((X, Y), (X, X)), [X.T @ Y, X.T @ X], atol=1e-11)
    C = random.normal(size=(2 * width, width))
    expected = np.c_[X, Y] @ C
    rows.combine([X, Y], C, X)
    assert_allclose(X, expected, atol=1e-12)


@pytest.mark.parametrize("rows", [50, (1 << 20) + 50])
def test_tiles(rows):
    random = np.random.default_rng(0)
    B = sp.random_array((rows, 10_000), density=3 / 10_000, format="csr", rng=0)
    left, (right, x) = random.random(rows), random.random((2, 10_000))
    tiles = Tiles.of(Block.of(B, slice(0, rows)).arrays(), left, right, np.float64, Shelf())
    tiles.multiply_vector(x, out := np.empty(rows))
    assert_allclose(out, left * (B @ (right * x)))
