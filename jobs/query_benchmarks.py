"""The benchmarks of `recommend`, `similar` and `communities` against `embed`, and of the page."""

import shutil
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from stopwatch import DIREMBED, MILLION, Bench, Lines, Run, measure, ratio, typical


def _run(bench: Bench, command: str, source: Path, *flags: Any) -> Run:
    return measure([*DIREMBED, command, source, "-o", bench.out, "-q", *flags], bench.out)


def _comparison(pairs: list[tuple[Run, Run]]) -> str:
    return (
        f"{typical(pairs, 0)}; embed {typical(pairs, 1)}; {ratio(pairs):.1f} times as long in "
        f"{ratio(pairs, 'gigabytes'):.1f} of the memory; {pairs[-1][0].manifest['stage_seconds']}"
    )


def recommend(bench: Bench) -> Lines:
    """Recommendations for all nodes, against `embed` and against a graph a tenth of the size."""
    graphs = {"social": bench.graph("social", MILLION), "hubs": bench.graph("hubs", MILLION)}
    for name, edges in (graphs | ({"the crawl": bench.crawl} if bench.crawl else {})).items():
        pairs = [
            (_run(bench, "recommend", edges), bench.embed(edges, d=None)) for _ in range(bench.runs)
        ]
        yield f"{name}: {_comparison(pairs)}"
        if name == "social":
            tenth = bench.graph(name, MILLION // 10)
            pairs = [(whole, _run(bench, "recommend", tenth)) for whole, _ in pairs]
            yield f"  a tenth of it: {typical(pairs, 1)}; {ratio(pairs):.1f}"


def recommend_in_time(bench: Bench) -> Lines:
    """`recommend --time` on two sizes of graph, whose times are random."""
    for nodes in (40_000, 400_000):
        edges = pd.read_parquet(bench.graph("social", nodes))
        edges["time"] = np.random.default_rng(0).random(len(edges))
        edges.to_parquet(path := bench.folder / "timed.parquet")
        run = _run(bench, "recommend", path, "--time", "time")
        yield f"{len(edges):,} edges: {run.seconds:.0f} s, {run.gigabytes:.1f} GB"


def communities(bench: Bench) -> Lines:
    """`communities` without -k, against `embed`."""
    for edges in (*bench.real, *(bench.graph(kind, MILLION) for kind in ("social", "manifold"))):
        pairs = [(_run(bench, "communities", edges), bench.embed(edges)) for _ in range(bench.runs)]
        yield f"{edges}: {_comparison(pairs)}"


def page(bench: Bench) -> Lines:
    """The time in which Chromium opens a report, for several sizes of result."""
    from playwright.sync_api import sync_playwright

    path = bench.folder / "report.html"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for nodes in (4000, 60_000, MILLION):
            bench.embed(bench.graph("social", nodes))
            written = measure([*DIREMBED, "report", bench.out, "-o", path, "-q"])
            seconds = []
            for _ in range(bench.runs):
                with browser.new_page() as tab:
                    start = time.perf_counter()
                    tab.goto(path.absolute().as_uri())
                    tab.wait_for_selector("main[aria-busy=false]")
                    seconds.append(time.perf_counter() - start)
            yield (
                f"{nodes:,} nodes: {path.stat().st_size / 1e6:.0f} MB, written in "
                f"{written.seconds:.0f} s, opens in {np.median(seconds):.1f} s"
            )


def similar(bench: Bench) -> Lines:
    """Nearest neighbours of all nodes, against computing the embedding that is searched."""
    stored = bench.folder / "embedding"
    high_dimensional = ["--alpha", 0, "--regularization", 0.25, "--tol", 0.02]
    for kind, d, flags in (
        ("social", 3, []),
        ("social", 8, []),
        ("manifold", 8, []),
        ("social", 24, high_dimensional),
    ):
        pairs = []
        for _ in range(bench.runs):
            embedded = bench.embed(bench.graph(kind, MILLION), *flags, d=d)
            shutil.rmtree(stored, ignore_errors=True)
            pairs.append((_run(bench, "similar", bench.out.rename(stored)), embedded))
        yield f"{kind}, d = {d}: {_comparison(pairs)}; {pairs[-1][0].manifest['search']}"
