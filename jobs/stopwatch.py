"""Run whole processes for the benchmarks, and measure their time and memory."""

import json
import math
import os
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median
from typing import Any

import psutil

DIREMBED = [sys.executable, "-m", "dask_dirembed"]
MILLION = 1_000_000
Lines = Iterator[str]
BASELINE = [sys.executable, str(Path(__file__).with_name("baseline.py"))]


@dataclass
class Run:
    """The measurements of one command. If it was stopped at its time limit, `manifest` is empty."""

    seconds: float
    gigabytes: float
    manifest: dict[str, Any]
    work_bytes: int = 0  # the largest size of the work directory
    peaks: list[int] = field(default_factory=list)  # each process's peak bytes; the driver's first


def ratio(pairs: list[tuple[Run, Run]], of: str = "seconds") -> float:
    """Return the median ratio of the first run's measurement to the second's."""
    return median(getattr(first, of) / getattr(second, of) for first, second in pairs)


def typical(pairs: list[tuple[Run, Run]], side: int) -> str:
    """Format the median time and memory of the first (0) or second (1) run of the pairs."""
    runs = [pair[side] for pair in pairs]
    return f"{median(r.seconds for r in runs):.1f} s, {median(r.gigabytes for r in runs):.2f} GB"


def measure(command: list[Any], out: Path | None = None, limit: float = math.inf) -> Run:
    """Run a command, and measure its wall time and the peak resident memory of its process tree."""
    if out:
        shutil.rmtree(out, ignore_errors=True)
    if sys.platform != "win32":
        os.sync()  # or this run would pay for writing out the last one's files
    environment = {key: value for key, value in os.environ.items() if "OPENBLAS" not in key}
    started = time.perf_counter()
    peak = work_bytes = 0
    peaks = dict[int, int]()
    ended = threading.Event()
    process = psutil.Popen(
        list(map(str, command)), env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    )

    def watch_memory() -> None:
        nonlocal peak, work_bytes
        # Listing children is expensive, and would take a core from the job if done more often.
        while not ended.wait(0.2):
            with suppress(psutil.Error):
                processes = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in processes))
                peaks.update((member.pid, _peak_resident_bytes(member)) for member in processes)
            if out and time.perf_counter() - started > 30:  # this would slow a short run
                work_bytes = max(work_bytes, _size(out.with_name(f".{out.name}.work")))

    threading.Thread(target=watch_memory, daemon=True).start()
    stopper = threading.Timer(min(limit, threading.TIMEOUT_MAX), process.terminate)
    stopper.daemon = True
    stopper.start()
    errors = process.communicate()[1]
    seconds = time.perf_counter() - started
    stopper.cancel()
    ended.set()
    if seconds >= limit:
        return Run(limit, peak / 1e9, {})
    if process.returncode:
        sys.exit(f"{command} failed:\n{errors.decode()}")
    manifest = json.loads((out / "_manifest.json").read_text()) if out else {}
    return Run(seconds, peak / 1e9, manifest, work_bytes, list(peaks.values()))


def _peak_resident_bytes(process: psutil.Process) -> int:
    """Read a process's peak resident memory, which sampling would miss. Only Linux records it."""
    with suppress(OSError, IndexError):
        status = Path(f"/proc/{process.pid}/status").read_text()
        return 1024 * int(status.split("VmHWM:")[1].split()[0])
    raise psutil.NoSuchProcess(process.pid)


def _size(folder: Path) -> int:
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(FileNotFoundError):
                total += os.path.getsize(f"{parent}/{name}")
    return total


class Bench:
    """Graphs and results in a scratch folder."""

    def __init__(
        self, folder: Path, runs: int, scale: float, crawl: Path | None, real: Sequence[Path] = ()
    ) -> None:
        self.crawl = crawl
        self.real = real
        self.folder = folder
        self.runs = runs
        self.scale = scale
        self.out = folder / "result"

    def graph(self, kind: str, nodes: int, *flags: str) -> Path:
        nodes = int(nodes * self.scale)
        folder = self.folder / "-".join([kind, str(nodes), *flags])
        if not (folder / "edges").exists():
            measure([*DIREMBED, "generate", kind, "--nodes", nodes, "-o", folder, "-q", *flags])
        return folder / "edges"

    def embed(self, edges: Path, *flags: Any, d: int | None = 8, limit: float = math.inf) -> Run:
        command = [
            *DIREMBED,
            "embed",
            edges,
            "-o",
            self.out,
            "-q",
            *(["-d", d] if d else []),
            *flags,
        ]
        return measure(command, self.out, limit)

    def baseline(self, solver: str, edges: Path, d: int = 8, limit: float = math.inf) -> Run:
        out = self.folder / "baseline"
        return measure([*BASELINE, solver, edges, out, d], out, limit)

    def check(self, edges: Path) -> None:
        """Stop unless independent code confirms the last result's residuals."""
        measure([*BASELINE, "check", edges, self.out])
