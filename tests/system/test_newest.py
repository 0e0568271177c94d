"""Every command on conda-forge's newest Python and the newest libraries, which may deprecate or
break what older ones allow. Its OpenSSL is also newer than Debian's."""

import os
import shutil
import subprocess

import pandas as pd
import pytest

from tests.graphs import edge_table, ring
from tests.helpers import ROOT, verify
from tests.system.test_install import ENVIRONMENT, run

pytestmark = [
    pytest.mark.system,
    pytest.mark.skipif(not shutil.which("micromamba"), reason="it needs micromamba"),
]

COMMANDS = [
    "generate sphere -o made --nodes 500",
    "inspect made/edges",
    "embed made/edges -o out --auto",
    "embed made/edges -o next --follow out --workers 2",
    "features made/edges -o features -d 8",
    "communities made/edges -o communities -k 3",
    "fates made/edges -o fates --targets targets.csv",
    "recommend made/edges -o recommended",
    "similar out -o similar",
    "transform out new.csv -o placed",
    "predict out pairs.csv -o predicted",
    "report out -o report.html",
    "report out -o figure.png",
]
# A queue that starts each job at once, on this machine.
QUEUE = {
    "sbatch": 'cp "$1" job.sh\nsetsid bash job.sh >job.log 2>&1 </dev/null &\necho $!',
    "scancel": "kill -- -$1",
}
# Two connections share a thread. A write to one fails, and the other must still be readable.
TWO_CONNECTIONS = """
import asyncio, contextlib
from distributed import Security
from distributed.comm import CommClosedError, connect, listen
from dask_dirembed.runtime.comm.openssl import isolate_tls_failures

async def main():
    security, accepted = Security.temporary(), asyncio.Queue()
    async with listen("tls://127.0.0.1", accepted.put, **security.get_listen_args("worker")) as x:
        first, second = [
            await connect(x.contact_address, **security.get_connection_args("client")) for _ in "12"
        ]
        peers = [await accepted.get() for _ in "12"]
        peers[0].abort()
        with contextlib.suppress(CommClosedError, OSError):
            for _ in range(5):
                first.stream.write(b"lost")
        reading = asyncio.ensure_future(second.read())
        await asyncio.sleep(0.1)
        await peers[1].write("arrived")
        print(await reading)

isolate_tls_failures()
asyncio.run(main())
"""


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("newest")
    run("micromamba", "create", "-yq", "-p", "./env", "-c", "conda-forge", "pip", cwd=folder)
    run("env/bin/pip", "install", "--quiet", "--no-compile", ROOT, cwd=folder)
    return folder / "env/bin"


def run_strictly(programs, command, folder):
    errors = "error::DeprecationWarning,error::FutureWarning"
    path = os.pathsep.join([str(folder), str(programs), os.environ["PATH"]])
    done = subprocess.run(
        ["dirembed", *command.split()],
        cwd=folder,
        env=ENVIRONMENT | {"PYTHONWARNINGS": errors, "PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, f"{command}\n{done.stderr}"
    assert "Warning" not in done.stderr, f"{command}\n{done.stderr}"


def test_every_command_runs_without_a_deprecation(programs, tmp_path):
    (tmp_path / "targets.csv").write_text("node,label\n0,a\n1,b\n")
    (tmp_path / "pairs.csv").write_text("src,dst\n0,1\n2,3\n")
    (tmp_path / "new.csv").write_text("src,dst\n900,1\n2,900\n")
    for command in COMMANDS:
        run_strictly(programs, command, tmp_path)
    assert len(pd.read_parquet(tmp_path / "next")) == 500


def test_a_queue_job_runs_over_tls_in_a_folder_with_a_space(programs, tmp_path):
    (folder := tmp_path / "my project").mkdir()
    for name, script in QUEUE.items():
        (folder / name).write_text(f"#!/bin/bash\n{script}\n")
        (folder / name).chmod(0o755)
    (folder / "p.yaml").write_text("kind: slurm\ncores: 1\nmemory: 2GB\ninterface: lo\ntimeout: 2m")
    edge_table(ring()).to_parquet(folder / "edges.parquet")
    run_strictly(programs, "embed edges.parquet -o out --cluster p.yaml", folder)
    verify(folder / "edges.parquet", folder / "out")
    assert "tls://127.0.0.1" in (folder / "job.log").read_text()


def test_a_failed_write_breaks_no_other_tls_connection(programs, tmp_path):
    assert run(programs / "python", "-c", TWO_CONNECTIONS, cwd=tmp_path) == "arrived\n"
