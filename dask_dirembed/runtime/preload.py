"""Start worker processes from a template that has already imported the engine.

The template imports while the driver does, and each worker is then a fork of it, so the workers'
start-up costs next to nothing. This module must itself import nothing heavy.
"""

import os
import sys


def prepare_workers(module: str) -> None:
    """Begin importing `module` in the template process. Call this before importing Dask."""
    method = "DASK_DISTRIBUTED__WORKER__MULTIPROCESSING_METHOD"
    # Elsewhere, system libraries do not survive a fork.
    if sys.platform == "linux" and os.environ.setdefault(method, "forkserver") == "forkserver":
        from multiprocessing import forkserver

        forkserver.set_forkserver_preload([module])
        forkserver.ensure_running()
