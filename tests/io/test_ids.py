import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dask_dirembed.io.ids import canonical_labels, parse_integers
from tests.io.reading import Read, saved

NAMES = ["07", "+7", "-0", "7.", "7.5", "1.000", "7,0", "1.5e+00", "1e5", "1e+16", "e+05", "", "x"]
SEVENS = ["7", "7.0", "7.00", "7e+00", "7.000000000000000000e+00"]


@settings(max_examples=200)
@given(st.integers(-(2**53) + 1, 2**53 - 1))
def test_every_way_to_print_a_whole_float_is_that_integer(n):
    spellings = [str(n), f"{n:.1f}", f"{n:.2f}", f"{n:.6f}", f"{n:.18e}", f"{n:.15e}"]
    assert canonical_labels(spellings) == [str(n)] * 6
    assert parse_integers(pa.array(spellings, pa.large_string()), True)[0].to_pylist() == [n] * 6


def test_anything_else_keeps_its_spelling():
    assert canonical_labels([*NAMES, "1e+05", "1.25e+02"]) == [*NAMES, "100000", "125"]


@pytest.mark.parametrize("seven", [*SEVENS, "7,0"])
def test_filters_walks_and_gaps_accept_every_spelling_of_a_number(tmp_path, seven):
    edges = saved(tmp_path, f"src;dst\n1;2\n{seven};2\n2;3\n")
    assert Read(edges).edges == {(1, 2): 1, (7, 2): 1, (2, 3): 1}
    assert Read(edges, where="src != 7").edges == {(1, 2): 1, (2, 3): 1}
    log = saved(tmp_path, f"id;t;state\n7;1;1\n{seven};2;2\n7;3;{seven}\n7;4;3\n", "log.csv")
    assert Read(log, walks="id,t,state", missing="7").edges == {(1, 2): 1}


@pytest.mark.parametrize("seven", SEVENS)
def test_matrix_labels_accept_every_spelling_of_a_number(tmp_path, seven):
    matrix = saved(tmp_path, f",1,2,7\n1,0,1,0\n2,0,0,2\n{seven},3,0,0\n")
    assert Read(matrix).edges == {(1, 2): 1, (2, 7): 2, (7, 1): 3}


@pytest.mark.parametrize("other", ["1e+05", "100000.0"])
def test_a_walk_in_two_spellings_is_one_in_a_typed_table_too(other):
    log = pa.table({"id": ["100000", other, "100000"], "t": [1, 2, 3], "state": [4, 5, 6]})
    assert Read(log, walks="id,t,state").edges == {(4, 5): 1, (5, 6): 1}
