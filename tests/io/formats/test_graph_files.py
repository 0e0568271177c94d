"""What the rules of GML, GraphML, GEXF and Pajek allow, beyond what NetworkX writes."""

import pytest

from dask_dirembed import InputError
from tests.io.reading import Read, saved

KEY = '<key id="w" for="edge" attr.name="weight"/>'
EDGE = '<edge source="1" target="2"/>'
VERTICES = "*Vertices 3\n"


def gml(edges, top=""):
    return f"{top}graph [\ndirected 1 node [ id 1 ] node [ id 2 ] node [ id 3 ]\n{edges}\n]"


def graphml(inside, keys=KEY):
    return f'<graphml>{keys}<graph edgedefault="directed">{inside}</graph></graphml>'


def weighted(*values):
    data = "".join(f'<data key="w">{x}</data>' for x in values)
    return f'<edge source="1" target="2">{data}</edge>'


def gexf(values, default="", kind="directed"):
    attribute = f'<attribute id="0" title="Weight">{default}</attribute>'
    values = "".join(f'<attvalue for="0" value="{x}" start="{x}"/>' for x in values)
    return (
        f'<gexf><graph defaultedgetype="{kind}"><attributes class="edge">{attribute}</attributes>'
        f'<edges><edge source="1" target="2"><attvalues>{values}</attvalues></edge></edges>'
        "</graph></gexf>"
    )


READ = {
    "gml exponent": (gml("edge [ source 1 target 2 weight 5e-05 ]"), {(1, 2): 5e-5}),
    "gml quote in a comment": (
        gml('# a 5" pipe\nedge [ source 1 target 2 label "a"\n]'),
        {(1, 2): 1},
    ),
    "gml header": (
        gml("edge [ source 1 target 2 ]", 'Version 1\ncomment "a graph [ of pipes"\n'),
        {(1, 2): 1},
    ),
    "gml mixed": (
        gml("edge [ source 1 target 2 ] edge [ source 2 target 3 directed 0 ]"),
        {(1, 2): 1, (2, 3): 1, (3, 2): 1},
    ),
    "graphml nested": (
        graphml(
            '<node id="1"><graph edgedefault="undirected"><edge source="2" target="3"/></graph>'
            f"</node>{EDGE}"
        ),
        {(1, 2): 1, (2, 3): 1, (3, 2): 1},
    ),
    "graphml default of the graph": (
        graphml(EDGE, '<key id="g" for="graph" attr.name="weight"><default>9</default></key>'),
        {(1, 2): 1},
    ),
    "graphml markup in data": (
        graphml(f'<data key="x"><edge source="2" target="3"/></data>{EDGE}'),
        {(1, 2): 1},
    ),
    "gexf default": (gexf([], "<default>9</default>"), {(1, 2): 9}),
    "gexf own value": (gexf([4], "<default>9</default>"), {(1, 2): 4}),
    "gexf capitals": (gexf([4], kind="Directed"), {(1, 2): 4}),
    "pajek two modes": ("*Vertices 3 1\n*Matrix\n4 5\n", {(1, 2): 4, (1, 3): 5}),
    "pajek drawing": (f"{VERTICES}*Arcs\n1 2 c Blue\n2 3 4 c Red\n", {(1, 2): 1, (2, 3): 4}),
    "pajek one relation": (
        f'{VERTICES}*Arcs :1 "a"\n1 2\n*Edges :1 "a"\n2 3\n',
        {(1, 2): 1, (2, 3): 1, (3, 2): 1},
    ),
    "pajek long preamble": ("% a note\n" * 600 + f"{VERTICES}*Arcs\n1 2\n", {(1, 2): 1}),
}
WARNED = {
    "gml weight left out": (
        gml("edge [ source 1 target 2 weight 4 ] edge [ source 1 target 2 ]"),
        5,
        "no weight for 1 edge",
    ),
    "gml two weights": (gml("edge [ source 1 target 2 weight 3 Weight 4 ]"), 4, "several values"),
    "graphml two weights": (graphml(weighted(3, 4)), 4, "several values"),
    "gexf periods": (gexf([3, 4]), 4, "several values"),
    "pajek relations": (f"{VERTICES}*Arcs :1\n1 2 3\n*Arcs :2\n1 2 4\n", 7, "2 relations"),
    "pajek matrices": ("*Vertices 2\n" + "*Matrix\n0 1\n0 0\n" * 2, 2, "2 relations"),
    "networkx hashtag": ("1 2 {'weight': 4}\n#a 2 {'weight': 3}\n", 4, "--no-comments"),
}
REFUSED = {
    "gml two graphs": (gml("") + gml(""), "several graphs"),
    "gml unknown node": (gml("edge [ source 1 target 7 ]"), "no node 7"),
    "gml node twice": (gml("node [ id 1 ]"), "two nodes"),
    "gml decimal comma": (gml("edge [ source 1 target 2 weight 1,2,5 ]"), "1,2,5"),
    "graphml two graphs": (graphml(f"{EDGE}</graph><graph>{EDGE}"), "several graphs"),
    "graphml hyperedge": (graphml(f"{EDGE}<hyperedge/>"), "hyperedges"),
    "graphml locator": (graphml(f'{EDGE}<node id="1"><locator/></node>'), "another file"),
    "graphml direction": (graphml('<edge source="1" target="2" directed="no"/>'), "'no'"),
    "graphml empty weight": (graphml(weighted(3) + weighted("")), "weight"),
    "graphml encoding": (f'<?xml version="1.0" encoding="x"?>{graphml(EDGE)}', "--encoding"),
    "graphml depth": (graphml(EDGE + "<a>" * 99 + "</a>" * 99), "too deeply"),
    "pajek rows": (f"{VERTICES}*Matrix\n0 1 0\n0 0 1\n", "2 of its 3 rows"),
    "pajek columns": (f"{VERTICES}*Matrix\n0 1\n0\n0 0 1\n", "line 3.*2 cells"),
    "pajek weight": (f"{VERTICES}*Arcs\n1 2 3\n2 3 NA\n", "weight"),
    "networkx depth": ("1 2 {'weight': " + "-" * 5000 + "1}\n", "line 1"),
}


@pytest.mark.parametrize(("text", "edges"), READ.values(), ids=READ)
def test_read(tmp_path, text, edges):
    read = Read(saved(tmp_path, text, "g"))
    assert (read.edges, read.warnings) == (edges, "")


@pytest.mark.parametrize(("text", "weight", "warning"), WARNED.values(), ids=WARNED)
def test_read_with_a_warning(tmp_path, text, weight, warning):
    read = Read(saved(tmp_path, text, "g"))
    assert read.edges == {(1, 2): weight}
    assert warning in read.warnings


@pytest.mark.parametrize(("text", "error"), REFUSED.values(), ids=REFUSED)
def test_refused(tmp_path, text, error):
    with pytest.raises(InputError, match=error):
        Read(saved(tmp_path, text, "g"))


@pytest.mark.parametrize("encoding", ["Shift_JIS", "UTF-16"])
def test_xml_in_its_declared_encoding(tmp_path, encoding):
    text = f'<?xml version="1.0" encoding="{encoding}"?>'
    text += graphml('<edge source="東京" target="大阪"/>')
    assert Read(saved(tmp_path, text.encode(encoding), "g")).edges == {("東京", "大阪"): 1}


def test_one_of_several_relations(tmp_path):
    path = saved(tmp_path, f'{VERTICES}*Arcs :1 "likes"\n1 2\n*Arcs :2 "dislikes"\n2 3\n', "g")
    read = Read(path, where="relation == 'likes'")
    assert (read.edges, read.warnings) == ({(1, 2): 1}, "")


def test_gpx_files_of_one_name_are_two_tracks(tmp_path):
    for owner, lon in enumerate((0.5, 2.5)):
        fix = '<trkpt lon="{}" lat="0.5"><time>2024-01-01T0{}:00:00Z</time></trkpt>'
        fixes = "".join(fix.format(lon + k, 2 * k + owner) for k in (0, 1))
        (folder := tmp_path / str(owner) / "runs").mkdir(parents=True)
        saved(folder, f"<gpx><trk><trkseg>{fixes}</trkseg></trk></gpx>", "1.gpx")
    assert Read(tmp_path, tracks="id,time,lon,lat", cell="1").counts["transitions"] == 2
