"""What the job needs of an object store, where fsspec's own methods do not give it."""

import asyncio
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from .outages import store_code

# These have no folders to make, show an object only once it is whole, and finish a copy at once.
_PROTOCOLS = {"s3", "gs", "memory"}
_DELETES_AT_ONCE = 32


def is_object_store(filesystem: Any) -> bool:
    """Whether a filesystem is of a kind that can hold a job's files."""
    protocol = filesystem.protocol
    return bool(_PROTOCOLS.intersection([protocol] if isinstance(protocol, str) else protocol))


def create(filesystem: Any, key: str, data: bytes) -> None:
    """Write a new object. Raises `NotImplementedError` if the store has no conditional writes."""
    try:
        filesystem.pipe_file(key, data, mode="create")
    except OSError as error:
        # s3fs knows a failed condition only in Amazon's wording.
        if store_code(error) in ("PreconditionFailed", "412", "ConditionalRequestConflict"):
            raise FileExistsError(key) from None
        if store_code(error) in ("NotImplemented", "501", "InvalidArgument", "InvalidRequest"):
            raise NotImplementedError from None
        raise


def delete(filesystem: Any, keys: Sequence[str]) -> None:
    """Delete objects, with a request for each, which the client repeats if it fails in passing.

    `filesystem.rm` would take the keys for patterns, and drop the errors of single ones.
    """
    from fsspec.asyn import sync

    async def at_once(batch: Sequence[str]) -> list[Any]:
        return await asyncio.gather(*map(filesystem._rm_file, batch), return_exceptions=True)

    if not filesystem.async_impl:
        for key in keys:
            with suppress(FileNotFoundError):
                filesystem.rm_file(key)
        return
    for first in range(0, len(keys), _DELETES_AT_ONCE):
        for outcome in sync(filesystem.loop, at_once, keys[first : first + _DELETES_AT_ONCE]):
            if isinstance(outcome, BaseException) and not isinstance(outcome, FileNotFoundError):
                raise outcome


def keep_working_at_exit(filesystem: Any) -> None:
    """Let a client look up its host, for which it wants a pool that Python has shut down by now."""
    if filesystem.async_impl:
        filesystem.loop.set_default_executor(_Unthreaded())


class _Unthreaded(ThreadPoolExecutor):
    def submit(self, function: Callable[..., Any], /, *args: Any, **keywords: Any) -> Future[Any]:
        future = Future[Any]()
        future.set_result(function(*args, **keywords))
        return future
