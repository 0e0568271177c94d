"""An Airflow 3 DAG that runs jobs/nightly.toml. Airflow's workers need `dirembed` on their PATH."""

import json
import os
import signal
import subprocess
from datetime import UTC, datetime, timedelta
from typing import Any

from airflow.sdk import dag, task

try:
    from airflow.sdk.exceptions import AirflowFailException
except ImportError:  # before 3.2
    from airflow.exceptions import AirflowFailException

FOLDER = os.environ.get("DIREMBED_FOLDER", "/var/lib/dirembed")
CONFIG = os.environ.get("DIREMBED_CONFIG", "/etc/dirembed/nightly.toml")
BAD_INPUT, NOT_CONVERGED, CHANGED_TOO_MUCH = 2, 3, 5


@dag(schedule="0 2 * * *", start_date=datetime(2026, 1, 1, tzinfo=UTC), max_active_runs=1)
def dirembed_nightly() -> None:
    @task(retries=2, retry_delay=timedelta(minutes=5))
    def embed() -> dict[str, Any]:
        """Return the job's summary for downstream tasks. A retry resumes from the checkpoints."""
        command = ["dirembed", "embed", "--config", CONFIG, "--json"]
        with subprocess.Popen(command, cwd=FOLDER, stdout=subprocess.PIPE) as job:
            # Airflow may signal only this process. Stop the job too, or it would keep its lock.
            previous_handler = signal.signal(signal.SIGTERM, lambda *_: job.terminate())
            try:
                output = job.communicate()[0]
            finally:
                job.terminate()
                signal.signal(signal.SIGTERM, previous_handler)
        if job.returncode in (BAD_INPUT, NOT_CONVERGED, CHANGED_TOO_MUCH):
            raise AirflowFailException(f"exit status {job.returncode}: a retry would not help")
        if job.returncode:
            raise subprocess.CalledProcessError(job.returncode, command)
        summary = json.loads(output)
        return {key: summary.get(key) for key in ("status", "out", "counts", "change", "warnings")}

    embed()


dirembed_nightly()
