from pathlib import Path

from dask_dirembed import embed
from tests.released.surface import surface


def test_everything_that_was_released_is_still_there():
    released = Path(__file__).with_name("surface.txt").read_text("utf-8").splitlines()
    assert len(released) > 400
    assert sorted(set(released) - surface()) == []


def test_a_released_result_stays_current(tmp_path):
    """These are the fingerprints that version 0.2.0 gave."""
    edges = tmp_path / "edges.csv"
    edges.write_bytes(b"src,dst\n1,2\n2,3\n3,4\n4,1\n1,3\n")
    assert embed(edges).manifest["fingerprint"] == "2384dd868e3ee64b19b7946a9a00aabb"
    changed = embed(edges, 2, estimator="skew", seed=4, where="src > 0", max_iterations=9)
    assert changed.manifest["fingerprint"] == "ce95bb9b9f44bd4906cf94481d66ca4f"
