import gc
import os

import pandas as pd
import pytest
from distributed import Client, LocalCluster
from hypothesis import HealthCheck, settings

from dask_dirembed.commands.generate.generate import generate
from dask_dirembed.commands.generate.options import Generating
from dask_dirembed.jit.ahead import signatures
from dask_dirembed.jit.compiler import DECLARED
from dask_dirembed.options import Compute
from dask_dirembed.runtime.cluster import connect
from dask_dirembed.runtime.comm.local_socket import LocalConnection
from dask_dirembed.runtime.progress import Progress
from tests import synchronous

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(50_000, 20, 20)  # Dask's many small objects would spend a tenth of the time

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=8,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _kernels_take_only_the_types_that_they_declare():
    """Or else `dirembed compile` would leave some for a job to compile."""
    yield
    undeclared = [
        (name, arguments)
        for name, (dispatcher, _) in DECLARED.items()
        for arguments in set(dispatcher.signatures) - set(signatures(name))
    ]
    assert not undeclared


@pytest.fixture(scope="session", autouse=True)
def _no_scheduler():
    """Run jobs synchronously, unless a test asks for a cluster, as with `on_threads`."""
    with pytest.MonkeyPatch.context() as patch:
        for module in ("pipeline.job", "commands.report.write", "commands.generate.generate"):
            patch.setattr(f"dask_dirembed.{module}.connect", synchronous.connect)
        yield


@pytest.fixture(scope="session")
def threads():
    """A client on one worker in this process."""
    with connect(Compute(threads=2), Progress()) as runner:
        yield runner.client


@pytest.fixture(scope="session")
def processes():
    """A client on three worker processes."""
    with (
        LocalCluster(
            n_workers=3, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        client.run(_disable_local_sockets, workers=[min(client.nthreads())])
        yield client


def _disable_local_sockets():
    """Send like a worker on another machine, so that ranks use both kinds of connection."""
    LocalConnection.to = lambda name: None


@pytest.fixture
def on_threads(threads):
    with threads.as_current():
        yield threads


@pytest.fixture
def on_processes(processes):
    with processes.as_current():
        yield processes


@pytest.fixture(scope="session")
def sphere(tmp_path_factory):
    """The edges and the truth of the paper's sphere."""
    folder = tmp_path_factory.mktemp("sphere")
    generate(Generating("sphere"), folder, False, Compute(), Progress())
    return pd.read_parquet(folder / "edges"), pd.read_parquet(folder / "truth")
