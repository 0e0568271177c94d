from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from dask_dirembed.linalg import products, wide_products
from dask_dirembed.linalg.matrix import Matrix
from dask_dirembed.linalg.partition import RowPartition
from dask_dirembed.linalg.spill import SpillBuffer
from dask_dirembed.linalg.terms import Block
from dask_dirembed.linalg.wide_products import multiply_in_place, multiply_wide
from tests.ranks import on_threads

N = 60
BOUNDS = [0, 1, 13, 30, 41, N]
B = sp.csr_array(
    sp.random_array((N, N), density=0.1, rng=0) * (np.arange(N) != 7)[:, None], dtype="f4"
)
DIAGONAL = np.float32(np.random.default_rng(0).random(N) * (np.arange(N) != 7))


def unit(X):
    return X / np.linalg.norm(X, axis=1, keepdims=True).clip(1e-20)


def block(width):
    """Rows of very different lengths."""
    random = np.random.default_rng(1)
    return np.float32(random.normal(size=(N, width)) * 10 ** random.uniform(-3, 3, (N, 1)))


def on_ranks(shares, work, room=np.inf, uncompiled=False):
    def run(comm):
        rows = RowPartition(comm, BOUNDS, uncompiled=uncompiled)
        blocks = [Block.of(B, slice(*BOUNDS[k : k + 2])) for k in rows.blocks]
        M = Matrix.from_blocks(rows, blocks, SpillBuffer())
        own = slice(rows.start, rows.stop)
        return work(replace(M, diagonal=DIAGONAL[own], spill=SpillBuffer(room)), own)

    found, sent = on_threads(shares, run)
    return np.vstack([X for X, _ in found]), sum(squares for _, squares in found), sent


@pytest.mark.parametrize("width", [16, 48, 64, 144])
@pytest.mark.parametrize("to_unit", [False, True])
@pytest.mark.parametrize("how", ["compiled", "uncompiled", "three ranks", "by columns"])
def test_products(monkeypatch, width, to_unit, how):
    monkeypatch.setattr(products, "_SMALL_HALO_BYTES", 0)
    X = block(width)

    def work(M, own):
        out = np.full_like(X[own], np.nan)
        return out, multiply_wide(M, X[own], out, to_unit)

    shares = [1] if "compiled" in how else [1, 2, 2]
    room = 0 if how == "by columns" else np.inf
    found, squares, _ = on_ranks(shares, work, room, how == "uncompiled")
    expected = (B + np.diag(DIAGONAL)) @ X.astype(float)
    assert squares == pytest.approx(np.square(expected).sum(), rel=1e-5)
    expected = unit(expected) if to_unit else expected
    assert (np.abs(found - expected) <= 1e-5 * np.abs(expected).max(axis=1, keepdims=True)).all()


@pytest.mark.parametrize("to_unit", [False, True])
@pytest.mark.parametrize("room", [0, np.inf])
def test_a_large_block_is_sent_in_half_the_bytes_and_loses_little(monkeypatch, to_unit, room):
    monkeypatch.setattr(products, "_SMALL_HALO_BYTES", 0)
    X = unit(block(144)) if to_unit else block(144)

    def work(M, own):
        out = X[own].copy()
        return out, multiply_in_place(M, out, np.empty_like(out), to_unit)

    expected = (B + np.diag(DIAGONAL)) @ X.astype(float)
    expected = unit(expected) if to_unit else expected
    errors, sizes = [], []
    for limit in (np.inf, 0):
        monkeypatch.setattr(wide_products, "EXACT_BYTES", limit)
        found, _, sent = on_ranks([1, 1], work, room)
        lengths = np.linalg.norm(expected, axis=1).clip(1e-20)
        errors.append(np.max(np.linalg.norm(found - expected, axis=1) / lengths))
        sizes.append(sum(map(sum, sent)))
    assert errors[0] < 1e-6 < errors[1] < 2e-4
    assert sizes[1] < 0.7 * sizes[0]


def test_selected_rows():
    X, selected = block(16), np.arange(N) % 3 == 2

    def work(M, own):
        M = replace(M, diagonal=None).select_rows(selected[own])
        out = M.rows.zeros(16, np.float32)
        return out, multiply_wide(M, X[own], out)

    assert_allclose(on_ranks([1, 2, 2], work)[0], (B @ X)[selected], rtol=1e-4, atol=1e-4)
