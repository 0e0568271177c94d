"""Tables that mean something else than edges from their first column to their second."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.sparse as sp

from dask_dirembed import InputError, embed, recommend
from dask_dirembed.graph.misreadings import EdgeUse
from tests import graphs
from tests.io.reading import Read, saved

ENDS = {"source": "home", "target": "away"}


def season(seed, teams=20, games=760):
    """Games between teams of several strengths, with their goals."""
    random = np.random.default_rng(seed)
    home, away = random.integers(0, teams, (2, games))
    lead = (home - away) / teams
    goals = random.poisson(np.exp([0.4 + lead, 0.1 - lead]))
    table = pd.DataFrame({"home": home, "away": away, "x": goals[0], "y": goals[1]})
    return table[home != away]


OUTCOMES = {
    "id": lambda t: np.where(t.x > t.y, t.home, t.away),
    "column's name": lambda t: np.select([t.x > t.y, t.x < t.y], ["HOME", "AWAY"], "tie"),
    "code": lambda t: np.select([t.x > t.y, t.x < t.y], ["1-0", "0-1"], "1/2"),
    "boolean": lambda t: t.x > t.y,
    "margin": lambda t: t.x - t.y,
}


@pytest.mark.parametrize("kind", OUTCOMES)
@pytest.mark.parametrize("form", ["frame", "parquet", "csv"])
def test_a_column_that_says_who_won_is_found_by_its_values(tmp_path, kind, form):
    games = season(0)
    table = games[["home", "away"]].assign(z=OUTCOMES[kind](games))
    if form != "frame":
        getattr(table, f"to_{form}")(table := tmp_path / f"games.{form}", index=False)
    warnings = Read(table, **ENDS).warnings
    assert "'z' seems to say which end won" in warnings
    assert "Use one with --weight" not in warnings


@pytest.mark.parametrize("seed", range(5))
def test_scores_are_told_from_other_pairs_of_numbers(seed):
    games = season(seed)
    for weight in (None, "x"):
        warnings = Read(games, weight=weight, **ENDS).warnings
        assert "seem to hold the two ends' scores" in warnings
        assert "'x'" in warnings
        assert "'y'" in warnings
    random = np.random.default_rng(seed)
    size = random.random(20)
    others = games.assign(
        x=random.permutation(games.x),
        y=random.permutation(games.y),
        home_size=size[games.home],
        away_size=size[games.away],
        derby=(games.home < 10) & (games.away < 10),
        weather=random.choice(["dry", "wet"], len(games)),
        host=games.home,
    )
    assert "seem" not in Read(others, **ENDS).warnings


def test_a_weight_that_says_who_won_is_found_and_a_filter_on_it_is_respected():
    games = season(0).eval("won = (x > y) * 1")[["home", "away", "won"]]
    assert "'won' seems to say" in Read(games, weight="won", **ENDS).warnings
    assert not Read(games, where="won == 1", unweighted=True, **ENDS).warnings


def test_edges_from_losers_to_winners_are_not_queried():
    games = season(0).query("x != y")
    ordered = np.where(games.x > games.y, games[["away", "home", "y", "x"]].T, games.T).T
    assert not Read(
        pd.DataFrame(ordered, columns=["src", "dst", "a", "b"]), unweighted=True
    ).warnings


def test_odd_unused_columns_do_no_harm():
    edges = {"src": [0, 1], "dst": [1, 2]}
    assert not Read(pd.DataFrame(edges | {"mixed": [1, "a"], "lists": [[1], [2, 3]]})).warnings
    assert not Read(pa.table(edges | {"bytes": [b"\xff", b""], "nulls": [None] * 2})).warnings


def test_a_header_whose_names_recur_in_another_column(tmp_path):
    rows = "".join(f"{a},{b},model_{'ab'[a < b]}\n" for a in "xyz" for b in "xyz" if a != b)
    read = Read(saved(tmp_path, f"model_a,model_b,winner\n{rows}"))
    assert read.nodes == ["x", "y", "z"]
    assert "'winner' seems to say which end won" in read.warnings


def test_the_axes_of_a_crosstab_count_as_its_columns_names():
    games = season(0).query("x > y")
    wins = pd.crosstab(games.home.rename("winner"), games.away.rename("loser"))
    assert "the losers have the highest" in " ".join(
        embed(wins, direction=True).manifest["warnings"]
    )
    bought = wins.rename_axis(index="customer", columns="product")
    assert "two kinds of node" in Read(bought).warnings


def test_edges_that_all_run_from_the_lower_id():
    def warnings(A):
        return Read(graphs.edge_table(A), EdgeUse.DIRECTION).warnings

    once, order = np.triu(graphs.tangle()), np.random.default_rng(0).permutation(110)
    assert "from the lower id to the higher" in warnings(once)
    tree = np.arange(300)[:, None] == (np.arange(300) - 1) // 2
    two_sided = np.kron([[0, 1], [0, 0]], graphs.tangle())
    for A in (once[order][:, order], once + once.T, once.T, tree * 1, two_sided):
        assert not warnings(A)


def purchases(seed, users=200, items=300):
    random = np.random.default_rng(seed)
    return pd.DataFrame(
        {"src": np.repeat(range(users), 20), "dst": random.choice(items, 20 * users)}
    )


@pytest.mark.parametrize("seed", range(3))
def test_users_and_items_that_share_numbers_are_told_from_a_crawl(seed):
    bought = purchases(seed) + 1
    assert "sources are numbered up to 200, and the targets up to 300" in Read(bought).warnings
    assert "two kinds" in Read(bought.set_axis(["dst", "src"], axis=1)).warnings
    assert not Read(bought, bipartite=False).warnings
    assert not Read(bought.query("src != dst")).warnings  # a crawl that stopped at page 200
    assert not Read(purchases(seed, users=300)).warnings


@pytest.mark.parametrize("labelled", [False, True])
def test_a_matrix_may_have_two_kinds_of_node(labelled):
    A = np.array([[1, 0, 2, 5], [0, 3, 0, 1], [4, 1, 1, 0]])
    matrix = pd.DataFrame(A, [1, 2, 3], [1, 2, 3, 4]) if labelled else sp.csr_array(A)
    read = Read(matrix, bipartite=True)
    assert (read.counts["source_nodes"], read.counts["target_nodes"]) == (3, 4)
    assert read.edges == {(i + labelled, j + labelled): A[i, j] for i, j in np.argwhere(A)}
    with pytest.raises(InputError, match="two kinds of node, add"):
        Read(sp.csr_array(A))


def test_recommend_says_what_it_does_with_weights():
    def warnings(**columns):
        return Read(purchases(0, 300).assign(**columns), EdgeUse.LINKS).warnings

    stars = np.arange(6000) % 5 + 1
    assert not warnings(stars=stars)
    assert not warnings(weight=2)
    assert "a 'weight' of 1 counts as much as one of 5" in warnings(weight=stars)
    assert "1,200 rows of weight 0" in warnings(weight=(stars > 1) * 1)


def test_one_edge_between_two_users_is_announced():
    bought = purchases(0, 60, 40) + np.array([0, 1000])
    stray = pd.concat([bought, pd.DataFrame({"src": [1], "dst": [2]})])
    for edges, is_announced in ((bought, False), (stray, True)):
        assert ("But for 1 edge" in " ".join(recommend(edges).manifest["warnings"])) == is_announced


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("*Intra\n1 10 11 1\n2 11 12 1\n", "several layers"),
        ('*Vertices 2\n1 "a"\n2 "b"\n*Links\n1 2 1\n', r"\*Links, which is not Pajek's"),
        ('*Vertices\n1 "a"\n2 "b"\n*Arcs\n1 2 1\n', "lacks their number"),
        ("path;n;value;lost\nads > mail;1;2.5;7\nmail;2;3.5;9\n", "'path' is a walk.*wide.walks"),
    ],
)
def test_refusals_name_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        Read(saved(tmp_path, text))


def test_trackmates_extra_header_rows_are_skipped(tmp_path):
    header = "TRACK_ID,POSITION_T,POSITION_X,POSITION_Y\n" + "Track ID,T,X,Y\n" * 2
    rows = ",(sec),(micron),(micron)\n" + "".join(f"0,{k},{k}.5,0.5\n" for k in range(5))
    read = Read(saved(tmp_path, header + rows), tracks=header.split()[0], cell=1)
    assert (read.counts["rows_read"], len(read.edges)) == (5, 4)


def test_weights_too_small_for_float64_are_refused():
    with pytest.raises(InputError, match="multiply all weights"):
        embed(graphs.tangle() * 1e-310)
