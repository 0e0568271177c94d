"""Compile kernels before they are needed, on several cores."""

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
from .compiler import DECLARED
from .signatures import expand

_PACKAGE = kernel_cache.PACKAGE.name
_MAX_PROCESSES = 8
# What a large job needs last, and so what a second core can prepare without repeating the first.
_OF_THE_SOLVE = ("linalg.dense_kernels", "linalg.sparse_kernels")


def signatures(name: str, halos: bool = True) -> list[tuple[Any, ...]]:
    dispatcher, declared = DECLARED[name]
    names = dispatcher.py_func.__globals__
    return [arguments for signature in declared for arguments in expand(signature, names, halos)]


def _import_kernels() -> None:
    for path, text in kernel_cache.kernel_sources().items():
        if b"\n@kernel(" in text:
            parts = path.relative_to(kernel_cache.PACKAGE).with_suffix("").parts
            import_module(".".join([_PACKAGE, *parts]))


def _missing() -> int:
    return sum(
        dispatcher._cache.read(arguments, dispatcher.targetctx.codegen()) is None
        for name, (dispatcher, _) in DECLARED.items()
        for arguments in signatures(name)
    )


def _start(*arguments: object, **streams: Any) -> subprocess.Popen[bytes]:
    """Run this module in a process, which ends no later than this one."""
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
    missing = _missing()
    folder = kernel_cache.writable_folder() if missing else None
    if folder:
        progress.stage("compile")
        count = min(CPU_COUNT, _MAX_PROCESSES)
        for process in [_start(share, count) for share in range(count)]:
            process.wait()
    folder = folder or kernel_cache.folders()[0]
    if _missing():
        raise ClusterError(
            f"Cannot save compiled kernels in {folder}. "
            "Set NUMBA_CACHE_DIR to a folder that can be written, and has 20 MB free."
        )
    return missing, folder


@cache
def compile_the_solve_meanwhile() -> None:
    """Have another process compile the solver's kernels."""
    if CPU_COUNT > 1 and kernel_cache.writable_folder():
        _start(**dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL))


def _compile(share: int, shares: int, halos: bool) -> None:
    """Compile a share of the imported kernels."""
    variants = [(name, arguments) for name in DECLARED for arguments in signatures(name, halos)]
    for name, arguments in variants[share::shares]:
        DECLARED[name][0].compile(arguments)


if __name__ == "__main__":
    if sys.argv[1:]:
        _import_kernels()
        _compile(int(sys.argv[1]), int(sys.argv[2]), halos=True)
    else:
        for module in _OF_THE_SOLVE:
            import_module(f"{_PACKAGE}.{module}")
        _compile(0, 1, halos=False)
