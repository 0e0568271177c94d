"""The commands. Each imports the engine only when it runs, so that `--help` is quick."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from .. import __version__
from ..errors import InputError
from ..options import Compute, Generating, Method, Options, Reading, Solving
from ..runtime.preload import prepare_workers
from . import flags
from .config import without_overruled
from .display import display
from .summary import summarise

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"dask-dirembed {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Embed a directed graph: coordinates, density, and the field that skews its edges."""


@app.command()
def embed(
    context: typer.Context,
    edges: flags.Edges,
    out: flags.Result,
    source: flags.Source = None,
    target: flags.Target = None,
    weight: flags.Weight = None,
    unweighted: flags.Unweighted = False,
    self_loops: flags.SelfLoops = Reading.self_loops,
    components: flags.Components = Reading.components,
    dimensions: flags.Dimensions = Method.dimensions,
    alpha: flags.Alpha = Method.alpha,
    regularization: flags.Regularization = Method.regularization,
    smooth: flags.Smooth = Method.smooth,
    solver: flags.Solver = Solving.solver,
    tol: flags.Tol = Solving.tol,
    max_iterations: flags.MaxIterations = None,
    seed: flags.Seed = Solving.seed,
    warm_start: flags.WarmStart = None,
    workers: flags.Workers = None,
    threads: flags.Threads = None,
    memory_limit: flags.MemoryLimit = None,
    partitions: flags.Partitions = None,
    scheduler: flags.Scheduler = None,
    cluster: flags.Cluster = None,
    dry_run: flags.DryRun = False,
    work_dir: flags.WorkDir = None,
    dashboard: flags.Dashboard = None,
    config: flags.Config = None,
    overwrite: flags.Overwrite = False,
    json: flags.Json = False,
    quiet: flags.Quiet = False,
) -> None:
    """Embed an edge table, and write one Parquet row for each node.

    Exit status: 0 done, 2 bad input, 3 not converged, 4 cluster or storage failure.
    """
    dashboard = sys.stderr.isatty() and not quiet if dashboard is None else dashboard
    options = Options.of(**without_overruled(context, locals()))
    if dry_run:
        _print_job_script(options.compute.cluster)
        return
    if options.compute.workers:
        prepare_workers(f"{__package__}.template")
    from .. import pipeline

    with display(quiet) as progress:
        finished = pipeline.run(edges, out, options, overwrite, progress)
    summarise(finished.manifest, out, finished.was_current, as_json=json, quiet=quiet)


def _print_job_script(profile: str | None) -> None:
    if profile is None:
        raise InputError(
            "--dry-run prints the job script of a cluster profile. Add --cluster FILE."
        )
    from ..runtime.profile import Profile

    print(Profile.load(profile).job_script())


@app.command()
def generate(
    kind: flags.Kind,
    out: flags.Out,
    nodes: flags.Nodes = Generating.nodes,
    seed: flags.GraphSeed = Generating.seed,
    text_ids: flags.TextIds = False,
    workers: flags.Workers = None,
    threads: flags.Threads = None,
    scheduler: flags.Scheduler = None,
    overwrite: flags.Overwrite = False,
    quiet: flags.Quiet = False,
) -> None:
    """Make a graph whose truth is known, as DIR/edges and DIR/truth."""
    wanted, compute = Generating.pick(locals()), Compute.pick(locals())
    from ..gallery.generate import generate

    with display(quiet) as progress:
        rows = generate(wanted, out, overwrite, compute, progress)
    if not quiet:
        print(f"Wrote {rows:,} edges to {out / 'edges'}, and {nodes:,} nodes to {out / 'truth'}.")


@app.command()
def demo(
    context: typer.Context, out: flags.Out = Path("demo"), overwrite: flags.Overwrite = False
) -> None:
    """Make the paper's sphere, embed it, and compare the result with the truth."""
    from ..gallery.score import score_sphere

    generate("sphere", out, overwrite=overwrite)
    embed(context, [str(out / "edges")], str(out / "result"), overwrite=overwrite)
    score = score_sphere(out / "result", out / "truth")
    print("Against the truth, where 1 is perfect:")
    print(f"  field cosine         {score.field_cosine:.3f}")
    print(f"  density correlation  {score.density_correlation:.3f}")
