"""Machine code on disk, keyed on everything that went into it.

Numba's own cache looks only at a kernel's file, and keeps an index that two processes can corrupt.
Here each entry is one file, which appears whole, and which is compiled again if its checksum fails.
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
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from xxhash import xxh3_64_digest, xxh3_64_hexdigest

from ..runtime.progress import announce
from ..storage import fs

PACKAGE = Path(__file__).parent.parent
_BESIDE_THE_PACKAGE = PACKAGE / "__pycache__"
_CHECKSUM_BYTES = 8
# Numba's settings that change the code, apart from the processor.
_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")


def kernel_sources() -> dict[Path, bytes]:
    """Return the files that go into machine code. A kernel may read no constant of another."""
    sources = {path: path.read_bytes() for path in sorted(PACKAGE.rglob("*.py"))}
    return {
        path: text
        for path, text in sources.items()
        if path.parent.name == "jit" or b"\n@kernel(" in text or b"\n@inlined" in text
    }


def _release() -> str:
    """Name the kernels' sources, and the tools that compile them."""
    sources = kernel_sources().values()
    tools = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    return f"dirembed-{xxh3_64_hexdigest(b''.join([*sources, repr(tools).encode()]))}"


# Taken as the kernels are imported, so that an upgrade under a running job cannot mislabel them.
_RELEASE = _release()


def folders() -> list[Path]:
    """Return where entries are looked for. They are saved in the first that can be written."""
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, _RELEASE)]
    own = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [_BESIDE_THE_PACKAGE / _RELEASE, Path(own, "dask-dirembed", _RELEASE)]


@cache
def writable_folder() -> Path | None:
    for folder in folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                for outdated in _outdated(folder):
                    fs.remove(str(outdated))
                return folder
    return None


def _outdated(folder: Path) -> Iterator[Path]:
    """Yield the caches of what this package used to be. Elsewhere, others may still be in use."""
    if folder.parent == _BESIDE_THE_PACKAGE:
        yield from (other for other in folder.parent.glob("dirembed-*") if other != folder)


class KernelCache(NullCache):
    """What a Numba dispatcher asks for one kernel's machine code."""

    def __init__(self, name: str) -> None:
        self._name = name

    def read(self, signature: Any, codegen: Any) -> bytes | None:
        """Return an entry, if it is there and intact."""
        name = self._file_name(signature, codegen)
        for folder in folders():
            with suppress(OSError):
                data = (folder / name).read_bytes()
                checksum, payload = data[:_CHECKSUM_BYTES], data[_CHECKSUM_BYTES:]
                if checksum == xxh3_64_digest(name.encode() + payload):
                    return payload
        return None

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba's own cache loads the whole compiler here, which takes longer than a small job.
        rtsys.initialize(context)
        if payload := self.read(signature, context.codegen()):
            return CompileResult._rebuild(context, *pickle.loads(payload))
        _say_so()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        name = self._file_name(signature, compiled.codegen)
        payload = serialize.dumps(compiled._reduce())
        with suppress(OSError):  # the job needs no cache, so a full disk must not stop it
            if folder := writable_folder():
                fs.write_bytes(
                    str(folder / name), xxh3_64_digest(name.encode() + payload) + payload
                )

    def _file_name(self, signature: Any, codegen: Any) -> str:
        settings = [str(getattr(numba.config, name, None)) for name in _SETTINGS]
        key = [str(argument) for argument in signature], codegen.magic_tuple(), settings
        return f"{self._name}-{xxh3_64_hexdigest(repr(key).encode())}"


def has_compiled() -> bool:
    """Whether this process has needed a kernel that the cache lacked."""
    return bool(_say_so.cache_info().currsize)


@cache
def _say_so() -> None:
    if writable_folder():
        announce("compiling kernels, once for this installation; `dirembed compile` does it ahead")
    else:
        announce("compiling kernels; to keep them, set NUMBA_CACHE_DIR to a writable folder")
