import ast
import re

import numpy as np
import pytest

from dask_dirembed import DirectedEmbedding, EmbeddingWarning, InputError, embed
from dask_dirembed.options.keyword_messages import flags_to_keywords
from tests import graphs
from tests.helpers import ROOT


@pytest.mark.parametrize(
    ("command", "python"),
    [
        ("--regularization 0.25 ties", "`regularization=0.25` ties"),
        ("with --header or --no-header.", "with `header=True` or `header=False`."),
        ("-d 5 is too large. Lower -d.", "`dimensions=5` is too large. Lower `dimensions`."),
        ("Use --solver auto.", "Use `solver='auto'`."),
        ("--decimal , or --decimal .", "`decimal=','` or `decimal='.'`"),
        ("as in --missing NA.", "as in `missing='NA'`."),
        ("--where can filter", "`where` can filter"),
        ("Raise --memory-limit, add workers", "Raise the workers' memory limit, add workers"),
        ("the nodes' ids, by --where 'a -d b'", "the nodes' ids, by `where` 'a -d b'"),
        ("in a--where/b --unknown -5", "in a--where/b --unknown -5"),
    ],
)
def test_flags_become_keywords(command, python):
    assert flags_to_keywords(command) == python


def test_every_flag_in_a_message_has_python_words():
    # Python cannot reach the messages about these.
    command_only = {
        "--dry-run",
        "--lifetime",
        "--dashboard-address",
        "--no-dashboard",
        "--no",
        "--weighted",
    }
    seen = 0
    for path in set((ROOT / "dask_dirembed").rglob("*.py")) - set(ROOT.glob("*/cli/*.py")):
        if "--" not in (source := path.read_text("utf-8")):
            continue
        calls = [x for x in ast.walk(ast.parse(source)) if isinstance(x, ast.Call | ast.Return)]
        for node in (node for call in calls for node in ast.walk(call)):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                for flag in (
                    set(re.findall(r"(?<!\S)--[a-z][a-z-]*[a-z]", node.value)) - command_only
                ):
                    seen += 1
                    assert "--" not in flags_to_keywords(flag), f"{flag} in {path}"
    assert seen > 50


def test_errors_name_the_callers_own_parameters():
    with pytest.raises(InputError, match=r"`dimensions=9` is too large.*Lower `dimensions`"):
        embed(np.ones((4, 4)), 9)
    with pytest.raises(InputError, match=r"`n_components=9` is too large.*Lower `n_components`"):
        DirectedEmbedding(9).fit(np.ones((4, 4)))
    with pytest.raises(InputError, match="`random_state` must be"):
        DirectedEmbedding(random_state=-1).fit(np.ones((4, 4)))


def test_warnings_name_keywords_and_point_at_the_caller():
    edges = graphs.edge_table(graphs.tangle()).rename(columns={"weight": "trips"})
    with pytest.warns(EmbeddingWarning, match="`weight`, or add `unweighted=True`") as caught:
        embed(edges)
    assert caught[0].filename == __file__


def test_a_users_own_words_are_not_reworded(tmp_path):
    odd = "trips -d 5 --overwrite"
    with pytest.raises(InputError, match=f"{odd}.csv” does not exist"):
        embed(f"{odd}.csv")
    (tmp_path / f"{odd}.csv").write_text(f"src,dst,weight\n1,2,{odd}\n")
    with pytest.raises(InputError, match=f"{odd}.csv”, line 2.*{odd}.*`drop_invalid=True`"):
        embed(tmp_path)
    embed(np.ones((4, 4)), 1, out=tmp_path / odd)
    with pytest.raises(InputError, match=f"{odd}” already exists. Add `overwrite=True`"):
        embed(np.ones((4, 4)), 2, out=tmp_path / odd)
