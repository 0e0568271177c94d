"""A cluster profile: the YAML file that describes the jobs to submit to a batch queue."""

import math
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import dask
import dask_jobqueue
import yaml
from dask.utils import parse_timedelta
from distributed import Security

from ..errors import InputError
from .job_script import TLS_FILES, with_quoted_paths

_KINDS = {
    "slurm": dask_jobqueue.SLURMCluster,
    "pbs": dask_jobqueue.PBSCluster,
    "sge": dask_jobqueue.SGECluster,
    "lsf": dask_jobqueue.LSFCluster,
    "htcondor": dask_jobqueue.HTCondorCluster,
}
# Keywords of the cluster classes that their job classes do not take.
_SCHEDULER_KEYWORDS = ("scheduler_options", "shared_temp_directory", "silence_logs", "name")
# Keywords that take a list. dask-jobqueue would split a single string into its characters.
_LIST_KEYWORDS = (
    "job_extra_directives",
    "job_directives_skip",
    "job_script_epilogue",
    "submit_command_extra",
    "cancel_command_extra",
)
# Turns off Dask's spilling and pausing. Our tasks keep themselves within the memory limit, and a
# worker that paused would never resume.
_NO_PAUSING = [
    f"export DASK_DISTRIBUTED__WORKER__MEMORY__{name}=False"
    for name in ("TARGET", "SPILL", "PAUSE")
]
# The earlier names of some keywords, which dask-jobqueue still honours.
_OLD_NAMES = {
    "worker_extra_args": "extra",
    "job_script_prologue": "env_extra",
    "job_extra_directives": "job_extra",
    "job_directives_skip": "header_skip",
}


class _Loader(yaml.SafeLoader):
    """A YAML loader that keeps an unquoted 1:30:00 as text, where YAML 1.1 would read 5400."""

    def construct_yaml_int(self, node: Any) -> Any:
        return node.value if ":" in node.value else super().construct_yaml_int(node)


_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.construct_yaml_int)


@dataclass(frozen=True)
class Profile:
    """A checked profile. `keywords` are for the cluster class, with our defaults filled in."""

    path: str
    kind: str
    jobs: int
    min_workers: int
    timeout: float
    keywords: dict[str, Any]

    @classmethod
    def load(cls, path: str) -> Self:
        try:
            keywords = yaml.load(Path(path).read_bytes(), _Loader)
        except (OSError, yaml.YAMLError) as error:
            raise InputError(f"Cannot read the cluster profile {path}: {error}") from None
        if not isinstance(keywords, dict) or str(keywords.get("kind")).lower() not in _KINDS:
            raise InputError(f"{path} needs a line `kind:` with one of {', '.join(_KINDS)}.")
        keywords = {str(key).replace("-", "_"): value for key, value in keywords.items()}
        kind = keywords.pop("kind").lower()
        jobs, min_workers = (_pop_count(keywords, name, path) for name in ("jobs", "min_workers"))
        try:
            timeout = float(parse_timedelta(keywords.pop("timeout", "30m")))
            profile = cls(path, kind, jobs, min_workers, timeout, _with_defaults(kind, keywords))
            max_workers = profile.workers
        except (TypeError, ValueError, LookupError) as error:
            raise InputError(f"{path} is not a valid {kind} profile: {error}") from None
        if min_workers > max_workers:
            raise InputError(
                f"{path} waits for {min_workers} workers, but its jobs start only {max_workers}. "
                "Lower `min_workers`, or raise `jobs`."
            )
        return profile

    @property
    def cluster_class(self) -> Any:
        return _KINDS[self.kind]

    @property
    def job_class(self) -> Any:
        return with_quoted_paths(self.cluster_class.job_cls)

    @property
    def workers(self) -> int:
        """How many workers there are once every job runs."""
        return self.jobs * int(self._example_job().worker_processes)

    def job_script(self) -> str:
        """Return the job script, with placeholders for what only a running scheduler knows."""
        return str(self._example_job().job_script())

    def _example_job(self) -> Any:
        """Build a dask-jobqueue job that is never submitted, to read its script and settings."""
        keywords = {k: v for k, v in self.keywords.items() if k not in _SCHEDULER_KEYWORDS}
        if keywords["security"] is True:
            keywords["security"] = Security(**{name: f"<{name}>" for name in TLS_FILES})
        protocol = keywords.setdefault("protocol", "tls://" if keywords["security"] else None)
        logs = Path(keywords["log_directory"])
        missing = [folder for folder in (logs, *logs.parents) if not folder.exists()]
        try:
            return self.job_class(f"{protocol or 'tcp://'}<scheduler>", "<name>", **keywords)
        except OSError as error:
            raise InputError(f"{self.path}: cannot make log_directory: {error}") from None
        finally:
            for folder in filter(Path.exists, missing):  # the job class makes them
                folder.rmdir()


def _pop_count(keywords: dict[str, Any], name: str, path: str) -> int:
    value = keywords.pop(name, 1)
    if not isinstance(value, int) or isinstance(value, bool) or value < 1:
        raise InputError(f"{path}: `{name}` must be a whole number from 1 up, not {value!r}.")
    return value


def _with_defaults(kind: str, given: dict[str, Any]) -> dict[str, Any]:
    """Return a profile's keywords for the cluster class, with our defaults filled in."""

    section = f"jobqueue.{given.get('config_name') or kind}"
    if not dask.config.get(section, None):
        raise ValueError(f"Dask's configuration has no section {section}, for `config_name`")

    def setting(name: str) -> Any:
        """Return the profile's value, even an empty one, or else that of Dask's configuration."""
        value = given.get(name)
        return dask.config.get(f"{section}.{name}", None) if value is None else value

    def lines(name: str) -> Any:
        value = setting(name) or (name in _OLD_NAMES and setting(_OLD_NAMES[name])) or []
        if isinstance(value, dict):  # as HTCondor's directives are
            return value
        return [value] if isinstance(value, str) else list(map(str, value))

    if "n_workers" in given:
        raise ValueError("give the number of `jobs`, not `n_workers`")
    security = given.get("security", True)
    if isinstance(security, dict):
        security = Security(**{"require_encryption": True} | security)
    logs = str(Path(setting("log_directory") or "dirembed-logs").expanduser().absolute())
    arguments = lines("worker_extra_args")
    if "--dashboard-address" not in " ".join(arguments):
        arguments += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    if kind != "htcondor":
        given = given | {"walltime": str(setting("walltime"))}
        if not re.search(r"--lifetime(?!-)", " ".join(arguments)):
            arguments += ["--lifetime", f"{_lifetime(walltime_seconds(kind, given['walltime']))}s"]
    lists = {x: lines(x) for x in _LIST_KEYWORDS if x in given or x in _OLD_NAMES}
    current = {name: x for name, x in given.items() if name not in _OLD_NAMES.values()}
    return (
        current
        | lists
        | {
            # A Dask port runs any code that it is sent, and the dashboard has no password.
            "security": security or None,
            "scheduler_options": {"dashboard_address": "127.0.0.1:0"}
            | (setting("scheduler_options") or {}),
            # Threads share their worker's copy of each vector.
            "processes": setting("processes") or 1,
            "log_directory": logs,
            "shared_temp_directory": os.path.expandvars(setting("shared_temp_directory") or logs),
            "worker_extra_args": arguments,
            "job_script_prologue": [*_NO_PAUSING, *lines("job_script_prologue")],
        }
    )


def walltime_seconds(kind: str, walltime: str) -> int:
    """Parse a walltime. Queue systems differ in the units of a time with fewer than three parts."""
    if not re.fullmatch(r"(\d+-)?\d+(:\d+){0,2}", walltime):
        raise ValueError(f"cannot read the walltime {walltime!r}; write it as HH:MM:SS")
    days, _, clock = walltime.rpartition("-")
    fields = list(map(int, clock.split(":")))
    if kind == "lsf" and (days or len(fields) == 3):
        raise ValueError(f"LSF takes a walltime as HH:MM, not {walltime}")
    last_field_seconds = 1
    if days:
        last_field_seconds = 60 ** (3 - len(fields))
    elif kind == "lsf" or (kind == "slurm" and len(fields) == 1):
        last_field_seconds = 60
    seconds = sum(
        field * last_field_seconds * 60**place for place, field in enumerate(reversed(fields))
    )
    seconds += 86_400 * int(days or 0)
    if not seconds:
        raise ValueError("the walltime must be above 0")
    return seconds


def _lifetime(walltime: int) -> int:
    """Return the seconds after which a worker should exit, before the queue kills it.

    The margin allows for the worker's start-up, which counts against the walltime.
    """
    return math.ceil(walltime - min(max(0.1 * walltime, 15), 300, walltime / 2))
