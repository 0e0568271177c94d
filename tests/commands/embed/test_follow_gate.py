"""`--max-change`, which stops a run whose input has changed too much."""

import json
import os

import numpy as np
import pytest

from dask_dirembed import ChangeError, InputError, embed
from tests import graphs
from tests.helpers import contents, dirembed

A = graphs.planted([100] * 3, 0.4, 0.03)[0]


@pytest.mark.system
def test_half_the_input_missing_ends_with_5_and_changes_nothing(tmp_path):
    edges, out = tmp_path / "edges.parquet", tmp_path / "out"
    embed(A, out=out)
    graphs.edge_table(graphs.thinned(A, 0, 0.5)).to_parquet(edges)
    before = contents(out)
    command = ["embed", edges, "-o", out, "--follow", out, "--overwrite", "--json", "--max-change"]
    done = dirembed(*command, 0.3, status=5)
    assert "--max-change 1" in done.stderr
    assert "stage: solve" not in done.stderr
    assert contents(out) == before
    assert sorted(os.listdir(tmp_path)) == ["edges.parquet", "out"]
    assert json.loads(dirembed(*command, 1).stdout)["change"]["verdict"] == "broad"


def test_a_limit_needs_a_result_to_follow(tmp_path):
    done = dirembed("embed", "edges", "-o", tmp_path, "--max-change", 0.3, status=2)
    assert "Add --follow" in done.stderr


def test_a_verdict_can_be_the_limit():
    first = embed(A, max_change="none")
    embed(graphs.thinned(A, 0), follow=first, max_change="none")
    local = A.copy()
    local[7, 100:] = 1
    embed(local, follow=first, max_change="local")
    with pytest.raises(ChangeError, match=r"local.*most of all 7"):
        embed(local, follow=first, max_change="none")
    order = np.random.default_rng(0).permutation(300)
    embed(A[order][:, order], follow=first, max_change=0.01)
    with pytest.raises(ChangeError, match="broad"):
        embed(A[order][:, order], follow=first, max_change="local")


def test_a_wholly_different_graph_meets_the_limit_before_any_other_check():
    with pytest.raises(ChangeError, match="changed by 100"):
        embed(graphs.edge_table(A[:3, :3] + 1) + 1000, follow=embed(A), max_change=0.9)


@pytest.mark.parametrize("limit", [30, -1, "broad", "nan", True])
def test_a_limit_that_makes_no_sense_is_refused(limit):
    with pytest.raises(InputError, match="a share from 0 to 1"):
        embed(A, follow="earlier", max_change=limit)


def test_an_empty_path_does_not_lift_the_limit():
    with pytest.raises(InputError, match="`follow` must be"):
        embed(A, follow="", max_change=0.3)


def test_self_loops_count_as_a_change_only_if_they_are_kept():
    loops = A + 100 * np.eye(len(A))
    embed(loops, follow=embed(A), max_change="none")
    with pytest.raises(ChangeError, match=r"changed by 68\.\d%"):
        embed(loops, follow=embed(A, self_loops="keep"), max_change=0.3)
    assert 0.68 < 1 - A.sum() / loops.sum() < 0.69
