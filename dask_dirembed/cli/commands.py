"""The commands. Each imports the engine only when it runs, so that `--help` is quick."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import __version__
from ..errors import InputError
from ..options import Compute, Generating, Method, Options
from ..runtime.preload import prepare_workers
from . import flags
from .config import without_overruled
from .display import display
from .flags import taking
from .summary import show_inspection, summarise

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
@taking(flags.Input, flags.Method, flags.Solver, flags.WarmStart, flags.Compute, flags.Run)
def embed(
    context: typer.Context,
    edges: flags.Edges,
    out: flags.Result,
    dry_run: flags.DryRun = False,
    **given: Any,
) -> None:
    """Embed an edge table, and write one Parquet row for each node.

    Exit status: 0 done, 2 bad input, 3 not converged, 4 cluster or storage failure.
    """
    options = _options(context, given)
    if dry_run:
        _print_job_script(options.compute.cluster)
        return
    from .. import pipeline

    with display(given["quiet"]) as progress:
        finished = pipeline.run(edges, out, options, given["overwrite"], progress)
    summarise(finished.manifest, out, finished.was_current, given["json"], given["quiet"])


@app.command()
@taking(flags.Input, flags.Compute)
def inspect(
    context: typer.Context,
    edges: flags.Edges,
    dimensions: flags.Dimensions = Method.dimensions,
    json: flags.Json = False,
    quiet: flags.Quiet = False,
    **given: Any,
) -> None:
    """Show how the input is read, what its graph is like, and what embedding it will need."""
    options = _options(context, given | {"dimensions": dimensions, "quiet": quiet})
    from .. import pipeline

    with display(quiet) as progress:
        found = pipeline.inspect(edges, options, progress)
    show_inspection(found, json)


def _options(context: typer.Context, given: dict[str, Any]) -> Options:
    """Check the flags. Call this before importing the engine, so that workers start meanwhile."""
    if given["dashboard"] is None:
        given = given | {"dashboard": sys.stderr.isatty() and not given["quiet"]}
    options = Options.of(**without_overruled(context, given))
    if options.compute.workers:
        prepare_workers(f"{__package__}.template")
    return options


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
def demo(out: flags.Out = Path("demo"), overwrite: flags.Overwrite = False) -> None:
    """Make the paper's sphere, embed it, and compare the result with the truth."""
    from .. import pipeline
    from ..gallery.score import score_sphere

    generate("sphere", out, overwrite=overwrite)
    with display(quiet=False) as progress:
        finished = pipeline.run(out / "edges", out / "result", Options.of(), overwrite, progress)
    summarise(finished.manifest, str(out / "result"), finished.was_current)
    score = score_sphere(out / "result", out / "truth")
    print("Against the truth, where 1 is perfect:")
    print(f"  field cosine         {score.field_cosine:.3f}")
    print(f"  density correlation  {score.density_correlation:.3f}")
