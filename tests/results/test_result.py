import json

import pandas as pd
import pytest

from dask_dirembed import ConvergenceError, InputError, embed, load
from dask_dirembed.manifest.embedding import EMBEDDING
from dask_dirembed.results import publish, stored_result
from dask_dirembed.results.stored_result import StoredResult
from tests import graphs
from tests.dense import assert_follows_the_method
from tests.helpers import ROOT, contents


@pytest.fixture
def out(tmp_path):
    embed(graphs.dag(), 2, out=tmp_path / "out")
    return tmp_path / "out"


def test_pandas_reads_a_result(out):
    nodes = pd.read_parquet(out)
    assert list(nodes) == [
        *("node", "component", "phi_1", "phi_2", "field_1", "field_2", "flow_1", "flow_2"),
        *("density", "stationary", "divergence", "out_weight", "in_weight", "self_weight"),
    ]
    assert set(nodes.dtypes[2:].astype(str)) == {"float64"}


@pytest.mark.parametrize("can_swap", [True, False])
def test_overwrite_replaces_a_result(out, monkeypatch, can_swap):
    if not can_swap:
        monkeypatch.setattr(publish, "_swap", lambda *_: False)
    with pytest.raises(InputError, match="overwrite=True"):
        embed(graphs.hub(), out=out)
    embed(graphs.hub(), out=out, overwrite=True)
    assert_follows_the_method(load(out), graphs.hub())
    assert list(out.parent.iterdir()) == [out]


def test_a_failure_leaves_the_earlier_result(out):
    before = contents(out)
    with pytest.raises(ConvergenceError):
        embed(graphs.ring(), out=out, overwrite=True, solver="lanczos", max_iterations=5)
    assert contents(out) == before
    assert list(out.parent.iterdir()) == [out]


@pytest.mark.parametrize("name", ["thesis.tex", "_manifest.json"])
def test_overwrite_spares_a_folder_that_is_no_result(tmp_path, name):
    (tmp_path / name).write_text('{"format_version": 1}')
    with pytest.raises(InputError, match="not a result"):
        embed(graphs.dag(), out=tmp_path, overwrite=True)
    assert list(contents(tmp_path)) == [name]


def test_overwrite_spares_files_added_to_a_result(out):
    (out / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match=r"notes\.txt"):
        embed(graphs.hub(), out=out, overwrite=True)


def test_a_result_with_a_missing_part_does_not_load(out):
    (out / "part-00000.parquet").unlink()
    with pytest.raises(InputError, match="missing"):
        load(out)


def test_a_later_format_is_refused(out):
    manifest = load(out).manifest | {"format_version": 2}
    (out / "_manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(InputError, match="Upgrade"):
        load(out)


def test_a_result_replaced_after_loading_is_not_mixed_in(out):
    result = load(out)
    embed(graphs.hub(), 2, out=out, overwrite=True)
    with pytest.raises(InputError, match="has changed since its result was opened"):
        result.coordinates.compute()


@pytest.mark.parametrize(
    "read",
    [
        lambda stored: stored.parts[0].read(),
        lambda stored: stored.column_names(),
        lambda stored: stored.node_splits(["phi_1"]),
    ],
)
def test_every_reader_is_pinned_to_the_version_that_was_opened(out, read):
    stored = StoredResult.open(out, EMBEDDING)
    embed(graphs.dag(), 2, alpha=0, out=out, overwrite=True)
    with pytest.raises(InputError, match="has changed since"):
        read(stored)


@pytest.mark.parametrize("d", [2, 3])
def test_a_result_that_is_replaced_while_it_is_opened_is_refused(out, monkeypatch, d):
    """With the same d, the parts can have the same size, so only the manifests tell them apart."""
    open_parts = stored_result._open_parts

    def after_another_run(*arguments):
        monkeypatch.undo()
        embed(graphs.dag(), d, alpha=0, out=out, overwrite=True)
        return open_parts(*arguments)

    monkeypatch.setattr(stored_result, "_open_parts", after_another_run)
    with pytest.raises(InputError, match="has changed since"):
        load(out)


def test_format_1_as_first_released_still_opens():
    result = load(ROOT / "tests/results/format-1")
    assert_follows_the_method(result, graphs.three_nodes())
    assert result.coordinates.compute().shape == (4, 2)
