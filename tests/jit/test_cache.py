import ast
import os
import shutil
import subprocess
import sys
from importlib.util import resolve_name

import pytest

from dask_dirembed.jit.cache import kernel_sources
from tests.helpers import ROOT

SCALE = """
import numpy as np
from dask_dirembed.linalg.dense_kernels import scale_rows
from dask_dirembed.jit.cache import has_compiled
out = np.zeros((1, 8))
scale_rows(np.full((1, 8), 3.0), np.array([2.0]), out)
print(out[0, 0], has_compiled())
"""


@pytest.fixture
def copy(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "dask_dirembed", tmp_path / "dask_dirembed", ignore=ignored)
    return tmp_path


def start(folder, **variables):
    env = {name: x for name, x in os.environ.items() if not name.startswith("NUMBA")} | variables
    command = [sys.executable, "-c", SCALE]
    return subprocess.Popen(command, cwd=folder, env=env, stdout=subprocess.PIPE, text=True)


def run(folder, **variables):
    return start(folder, **variables).communicate()[0].strip()


@pytest.mark.system
def test_an_upgrade_of_a_helper_or_another_processor_gets_new_code(copy):
    assert [run(copy), run(copy)] == ["6.0 True", "6.0 False"]
    with open(copy / "dask_dirembed/wording.py", "a") as no_kernel:
        no_kernel.write("# An edit\n")
    assert run(copy) == "6.0 False"
    assert run(copy, NUMBA_CPU_NAME="generic") == "6.0 True"
    simd = copy / "dask_dirembed/jit/simd.py"
    before = simd.stat()
    simd.write_text(simd.read_text("utf-8").replace('"fmul"', '"fadd"'), "utf-8")
    os.utime(simd, ns=(before.st_atime_ns, before.st_mtime_ns))
    shutil.rmtree(simd.parent / "__pycache__", ignore_errors=True)  # Python's own trusts the time
    assert run(copy) == "5.0 True"
    assert len(list(copy.glob("dask_dirembed/__pycache__/dirembed-*"))) == 1


@pytest.mark.system
def test_a_race_leaves_one_sound_entry_and_damage_is_mended(copy):
    cache = {"NUMBA_CACHE_DIR": str(copy / "cache")}
    for racer in [start(copy, **cache) for _ in range(4)]:
        assert racer.communicate()[0].startswith("6.0")
    assert run(copy, **cache) == "6.0 False"
    (entry,) = copy.glob("cache/*/*")
    entry.write_bytes(entry.read_bytes()[:-9] + bytes(9))
    assert [run(copy, **cache), run(copy, **cache)] == ["6.0 True", "6.0 False"]


def test_compiled_code_reads_nothing_from_a_file_that_the_key_leaves_out():
    sources = kernel_sources()
    keyed = {".".join(path.relative_to(ROOT).with_suffix("").parts) for path in sources}
    seen = 0
    for path, text in sources.items():
        body = ast.parse(text).body
        package = ".".join(path.parent.relative_to(ROOT).parts)
        foreign = {
            alias.asname or alias.name
            for node in body
            if isinstance(node, ast.ImportFrom) and node.level
            if resolve_name("." * node.level + (node.module or ""), package) not in keyed
            for alias in node.names
        }
        for node in body:
            if isinstance(node, ast.Assign):  # a constant that is made from a foreign one
                foreign |= names_in(node.targets) if names_in([node.value]) & foreign else set()
            elif names_in(getattr(node, "decorator_list", [])) & {"kernel", "inlined", "intrinsic"}:
                seen += 1
                assert not names_in(node.body) & foreign, f"{node.name} in {path}"
    assert seen > 50


def names_in(nodes):
    return {x.id for node in nodes for x in ast.walk(node) if isinstance(x, ast.Name)}
