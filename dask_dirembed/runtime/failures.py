"""Explain the failures of clusters and disks."""

import errno
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager

from distributed import KilledWorker
from distributed.comm import CommClosedError

from ..errors import ClusterError

_MORE_MEMORY = "Raise --memory-limit, add workers, or use more --partitions."


@contextmanager
def expected_failures() -> Iterator[None]:
    """Raise a `ClusterError`, with a remedy, for what is the fault of neither input nor code."""
    try:
        yield
    except KilledWorker as error:
        raise ClusterError(
            f"Workers kept dying on {error.task}, probably for lack of memory. {_MORE_MEMORY}"
        ) from error
    except MemoryError as error:
        raise ClusterError(f"A process ran out of memory ({error}). {_MORE_MEMORY}") from error
    except (CommClosedError, CancelledError) as error:
        raise ClusterError(
            f"The connection to the scheduler was lost ({error}). Check it, and run the job again."
        ) from error
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = (
            "Free some space, or put the output or --work-dir on a larger disk."
            if full
            else "Check that the output, --work-dir and the cluster can be reached, and try again."
        )
        raise ClusterError(f"The storage or the cluster failed: {error}. {remedy}") from error
