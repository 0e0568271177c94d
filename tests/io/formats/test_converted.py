import io
import sys
import tarfile
import zipfile

import dask.dataframe as dd
import igraph
import networkx as nx
import pandas as pd
import polars as pl
import pytest

from dask_dirembed import InputError, embed
from tests.io.reading import Read, saved

EDGES = {("Zoé", "b c"): 1.5, ("b c", "d"): 2, ("d", "Zoé"): 3, ("d", "b c"): 4}
FRAME = pd.DataFrame([(*pair, x) for pair, x in EDGES.items()], columns=["src", "dst", "weight"])
CSV = FRAME.to_csv(index=False).encode()
WRITERS = {
    "graphml": nx.write_graphml,
    "gml": nx.write_gml,
    "gexf": nx.write_gexf,
    "net": nx.write_pajek,
}


def graph(kind=nx.DiGraph):
    result = kind()
    result.add_weighted_edges_from(FRAME.to_numpy())
    result.add_node("alone")
    return result


@pytest.mark.parametrize("packed", ["", ".gz"])
@pytest.mark.parametrize("ending", WRITERS)
def test_graph_files(tmp_path, ending, packed):
    WRITERS[ending](graph(), tmp_path / f"g.{ending}{packed}")
    read = Read(tmp_path)
    assert (read.edges, read.warnings) == (EDGES, "")
    assert "alone" in read.nodes


@pytest.mark.parametrize("ending", WRITERS)
def test_undirected_graph_files(tmp_path, ending):
    WRITERS[ending](nx.MultiGraph([(1, 2), (1, 2), (2, 3)]), tmp_path / "g")
    assert Read(tmp_path / "g").edges == {(1, 2): 2, (2, 1): 2, (2, 3): 1, (3, 2): 1}


@pytest.mark.parametrize("ending", ["graphml", "gml", "gexf"])
def test_truncated_graph_files(tmp_path, ending):
    WRITERS[ending](graph(), tmp_path / "g")
    with pytest.raises(InputError, match="truncated"):
        Read(saved(tmp_path, (tmp_path / "g").read_bytes()[:-40]))


@pytest.mark.parametrize(
    "text",
    [
        '<graphml><key id="w" for="edge" attr.name="weight"><default>5</default></key>'
        '<graph edgedefault="directed"><edge source="a" target="b"/>'
        '<edge source="b" target="c" directed="false"><data key="w">2</data></edge>'
        "</graph></graphml>",
        '<gexf><graph defaultedgetype="directed"><edges><edge source="a" target="b" weight="5"/>'
        '<edge source="b" target="c" type="undirected" weight="2"/></edges></graph></gexf>',
        '% note\n*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n*Arcs\n1 2 4\n*Edges\n2 3 2\n*Arcslist\n1 2\n',
        "Source,Target,Type,Weight\na,b,Directed,5\nb,c,Undirected,2\n",
    ],
)
def test_directed_and_undirected_edges_together(tmp_path, text):
    assert Read(saved(tmp_path, text)).edges == {("a", "b"): 5, ("b", "c"): 2, ("c", "b"): 2}


def test_undirected_rows_of_typed_tables(tmp_path):
    frame = pd.DataFrame({"src": [1, 2], "dst": [2, 3], "type": ["directed", "undirected"]})
    frame.to_parquet(tmp_path / "e.parquet")
    for edges in (frame, tmp_path / "e.parquet"):
        assert Read(edges).edges == {(1, 2): 1, (2, 3): 1, (3, 2): 1}


def test_gml_with_a_repeated_edge_and_another_name_for_its_weight(tmp_path):
    edge = "edge [ source 1 target 2 value 3 ]"
    path = saved(tmp_path, f"graph [ directed 1 node [ id 1 ] node [ id 2 ] {edge} {edge} ]")
    assert "'value'" in Read(path).warnings
    assert Read(path, weight="value").edges == {(1, 2): 6}


def test_an_edge_list_is_one_whatever_it_is_called(tmp_path):
    assert Read(saved(tmp_path, CSV, "edges.net")).edges == EDGES


def test_networkx_dictionaries(tmp_path):
    given = graph()
    given.add_edge("Zoé", "d", colour="{red}")
    nx.write_edgelist(given, tmp_path / "g", delimiter=";")
    assert Read(tmp_path / "g").edges == EDGES | {("Zoé", "d"): 1}


def archive(path, members):
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as packed:
            for name, data in members.items():
                packed.writestr(name, data)
        return path
    with tarfile.open(path, "w" if path.suffix == ".tar" else f"w:{path.suffix[1:]}") as packed:
        for name, data in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            packed.addfile(member, io.BytesIO(data))
    return path


@pytest.mark.parametrize("name", ["a.zip", "a.tar", "a.tar.gz", "a.tar.xz"])
def test_archives(tmp_path, name):
    parts = {f"t/year={k}/0.parquet": FRAME[k::2].to_parquet() for k in (0, 1)}
    other_files = {
        "__MACOSX/._edges.csv": b"\0",
        "nodes.csv": b"id,name\n1,a\n",
        "README": b"Hello",
    }
    for members in ({"../up.data": CSV}, parts, {"x/edges.csv": CSV} | other_files):
        assert Read(archive(tmp_path / name, members)).edges == EDGES
    assert [path.name for path in tmp_path.iterdir()] == [name]
    path = archive(tmp_path / name, {"a.csv": CSV, "b.csv": CSV + b"x,y,-1\n"})
    assert Read(path, member="a.*").edges == EDGES
    with pytest.raises(InputError, match=f"{name}/b.csv, line 6"):
        Read(path)
    with pytest.raises(InputError, match="truncated"):
        Read(saved(tmp_path, path.read_bytes()[: 1024 if name == "a.tar" else -60], name))


def test_workbooks(tmp_path, monkeypatch):
    with pd.ExcelWriter(tmp_path / "b.xlsx") as book:
        pd.DataFrame({"src": [1], "dst": [2], "weight": [1.554]}).to_excel(book, sheet_name="2023")
        FRAME.to_excel(book, sheet_name="2024", startrow=3, startcol=2, index=False)
    with pytest.raises(InputError, match=r"2023, 2024\. Choose with --sheet"):
        Read(tmp_path)
    assert Read(tmp_path, sheet="2024").edges == EDGES
    assert Read(tmp_path, sheet="2023").edges == {(1, 2): 1.554}
    saved(tmp_path, "src,dst\n5,6\n")
    assert Read(tmp_path).edges == {(5, 6): 1}
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(InputError, match=r"\[workbooks\]"):
        Read(tmp_path / "b.xlsx")


def test_positions_in_a_workbook(tmp_path):
    pd.DataFrame({"node": ["Zoé", "b c", "d"], "x": [1, 2, 4]}).to_excel(tmp_path / "n.xlsx")
    nodes = embed(FRAME, 1, positions=tmp_path / "n.xlsx").nodes.compute()
    assert list(nodes["position_x"]) == [1, 2, 4]


def categorical():
    return pl.from_pandas(FRAME).with_columns(pl.col("src", "dst").cast(pl.Categorical))


@pytest.mark.parametrize(
    "make",
    [
        categorical,
        lambda: categorical().lazy(),
        lambda: igraph.Graph.DataFrame(FRAME, use_vids=False),
        lambda: FRAME.groupby(["src", "dst"]).sum(),
        lambda: FRAME.set_axis(["a", "b", "n"], axis=1).groupby(["a", "b"]).n.sum(),
        lambda: FRAME.set_index(["dst", "src"]).weight.rename(None),
        lambda: pd.Series(EDGES),
        lambda: dd.from_pandas(FRAME, 2).groupby(["src", "dst"]).weight.sum(),
    ],
)
def test_objects_in_python(make):
    read = Read(make())
    assert (read.edges, read.warnings) == (EDGES, "")
