"""Turn failures of the cluster or the storage into a `ClusterError` that names a remedy."""

from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import TypeVar

from distributed import KilledWorker
from distributed.comm import CommClosedError

from ..errors import ClusterError
from ..storage.outages import is_disk_full, is_storage_failure, outage_behind
from .comm.communicator import CommunicatorError, RebalanceError

Value = TypeVar("Value")

_MORE_MEMORY = "Raise --memory-limit, add workers, or use more --partitions."


@contextmanager
def expected_failures() -> Iterator[None]:
    """Convert lost workers, lack of memory and I/O errors. Other exceptions pass unchanged."""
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
        raise _storage_error(error) from error


def converting_storage_errors(task: Callable[[], Value]) -> Value:
    """Run a task, and convert a storage failure on the worker, since pickling drops its causes."""
    try:
        return task()
    except (ClusterError, CommunicatorError, RebalanceError):
        raise
    except Exception as error:
        # A full disk is left as it is, since the driver must recognise it to free the space.
        if not is_storage_failure(error) or is_disk_full(error):
            raise
        converted = _storage_error(error)
    raise converted  # outside the handler, so that the original error is not attached to it


def _storage_error(error: Exception) -> ClusterError:
    cause = error if type(error) is OSError else outage_behind(error) or error
    remedy = (
        "Free some space, or put the output or --work-dir on a larger disk."
        if is_disk_full(error)
        else "Check that the input, the output and --work-dir can be reached, and run again."
    )
    return ClusterError(
        f"The storage or the cluster failed: {str(cause) or type(cause).__name__}. {remedy}"
    )
