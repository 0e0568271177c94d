import json
import subprocess
import sys
import time
from pathlib import Path
from unittest.mock import Mock

import pytest

from dask_dirembed import ClusterError
from dask_dirembed.storage import fs, lock
from tests.helpers import eventually
from tests.storage.conftest import asks, once

OUT = "s3://bucket/out"


@pytest.fixture
def _short_lease(monkeypatch):
    monkeypatch.setattr(lock, "_RENEWAL_SECONDS", 0.05)
    monkeypatch.setattr(lock, "_LEASE_SECONDS", 0.5)


def is_conditional(request):
    return "If-None-Match" in request.headers


def assert_exclusive(out):
    with lock.locked(out) as held:
        with pytest.raises(ClusterError, match="Another run"), lock.locked(out):
            pass
        held.check()


def test_a_lock_is_exclusive_and_leaves_nothing(tmp_path):
    assert_exclusive(str(tmp_path / "out"))
    assert not list(tmp_path.iterdir())


def test_a_holder_elsewhere_keeps_its_lease_whatever_its_clock_says(tmp_path):
    def renew(seconds):
        (tmp_path / ".out.lock").write_text(json.dumps({"host": "elsewhere", "time": seconds}))

    renew(0)
    with (
        pytest.raises(ClusterError, match="Another run"),
        lock.locked(str(tmp_path / "out"), note=lambda _: renew(10)),
    ):
        pass


@pytest.mark.usefixtures("_short_lease")
def test_a_lease_is_renewed(tmp_path):
    with lock.locked(str(tmp_path / "out")) as held:
        first = fs.read_bytes(held.path)
        eventually(lambda: fs.read_bytes(held.path) != first)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux names each boot")
def test_two_machines_with_one_name_are_told_apart(monkeypatch):
    here = lock._host()
    monkeypatch.setattr(Path, "read_text", lambda _: "another boot")
    assert lock._host() != here


@pytest.mark.usefixtures("_short_lease")
@pytest.mark.parametrize("skew", [-3600, 3600])
def test_a_run_waits_for_the_lease_of_a_dead_run_on_another_host_and_says_so(tmp_path, skew):
    began, path, notes = time.time(), tmp_path / ".out.lock", []
    path.write_text(json.dumps({"host": "gone", "pid": 1, "time": began + skew}))
    with lock.locked(str(tmp_path / "out"), notes.append):
        assert json.loads(path.read_text())["time"] >= began + lock._LEASE_SECONDS
    assert "gone" in notes[0]


def test_the_lock_of_a_dead_run_on_this_host_is_taken_at_once(tmp_path):
    out, notes = (tmp_path / "out").as_posix(), []
    dies = (
        f"with __import__('{lock.__name__}', fromlist='x').locked({out!r}): import os; os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", dies], check=True)
    assert (tmp_path / ".out.lock").exists()
    with lock.locked(out, notes.append):
        assert not notes


def test_the_loser_of_a_takeover_stops_and_leaves_the_winners_lock(tmp_path, monkeypatch):
    """Two runs find that the holder is dead, and both write a claim. The other run writes last."""
    out, path = (tmp_path / "out").as_posix(), tmp_path / ".out.lock"
    dead, winner = lock.Lock(out), lock.Lock(out)
    path.write_bytes(lock._record(dead))

    def the_other_run_writes(seconds):
        assert not dead.is_held()  # this run has written its claim
        path.write_bytes(lock._record(winner))

    monkeypatch.setattr(lock, "time", Mock(wraps=time, sleep=the_other_run_writes))
    with pytest.raises(ClusterError, match="Another run is writing"), lock.locked(out):
        pass
    assert winner.is_held()


def test_a_claim_whose_reply_was_lost_is_known(store):
    store.fail(once(is_conditional), 500, "InternalError", after_doing_it=True)
    store.fail(is_conditional, 412, "PreconditionFailed")  # in other words than Amazon's
    assert_exclusive(OUT)


def test_a_store_without_conditional_writes_can_be_locked(store):
    store.fail(is_conditional, 501, "NotImplemented")
    assert_exclusive(OUT)
    assert not store.names()


def test_a_store_that_ignores_the_condition_can_be_locked(store):
    store.fail(lambda request: request.environ.pop("HTTP_IF_NONE_MATCH", None) and False, 0, "")
    assert_exclusive(OUT)


def test_a_lock_that_could_not_be_given_up_does_not_shut_its_own_process_out(store):
    with lock.locked(OUT):
        store.fail(asks("GET", ".out.lock"), 400, "ExpiredToken")
    store.faults.clear()
    assert store.names() == {".out.lock"}
    assert_exclusive(OUT)
