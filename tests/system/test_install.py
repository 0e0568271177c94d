"""The package, installed into a new virtual environment without the development tools."""

import json
import os
import subprocess
import sys
import tomllib
from functools import partial

import pytest

from tests.helpers import ROOT, verify

pytestmark = pytest.mark.system

# Python must find only the installed copy, and keep the bytecode of the modules that it imports.
ENVIRONMENT = {
    name: value
    for name, value in os.environ.items()
    if name not in ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE")
}


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def build_wheel(folder):
    run(sys.executable, "-m", "build", "--outdir", folder, ROOT, cwd=folder)
    (wheel,) = folder.glob("*.whl")
    return wheel


def install(folder, *requirements):
    """Install into `folder/env`. Byte-compiling every module would take most of pip's time."""
    run(sys.executable, "-m", "venv", "env", cwd=folder)
    run("env/bin/pip", "install", "--quiet", "--no-compile", *requirements, cwd=folder)


def assert_runs_outside_the_checkout(folder):
    assert "Embedded 4,000 of 4,000" in run("env/bin/dirembed", "demo", cwd=folder)
    script = (
        "import dask_dirembed as d; d.DirectedEmbedding(); result = d.load('demo/result'); "
        "result.plot(); print(len(result.nodes))"
    )
    assert run("env/bin/python", "-c", script, cwd=folder) == "4000\n"
    assert list(folder.glob("env/lib/*/site-packages/dask_dirembed/py.typed"))


def test_the_wheel_works_with_the_lowest_declared_versions(tmp_path):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    lowest = [requirement.replace(">=", "==") for requirement in project["dependencies"]]
    install(tmp_path, build_wheel(tmp_path), *lowest)
    assert_runs_outside_the_checkout(tmp_path)
    dirembed = partial(run, "env/bin/dirembed", cwd=tmp_path)
    flags = "--workers", "2", "--partitions", "4", "--json"
    manifest = json.loads(dirembed("embed", "demo/edges", "-o", "out", *flags))
    assert manifest["compute"]["workers"] == 2
    assert f"numba=={manifest['versions']['numba'].removesuffix('.0')}" in lowest
    verify(tmp_path / "demo/edges", tmp_path / "out")
    assert "Split 4,000" in dirembed("communities", "demo/edges", "-o", "groups", "-k", "2")


@pytest.mark.release
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_works_with_the_newest_versions(tmp_path, source):
    install(tmp_path, build_wheel(tmp_path) if source == "wheel" else f"git+{ROOT.as_uri()}")
    assert_runs_outside_the_checkout(tmp_path)
