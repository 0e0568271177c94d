"""Start worker processes from a fork server that has already imported the package.

The fork server does its imports while the driver does its own, and each worker is then forked from
it, so the workers start almost at once. This module must itself import nothing heavy.
"""

import os
import sys


def prepare_workers(module: str) -> None:
    """Begin importing `module` in the fork server. Call this before importing Dask."""
    method = "DASK_DISTRIBUTED__WORKER__MULTIPROCESSING_METHOD"
    # On other platforms, system libraries do not survive a fork.
    if sys.platform == "linux" and os.environ.setdefault(method, "forkserver") == "forkserver":
        from multiprocessing import forkserver

        forkserver.set_forkserver_preload([module])
        forkserver.ensure_running()
