"""Quote the paths in a batch job's script, which dask-jobqueue writes without any quotes."""

import copy
import re
import sys
from functools import cache
from typing import Any

import dask

TLS_FILES = ("tls_ca_file", "tls_worker_cert", "tls_worker_key")
# What the shell would split a word at, or take for an operator.
_NEEDS_QUOTES = re.compile(r"[\s&;|()'#]")


def _quoted(path: str) -> str:
    """Quote a path if it needs it. Double quotes still let the shell expand $TMPDIR."""
    return f'"{path}"' if _NEEDS_QUOTES.search(path) and '"' not in path else path


@cache
def with_quoted_paths(job_class: Any) -> Any:
    """Return a subclass of one of dask-jobqueue's job classes."""

    class Job(job_class):
        def __init__(self, *arguments: Any, **keywords: Any) -> None:
            section = f"jobqueue.{keywords.get('config_name') or job_class.config_name}"
            # A `python` of the user's may be a whole command, such as `srun python`.
            if not keywords.get("python") and not dask.config.get(f"{section}.python", None):
                keywords["python"] = _quoted(sys.executable)
            folder = keywords.get("local_directory")
            folder = folder or dask.config.get(f"{section}.local-directory", None)
            if folder and not re.search(r"['`]|\$\(", folder):  # or it is already shell code
                keywords["local_directory"] = _quoted(folder)
            if security := copy.copy(keywords.get("security")):
                for name in (x for x in TLS_FILES if getattr(security, x)):
                    setattr(security, name, _quoted(getattr(security, name)))
                keywords["security"] = security
            super().__init__(*arguments, **keywords)
            self.job_header: str | None
            if self.job_header:  # HTCondor has none, and takes the rest of a line as the path
                log_file = re.escape(self.log_directory) + ".*"
                self.job_header = re.sub(log_file, lambda x: _quoted(x[0]), self.job_header)

    Job.__name__ = job_class.__name__  # which dask-jobqueue's messages use
    return Job
