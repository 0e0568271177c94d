"""Tell a failure of the storage from a fault in a file."""

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager
from traceback import walk_tb

from ..errors import DirembedError

_CLIENTS = ("botocore", "aiobotocore", "aiohttp", "fsspec.exceptions", "gcsfs", "google", "azure")
# The clients inside deltalake and Arrow give nothing but words.
_CLIENTS_WORDS = re.compile(r"Generic (S3|GCS|MicrosoftAzure|HTTP) error|AWS Error")
_PASSING = (errno.EIO, errno.EBUSY, errno.ESTALE)
# A bare 403 is not among them: it is also what a HEAD request with an expired token may get.
_LASTING = ("AccessDenied", "AllAccessDisabled", "NoSuchBucket", "NoSuchKey", "404")
_LASTING_STATUSES = (401, 403, 404, 410)


def is_storage_failure(error: BaseException) -> bool:
    """Whether the storage did not deliver, so that the error says nothing of a file's contents."""
    return (
        bool(isinstance(error, OSError) and error.errno)
        or isinstance(error, PermissionError | FileNotFoundError)  # s3fs gives these no number
        or _is_a_clients(error)
        or outage_behind(error) is not None
    )


def outage_behind(error: BaseException) -> BaseException | None:
    """The failure that led to an error, if it may pass: throttling, a timeout, an expired token.

    Libraries often hide it behind a complaint of their own, such as that a file is no archive.
    """
    return next(filter(_may_pass, _causes(error)), None)


@contextmanager
def unless_out_of_reach() -> Iterator[None]:
    """Pass over a place that is missing or forbidden, but not one that fails for the moment."""
    try:
        yield
    except OSError as error:
        if outage_behind(error):
            raise


def store_code(error: BaseException) -> str | None:
    """What an S3 server called the failure behind an error."""
    replies = (getattr(cause, "response", None) for cause in _causes(error))
    return next((x.get("Error", {}).get("Code") for x in replies if isinstance(x, dict)), None)


def is_disk_full(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def _is_a_clients(error: BaseException) -> bool:
    return type(error).__module__.startswith(_CLIENTS)


def _may_pass(error: BaseException) -> bool:
    if _is_a_clients(error):
        status = getattr(error, "status", None) or getattr(error, "status_code", None)
        return store_code(error) not in _LASTING and status not in _LASTING_STATUSES
    return (
        isinstance(error, TimeoutError | ConnectionError)
        or (isinstance(error, OSError) and error.errno in _PASSING)
        or (not isinstance(error, DirembedError) and bool(_CLIENTS_WORDS.search(str(error))))
    )


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    """Yield an error and those that led to it, but none that our caller happens to be handling."""
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        caught = error.__context__ and error.__context__.__traceback__
        on_the_way = any(caught and caught.tb_frame is x for x, _ in walk_tb(error.__traceback__))
        error = error.__cause__ or (error.__context__ if on_the_way else None)
