import pytest

from dask_dirembed import embed
from tests.helpers import SHARED, needs_real_graphs
from tests.io.reading import Read

pytestmark = needs_real_graphs

DATA = SHARED / "data"


@pytest.mark.parametrize(
    ("name", "options", "counts"),
    [
        ("email-Eu-core.txt", {}, {"nodes": 1005, "nodes_embedded": 986, "self_loops": 642}),
        ("cora_edgelist.txt", {}, {"nodes": 2708, "nodes_embedded": 2485}),
        ("polblogs.mtx", {}, {"nodes": 1490, "nodes_embedded": 1222}),
        ("herm_full_edgelist.csv", {}, {"nodes": 448, "nodes_embedded": 448}),
        ("mvad.csv", {"wide_walks": "Jul.93:Jun.99"}, {"nodes": 6, "transitions": 50_552}),
    ],
)
def test_counts(name, options, counts):
    assert counts.items() <= embed(DATA / name, 2, **options).manifest["counts"].items()


@pytest.mark.parametrize(
    ("name", "options", "twin"),
    [("wiki-Vote.txt", {}, "wiki-vote"), ("routes.dat", {"source": 3, "target": 5}, "routes")],
)
def test_text_gives_what_parquet_does(name, options, twin):
    text, parquet = Read(DATA / name, **options), Read(DATA / f"{twin}.parquet")
    assert (text.nodes, text.edges) == (parquet.nodes, parquet.edges)
