import zipfile

import pandas as pd
import pytest

from dask_dirembed import InputError
from dask_dirembed.io.nodes.table import NodeTable
from tests.io.reading import Read, saved

pytestmark = pytest.mark.usefixtures("on_threads")

ROWS = pd.DataFrame({"src": [1, 1, 2], "dst": [2, 3, 3], "weight": [4, 5, 6]})
EDGES = {(1, 2): 4, (1, 3): 5, (2, 3): 6}


def test_labels_in_gexf_are_announced(tmp_path):
    nodes = '<node id="1" label="Ann"/><node id="2" label="Bo"/>'
    text = f'<gexf><graph>{nodes}<edge source="1" target="2"/></graph></gexf>'
    read = Read(saved(tmp_path, text, "a.gexf"))
    assert read.nodes == [1, 2]
    assert "'Ann', were left out" in read.warnings


def test_deep_lists_in_gml(tmp_path):
    with pytest.raises(InputError, match="too deeply"):
        Read(saved(tmp_path, "graph [ " + "x [ " * 3000 + "] " * 3001, "a.gml"))


def test_a_header_that_r_has_respelled(tmp_path):
    rows = "New York,0,1,0,0\n7,0,0,2,0\nSt-Malo,0,0,0,3\nOslo,4,0,0,0\n"
    read = Read(saved(tmp_path, ",New.York,X7,St.Malo,Oslo\n" + rows))
    ring = ["New York", "7", "St-Malo", "Oslo", "New York"]
    assert read.edges == {(ring[k], ring[k + 1]): k + 1 for k in range(4)}
    assert "spelled as R does" in read.warnings
