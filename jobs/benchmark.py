"""The measurements that the docs quote. Run nothing else on the machine meanwhile.

    python jobs/benchmark.py [SECTION...] [--runs 3] [--scale 1] [--folder DIR]
        [--crawl FILE] [--real FILE...]

Times are those of whole processes. The two sides of a comparison run alternately, and each ratio
is the median over those pairs of runs.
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
from fates_benchmark import fates
from feature_benchmark import features
from pyarrow import csv, parquet
from query_benchmarks import communities, page, recommend, recommend_in_time, similar
from scaling import billion, driver, hosts, ids, large, store
from stopwatch import DIREMBED, MILLION, Bench, Lines, Run, measure, ratio, typical


def checkpoint_share(run: Run) -> float:
    return run.manifest["solver"]["checkpoint_seconds"] / run.seconds


def _against_baseline(bench: Bench, name: str, inputs: list[Path], solver: str, d: int = 8) -> str:
    """Run both once on each input, which may be one graph several times, or several seeds."""
    pairs, missed = [], False
    for k, edges in enumerate(inputs):
        pairs.append((bench.baseline(solver, edges, d), bench.embed(edges, d=d)))
        if edges not in inputs[:k]:
            bench.check(edges)
        # Shift-and-invert can miss copies of a repeated eigenvalue, and then returns later ones.
        theirs, ours = (1 - np.array(run.manifest["eigenvalues"]) for run in pairs[-1])
        np.testing.assert_array_less(ours, 1.002 * theirs)
        missed |= not np.allclose(ours, theirs, rtol=2e-3, atol=0)
    last = pairs[-1][1].manifest
    speedups = [ratio([pair]) for pair in pairs]
    return (
        f"{name}, d = {d}: {typical(pairs, 1)}; {solver} {typical(pairs, 0)}"
        f"{', which missed eigenvalues' * missed}; {ratio(pairs):.1f} times as fast "
        f"({min(speedups):.1f} to {max(speedups):.1f}) in {1 / ratio(pairs, 'gigabytes'):.2f} of "
        f"the memory; checkpoints {median(checkpoint_share(run) for _, run in pairs):.1%}; "
        f"{last['solver']['iterations']} iterations; {last['stage_seconds']}"
    )


def race(bench: Bench) -> Lines:
    """Generated graphs, with a seed for each run, against the fastest baseline for each kind."""
    for kind, nodes, solver, d in (
        ("manifold", MILLION, "gamg", 8),
        ("social", MILLION, "krylov-schur", 8),
        ("social", MILLION // 10, "krylov-schur", 64),
    ):
        graphs = [bench.graph(kind, nodes, "--seed", str(seed)) for seed in range(bench.runs)]
        yield _against_baseline(bench, f"{kind} of {nodes:,}", graphs, solver, d)


def real(bench: Bench) -> Lines:
    """The graphs that --real and --crawl name, against shift-and-invert."""
    for edges in bench.real:
        for d in (8, 64):
            yield _against_baseline(bench, edges.stem, [edges] * bench.runs, "cholmod", d)
    if bench.crawl:
        yield _against_baseline(bench, "the crawl", [bench.crawl] * bench.runs, "cholmod")
        yield _against_baseline(bench, "eight crawls", [_eight_crawls(bench)], "cholmod")


def rough(bench: Bench) -> Lines:
    """Generated graphs with trees, cliques, hubs and uneven weights, against shift-and-invert."""
    for kind in ("web", "rough-roads"):
        yield _against_baseline(bench, kind, [bench.graph(kind, 500_000)] * bench.runs, "cholmod")


def _eight_crawls(bench: Bench) -> Path:
    """Eight copies of the crawl, each with 90% of its links. A few lead to other copies."""
    if not (path := bench.folder / "crawls.parquet").exists():
        links = pd.read_parquet(bench.crawl, columns=["src", "dst"]).to_numpy(np.int64)
        random = np.random.default_rng(0)
        source_copy, link = np.nonzero(random.random((8, len(links))) < 0.9)
        target_copy = np.where(
            random.random(len(source_copy)) < 0.001,
            random.integers(0, 8, len(source_copy)),
            source_copy,
        )
        ends = links[link] + np.c_[source_copy, target_copy] * (links.max() + 1)
        pd.DataFrame(ends, columns=["src", "dst"]).to_parquet(path, row_group_size=1 << 20)
    return path


def kinds(bench: Bench) -> Lines:
    """The automatic choice of solver on other graphs, against two baselines and the other solvers.

    A competitor is stopped once it is clearly slower, so a figure after > is a lower bound.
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
        speedups = []
        slowdowns = []
        for _ in range(bench.runs):
            times.append(auto := bench.embed(edges, d=d).seconds)
            baselines = [bench.baseline(name, edges, d, 2 * auto) for name in ("arpack", "amg")]
            solvers = [bench.embed(edges, "--solver", name, d=d, limit=auto) for name in others]
            speedups.append(min(run.seconds for run in baselines) / auto)
            slowdowns.append(auto / min(run.seconds for run in solvers))
        yield (
            f"{' '.join([kind, *flags])}, d = {d}: {chosen}, {median(times):.1f} s; "
            f"{'>' * (median(speedups) == 2)}{median(speedups):.1f} times as fast as the better "
            f"baseline; {max(1, median(slowdowns)):.2f} times our best solver's time"
        )


def options(bench: Bench) -> Lines:
    """Other inputs and options, each against the plain embedding."""
    manifold, social = (bench.graph(kind, MILLION) for kind in ("manifold", "social"))
    csv.write_csv(parquet.read_table(manifold), text := manifold.with_suffix(".csv"))
    report = [*DIREMBED, "report", bench.out, "-o", bench.folder / "report.html", "-q"]
    manifold_jobs = {
        "report": partial(measure, report),
        f"from {text.stat().st_size / 1e6:.0f} MB of CSV": partial(bench.embed, text),
        "--metric": partial(bench.embed, manifold, "--metric"),
    }
    social_jobs = {"text ids": partial(bench.embed, bench.graph("social", MILLION, "--text-ids"))}
    for kind, edges, jobs in (
        ("manifold", manifold, manifold_jobs),
        ("social", social, social_jobs),
    ):
        jobs |= {"--direction": partial(bench.embed, edges, "--direction")}
        yield from _against_plain(bench, kind, edges, jobs, bench.runs)
    if bench.crawl:
        yield from _against_plain(bench, "the crawl", bench.crawl, {}, bench.runs)
        yield from _against_plain(bench, "eight crawls", _eight_crawls(bench), {}, runs=1)


def _against_plain(
    bench: Bench, kind: str, edges: Path, jobs: Mapping[str, Callable[[], Run]], runs: int
) -> Lines:
    """Time each of the jobs, and --auto, against an embedding with the default options."""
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
    # Threads exchange nothing, so they show the most that a second core can gain.
    runs = [(on(1), on(2), on(1, "--threads", 2)) for _ in range(bench.runs)]
    for name, k in (("two workers", 1), ("two threads in one", 2)):
        pairs = [(three[0], three[k]) for three in runs]
        yield f"one {typical(pairs, 0)}; {name} {typical(pairs, 1)}; {ratio(pairs):.2f} times"


def warm(bench: Bench) -> Lines:
    """A slightly changed graph, with a warm start from the previous result and a cold start."""
    for kind in ("manifold", "social"):
        edges = bench.graph(kind, MILLION)
        bench.embed(edges)
        previous, changed = _prepare_next_run(bench, edges)
        runs = {
            "cold": bench.embed(changed),
            "warm": bench.embed(changed, "--warm-start", previous),
        }
        bench.check(changed)
        runs["unchanged"] = bench.embed(edges, "--warm-start", previous)
        costs = (
            f"{name} {run.manifest['solver']['products']} products, {run.seconds:.1f} s"
            for name, run in runs.items()
        )
        yield f"{kind}: {'; '.join(costs)}; {runs['warm'].manifest['warm_start']['correlations']}"


def follow(bench: Bench) -> Lines:
    """A run with --follow against a cold start, with the default options and with --auto."""
    for kind in ("manifold", "social"):
        edges = bench.graph(kind, MILLION)
        for flags, d in (([], 8), (["--auto"], None)):
            first = bench.embed(edges, *flags, d=d)
            previous, changed = _prepare_next_run(bench, edges)
            pairs = [
                (
                    bench.embed(changed, *flags, "--follow", previous, d=d),
                    first if flags else bench.embed(changed),
                )
                for _ in range(bench.runs)
            ]
            last = pairs[-1][0].manifest
            yield (
                f"{kind} {flags}: {typical(pairs, 0)} against {typical(pairs, 1)}; "
                f"{ratio(pairs):.2f}; {len(last['rotation']['eigenvalues'])} eigenvectors; change "
                f"{last['change']['verdict']} {last['change']['reasons']}; {last['stage_seconds']}"
            )


def _prepare_next_run(bench: Bench, edges: Path) -> tuple[Path, Path]:
    """Move the last result aside, and write slightly changed edges. Returns both paths."""
    previous, changed = bench.folder / "previous", bench.folder / "changed.parquet"
    shutil.rmtree(previous, ignore_errors=True)
    bench.out.rename(previous)
    _perturbed(pd.read_parquet(edges)).to_parquet(changed, row_group_size=1 << 20)
    return previous, changed


def _perturbed(edges: pd.DataFrame) -> pd.DataFrame:
    """Drop 0.5% of the edges, redirect 0.5% one step further, and replace 0.1% of the nodes."""
    random = np.random.default_rng(0)
    n = int(edges["src"].max()) + 1
    successor = np.arange(n)
    successor[edges["src"]] = edges["dst"]
    draw = random.random(len(edges))
    edges = edges.assign(dst=np.where(draw < 0.005, successor[edges["dst"]], edges["dst"]))[
        draw < 0.995
    ]
    leaving, copied = random.choice(n, (2, n // 1000), replace=False)
    arriving = edges[edges["src"].isin(copied)].assign(src=lambda rows: rows["src"] + n)
    edges = pd.concat([edges, arriving], ignore_index=True)
    return edges[~(edges["src"].isin(leaving) | edges["dst"].isin(leaving))]


def streaming(bench: Bench) -> Lines:
    """A matrix of over twice the memory limit, streamed from disk, against one held in memory."""
    edges = bench.graph("sphere", 500_000)
    one = ("--workers", 1, "--threads", 1)
    limited = bench.embed(edges, *one, "--memory-limit", "600MB", d=3)
    bench.check(edges)
    free = bench.embed(edges, *one, d=3)
    stored = limited.manifest["compute"]["stored_bytes"] / 1e9
    yield (
        f"{stored:.2f} GB of blocks: {limited.seconds:.1f} s in 0.6 GB, "
        f"{free.seconds:.1f} s without a limit"
    )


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
    """A small graph against the time to import Dask, and against a first run, which compiles."""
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
        real,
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
        features,
        fates,
        recommend,
        recommend_in_time,
        similar,
        communities,
        page,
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
    parser.add_argument("--crawl", type=Path, help="a real web graph as Parquet")
    parser.add_argument("--real", type=Path, nargs="+", default=[], help="other real graphs")
    args = parser.parse_args()
    if unknown := set(args.sections) - set(SECTIONS):
        parser.error(f"no such section: {', '.join(unknown)}")
    folder = args.folder or Path(tempfile.mkdtemp(prefix="dirembed-benchmark-"))
    try:
        for name in args.sections or SECTIONS:
            print(f"## {name}", flush=True)
            for line in SECTIONS[name](Bench(folder, args.runs, args.scale, args.crawl, args.real)):
                print(line, flush=True)
    finally:
        if not args.folder:
            shutil.rmtree(folder)


if __name__ == "__main__":
    main()
