"""The benchmarks of `recommend` and `similar`, each timed against `embed`."""

import shutil
from pathlib import Path
from typing import Any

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
