import gc
import weakref
from unittest.mock import Mock
from urllib.request import urlopen

import dask
import psutil
import pytest

from dask_dirembed.options import Compute
from dask_dirembed.runtime.cluster import connect
from dask_dirembed.runtime.dask_settings import SharedSettings
from dask_dirembed.runtime.progress import Progress


def listening():
    family = [psutil.Process(), *psutil.Process().children(recursive=True)]
    sockets = (socket for process in family for socket in process.net_connections())
    return {socket.laddr for socket in sockets if socket.status == psutil.CONN_LISTEN}


@pytest.mark.parametrize("workers", [None, 2])
@pytest.mark.system
def test_a_local_cluster_and_its_dashboard_listen_on_loopback_only(workers):
    before = listening()
    progress = Mock()
    with connect(Compute(workers=workers, threads=1, dashboard=True), progress):
        link = progress.note.call_args.args[0].removeprefix("dashboard: ")
        assert {address.ip for address in listening() - before} == {"127.0.0.1"}
        assert link.startswith("http://127.0.0.1:")
        with urlopen(link) as page:
            assert b"bokeh" in page.read().lower()
    assert listening() <= before


def test_settings_are_the_users_again_once_the_last_of_two_overlapping_jobs_ends():
    settings = SharedSettings({"dirembed.example": "ours"})
    with dask.config.set({"dirembed.example": "theirs"}):
        settings.__enter__()
        settings.__enter__()
        settings.__exit__()
        assert dask.config.get("dirembed.example") == "ours"
        settings.__exit__()
        assert dask.config.get("dirembed.example") == "theirs"


def test_closed_local_clusters_do_not_pile_up():
    servers = []
    for _ in range(2):  # Dask itself remembers the latest worker
        with connect(Compute(threads=1), Progress()) as runner:
            runner.map(abs, [1])
            cluster = runner.client.cluster
            servers += map(weakref.ref, [cluster.scheduler, *cluster.workers.values()])
    gc.collect()
    assert [server() for server in servers[:2]] == [None, None]
