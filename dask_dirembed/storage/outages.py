"""Classify I/O errors: a failure of the storage, temporary or permanent, or a damaged file."""

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager
from traceback import walk_tb

from ..errors import DirembedError

# The client libraries of remote stores. Any error that they define is a failure of the storage.
_CLIENT_MODULES = (
    "botocore",
    "aiobotocore",
    "aiohttp",
    "fsspec.exceptions",
    "gcsfs",
    "google",
    "azure",
)
# The clients inside deltalake and Arrow raise generic errors, which only their text identifies.
_CLIENT_ERROR_TEXT = re.compile(r"Generic (S3|GCS|MicrosoftAzure|HTTP) error|AWS Error")
_TEMPORARY_ERRNOS = (errno.EIO, errno.EBUSY, errno.ESTALE)
# S3's error codes that a retry will not cure. The code "403" is not among them, since a HEAD
# request with an expired token may get it too.
_PERMANENT_CODES = ("AccessDenied", "AllAccessDisabled", "NoSuchBucket", "NoSuchKey", "404")
_PERMANENT_STATUSES = (401, 403, 404, 410)


def is_storage_failure(error: BaseException) -> bool:
    """Whether the storage failed, so that the error says nothing about a file's contents."""
    return (
        bool(isinstance(error, OSError) and error.errno)
        or isinstance(error, PermissionError | FileNotFoundError)  # s3fs gives these no errno
        or _is_client_error(error)
        or outage_behind(error) is not None
    )


def outage_behind(error: BaseException) -> BaseException | None:
    """Return the temporary failure that caused an error, such as throttling or a timeout, or None.

    Libraries often hide it behind an error of their own, such as "not a zip file".
    """
    return next(filter(_is_temporary, _causes(error)), None)


@contextmanager
def ignoring_permanent_errors() -> Iterator[None]:
    """Suppress the error for a missing or forbidden path, but raise a temporary failure."""
    try:
        yield
    except OSError as error:
        if outage_behind(error):
            raise


def store_code(error: BaseException) -> str | None:
    """Return the S3 error code behind an error, such as "AccessDenied", or None."""
    replies = (getattr(cause, "response", None) for cause in _causes(error))
    return next((x.get("Error", {}).get("Code") for x in replies if isinstance(x, dict)), None)


def is_disk_full(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def _is_client_error(error: BaseException) -> bool:
    return type(error).__module__.startswith(_CLIENT_MODULES)


def _is_temporary(error: BaseException) -> bool:
    if _is_client_error(error):
        status = getattr(error, "status", None) or getattr(error, "status_code", None)
        return store_code(error) not in _PERMANENT_CODES and status not in _PERMANENT_STATUSES
    return (
        isinstance(error, TimeoutError | ConnectionError)
        or (isinstance(error, OSError) and error.errno in _TEMPORARY_ERRNOS)
        or (not isinstance(error, DirembedError) and bool(_CLIENT_ERROR_TEXT.search(str(error))))
    )


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    """Yield an error and those that led to it, but none that our caller happens to be handling."""
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        # Follow an implicit context only if it was caught in a frame of this error's traceback.
        caught = error.__context__ and error.__context__.__traceback__
        caught_inside = any(
            caught and caught.tb_frame is x for x, _ in walk_tb(error.__traceback__)
        )
        error = error.__cause__ or (error.__context__ if caught_inside else None)
