import uuid

import pandas as pd
import pyarrow as pa
import pytest

from dask_dirembed.graph.ids import numbering
from tests.io.reading import Read

DENSE = list(range(20))
SIGNED_HASHES = [(k - 10) * 2**59 + 12345 for k in DENSE]


@pytest.fixture(autouse=True)
def _several_files_of_ids(monkeypatch):
    monkeypatch.setattr(numbering, "_IDS_PER_FILE", 4)


def warnings_of(ids, kind):
    ids = pa.array(ids, kind)
    return Read(pa.table({"src": ids[:-1], "dst": ids[1:]})).warnings


@pytest.mark.parametrize(
    ("ids", "padding", "kind"),
    [
        (DENSE, [-1], pa.int64()),
        (DENSE, [-999, -1], pa.int32()),
        (DENSE, [-(2**63), -1], pa.int64()),
        (DENSE, [65535], pa.uint16()),
        (DENSE, [2**31 - 1], pa.int32()),
        (DENSE, [2**32 - 1], pa.int64()),
        (DENSE, [2**64 - 1], pa.uint64()),
        (DENSE, [-1, 2**64 - 1], pa.decimal128(20)),
        (SIGNED_HASHES, [-1], pa.int64()),
        (list("abcde"), [""], pa.string()),
        (list("abcde"), ["  "], pa.string()),
        (list("abcde"), ["-1"], pa.string()),
        (list("abcde"), [str(uuid.UUID(int=0))], pa.string()),
        ([b"a", b"b", b"c"], [b""], pa.binary()),
        ([bytes([k] * 16) for k in (1, 2, 3)], [bytes(16)], pa.binary(16)),
    ],
)
def test_ids_that_look_like_padding_cause_a_warning(ids, padding, kind):
    assert f"called {', '.join(map(repr, padding))}, which" in warnings_of(ids + padding, kind)


@pytest.mark.parametrize(
    ("ids", "kind"),
    [
        (SIGNED_HASHES, pa.int64()),
        ([b"\0", b"a", b"b"], pa.binary()),
        ([-1, 0, 1], pa.int8()),
        (range(-5, 5), pa.int8()),
        (range(-1000, 0, 111), pa.int64()),
        (range(65500, 65536), pa.uint16()),
        (range(65535, 10**6, 10**5), pa.int32()),
        (range(2**31 - 9, 2**31), pa.int32()),
        (map(str, range(-2, 5)), pa.string()),
    ],
)
def test_the_same_values_among_similar_ids_cause_no_warning(ids, kind):
    assert not warnings_of(list(ids), kind)


def test_the_remedies_work():
    edges = pd.DataFrame({"src": [0, 1, 2, 3], "dst": [1, 2, 3, -1]})
    assert "--where" in Read(edges).warnings
    assert Read(edges, where="dst != -1").nodes == [0, 1, 2, 3]
    walks = pd.DataFrame([[0, 1, 2], [2, 3, -1]], columns=list("abc"))
    assert "--missing" in Read(walks, wide_walks="a:c").warnings
    assert Read(walks, wide_walks="a:c", missing="-1").nodes == [0, 1, 2, 3]
