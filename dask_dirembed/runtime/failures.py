"""Explain the failures of clusters and disks."""

from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import TypeVar

from distributed import KilledWorker
from distributed.comm import CommClosedError

from ..errors import ClusterError
from ..storage.outages import is_disk_full, is_storage_failure, outage_behind
from .comm.communicator import CommunicatorError, RegroupError

Value = TypeVar("Value")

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
    except ClusterError:
        raise
    except Exception as error:
        if not (isinstance(error, OSError) or is_storage_failure(error)):
            raise
        raise _of_the_storage(error) from error


def explaining_the_storage(task: Callable[[], Value]) -> Value:
    """Run a task, and explain a storage failure at once: its causes may not survive pickling."""
    try:
        return task()
    except (ClusterError, CommunicatorError, RegroupError):
        raise
    except Exception as error:
        if not is_storage_failure(error) or is_disk_full(error):  # the driver acts on a full disk
            raise
        explained = _of_the_storage(error)
    raise explained


def _of_the_storage(error: Exception) -> ClusterError:
    cause = error if type(error) is OSError else outage_behind(error) or error
    remedy = (
        "Free some space, or put the output or --work-dir on a larger disk."
        if is_disk_full(error)
        else "Check that the input, the output and --work-dir can be reached, and run again."
    )
    return ClusterError(
        f"The storage or the cluster failed: {str(cause) or type(cause).__name__}. {remedy}"
    )
