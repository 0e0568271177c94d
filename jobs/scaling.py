"""The sections of `benchmark.py` that show how costs grow with the graph and the cluster."""

from collections import Counter
from pathlib import Path
from statistics import median

import numpy as np
import pyarrow as pa
from counting_store import counting_store
from hosts import Hosts
from pyarrow import parquet
from stopwatch import DIREMBED, MILLION, Bench, Lines, Run, measure, ratio, typical

# Shortens the solve, for benchmarks of the stages before it.
_LOOSE_TOLERANCE = "--tol", 0.5


def hosts(bench: Bench) -> Lines:
    """The busiest process and the traffic, with a network namespace for each worker. Needs root.

    The hosts share this machine's cores, so processor time, and not wall time, shows what real
    hosts could do. With --scale below 1, it measures the traffic of 2, 4, 8 and 16 hosts.
    """
    for kind in ("manifold", "social"):
        edges, warm_up = bench.graph(kind, 2 * MILLION), bench.graph(kind, MILLION // 4)
        for count in (1, 8) if bench.scale >= 1 else (2, 4, 8, 16):
            with Hosts(count + 1) as network:
                network.env["OPENBLAS_NUM_THREADS"] = "1"
                scheduler = network.start_cluster(range(1, count + 1))
                flags = "-o", bench.out, "-d", 8, "--scheduler", scheduler
                used = []
                for graph in (warm_up, edges):  # the first loads the kernels
                    command = network.on(0, *DIREMBED, "embed", graph, *flags)
                    manifest = measure(command, bench.out).manifest
                    sent = sum(map(network.bytes_sent, range(1, count + 1)))
                    used.append([sent, *(sum(x.cpu_times()[:2]) for x in network.processes)])
            sent, *seconds = np.subtract(used[1], used[0])
            yield (
                f"{kind} on {count}: the busiest process works {max(seconds):.1f} s, and all "
                f"{sum(seconds):.1f} s; {sent / 1e9:.2f} GB sent in "
                f"{manifest['solver']['iterations']} iterations; {manifest['compute']}"
            )
        bench.check(edges)


def large(bench: Bench) -> Lines:
    """Ten million nodes against one million."""
    for kind in ("manifold", "social"):
        small, edges = bench.graph(kind, MILLION), bench.graph(kind, 10 * MILLION)
        pairs = [(bench.embed(small), bench.embed(edges))[::-1] for _ in range(bench.runs)]
        bench.check(edges)
        yield f"{kind}: {typical(pairs, 0)} against {typical(pairs, 1)}; {ratio(pairs):.1f} times"
        for manifest in (run.manifest for run in pairs[-1]):
            iterations = manifest["solver"]["iterations"]
            yield f"  {iterations} iterations; {manifest['stage_seconds']}; {manifest['compute']}"


def billion(bench: Bench) -> Lines:
    """A billion edges against 160M, once. It needs 24 GB of memory and 60 GB of disk."""
    for nodes in (10 * MILLION, 62_500_000):
        run = bench.embed(bench.graph("social", nodes))
        edges = run.manifest["counts"]["rows_read"]
        yield (
            f"{edges:,} edges: {run.seconds:.0f} s, {run.gigabytes:.1f} GB, "
            f"{run.work_bytes / edges:.1f} B of work directory for each edge; "
            f"{run.manifest['solver']['iterations']} iterations; {run.manifest['stage_seconds']}"
        )


def ids(bench: Bench) -> Lines:
    """The read stage of 160M edges against that of 16M, with ids that must be sorted."""
    sizes = MILLION, 10 * MILLION
    graphs = {
        "hashed": [_hashed(bench.graph("social", nodes)) for nodes in sizes],
        "text": [bench.graph("social", nodes, "--text-ids") for nodes in sizes],
    }
    for name, pair in graphs.items():
        runs = [
            [bench.embed(edges, *_LOOSE_TOLERANCE, d=1) for edges in pair]
            for _ in range(bench.runs)
        ]
        small, large = np.array([[x.manifest["stage_seconds"]["read"] for x in y] for y in runs]).T
        times = f"{median(large):.1f} s against {median(small):.2f} s"
        yield f"{name}: {times}; {median(large / small):.1f} times"


def _hashed(edges: Path) -> Path:
    """Copy a graph, with a 64-bit hash for each id."""
    if not (copy := edges.with_name("hashed")).exists():
        (draft := edges.with_name("draft")).mkdir()
        for part in edges.glob("*.parquet"):
            table = parquet.read_table(part)
            columns = {name: table[name].to_numpy() for name in table.column_names}
            for end in ("src", "dst"):
                mixed = columns[end] * np.int64(0x2545F4914F6CDD1D)
                columns[end] = mixed ^ (mixed >> 32 & 0xFFFFFFFF)
            parquet.write_table(pa.table(columns), draft / part.name, use_dictionary=False)
        draft.rename(copy)
    return copy


def driver(bench: Bench) -> Lines:
    """The driver's memory for each additional node, with two worker processes."""
    for kind, *flags in (("manifold",), ("roads",), ("social", "--text-ids")):
        small, large = (
            bench.embed(bench.graph(kind, nodes, *flags), *_LOOSE_TOLERANCE, "--workers", 2, d=1)
            for nodes in (MILLION, 10 * MILLION)
        )
        nodes = large.manifest["counts"]["nodes"] - small.manifest["counts"]["nodes"]
        per_node = (large.peaks[0] - small.peaks[0]) / nodes
        yield f"{' '.join([kind, *flags])}: {per_node:.0f} bytes; {large.manifest['stage_seconds']}"


def store(bench: Bench) -> Lines:
    """Weak scaling, with text ids and the work directory on S3."""
    measured: list[tuple[Run, Counter[str]]] = []
    for workers in (1, 2, 4, 8):
        edges = bench.graph("social", workers * MILLION // 4, "--text-ids")
        with counting_store() as (url, counts):
            run = bench.embed(edges, "--work-dir", url, "--workers", workers, "--threads", 1)
        bench.check(edges)
        measured.append((run, counts))
        yield (
            f"{workers} workers, {run.manifest['counts']['rows_read']:,} edges in "
            f"{len(list(edges.glob('*.parquet')))} files: {counts['requests']:,} requests, "
            f"{counts['fetched'] / 1e6:,.0f} MB fetched, {counts['sent'] / 1e6:,.0f} MB sent, "
            f"{max(run.peaks[1:]) / 1e6:,.0f} MB in a worker"
        )
    for (run, counts), (larger, more) in zip(measured, measured[2:], strict=False):
        growth = ", ".join(f"{name} {more[name] / counts[name]:.1f}" for name in counts)
        memory = max(larger.peaks[1:]) / max(run.peaks[1:])
        yield f"with four times the workers and edges: {growth}, memory {memory:.2f}"
