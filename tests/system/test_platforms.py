"""`embed` on Linux, with the modules and functions removed that macOS or Windows lacks."""

import os
import subprocess
import sys

import pytest

from tests.helpers import dirembed, verify

pytestmark = pytest.mark.system
resource = pytest.importorskip("resource")

# Other libraries are imported first, and see the real platform. Only this package is misled.
PRETEND = """
import ctypes, ctypes.util, mmap, os, socket, sys, types
import dask.dataframe, distributed, numba, pyarrow.parquet, scipy.sparse, threadpoolctl

class Sys(types.ModuleType):
    platform = {platform!r}
    def __getattr__(self, name):
        return getattr(sys, name)

def misled(name, globals=None, *rest, real=__import__, **more):
    ours = (globals or {{}}).get("__name__", "").startswith("dask_dirembed")
    if ours and name in ("fcntl", "resource", "pwd"):
        raise ImportError(name)
    if ours and name == "sys":
        return Sys("sys")
    if ours and name == "ctypes" and Sys.platform == "win32":
        return types.SimpleNamespace(c_ubyte=ctypes.c_ubyte)
    return real(name, globals, *rest, **more)

import builtins
builtins.__import__ = misled
del socket.SO_PEERCRED, os.geteuid
if Sys.platform == "win32":
    del mmap.MAP_PRIVATE, mmap.PROT_READ
    opener = os.open
    def no_folders(path, *rest, **more):
        if os.path.isdir(path) and sys._getframe(1).f_globals["__name__"].startswith("dask_dir"):
            raise PermissionError(path)
        return opener(path, *rest, **more)
    os.open = no_folders

from dask_dirembed import embed, load
with distributed.Client(n_workers=2, processes=False, dashboard_address="127.0.0.1:0"):
    for d in (2, 3):
        embed(sys.argv[1], d, out="out", overwrite=True, partitions=4)
    assert load("out").manifest["compute"]["workers"] == 2
"""


@pytest.mark.parametrize("platform", ["darwin", "win32"])
def test_a_job_runs_and_replaces_its_result(roads, tmp_path, platform):
    command = [sys.executable, "-c", PRETEND.format(platform=platform), roads]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert len(verify(roads, tmp_path / "out")["eigenvalues"]) == 3
    assert os.listdir(tmp_path) == ["out"]


def test_open_files_do_not_grow_with_blocks_or_threads(roads, tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64))

    flags = "--partitions", 150, "--threads", 10
    dirembed("embed", roads, "-o", tmp_path / "out", *flags, preexec_fn=limit)
    verify(roads, tmp_path / "out")
