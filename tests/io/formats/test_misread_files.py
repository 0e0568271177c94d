import zipfile

import pandas as pd
import pytest

from dask_dirembed import InputError
from dask_dirembed.io.nodes.node_table import NodeTable
from tests.io.reading import Read, saved

ROWS = pd.DataFrame({"src": [1, 1, 2], "dst": [2, 3, 3], "weight": [4, 5, 6]})
EDGES = {(1, 2): 4, (1, 3): 5, (2, 3): 6}


def test_unused_labels_in_gexf_draw_a_warning(tmp_path):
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


def test_merged_cells_belong_to_all_their_rows(tmp_path):
    ROWS.set_index(["src", "dst"]).to_excel(tmp_path / "a.xlsx", startrow=2, startcol=1)
    read = Read(tmp_path / "a.xlsx")
    assert read.edges == EDGES
    assert "fills 1 blank cell" in read.warnings


def test_sheets_of_nodes_and_of_far_notes(tmp_path):
    path = tmp_path / "a.xlsx"
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        ROWS.to_excel(book, sheet_name="edges", index=False)
        pd.DataFrame({"id": [1], "x": [0.5]}).to_excel(book, sheet_name="Nodes", index=False)
        notes = book.book.create_sheet("notes")
        notes["A1"] = notes["XFD400"] = "note"
    assert Read(path).edges == EDGES
    assert NodeTable(path, "--positions").schema.names == ["id", "x"]
    with pytest.raises(InputError, match="reaches to XFD400"):
        Read(path, sheet="notes")


def test_a_file_that_an_archive_holds_twice(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for folder in ("new", "old"):
            archive.writestr(f"{folder}/may.csv", ROWS.to_csv(index=False))
    assert "a.zip/old/may.csv are identical" in Read(tmp_path / "a.zip").warnings
    assert Read(tmp_path / "a.zip", member="new/*").edges == EDGES


def test_an_archive_that_would_fill_the_disk(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", b"\n" * (40 << 20))
    with pytest.raises(InputError, match="500 times its size"):
        Read(tmp_path / "a.zip")
