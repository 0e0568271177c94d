"""Conditional writes and reliable deletes on object stores, which fsspec does not provide."""

import asyncio
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from .outages import store_code

# These stores need no folders to be made, write objects atomically, and copy them synchronously.
_PROTOCOLS = {"s3", "gs", "memory"}
_CONCURRENT_DELETES = 32


def is_object_store(filesystem: Any) -> bool:
    """Whether a filesystem is of a kind that can hold a job's files."""
    protocol = filesystem.protocol
    return bool(_PROTOCOLS.intersection([protocol] if isinstance(protocol, str) else protocol))


def create(filesystem: Any, key: str, data: bytes) -> None:
    """Write a new object. Raises `NotImplementedError` if the store has no conditional writes."""
    try:
        filesystem.pipe_file(key, data, mode="create")
    except OSError as error:
        # s3fs recognises a failed condition only in Amazon's wording.
        if store_code(error) in ("PreconditionFailed", "412", "ConditionalRequestConflict"):
            raise FileExistsError(key) from None
        if store_code(error) in ("NotImplemented", "501", "InvalidArgument", "InvalidRequest"):
            raise NotImplementedError from None
        raise


def delete(filesystem: Any, keys: Sequence[str]) -> None:
    """Delete objects, with a request for each, which the client retries after a temporary failure.

    `filesystem.rm` would treat the keys as glob patterns, and ignore errors for single keys.
    """
    from fsspec.asyn import sync

    async def delete_batch(batch: Sequence[str]) -> list[Any]:
        return await asyncio.gather(*map(filesystem._rm_file, batch), return_exceptions=True)

    if not filesystem.async_impl:
        for key in keys:
            with suppress(FileNotFoundError):
                filesystem.rm_file(key)
        return
    for first in range(0, len(keys), _CONCURRENT_DELETES):
        for outcome in sync(
            filesystem.loop, delete_batch, keys[first : first + _CONCURRENT_DELETES]
        ):
            if isinstance(outcome, BaseException) and not isinstance(outcome, FileNotFoundError):
                raise outcome


def keep_working_at_exit(filesystem: Any) -> None:
    """Keep a client usable in `atexit`, when the thread pool for its DNS queries has shut down."""
    if filesystem.async_impl:
        filesystem.loop.set_default_executor(_InlineExecutor())


class _InlineExecutor(ThreadPoolExecutor):
    def submit(self, function: Callable[..., Any], /, *args: Any, **keywords: Any) -> Future[Any]:
        future = Future[Any]()
        future.set_result(function(*args, **keywords))
        return future
