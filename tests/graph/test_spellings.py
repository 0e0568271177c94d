import pandas as pd
import pytest

from dask_dirembed.graph.ids import numbering, spellings
from tests.io.reading import Read, saved

RING = [(f"n{k}", f"n{(k + 1) % 50}") for k in range(50)]


def table(*rows):
    return pd.DataFrame([*RING, *rows], columns=["src", "dst"])


@pytest.fixture(params=["on the driver", "by hashes"], autouse=True)
def compared(request, monkeypatch):
    if request.param == "by hashes":
        monkeypatch.setattr(spellings, "_FEW_IDS", 0)
        monkeypatch.setattr(numbering, "_IDS_PER_FILE", 10)


@pytest.mark.parametrize(
    ("usual", "other"),
    [
        ("paris", "PARIS"),
        ("Zo\xe9", "Zoe\u0301"),
        ("AB1", "\uff21\uff22\uff11"),
        ("New York", " New\xa0 York\u200b"),
        ("Acme Inc", "Acme Inc."),
        ("007", "7"),
    ],
)
def test_two_spellings_draw_a_warning_and_can_be_merged(usual, other):
    edges = table((usual, "n0"), ("n1", usual), (other, "n0"))
    read = Read(edges)
    assert {usual, other} <= set(read.nodes)
    assert "1 id may be spelled in several ways" in read.warnings
    merged = Read(edges, merge_ids=True)
    assert merged.edges == dict.fromkeys(RING, 1) | {(usual, "n0"): 2, ("n1", usual): 1}
    assert (merged.nodes, merged.warnings) == (sorted(set(read.nodes) - {other}), "")


def test_ids_that_merely_resemble_each_other_draw_none():
    rows = [("Zoe", "Zo\xe9"), ("0a", "a"), ("1.5", "15"), ("NAN", "ALL"), ("Total Recall", "0")]
    assert not Read(table(*rows)).warnings
    assert not Read(pd.DataFrame({"src": ["NA", "ZA"], "dst": ["ZA", "BW"]})).warnings


@pytest.mark.parametrize(
    "name", ["Total", "Grand Total", "NULL", "nan", "\\N", "#N/A", "1.23457E+11"]
)
def test_names_of_no_node(name):
    read = Read(table(("n3", name)))
    assert repr(name) in read.warnings
    assert name in read.nodes


@pytest.mark.parametrize(("unit", "rounded"), [(10**4, True), (1, False), (10**9, False)])
def test_integers_that_keep_only_fifteen_digits(tmp_path, unit, rounded):
    ring = [(1345678901234567891 + 987654321987 * k) // unit * unit for k in range(9)]
    text = "".join(f"{a},{b}\n" for a, b in zip(ring, ring[1:] + ring[:1], strict=True))
    assert ("rounded" in Read(saved(tmp_path, text)).warnings) == rounded
