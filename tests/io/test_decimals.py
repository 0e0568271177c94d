"""Ids in decimals that no int64 holds, as Spark and warehouses keep hashes."""

from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dask_dirembed import InputError, embed, transform
from dask_dirembed.commands.report.colours import as_numbers
from tests.dense import table
from tests.io.reading import Read

HASHES = [k * (2**64 // 13) + 5 for k in range(12)]
HUGE = [(k - 3) * (10**37 - 11) for k in range(12)]


def column(ids, kind):
    return pa.array(map(str, ids), pa.string()).cast(kind)


def ring(ids, kind, other=None):
    return pa.table({"src": column(ids, kind), "dst": column(ids[1:] + ids[:1], other or kind)})


@pytest.mark.parametrize(
    ("ids", "given", "stored"),
    [
        (HASHES, pa.decimal128(20), pa.decimal128(20)),
        (HASHES, pa.decimal128(38, 9), pa.decimal128(29)),
        (HUGE, pa.decimal128(38), pa.decimal128(38)),
        ([10**9 * x for x in HUGE], pa.decimal256(50), pa.decimal256(50)),
        (list(range(12)), pa.decimal128(38), pa.int64()),
    ],
)
def test_decimal_ids_come_back_as_sorted_numbers(ids, given, stored):
    result = embed(ring(ids, given), 2)
    nodes = pq.read_table(result.path)["node"]
    assert (nodes.type, nodes.to_pylist(), result.manifest["warnings"]) == (stored, ids, [])


def test_files_with_different_types_share_their_nodes(tmp_path):
    pq.write_table(ring(HASHES[:3], pa.decimal128(20), pa.int64()), tmp_path / "a.parquet")
    pq.write_table(ring(HASHES[2:], pa.decimal128(38), pa.uint64()), tmp_path / "b.parquet")
    assert Read(tmp_path).nodes == HASHES


def test_states_of_walks_may_be_decimals():
    states = {"a": column([5], pa.decimal128(20)), "b": column(HASHES[-1:], pa.decimal128(20))}
    assert Read(pa.table(states), wide_walks="a:b").edges == {(5, HASHES[-1]): 1}


def test_a_fraction_is_refused():
    with pytest.raises(InputError, match="ids must be whole"):
        Read(ring([2**64, Decimal("0.5")], pa.decimal128(38, 9)))


def test_a_filter_tells_neighbours_apart():
    edges = ring([2**63 + k for k in range(3)], pa.decimal128(20))
    assert Read(edges, where=f"src > {2**63 + 1}").edges == {(2**63 + 2, 2**63): 1}


@pytest.mark.parametrize(
    ("earlier", "later"),
    [
        (pa.decimal128(20), pa.decimal128(20)),
        (pa.string(), pa.decimal128(20)),
        (pa.uint64(), pa.decimal128(38)),
        (pa.decimal128(20), pa.uint64()),
    ],
)
def test_decimal_ids_match_in_later_commands(earlier, later):
    placed = table(transform(embed(ring(HASHES, earlier), 2), ring([*HASHES[-2:], 2**63], later)))
    assert placed["phi_1"].notna().to_dict() == {2**63: True}


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1,081", "950", None], [1081, 950, np.nan]),
        (["1,081", "9,5", "NA"], [1.081, 9.5, np.nan]),
        (["1.081", "1,234.5"], [1.081, 1234.5]),
        ([1.081, 2], [1.081, 2]),
    ],
)
def test_numbers_in_a_table_of_nodes(cells, numbers):
    np.testing.assert_array_equal(as_numbers(cells), numbers)
    assert as_numbers([*cells, "high"]) is None
