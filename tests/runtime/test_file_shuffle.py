import uuid

import numpy as np
import pytest

from dask_dirembed.runtime import file_shuffle, shared_files
from dask_dirembed.runtime.file_shuffle import collect, deliver, send
from dask_dirembed.runtime.progress import Progress
from dask_dirembed.runtime.runner import Runner
from dask_dirembed.storage import fs
from dask_dirembed.storage.arrays import save_arrays
from tests.helpers import eventually


@pytest.fixture
def runner(threads):
    return Runner(threads, Progress())


@pytest.fixture(params=["disk", "store"])
def folder(request, tmp_path):
    return str(tmp_path) if request.param == "disk" else f"memory://{uuid.uuid4().hex}"


def partition(sender, receiver):
    """Of any length and type. Every third is left out."""
    dtype = (np.int16, np.float64)[sender % 2]
    return {"x": np.full(sender + 1, receiver, dtype)} if (sender + receiver) % 3 else None


def written(folder, senders, receivers):
    paths = [f"{folder}/{sender}" for sender in range(senders)]
    for sender, path in enumerate(paths):
        send(path, (partition(sender, receiver) for receiver in range(receivers)))
    return paths


def listed(partitions):
    return [(x["x"].dtype, x["x"].tolist()) for x in partitions if x]


@pytest.mark.parametrize(("senders", "receivers"), [(1, 1), (3, 5), (40, 50)])
@pytest.mark.parametrize("relay_bytes", [1 << 14, 1 << 25])
def test_each_partition_arrives_once_and_in_order(
    runner, folder, monkeypatch, senders, receivers, relay_bytes
):
    monkeypatch.setattr(file_shuffle, "_RELAY_BYTES", relay_bytes)
    inboxes = deliver(runner, written(folder, senders, receivers), f"{folder}/relayed")
    assert [listed(inbox.read()) for inbox in inboxes] == [
        listed(partition(sender, receiver) for sender in range(senders))
        for receiver in range(receivers)
    ]
    assert any("relayed" in name for name in fs.listing(folder)) == (senders == 40)


def test_reads_do_not_grow_as_senders_times_receivers(runner, monkeypatch):
    reads = []
    read = fs.read_range
    monkeypatch.setattr(fs, "read_range", lambda *span: reads.append(span) or read(*span))
    folder = f"memory://{uuid.uuid4().hex}"
    for inbox in deliver(runner, written(folder, 60, 60), f"{folder}/relayed"):
        inbox.read()
    assert len(reads) < 3 * (60 + 60)


def test_the_partitions_of_some_receivers_can_be_collected(folder):
    found = collect(written(folder, 2, 5), range(1, 4))
    assert listed(found) == listed(partition(k, j) for k in range(2) for j in range(1, 4))


def test_a_worker_fetches_a_shared_file_once_and_removes_its_copy_later(runner, monkeypatch):
    fetched = []
    copy = fs.copy
    monkeypatch.setattr(fs, "copy", lambda *paths: fetched.append(paths[1]) or copy(*paths))
    monkeypatch.setattr(shared_files, "_copies", {})
    monkeypatch.setattr(shared_files, "_IDLE_SECONDS", 1)
    save_arrays(path := f"memory://{uuid.uuid4().hex}/table", x=np.arange(9) ** 2)
    assert runner.map(lambda k: shared_files.shared_arrays(path)["x"][k], range(9)) == [
        k**2 for k in range(9)
    ]
    (local,) = fetched
    eventually(lambda: not fs.is_file(local), 5)


def test_tasks_that_hold_a_table_are_as_many_as_fit(runner):
    (worker,) = runner.workers.running().values()
    assert runner.slots(worker.limit / 4) == 2
    assert runner.slots(worker.limit / 3) == runner.slots(worker.limit * 9) == 1
