import gc
import logging
import weakref
from unittest.mock import Mock
from urllib.request import urlopen

import dask
import psutil
import pytest

from dask_dirembed.options import Compute
from dask_dirembed.runtime.cluster import connect
from dask_dirembed.runtime.progress import Progress
from dask_dirembed.runtime.shared_context import SharedContext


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
    settings = SharedContext(dask.config.set, {"dirembed.example": "ours"})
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


def test_two_overlapping_local_clusters_leave_dasks_logging_as_it_was():
    def levels():
        logger = logging.getLogger("distributed")
        return [x.level for x in (logger, *logger.handlers)]

    before = levels()
    first, second = (connect(Compute(threads=1), Progress()) for _ in range(2))
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert logging.CRITICAL in levels()
    second.__exit__(None, None, None)
    assert levels() == before
