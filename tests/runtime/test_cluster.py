from unittest.mock import Mock
from urllib.request import urlopen

import psutil
import pytest

from dask_dirembed.options import Compute
from dask_dirembed.runtime.cluster import connect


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
