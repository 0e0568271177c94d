import json
import os
import re
import socket
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from dask_dirembed import load
from tests import graphs
from tests.cli.in_process import dirembed_in_process
from tests.dense import assert_follows_the_method
from tests.helpers import DIREMBED, contents, dirembed

A = graphs.torus(25) + graphs.tangle(625, density=0.001)


@pytest.fixture(scope="module")
def edges(tmp_path_factory):
    path = tmp_path_factory.mktemp("input") / "edges.parquet"
    graphs.edge_table(A).to_parquet(path)
    return path


@pytest.mark.system
@pytest.mark.parametrize("cluster", [["--threads", 2], ["--workers", 2]])
def test_the_same_command_twice_gives_the_same_bytes(edges, tmp_path, cluster):
    for name in "ab":
        done = dirembed("embed", edges, "-o", tmp_path / name, "--partitions", 4, *cluster)
    assert_follows_the_method(load(tmp_path / "a"), A)
    first, second = (contents(tmp_path / name)["part-00000.parquet"] for name in "ab")
    assert first == second
    assert re.findall(r"stage: (\w+)", done.stderr) == [
        "start",
        "read",
        "order",
        "build",
        "solve",
        "write",
    ]
    assert re.search(r"lanczos iteration \d+: residual .*, target", done.stderr)
    assert "\x1b" not in done.stderr
    assert done.stdout.startswith("Embedded 625 of 625 nodes in 3 dimensions")


@pytest.mark.system
def test_json_on_a_running_cluster(edges, tmp_path, processes):
    address = processes.scheduler.address
    done = dirembed(
        "embed",
        edges,
        "-o",
        tmp_path,
        "--scheduler",
        address,
        "--partitions",
        3,
        "--json",
        "--quiet",
    )
    assert "stage" not in done.stderr
    assert json.loads(done.stdout)["compute"]["workers"] == len(processes.nthreads()) == 3


@pytest.mark.system
def test_a_terminal_gets_bars(edges, tmp_path):
    pty = pytest.importorskip("pty", reason="Windows has no pseudo-terminals")
    screen, terminal = pty.openpty()
    command = [*DIREMBED, "embed", edges, "-o", tmp_path]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120", "PYTHONUTF8": "1"}
    with subprocess.Popen(command, stderr=terminal, stdout=subprocess.DEVNULL, env=environment):
        os.close(terminal)
        shown = b""
        with suppress(OSError):
            while chunk := os.read(screen, 1 << 16):
                shown += chunk
    assert all(text in shown.decode() for text in ("━", "residual", "dashboard: http://127.0.0.1"))


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        (["--weight", "trips"], 2, "src, dst, weight"),
        (["--alpha", 3], 2, "between 0 and 1"),
        (["--solver", "magic"], 2, "lanczos"),
        (["--max-iterations", 5], 3, "residuals:"),
    ],
)
def test_failures_have_a_status_and_leave_nothing(edges, tmp_path, flags, status, message):
    assert (
        message
        in dirembed_in_process("embed", edges, "-o", tmp_path / "out", *flags, status=status).stderr
    )
    assert not list(tmp_path.iterdir())


@pytest.mark.system
def test_an_unreachable_scheduler_is_status_4(edges, tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        environment = os.environ | {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "1s"}
        done = dirembed(
            "embed", edges, "-o", tmp_path, "--scheduler", address, status=4, env=environment
        )
    assert address in done.stderr


def test_the_demo_recovers_the_field_and_the_density(tmp_path):
    printed = dirembed_in_process("demo", "-o", tmp_path).stdout
    assert float(re.search(r"field cosine +(\S+)", printed)[1]) >= 0.95
    assert float(re.search(r"density correlation +(\S+)", printed)[1]) >= 0.85
    assert printed.strip().endswith((tmp_path / "report.html").as_uri())
    assert "the field explains 9" in (tmp_path / "report.html").read_text("utf-8")


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", *DIREMBED[1:], *map(str, arguments)]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    return set(re.findall(r"\| +([\w.]+)$", report, re.MULTILINE))


def test_only_what_is_needed_is_imported(edges, tmp_path):
    assert not imported_by("--help") & {"dask", "distributed", "numpy"}
    by_a_job = imported_by("embed", edges, "-o", tmp_path)
    assert "distributed" in by_a_job
    assert not by_a_job & {"pandas", "dask.array", "bokeh", "sklearn"}


def test_inspect(tmp_path):
    (tmp_path / "trips.csv").write_text("from;to;n\na;b;3\nb;a;1\nb;c;4\nx;y;2\nAll;All;10\n")
    flags = ["inspect", tmp_path / "trips.csv", "--weight", "n", "--where", "from != All"]
    found = json.loads(dirembed_in_process(*flags, "--json").stdout)
    assert {"nodes": 5, "edges": 4, "sinks": 2, "components": 2}.items() <= found["counts"].items()
    assert found["asymmetry"] == pytest.approx(8 / 10)
    assert found["neighbours"] == {"least": 1, "median": 1, "percentile_99": 2, "most": 2}
    assert "source 'from', target 'to', weight 'n'" in dirembed_in_process(*flags).stdout


def test_the_other_commands_say_what_they_found(edges, tmp_path):
    printed = dirembed_in_process(
        "embed", edges, "-o", tmp_path / "out", "-d", "auto", "--metric"
    ).stdout
    assert all(text in printed for text in ("jump", "intrinsic dimension", "the field explains"))
    printed = dirembed_in_process("communities", edges, "-o", tmp_path / "groups", "-k", 2).stdout
    assert re.search(r"into 2 communities(.|\n)*net flow +\d \(with \d+\) -> \d", printed)
    (tmp_path / "new.txt").write_text("9000 1\n")
    done = dirembed("transform", tmp_path / "out", tmp_path / "new.txt", "-o", tmp_path / "new")
    assert done.stdout.startswith("Placed 1 of 1 new nodes")


def test_auto_ranks_and_predict_uses_the_ranking(tmp_path):
    graphs.edge_table(np.triu(np.ones((40, 40)), 1)).to_csv(tmp_path / "e.csv", index=False)
    printed = dirembed_in_process(
        "embed", "e.csv", "-o", "out", "--auto", "--alpha", 0, cwd=tmp_path
    ).stdout
    assert re.search(r"auto chose +dimensions \d+: ", printed)
    assert "alpha" not in printed
    assert re.search(r"highest rank +edges arrive at 39\b", printed)
    (tmp_path / "p.csv").write_text("src,dst\n3,35\n35,3\n3,99\n")
    done = dirembed_in_process("predict", "out", "p.csv", "-o", "leans", cwd=tmp_path)
    assert done.stdout.startswith("Predicted the lean of 2 of 3 pairs")
    assert "warning: 1 of 3 pairs have a null lean" in done.stderr
    leans = pd.read_parquet(tmp_path / "leans")["lean"]
    assert leans.tolist() == pytest.approx([1, -1, np.nan], abs=0.05, nan_ok=True)


def test_tracks_give_a_field_in_their_own_coordinates(tmp_path):
    track, time = np.divmod(np.arange(40 * 30), 30)
    y = track % 8 + np.random.default_rng(0).normal(0, 0.4, len(track))
    fixes = pd.DataFrame({"ship": track, "t": time, "x": time + 0.5, "y": y})
    fixes.to_csv(tmp_path / "fixes.csv", index=False)
    flags = "--tracks", "ship,t,x,y", "--cell", 1
    printed = dirembed_in_process("embed", "fixes.csv", "-o", "out", *flags, cwd=tmp_path).stdout
    assert "1,200 read, 1,160 transitions" in printed
    cells = pd.read_parquet(tmp_path / "out").query("1 < position_x < 29")
    assert (cells["field_x"] > 0).mean() > 0.95


def test_a_plain_job_imports_neither_the_compiler_nor_what_its_options_need(tmp_path):
    graphs.edge_table(graphs.tangle()).to_parquet(tmp_path / "e.parquet")
    dirembed_in_process("embed", "e.parquet", "-o", "compiled", cwd=tmp_path)  # fills the cache
    listing = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    imported = dirembed("embed", "e.parquet", "-o", "out", cwd=tmp_path, env=listing).stderr.split()
    assert "numba" in imported
    assert not {"numba.np.linalg", "pandas", "scipy.special", "sparse"} & set(imported)


def test_control_characters_in_users_text_do_not_reach_the_terminal(tmp_path):
    escape = "\x1b[2J"
    (tmp_path / "e.csv").write_text(f"src,dst\na{escape},b\nb,c\n")
    (tmp_path / "t.csv").write_text(f"node,label\nc,end{escape}\n")
    (tmp_path / "u.csv").write_text(f"node{escape},x,y\nc,1,2\n")
    for targets, status in (("t.csv", 0), ("u.csv", 2)):
        command = "fates", "e.csv", "--targets", targets, "-o", targets[0]
        done = dirembed_in_process(*command, cwd=tmp_path, status=status)
        assert "\x1b" not in done.stdout + done.stderr
        assert r"\x1b[2J" in done.stdout + done.stderr


def test_a_result_that_is_current_has_its_summary_printed(tmp_path):
    graphs.edge_table(graphs.dag()).to_parquet(tmp_path / "e.parquet")
    first, again = (
        dirembed_in_process("embed", "e.parquet", "-o", "out", cwd=tmp_path).stdout for _ in "12"
    )
    assert again == f"out is current: its input and parameters have not changed.\n{first}"
