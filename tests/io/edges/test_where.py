from datetime import datetime

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dask_dirembed import InputError
from tests.io.reading import Read, saved

ROWS = pd.DataFrame(
    {
        "src": ["1", "01", "All states", "b"],
        "dst": ["w", "x", "y", "z"],
        "net trips": [5, -1, 9, 2**53 + 1],
        "share": [0.5, None, 0.1, 1.0],
        "day": pd.to_datetime(["2024-01-01", "2024-02-01", "2024-03-01", "2024-04-01"]),
    }
)


@pytest.fixture(params=["csv", "parquet", "frame"])
def edges(request, tmp_path):
    if request.param == "frame":
        return ROWS
    getattr(ROWS, f"to_{request.param}")(tmp_path / "edges", index=False)
    return tmp_path / "edges"


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ("net trips>-1 and src != 'All states'", "wz"),
        ("src == 1", "w"),
        (f"`net trips` <> {2**53} AND share >= .5 or 3 = 9", "wyz"),
        ("dst not in (w, 'x')", "yz"),
        (["DST in [w, x, y]", "share != 0.1"], "wx"),
        ("day < 2024-02-15", "wx"),
    ],
)
def test_comparisons(edges, where, kept):
    read = Read(edges, where=where, unweighted=True)
    assert "".join(sorted(target for _, target in read.edges)) == kept
    assert (read.counts["rows_read"], read.counts["rows_filtered"]) == (4, 4 - len(kept))


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("__import__('os').getpid() > 0", "cannot read"),
        ("share > 0 and", "cannot read"),
        ("0 < share < 1", "cannot read"),
        ("trips > 0", "no column 'trips'"),
        ("share > much", "cannot compare much"),
        ("src != dst", "not with the column dst"),
        ("src > 2024-01-01", r"row 1: not a time \(1\)"),
        ("share > 7", "none of its 4 rows"),
    ],
)
def test_mistakes(where, message):
    with pytest.raises(InputError, match=message):
        Read(ROWS, where=where)


def test_invalid_rows_are_dropped_and_counted():
    rows = {"src": [1, None, 2, 2.5, 3], "dst": [2, 2, 3, 3, 1], "weight": [1, 1, -1, 1, None]}
    read = Read(pd.DataFrame(rows), drop_invalid=True)
    assert (read.edges, read.nodes, read.counts["rows_dropped"]) == ({(1, 2): 1}, [1, 2], 4)
    assert "4 invalid rows" in read.warnings


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ("until > 2024-01-01", [3, 4]),
        ("until == 9999-12-31", [4]),
        ("until < 2020-01-01T01:00+02:00", [1]),
        ("since < 9999-12-31", [1, 2, 3, 4]),
        ("since > 1970-01-01T00:00:00.000000002", [3, 4]),
        ("day >= 2020-01-01T12:00", [3, 4]),
    ],
)
def test_times_of_any_age_and_precision(tmp_path, where, kept):
    until = [datetime(1, 1, 1), datetime(2020, 1, 1), datetime(2030, 1, 1), datetime(9999, 12, 31)]
    columns = {"src": [1, 2, 3, 4], "dst": [0] * 4, "until": until}
    columns["since"] = pa.array([1, 2, 3, 4], pa.timestamp("ns"))
    columns["day"] = [time.date() for time in until]
    as_spark = {"use_deprecated_int96_timestamps": "until" in where, "store_schema": False}
    pq.write_table(pa.table(columns), tmp_path / "e.parquet", **as_spark)
    assert Read(tmp_path / "e.parquet", where=where).nodes == [0, *kept]


@pytest.mark.parametrize("where", ["src != 100000", "src != 1e+05", "src not in (7, 100000.0)"])
def test_an_id_as_r_writes_it(tmp_path, where):
    path = saved(tmp_path, "src,dst\n1,2\n1e+05,1\n100000,2\n")
    assert Read(path, where=where).edges == {(1, 2): 1}
