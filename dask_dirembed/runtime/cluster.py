"""Find or start the Dask cluster that a job runs on."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any

import dask
import distributed.core
from distributed import Client, LocalCluster, Worker, get_client
from distributed.system import MEMORY_LIMIT
from distributed.utils import silence_logging_cmgr

from ..errors import ClusterError, InputError
from ..options import Compute
from .comm.openssl import isolate_tls_failures
from .memory import cgroup_limit
from .preflight import check_scheduler
from .progress import Progress
from .runner import Runner
from .shared_context import SharedContext
from .workers import Expectation

_LOOPBACK = "127.0.0.1"
_START_ATTEMPTS = 3
_ANY_LOOPBACK_PORT = f"{_LOOPBACK}:0"

# Dask's settings for the clusters that we start ourselves.
_OWN_CLUSTER_CONFIG = SharedContext(
    dask.config.set,
    {
        # The profiler samples every thread's stack a hundred times a second, holding the GIL.
        "distributed.worker.profile.enabled": False,
        # By default this wakes every process fifty times a second, and one delayed rank delays all.
        "distributed.admin.tick.interval": "500ms",
        "distributed.admin.system-monitor.gil.enabled": False,
        # Blocks are held and streamed by the job, so Dask has nothing to spill, and a worker that
        # paused would never resume.
        "distributed.worker.memory.target": False,
        "distributed.worker.memory.spill": False,
        "distributed.worker.memory.pause": False,
        # Dask would cancel a batch job whose worker is slow to restart. See jobqueue.py.
        "distributed.deploy.lost-worker-timeout": "365d",
    },
)


_NO_DASK_LOGS = SharedContext(silence_logging_cmgr, logging.CRITICAL)


class _InProcessWorker(Worker):
    """A worker that serves its status pages on loopback, not on the machine's public address."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        kwargs["dashboard_address"] = _ANY_LOOPBACK_PORT
        super().__init__(*args, **kwargs)


@contextmanager
def connect(compute: Compute, progress: Progress) -> Iterator[Runner]:
    """Yield a runner for the cluster that `compute` describes, and close what was started for it.

    In order of preference, that is a batch queue, a named scheduler, the caller's current client,
    or a new local cluster.
    """
    isolate_tls_failures()
    with ExitStack() as stack:
        expected = Expectation(externally_managed=True)
        dashboard = None
        if compute.cluster:
            from .jobqueue import queue_cluster
            from .profile import Profile

            stack.enter_context(_own_cluster())
            client, expected = stack.enter_context(
                queue_cluster(Profile.load(compute.cluster), progress)
            )
        elif compute.scheduler:
            client = stack.enter_context(closing(_connect_to_scheduler(compute.scheduler)))
            dashboard = client.dashboard_link
            check_scheduler(client)
        elif current := _current_client(compute):
            client = current
            dashboard = current.dashboard_link
            check_scheduler(client)
        else:
            stack.enter_context(_own_cluster())
            stack.enter_context(_NO_DASK_LOGS)
            cluster = stack.enter_context(_start_local_cluster(compute))
            expected = Expectation()
            client = stack.enter_context(closing(Client(cluster, set_as_default=False)))
        if compute.dashboard:
            # For our own clusters Dask would name the public address, where nothing listens.
            port = client.scheduler_info()["services"].get("dashboard")
            progress.note(f"dashboard: {dashboard or f'http://{_LOOPBACK}:{port}/status'}")
        yield Runner(client, progress, expected)


@contextmanager
def _own_cluster() -> Iterator[None]:
    """Configure Dask while a cluster of our own runs, and let go of that cluster afterwards."""
    try:
        with _OWN_CLUSTER_CONFIG:
            yield
    finally:
        # These caches are keyed by bound methods, and so keep every scheduler and worker alive.
        for name in ("_expects_comm", "has_keyword"):
            if cache_clear := getattr(getattr(distributed.core, name, None), "cache_clear", None):
                cache_clear()


def _current_client(compute: Compute) -> Client | None:
    if compute.configures_local_cluster:
        return None
    try:
        return get_client()
    except ValueError:
        return None


def _connect_to_scheduler(address: str) -> Client:
    if address.startswith("tls://") and not dask.config.get("distributed.comm.tls.ca-file", None):
        raise InputError(
            f"The scheduler at {address} needs certificates. Name them in Dask's configuration, "
            "under distributed.comm.tls: ca-file, client.cert and client.key."
        )
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ClusterError(
            f"Cannot reach a Dask scheduler at {address} ({error}). "
            "Check the address, or leave out --scheduler to run on this machine."
        ) from error


def _start_local_cluster(compute: Compute) -> LocalCluster:
    """Start a local cluster, and retry a few times if that fails.

    Dask replaces a worker that dies, but not one that dies as it starts.
    """
    for _ in range(_START_ATTEMPTS):
        try:
            return _local_cluster(compute)
        except (RuntimeError, OSError) as error:
            failure = error
    raise ClusterError(
        f"Cannot start the local workers: {failure.__cause__ or failure}. "
        "Try fewer --workers, or leave that out to run on threads in one process."
    ) from failure


def _local_cluster(compute: Compute) -> LocalCluster:
    """Worker processes if a number was asked for, or else one worker in this process."""
    keywords: dict[str, Any] = (
        {"processes": True, "host": _LOOPBACK}
        if compute.workers
        else {"processes": False, "worker_class": _InProcessWorker}
    )
    if compute.memory_limit:
        keywords["memory_limit"] = compute.memory_limit
    elif cgroup_limit() < MEMORY_LIMIT:
        keywords["memory_limit"] = int(cgroup_limit() / (compute.workers or 1))
    return LocalCluster(
        n_workers=compute.workers or 1,
        threads_per_worker=compute.threads_per_worker,
        dashboard_address=_ANY_LOOPBACK_PORT,
        scheduler_kwargs={"dashboard": bool(compute.dashboard)},
        silence_logs=logging.CRITICAL,
        **keywords,
    )
