"""Read this process's memory limit, and return freed memory to the operating system."""

import ctypes
import math
import sys
from contextlib import suppress
from itertools import product
from pathlib import Path

import pyarrow as pa


def cgroup_limit(root: Path = Path("/")) -> float:
    """Return the least memory limit of this process's control group and of those above it.

    Dask reads only the root group's limit, and so misses Slurm's --mem and systemd's MemoryMax.
    """
    limits = [math.inf]
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            names = ["memory.limit_in_bytes"] if controllers else ["memory.max", "memory.high"]
            own_group = Path(group.lstrip("/"))
            for folder, name in product([own_group, *own_group.parents], names):
                with suppress(OSError, ValueError):  # absent, or "max"
                    path = root / "sys/fs/cgroup" / controllers / folder / name
                    limits.append(int(path.read_text()))
    return min(limits)


def release_unused() -> None:
    """Make Arrow's and the C library's allocators give back their free memory.

    They keep what earlier tasks freed, and Dask counts it against the worker's limit.
    """
    pa.default_memory_pool().release_unused()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
