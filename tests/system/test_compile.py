import os
import shutil

import pytest

from tests.helpers import ROOT, dirembed

pytestmark = pytest.mark.system
# What `dirembed compile` wrote for `make compile`. No job has added entries to this folder.
PRECOMPILED = ROOT / "build/kernels"


def test_after_compile_no_command_compiles_anything(tmp_path):
    options = {"cwd": tmp_path, "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}}
    for kind in ("web", "social", "manifold"):
        dirembed("generate", kind, "--nodes", 60_000, "-o", kind, "--text-ids", **options)
    assert "compiling kernels" in dirembed("inspect", "web/edges", **options).stderr
    if PRECOMPILED.is_dir():  # otherwise the next command compiles every kernel
        shutil.copytree(PRECOMPILED, tmp_path / "cache", dirs_exist_ok=True)
        for release in (tmp_path / "cache").iterdir():
            for entry in sorted(release.iterdir())[:2]:
                entry.unlink()
    assert "Compiled" in dirembed("compile", **options).stdout
    compiled = set(tmp_path.glob("cache/*/*"))
    (tmp_path / "new.csv").write_text("src,dst\nnew,node-7\n")
    for command in (
        "embed web/edges -o a --direction --components each",
        "embed social/edges -o b --metric --workers 2 --tol 1e-6",
        "embed social/edges -o c --solver randomized --regularization 0.1",
        "embed manifold/edges -o d --auto --positions manifold/truth --workers 2",
        "communities social/edges -k 3 --method wcut -o e",
        "transform d new.csv -o f",
        "predict d manifold/edges -o g",
        "report d",
        "demo",
    ):
        assert "compiling" not in dirembed(*command.split(), **options).stderr, command
    assert set(tmp_path.glob("cache/*/*")) == compiled
    assert "All kernels" in dirembed("compile", **options).stdout
