"""Workers from a batch queue: submit their jobs, replace those that end, and cancel them all."""

import logging
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from distributed import Client, Security

from ..errors import ClusterError
from ..storage import fs
from .job_script import TLS_FILES
from .profile import Profile
from .progress import Progress
from .workers import Expectation, all_workers

_POLL_SECONDS = 0.5
# How long a batch job may be without workers before another is submitted to replace it.
_GRACE_SECONDS = 5
# How long it may be without workers before it is cancelled.
_GIVE_UP_SECONDS = 600
# The pause after the queue has refused a submission.
_RETRY_SECONDS = 60


@contextmanager
def queue_cluster(profile: Profile, progress: Progress) -> Iterator[tuple[Client, Expectation]]:
    """Start a cluster on a batch queue, and yield a client as soon as the jobs are submitted."""
    logs = profile.keywords["log_directory"]
    fs.make_folder(logs)
    with ExitStack() as stack:
        keywords: dict[str, Any] = {"silence_logs": logging.CRITICAL} | profile.keywords
        if keywords["security"] is True:
            keywords["security"] = stack.enter_context(
                _temporary_tls_keys(keywords["shared_temp_directory"])
            )
        try:
            cluster = profile.cluster_class(job_cls=profile.job_class, **keywords)
        except (RuntimeError, ValueError, OSError) as error:
            raise ClusterError(
                f"Cannot start a scheduler: {error}. Check {profile.path}."
            ) from error
        stack.callback(_close, cluster)
        client = stack.enter_context(closing(Client(cluster, set_as_default=False)))

        supervisor = _JobSupervisor(cluster, client, profile, progress)
        supervisor.rescale(profile.jobs)
        progress.note(f"submitted {profile.jobs} {profile.kind} jobs, which log to {logs}")
        supervisor.start()
        stack.callback(supervisor.join)
        stack.callback(supervisor.stopping.set)
        advice = f"Look at the queue and at the job logs in {logs}, or raise the `timeout`."
        yield client, Expectation(profile.workers, profile.min_workers, profile.timeout, advice)


def _close(cluster: Any) -> None:
    # Once all jobs are cancelled, Dask asserts a status that dask-jobqueue never gives them.
    with suppress(AssertionError):
        cluster.close()


@contextmanager
def _temporary_tls_keys(shared_folder: str) -> Iterator[Security]:
    """TLS credentials for this run alone. Workers read theirs from a private folder."""
    security = Security.temporary()
    fs.make_folder(fs.normalized(shared_folder))
    with TemporaryDirectory(prefix=".keys-", dir=fs.normalized(shared_folder)) as folder:
        for name in TLS_FILES:
            Path(folder, name).write_text(getattr(security, name))
            setattr(security, name, f"{folder}/{name}")
        yield security


class _JobSupervisor(threading.Thread):
    """Submits a replacement for each batch job whose workers have connected and then left.

    The old job is kept for a while. If its worker was only restarting, the new job is cancelled.
    A job that never brings a worker is not replaced, so a broken profile cannot flood the queue.
    """

    def __init__(self, cluster: Any, client: Client, profile: Profile, progress: Progress) -> None:
        super().__init__(daemon=True)
        self._cluster = cluster
        self._client = client
        self._profile = profile
        self._progress = progress
        self._numbers = count()
        self._last_seen: dict[str, float] = {}
        self.stopping = threading.Event()

    def rescale(self, more: int, cancelled: Sequence[str] = ()) -> None:
        """Submit `more` new jobs, and cancel the jobs that are named in `cancelled`."""
        cluster = self._cluster
        # Name the jobs here. Dask would reuse a name, and mistake the new job for the ended one.
        names = [f"{cluster.name}-{next(self._numbers)}" for _ in range(more)]

        async def change() -> None:
            await cluster.scale_down(cancelled)
            # Unlike `scale`, this lets a refused submission raise here.
            cluster.worker_spec.update(dict.fromkeys(names, cluster.new_spec))
            try:
                await cluster
            except Exception:
                for name in names:
                    if getattr(cluster.workers.get(name), "job_id", None) is None:
                        cluster.worker_spec.pop(name)
                        cluster.workers.pop(name, None)
                raise

        try:
            cluster.sync(change)
        except (RuntimeError, ValueError, OSError) as error:
            raise ClusterError(
                f"Cannot submit a {self._profile.kind} job: {str(error).strip()}\n"
                f"Check {self._profile.path}. --dry-run prints the job script."
            ) from error

    def run(self) -> None:
        while not self.stopping.wait(_POLL_SECONDS):
            seconds_without_workers = self._seconds_without_workers()
            pending = [job for job, seconds in seconds_without_workers.items() if seconds is None]
            working = sum(
                x is not None and x <= _GRACE_SECONDS for x in seconds_without_workers.values()
            )
            shortfall = max(0, self._profile.jobs - working)
            cancelled = [
                job for job, x in seconds_without_workers.items() if x and x > _GIVE_UP_SECONDS
            ]
            cancelled += pending[shortfall:]
            more = max(0, shortfall - len(pending))
            if more:
                self._progress.note("replacing jobs whose workers have left")
            try:
                if more or cancelled:
                    self.rescale(more, cancelled)
            except ClusterError as error:
                self._progress.note(str(error))
                self.stopping.wait(_RETRY_SECONDS)

    def _seconds_without_workers(self) -> dict[str, float | None]:
        """Return the seconds since each job had a worker, or None if it has not had one yet."""
        workers = all_workers(self._client).values()
        names = {str(worker["name"]) for worker in workers}
        now = time.monotonic()
        jobs = dict(self._cluster.worker_spec)
        for job, spec in jobs.items():
            if names & {f"{job}{suffix}" for suffix in spec.get("group", [""])}:
                self._last_seen[job] = now
        return {job: now - self._last_seen[job] if job in self._last_seen else None for job in jobs}
