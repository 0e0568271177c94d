"""The commands. Each imports the engine only when it runs, so that `--help` is quick."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import __version__
from ..commands.communities.options import Clustering
from ..commands.fates.options import Ending
from ..commands.generate.options import Generating
from ..commands.recommend.options import Recommending
from ..commands.report.options import View
from ..commands.similar.options import Searching
from ..errors import redact
from ..options import Compute, Following, Method, Options, Positioning, Reading, Solving
from ..options.method_options import WALKING
from . import flags
from .display import display
from .flags import taking
from .help import SectionedHelp
from .run_workflow import Run, checked_options
from .summary import show_inspection

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
command = app.command(cls=SectionedHelp)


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


@command
@taking(flags.JOB, *map(flags.of, (Method, Reading, Positioning, Following, Solving, Compute)))
def embed(context: typer.Context, edges: flags.Edges, **given: Any) -> None:
    """Embed an edge table, and write one Parquet row for each node.

    Exit status: 0 done, 2 bad input, 3 not converged, 4 cluster or storage failure, 5 a change
    beyond --max-change.
    """
    run = Run.of(context, given)
    from ..commands.embed.workflow import Embed

    run(Embed, edges)


@command
@taking(
    flags.JOB,
    flags.INPUT,
    flags.of(Clustering),
    flags.of(Following),
    flags.of(Solving, without=["warm_start"]),
    flags.COMPUTE,
)
def communities(context: typer.Context, edges: flags.Edges, **given: Any) -> None:
    """Find K communities, and the net flow between them."""
    wanted = flags.take(Clustering, given)
    run = Run.of(context, given)
    from ..commands.communities.workflow import FindCommunities

    run(partial(FindCommunities, wanted), edges)


@command
@taking(flags.JOB, flags.of(Ending), flags.defaulting(flags.INPUT, WALKING), flags.COMPUTE)
def fates(context: typer.Context, edges: flags.Edges, **given: Any) -> None:
    """Find where a walker from each node ends, and after how many steps."""
    wanted = flags.take(Ending, given)
    run = Run.of(context, given)
    from ..commands.fates.workflow import FindFates

    run(partial(FindFates, wanted), edges)


@command
@taking(flags.JOB, flags.of(Recommending), flags.INPUT, flags.COMPUTE)
def recommend(context: typer.Context, edges: flags.Edges, **given: Any) -> None:
    """Find each source's likeliest missing edges, or score given pairs."""
    wanted = flags.take(Recommending, given)
    run = Run.of(context, given)
    from ..commands.recommend.workflow import Recommend

    run(partial(Recommend, wanted), edges)


@command
@taking(flags.JOB, flags.of(Searching), flags.of(Compute, without=["partitions"]))
def similar(context: typer.Context, result: flags.Embedded, **given: Any) -> None:
    """Find each source's nearest nodes in an embedding."""
    wanted = flags.take(Searching, given)
    run = Run.of(context, given)
    from ..commands.similar.workflow import FindSimilar

    run(partial(FindSimilar, result, wanted), None)


@command
@taking(flags.JOB, flags.INPUT, flags.COMPUTE)
def transform(
    context: typer.Context, result: flags.Embedded, edges: flags.Edges, **given: Any
) -> None:
    """Place new nodes in an embedding, without a new solve."""
    run = Run.of(context, given)
    from ..commands.transform.workflow import Place

    run(partial(Place, result), edges)


@command
@taking(flags.JOB, flags.INPUT, flags.of(Compute, without=["partitions"]))
def predict(
    context: typer.Context, result: flags.Embedded, pairs: flags.Pairs, **given: Any
) -> None:
    """Predict which way pairs of nodes lean, from a result of --direction or --auto."""
    run = Run.of(context, given)
    from ..commands.predict.workflow import Predict

    run(partial(Predict, result), pairs)


@command
@taking(flags.of(View), flags.LOCAL_COMPUTE)
def report(
    result: flags.Embedded,
    out: flags.Drawing = "report.html",
    quiet: flags.Quiet = False,
    **given: Any,
) -> None:
    """Draw a result, as an interactive page or as a figure."""
    view = View.pick(given)
    compute = Compute.pick(given)
    from ..commands.report.write import write_report

    with display(quiet) as progress:
        write_report(result, out, view, compute, progress)
    if not quiet:
        print(f"Wrote {redact(out)}")


@command
@taking(flags.INPUT, flags.of(Method, only=["dimensions"]), flags.COMPUTE)
def inspect(
    context: typer.Context,
    edges: flags.Edges,
    json: flags.Json = False,
    quiet: flags.Quiet = False,
    **given: Any,
) -> None:
    """Show how the input is read, and what the job will need."""
    options = checked_options(context, given, quiet)
    from ..commands.embed.footprint import footprint
    from ..pipeline import graph_only

    of_embed = partial(footprint, options.method, options.solving)
    with display(quiet) as progress:
        found = graph_only.inspect(edges, options, progress, of_embed)
    show_inspection(found, json)


@command
@taking(flags.of(Generating, without=["kind"]), flags.LOCAL_COMPUTE)
def generate(
    kind: flags.Kind,
    out: flags.Out,
    overwrite: flags.Overwrite = False,
    quiet: flags.Quiet = False,
    **given: Any,
) -> None:
    """Simulate a graph: DIR/edges, and its known DIR/truth."""
    wanted = Generating.pick(given | {"kind": kind})
    compute = Compute.pick(given)
    from ..commands.generate.generate import generate

    with display(quiet) as progress:
        rows = generate(wanted, out, overwrite, compute, progress)
    if not quiet:
        print(
            f"Wrote {rows:,} simulated edges to {out / 'edges'}, "
            f"and {wanted.nodes:,} nodes to {out / 'truth'}."
        )


@command
def compile(quiet: flags.Quiet = False) -> None:
    """Compile every kernel now, so that no later job has to."""
    from ..jit.ahead import compile_all

    with display(quiet) as progress:
        count, folder = compile_all(progress)
    if not quiet:
        print(f"Compiled {count} kernels into {folder}" if count else "All kernels are compiled.")


@command
def demo(out: flags.Out = Path("demo"), overwrite: flags.Overwrite = False) -> None:
    """Embed the paper's sphere, score the result, and draw it."""
    from ..commands.embed.workflow import Embed
    from ..commands.generate.demo_score import score_sphere

    generate("sphere", out, overwrite=overwrite)
    Run(Options.of(metric=True), str(out / "result"), overwrite)(Embed, [str(out / "edges")])
    score = score_sphere(out / "result", out / "truth")
    print("Against the truth, in the embedding's coordinates, where 1 is perfect:")
    print(f"  field cosine         {score.field_cosine:.3f}")
    print(f"  density correlation  {score.density_correlation:.3f}")
    report(str(out / "result"), str(out / "report.html"), quiet=True)
    print(f"Open the report in a browser: {(out / 'report.html').absolute().as_uri()}")
