"""The measurements behind docs/performance.md. Run nothing else on the machine meanwhile.

    python jobs/benchmark.py [SECTION...] [--runs 3] [--scale 1] [--folder DIR] [--crawl FILE]

Each ratio is the median over pairs of whole processes that ran one after the other.
"""

import argparse
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
from drift import fates
from pyarrow import csv, parquet
from questions import recommend, similar
from scaling import billion, driver, hosts, ids, large, store
from stopwatch import DIREMBED, MILLION, Bench, Lines, Run, measure, ratio, typical


def checkpoint_share(run: Run) -> float:
    return run.manifest["solver"]["checkpoint_seconds"] / run.seconds


def _race(bench: Bench, name: str, edges: Path, solver: str, runs: int) -> str:
    pairs = [(bench.baseline(solver, edges), bench.embed(edges)) for _ in range(runs)]
    bench.check(edges)
    theirs, ours = (1 - np.array(run.manifest["eigenvalues"]) for run in pairs[0])
    np.testing.assert_allclose(ours, theirs, rtol=2e-3)
    last = pairs[-1][1].manifest
    return (
        f"{name}: {typical(pairs, 1)}; {solver} {typical(pairs, 0)}; {ratio(pairs):.1f} times "
        f"as fast in {1 / ratio(pairs, 'gigabytes'):.2f} of the memory; "
        f"checkpoints {median(map(checkpoint_share, (ours for _, ours in pairs))):.1%}; "
        f"{last['solver']['iterations']} iterations; {last['stage_seconds']}"
    )


def race(bench: Bench) -> Lines:
    """A million nodes, against the fastest baseline for each graph."""
    for kind, solver in (("manifold", "gamg"), ("social", "krylov-schur")):
        yield _race(bench, kind, bench.graph(kind, MILLION), solver, bench.runs)


def rough(bench: Bench) -> Lines:
    """Graphs with trees, cliques, hubs and uneven weights, against shift-and-invert."""
    graphs = {kind: bench.graph(kind, 500_000) for kind in ("web", "rough-roads")}
    for name, edges in (graphs | ({"the crawl": bench.crawl} if bench.crawl else {})).items():
        yield _race(bench, name, edges, "cholmod", bench.runs)
    if bench.crawl:
        yield _race(bench, "eight crawls", _crawls(bench), "cholmod", runs=1)


def _crawls(bench: Bench) -> Path:
    """Eight copies of the crawl, each with 90% of its links. A few lead to other copies."""
    if not (path := bench.folder / "crawls.parquet").exists():
        links = pd.read_parquet(bench.crawl, columns=["src", "dst"]).to_numpy(np.int64)
        random = np.random.default_rng(0)
        home, link = np.nonzero(random.random((8, len(links))) < 0.9)
        away = np.where(random.random(len(home)) < 0.001, random.integers(0, 8, len(home)), home)
        ends = links[link] + np.c_[home, away] * (links.max() + 1)
        pd.DataFrame(ends, columns=["src", "dst"]).to_parquet(path, row_group_size=1 << 20)
    return path


def kinds(bench: Bench) -> Lines:
    """Other graphs: auto against both baselines and against our other solvers.

    A rival is stopped once it has clearly lost, so a figure after > is a lower bound.
    """
    cases: list[tuple[str, list[str], int]] = [
        *((kind, [], 8) for kind in ("roads", "box3", "box4", "box5", "box6", "citations", "hubs")),
        ("social", ["--text-ids"], 8),
        ("manifold", [], 32),
        ("social", [], 32),
    ]
    for kind, flags, d in cases:
        edges = bench.graph(kind, 200_000, *flags)
        chosen = bench.embed(edges, d=d).manifest["solver"]["name"]
        bench.check(edges)
        others = [name for name in ("lanczos", "lobpcg", "randomized") if name != chosen]
        times = []
        rivals = []
        own = []
        for _ in range(bench.runs):
            times.append(auto := bench.embed(edges, d=d).seconds)
            baselines = [bench.baseline(name, edges, d, 2 * auto) for name in ("arpack", "amg")]
            solvers = [bench.embed(edges, "--solver", name, d=d, limit=auto) for name in others]
            rivals.append(min(run.seconds for run in baselines) / auto)
            own.append(auto / min(run.seconds for run in solvers))
        yield (
            f"{' '.join([kind, *flags])}, d = {d}: {chosen}, {median(times):.1f} s; "
            f"{'>' * (median(rivals) == 2)}{median(rivals):.1f} times as fast as the better "
            f"baseline; {max(1, median(own)):.2f} times our best solver's time"
        )


def options(bench: Bench) -> Lines:
    """Other inputs and options, each against the plain embedding."""
    manifold, social = (bench.graph(kind, MILLION) for kind in ("manifold", "social"))
    csv.write_csv(parquet.read_table(manifold), text := manifold.with_suffix(".csv"))
    report = [*DIREMBED, "report", bench.out, "-o", bench.folder / "report.html", "-q"]
    of_manifold = {
        "report": partial(measure, report),
        f"from {text.stat().st_size / 1e6:.0f} MB of CSV": partial(bench.embed, text),
        "--metric": partial(bench.embed, manifold, "--metric"),
    }
    of_social = {"text ids": partial(bench.embed, bench.graph("social", MILLION, "--text-ids"))}
    for kind, edges, jobs in (("manifold", manifold, of_manifold), ("social", social, of_social)):
        jobs |= {"--direction": partial(bench.embed, edges, "--direction")}
        yield from _against_plain(bench, kind, edges, jobs, bench.runs)
    if bench.crawl:
        yield from _against_plain(bench, "the crawl", bench.crawl, {}, bench.runs)
        yield from _against_plain(bench, "eight crawls", _crawls(bench), {}, runs=1)


def _against_plain(
    bench: Bench, kind: str, edges: Path, jobs: Mapping[str, Callable[[], Run]], runs: int
) -> Lines:
    """Time some jobs, and --auto."""
    jobs = {**jobs, "--auto": partial(bench.embed, edges, "--auto", d=None)}
    rounds = [
        (bench.embed(edges), {name: job() for name, job in jobs.items()}) for _ in range(runs)
    ]
    for name in jobs:
        pairs = [(others[name], plain) for plain, others in rounds]
        yield f"{kind} {name}: {typical(pairs, 0)}; plain {typical(pairs, 1)}; {ratio(pairs):.2f}"
    autos = [others["--auto"] for _, others in rounds]
    choosing = median(run.manifest["stage_seconds"]["choose"] / run.seconds for run in autos)
    chosen = [autos[0].manifest["parameters"][x] for x in ("alpha", "regularization", "dimensions")]
    yield f"  choosing {chosen} takes {choosing:.0%}; {autos[0].manifest['stage_seconds']}"


def workers(bench: Bench) -> Lines:
    """Two worker processes against one, and the rows that blocks exchange."""
    edges = bench.graph("manifold", MILLION)

    def on(count: int, *flags: object) -> Run:
        return bench.embed(edges, "--workers", count, "--threads", 1, *flags)

    manifest = on(2, "--partitions", 8).manifest
    share = manifest["compute"]["rows_exchanged"] / manifest["counts"]["nodes"]
    yield f"8 partitions exchange {share:.1%} of the rows; {manifest['compute']}"
    # Threads exchange nothing, so they show what the machine's second core is worth.
    runs = [(on(1), on(2), on(1, "--threads", 2)) for _ in range(bench.runs)]
    for name, k in (("two workers", 1), ("two threads in one", 2)):
        pairs = [(three[0], three[k]) for three in runs]
        yield f"one {typical(pairs, 0)}; {name} {typical(pairs, 1)}; {ratio(pairs):.2f} times"


def warm(bench: Bench) -> Lines:
    """Tomorrow's graph, from today's result and from nothing."""
    for kind in ("manifold", "social"):
        edges = bench.graph(kind, MILLION)
        bench.embed(edges)
        today, tomorrow = _overnight(bench, edges)
        runs = {
            "cold": bench.embed(tomorrow),
            "warm": bench.embed(tomorrow, "--warm-start", today),
        }
        bench.check(tomorrow)
        runs["unchanged"] = bench.embed(edges, "--warm-start", today)
        costs = (
            f"{name} {run.manifest['solver']['products']} products, {run.seconds:.1f} s"
            for name, run in runs.items()
        )
        yield f"{kind}: {'; '.join(costs)}; {runs['warm'].manifest['warm_start']['correlations']}"


def follow(bench: Bench) -> Lines:
    """A followed night against a cold plain job, and against a first night with --auto."""
    for kind in ("manifold", "social"):
        edges = bench.graph(kind, MILLION)
        for flags, d in (([], 8), (["--auto"], None)):
            first = bench.embed(edges, *flags, d=d)
            today, tomorrow = _overnight(bench, edges)
            pairs = [
                (
                    bench.embed(tomorrow, *flags, "--follow", today, d=d),
                    first if flags else bench.embed(tomorrow),
                )
                for _ in range(bench.runs)
            ]
            last = pairs[-1][0].manifest
            yield (
                f"{kind} {flags}: {typical(pairs, 0)} against {typical(pairs, 1)}; "
                f"{ratio(pairs):.2f}; {len(last['rotation']['eigenvalues'])} eigenvectors; change "
                f"{last['change']['verdict']} {last['change']['reasons']}; {last['stage_seconds']}"
            )


def _overnight(bench: Bench, edges: Path) -> tuple[Path, Path]:
    """Put the last result aside as today's, and write tomorrow's edges."""
    today, tomorrow = bench.folder / "today", bench.folder / "tomorrow.parquet"
    shutil.rmtree(today, ignore_errors=True)
    bench.out.rename(today)
    _next_day(pd.read_parquet(edges)).to_parquet(tomorrow, row_group_size=1 << 20)
    return today, tomorrow


def _next_day(edges: pd.DataFrame) -> pd.DataFrame:
    """1% of the edges go or lead two steps on instead, and 0.1% of the nodes leave, and arrive."""
    random = np.random.default_rng(0)
    n = int(edges["src"].max()) + 1
    onward = np.arange(n)
    onward[edges["src"]] = edges["dst"]
    draw = random.random(len(edges))
    edges = edges.assign(dst=np.where(draw < 0.005, onward[edges["dst"]], edges["dst"]))[
        draw < 0.995
    ]
    leaving, models = random.choice(n, (2, n // 1000), replace=False)
    arriving = edges[edges["src"].isin(models)].assign(src=lambda rows: rows["src"] + n)
    edges = pd.concat([edges, arriving], ignore_index=True)
    return edges[~(edges["src"].isin(leaving) | edges["dst"].isin(leaving))]


def streaming(bench: Bench) -> Lines:
    """Blocks that are more than twice the memory limit."""
    edges = bench.graph("sphere", 500_000)
    one = ("--workers", 1, "--threads", 1)
    tight = bench.embed(edges, *one, "--memory-limit", "600MB", d=3)
    bench.check(edges)
    free = bench.embed(edges, *one, d=3)
    stored = tight.manifest["compute"]["stored_bytes"] / 1e9
    yield f"{stored:.2f} GB of blocks: {tight.seconds:.1f} s in 0.6 GB, {free.seconds:.1f} s held"


def iterations(bench: Bench) -> Lines:
    """Late Lanczos steps against early ones, each over two restart cycles."""
    flags = ("--solver", "lanczos", "--tol", "1e-8", "--workers", 2)
    windows = []
    for _ in range(bench.runs + 2):
        manifest = bench.embed(bench.graph("box4", 200_000), *flags).manifest
        history = manifest["solver"]["history"]
        steps, seconds = ([point[key] for point in history] for key in ("iteration", "seconds"))
        if steps[-2] < 528:
            sys.exit(f"The solve took only {steps[-2]} iterations. Raise --scale.")
        spans = [(20, 48), (500, 528), steps[-2:]]
        windows.append([np.ptp(np.interp(x, steps, seconds)) / np.ptp(x) for x in spans])
    early, late, probing = np.median(windows, axis=0) * 1e3
    yield (
        f"{early:.1f} ms from the 20th, {late:.1f} ms from the 500th, {probing:.1f} ms in the "
        f"final probe, of {steps[-1]}; {manifest['compute']['dask_tasks']} Dask tasks in all"
    )


def startup(bench: Bench) -> Lines:
    """A small graph against the time to import Dask, and against its own first run."""
    edges = bench.graph("social", int(7000 / bench.scale))
    importing = [sys.executable, "-c", "import distributed, dask.array"]
    pairs = [(bench.embed(edges, d=3), measure(importing)) for _ in range(bench.runs + 2)]
    yield f"{typical(pairs, 0)}; {ratio(pairs):.1f} times the import"

    def first_run() -> Run:
        with tempfile.TemporaryDirectory() as cache:
            os.environ["NUMBA_CACHE_DIR"] = cache
            run = bench.embed(edges, d=3)
            del os.environ["NUMBA_CACHE_DIR"]
        return run

    pairs = [(first_run(), bench.embed(edges, d=3)) for _ in range(bench.runs)]
    yield f"nothing compiled: {typical(pairs, 0)} against {typical(pairs, 1)}; {ratio(pairs):.1f}"
    yield f"--help: {measure([*DIREMBED, '--help']).seconds:.2f} s"


def dask(bench: Bench) -> Lines:
    """--solver dask against the default."""
    for kind in ("manifold", "social"):
        edges = bench.graph(kind, 100_000)
        pairs = [
            (bench.embed(edges, "--solver", "dask"), bench.embed(edges)) for _ in range(bench.runs)
        ]
        passes = pairs[0][0].manifest["solver"]["iterations"]
        times = f"{typical(pairs, 0)} against {typical(pairs, 1)}"
        yield f"{kind}: {passes} passes, {times}; {ratio(pairs):.1f}"


def kernels(bench: Bench) -> Lines:
    """The sparse products against the memory's bandwidth, and the cost of an exchange."""
    from microbenchmarks import bandwidth, exchanges

    yield from bandwidth(bench.graph("manifold", MILLION), bench.graph("social", MILLION))
    yield from exchanges()


SECTIONS: dict[str, Callable[[Bench], Lines]] = {
    section.__name__: section
    for section in (
        race,
        rough,
        kinds,
        options,
        workers,
        hosts,
        large,
        ids,
        driver,
        store,
        billion,
        warm,
        follow,
        fates,
        recommend,
        similar,
        streaming,
        iterations,
        startup,
        dask,
        kernels,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)}; by default all")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--scale", type=float, default=1, help="multiplies every graph's size")
    parser.add_argument("--folder", type=Path, help="keep the graphs here, for the next time")
    parser.add_argument("--crawl", type=Path, help="a real web graph as Parquet, for `rough`")
    args = parser.parse_args()
    if unknown := set(args.sections) - set(SECTIONS):
        parser.error(f"no such section: {', '.join(unknown)}")
    folder = args.folder or Path(tempfile.mkdtemp(prefix="dirembed-benchmark-"))
    try:
        for name in args.sections or SECTIONS:
            print(f"## {name}", flush=True)
            for line in SECTIONS[name](Bench(folder, args.runs, args.scale, args.crawl)):
                print(line, flush=True)
    finally:
        if not args.folder:
            shutil.rmtree(folder)


if __name__ == "__main__":
    main()
