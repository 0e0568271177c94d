"""A disk cache of the kernels' machine code, keyed on all the sources and tools that made it.

Numba's own cache looks only at a kernel's file, and keeps an index that two processes can corrupt.
Here each entry is one file, which is written atomically and compiled again if its checksum fails.

The cache needs Numba's private interfaces. They are used only while a kernel is loaded or saved, so
if they change, `attach` catches the error and the kernel is compiled without a cache.
"""

import os
import pickle
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from xxhash import xxh3_64_digest, xxh3_64_hexdigest

from ..runtime.progress import announce
from ..storage import fs

PACKAGE = Path(__file__).parent.parent
_BESIDE_THE_PACKAGE = PACKAGE / "__pycache__"
_CHECKSUM_BYTES = 8
# Numba's settings that change the code, apart from the processor.
_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")

# Why this process first compiled a kernel without the cache, if it has.
_failures: list[str] = []


def kernel_sources() -> dict[Path, bytes]:
    """Return the source files that go into machine code, with their contents.

    Only these are in the cache's key, so a kernel must not read a constant from any other file.
    """
    sources = {path: path.read_bytes() for path in sorted(PACKAGE.rglob("*.py"))}
    return {
        path: text
        for path, text in sources.items()
        if path.parent.name == "jit" or b"\n@kernel(" in text or b"\n@inlined" in text
    }


def _folder_name() -> str:
    """Return the name of the cache's folder: a hash of the kernels' sources and the compilers."""
    sources = kernel_sources().values()
    tools = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    return f"dirembed-{xxh3_64_hexdigest(b''.join([*sources, repr(tools).encode()]))}"


# Computed as the kernels are imported, so that a job whose package is upgraded while it runs cannot
# save old code under the new name.
_FOLDER_NAME = _folder_name()


def _numba_setting(name: str) -> Any:
    return getattr(getattr(numba, "config", None), name, os.environ.get(f"NUMBA_{name}"))


def folders() -> list[Path]:
    """Return where entries are looked for. They are saved in the first that can be written."""
    if configured := _numba_setting("CACHE_DIR"):
        return [Path(configured, _FOLDER_NAME)]
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [_BESIDE_THE_PACKAGE / _FOLDER_NAME, Path(user_cache, "dask-dirembed", _FOLDER_NAME)]


@cache
def writable_folder() -> Path | None:
    """Return the first of `folders` that can be written, after removing outdated caches."""
    for folder in folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                for outdated in _outdated(folder):
                    fs.remove(str(outdated))
                return folder
    return None


def _outdated(folder: Path) -> Iterator[Path]:
    """Yield older caches beside the package. Elsewhere, other installations may still use them."""
    if folder.parent == _BESIDE_THE_PACKAGE:
        yield from (other for other in folder.parent.glob("dirembed-*") if other != folder)


class KernelCache:
    """One kernel's entries. Numba's dispatcher calls `load_overload` and `save_overload`."""

    cache_path = None  # read by the dispatcher's `stats`

    def __init__(self, name: str) -> None:
        self._name = name
        self.was_consulted = False

    def contains(self, signature: Any, dispatcher: Any) -> bool:
        """Whether there is an intact entry for some argument types."""
        return self._read(self._file_name(signature, dispatcher.targetctx.codegen())) is not None

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the compiled kernel for some argument types, or None if it must be compiled."""
        from numba.core.compiler import CompileResult
        from numba.core.runtime import rtsys

        self.was_consulted = True
        # Numba's own cache loads the whole compiler here, which takes longer than a small job.
        rtsys.initialize(context)
        if payload := self._read(self._file_name(signature, context.codegen())):
            return CompileResult._rebuild(context, *pickle.loads(payload))
        self._report_miss()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        from numba.core import serialize

        name = self._file_name(signature, compiled.codegen)
        self._write(name, serialize.dumps(compiled._reduce()))

    def report_failure(self, cause: str) -> None:
        """Tell the user that kernels are compiled without the cache."""
        if not _failures:
            _failures.append(cause)
        # Repeated, since the first kernel may run before any job listens. A job shows it once.
        announce(f"compiling kernels in every process, since {incompatibility(_failures[0])}")

    def _report_miss(self) -> None:
        if not _failures:
            _announce_compiling()

    def _read(self, name: str) -> bytes | None:
        for folder in folders():
            with suppress(OSError):
                data = (folder / name).read_bytes()
                checksum, payload = data[:_CHECKSUM_BYTES], data[_CHECKSUM_BYTES:]
                if checksum == xxh3_64_digest(name.encode() + payload):
                    return payload
        return None

    def _write(self, name: str, payload: bytes) -> None:
        with suppress(OSError):  # the job needs no cache, so a full disk must not stop it
            if folder := writable_folder():
                fs.write_bytes(
                    str(folder / name), xxh3_64_digest(name.encode() + payload) + payload
                )

    def _file_name(self, signature: Any, codegen: Any) -> str:
        settings = [str(_numba_setting(name)) for name in _SETTINGS]
        key = [str(argument) for argument in signature], codegen.magic_tuple(), settings
        return f"{self._name}-{xxh3_64_hexdigest(repr(key).encode())}"


class TrialCache(KernelCache):
    """A silent cache in memory, to test Numba's interfaces whatever the state of the disk."""

    def __init__(self) -> None:
        super().__init__("trial")
        self._entries: dict[str, bytes] = {}
        self.misses = 0
        self.failure: str | None = None

    def report_failure(self, cause: str) -> None:
        self.failure = self.failure or cause

    def _report_miss(self) -> None:
        self.misses += 1

    def _read(self, name: str) -> bytes | None:
        return self._entries.get(name)

    def _write(self, name: str, payload: bytes) -> None:
        self._entries[name] = payload


def attach(dispatcher: Any, kernel_cache: KernelCache) -> None:
    """Make a Numba dispatcher use a cache, and fall back to plain compilation if that fails."""
    plain_cache = getattr(dispatcher, "_cache", None)

    def compile_or_fall_back(*args: Any, **kwargs: Any) -> Any:
        try:
            compiled = plain_compile(*args, **kwargs)
        except Exception as error:
            dispatcher._cache = plain_cache
            compiled = plain_compile(*args, **kwargs)  # an error in the kernel is raised again
            kernel_cache.report_failure(repr(error))
        if not kernel_cache.was_consulted:
            kernel_cache.report_failure("Numba does not consult it")
        return compiled

    # In this order, the cache is never installed without the fall-back.
    with suppress(AttributeError):
        plain_compile = dispatcher.compile
        dispatcher.compile = compile_or_fall_back
        dispatcher._cache = kernel_cache


def incompatibility(cause: str) -> str:
    return f"the kernel cache does not work with Numba {numba.__version__} ({cause})"


def has_compiled() -> bool:
    """Whether this process has needed a kernel that the cache lacked."""
    return bool(_announce_compiling.cache_info().currsize)


def has_failed() -> bool:
    """Whether this process has fallen back to compiling a kernel without the cache."""
    return bool(_failures)


@cache
def _announce_compiling() -> None:
    if writable_folder():
        announce("compiling kernels, once for this installation; `dirembed compile` does it ahead")
    else:
        announce("compiling kernels; to keep them, set NUMBA_CACHE_DIR to a writable folder")
