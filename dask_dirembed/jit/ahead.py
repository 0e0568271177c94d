"""Compile kernels into the cache before they are needed, in other processes."""

import atexit
import compileall
import os
import subprocess
import sys
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from dask.system import CPU_COUNT

from ..errors import ClusterError
from ..runtime.progress import Progress
from . import cache as kernel_cache
from .compiler import DECLARED, cache_failure
from .signatures import expand

_PACKAGE = kernel_cache.PACKAGE.name
_MAX_PROCESSES = 8
# A large job needs these modules' kernels last. So a second process can compile them in the
# meantime, without duplicating what the job compiles itself.
_SOLVER_MODULES = ("linalg.dense_kernels", "linalg.sparse_kernels")


def signatures(name: str, halos: bool = True) -> list[tuple[Any, ...]]:
    """Return every tuple of argument types that a kernel declares. `halos` is as for `expand`."""
    dispatcher, declared = DECLARED[name]
    names = dispatcher.py_func.__globals__
    return [arguments for signature in declared for arguments in expand(signature, names, halos)]


def _import_kernels() -> None:
    for path, text in kernel_cache.kernel_sources().items():
        if b"\n@kernel(" in text:
            parts = path.relative_to(kernel_cache.PACKAGE).with_suffix("").parts
            import_module(".".join([_PACKAGE, *parts]))


def _count_missing() -> int:
    """Count the declared variants of the imported kernels that the cache lacks."""
    return sum(
        not kernel_cache.KernelCache(name).contains(arguments, dispatcher)
        for name, (dispatcher, _) in DECLARED.items()
        for arguments in signatures(name)
    )


def _count_missing_if_cacheable() -> int:
    """Return `_count_missing()`, or raise an error if no job could load what would be compiled."""
    cause = cache_failure()
    if cause is None:
        try:
            return _count_missing()
        except Exception as error:  # looking up an entry needs Numba's private interfaces too
            cause = repr(error)
    raise ClusterError(
        f"Cannot compile kernels ahead, since {kernel_cache.incompatibility(cause)}. "
        "Jobs still run, and compile the kernels that they need. To keep compiled kernels, "
        "upgrade dask-dirembed or install an older Numba."
    )


def _start(*arguments: object, **streams: Any) -> subprocess.Popen[bytes]:
    """Run this module in a child process, which is killed when this process exits."""
    # Unlike multiprocessing, this does not run the user's script again.
    command = [sys.executable, "-P", "-m", __name__, *map(str, arguments)]
    path = os.pathsep.join([str(kernel_cache.PACKAGE.parent), *filter(None, sys.path)])
    process = subprocess.Popen(command, env=os.environ | {"PYTHONPATH": path}, **streams)
    atexit.register(process.wait)
    atexit.register(process.kill)
    return process


def compile_all(progress: Progress) -> tuple[int, Path]:
    """Compile whatever the cache lacks. Returns how many kernels that was, and the folder."""
    # An editable install has no bytecode, and under PYTHONDONTWRITEBYTECODE would never get any.
    compileall.compile_dir(kernel_cache.PACKAGE, quiet=2)
    _import_kernels()
    missing = _count_missing_if_cacheable()
    folder = kernel_cache.writable_folder() if missing else None
    if folder:
        progress.stage("compile")
        count = min(CPU_COUNT, _MAX_PROCESSES)
        for process in [_start(share, count) for share in range(count)]:
            process.wait()
    folder = folder or kernel_cache.folders()[0]
    if _count_missing():
        raise ClusterError(
            f"Cannot save compiled kernels in {folder}. "
            "Set NUMBA_CACHE_DIR to a folder that can be written, and has 20 MB free."
        )
    return missing, folder


@cache
def compile_solver_kernels_in_background() -> None:
    """Have another process compile the solvers' kernels, if it has a core and can save them."""
    if CPU_COUNT > 1 and kernel_cache.writable_folder() and not kernel_cache.has_failed():
        _start(**dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL))


def _compile(share: int, shares: int, halos: bool) -> None:
    """Compile part number `share` of `shares` equal parts of the imported kernels."""
    variants = [(name, arguments) for name in DECLARED for arguments in signatures(name, halos)]
    for name, arguments in variants[share::shares]:
        DECLARED[name][0].compile(arguments)


if __name__ == "__main__":
    if sys.argv[1:]:
        _import_kernels()
        _compile(int(sys.argv[1]), int(sys.argv[2]), halos=True)
    else:
        for module in _SOLVER_MODULES:
            import_module(f"{_PACKAGE}.{module}")
        _compile(0, 1, halos=False)
