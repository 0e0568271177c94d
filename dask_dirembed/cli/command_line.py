"""The subcommands of `dirembed`. Each imports Dask only when it runs, so `--help` is quick.

A function's docstring is its command's help. `dirembed --help` lists each first sentence, and cuts
it off after about 60 characters.
"""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import __version__
from ..commands.communities.options import Clustering
from ..commands.fates.options import Absorbing
from ..commands.features.options import FeatureOptions
from ..commands.generate.options import Generating
from ..commands.recommend.options import Recommending
from ..commands.report.options import View
from ..commands.similar.options import Searching
from ..errors import redact
from ..options import Compute, Following, Method, Options, Positioning, Reading, Solving
from ..options.method_options import MARKOV_CHAIN_DEFAULTS
from . import flags
from .display import display
from .flags import with_flags
from .help import SectionedHelp
from .run_workflow import Run, checked_options
from .summary import show_inspection, warn

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
command = app.command(cls=SectionedHelp)


def _print_version(requested: bool) -> None:
    if requested:
        print(f"dask-dirembed {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Spectral embedding, clustering and link prediction for large directed graphs, on Dask."""


@command
@with_flags(
    flags.JOB,
    flags.of(Method),
    flags.of(Reading, without=["time"]),
    *map(flags.of, (Positioning, Following, Solving, Compute)),
)
def embed(context: typer.Context, edges: flags.Edges, **given: Any) -> None:
    """Compute a spectral embedding (diffusion map) of a graph.

    Writes one Parquet row for each node, with its coordinates, its sampling density, and the
    vector field that describes which way its edges point.

    Exit status: 0 done, 2 bad input, 3 not converged, 4 cluster or storage failure, 5 the graph
    has changed by more than --max-change.
    """
    run = Run.of(context, given)
    from ..commands.embed.workflow import Embed

    run(Embed, edges)


@command
@with_flags(
    flags.JOB,
    flags.of(FeatureOptions),
    flags.INPUT,
    flags.of(Following),
    flags.of(Solving, only=["seed"]),
    flags.COMPUTE,
)
def features(context: typer.Context, edges: flags.Edges, **given: Any) -> None:
    """Compute node features for a classifier or a vector index.

    Writes a unit vector of float32 for every node of every component. The time is linear in the
    number of edges, and the vectors depend on the edges' direction.
    """
    own_options = flags.pop_group(FeatureOptions, given)
    run = Run.of(context, given)
    from ..commands.features.workflow import ComputeFeatures

    run(partial(ComputeFeatures, own_options), edges)


@command
@with_flags(
    flags.JOB,
    flags.INPUT,
    flags.of(Clustering),
    flags.of(Following),
    flags.of(Solving, without=["warm_start"]),
    flags.COMPUTE,
)
def communities(context: typer.Context, edges: flags.Edges, **given: Any) -> None:
    """Find communities, by modularity or by spectral clustering.

    Writes each node's community, and reports the net flow of edge weight between communities.
    """
    own_options = flags.pop_group(Clustering, given)
    run = Run.of(context, given)
    from ..commands.communities.workflow import FindCommunities

    run(partial(FindCommunities, own_options), edges)


@command
@with_flags(
    flags.JOB,
    flags.of(Absorbing),
    flags.with_defaults(flags.INPUT, MARKOV_CHAIN_DEFAULTS),
    flags.COMPUTE,
)
def fates(context: typer.Context, edges: flags.Edges, **given: Any) -> None:
    """Solve an absorbing Markov chain: where random walks end.

    For a random walk from each node, writes the probability of absorption at each label of
    --targets, and the expected number of steps.
    """
    own_options = flags.pop_group(Absorbing, given)
    run = Run.of(context, given)
    from ..commands.fates.workflow import FindFates

    run(partial(FindFates, own_options), edges)


@command
@with_flags(
    flags.JOB, flags.of(Recommending), flags.of(Reading, only=["time"]), flags.INPUT, flags.COMPUTE
)
def recommend(context: typer.Context, edges: flags.Edges, **given: Any) -> None:
    """Recommend missing edges by link prediction.

    Lists the most likely new targets for each source node, or scores the pairs in --pairs.
    """
    own_options = flags.pop_group(Recommending, given)
    run = Run.of(context, given)
    from ..commands.recommend.workflow import Recommend

    run(partial(Recommend, own_options), edges)


@command
@with_flags(flags.JOB, flags.of(Searching), flags.of(Compute, without=["partitions"]))
def similar(context: typer.Context, result: flags.StoredResult, **given: Any) -> None:
    """Find each node's nearest neighbours.

    RESULT is an embedding or features. If it is a result of `transform`, the new nodes' neighbours
    are sought in the result in which they were placed.
    """
    own_options = flags.pop_group(Searching, given)
    run = Run.of(context, given)
    from ..commands.similar.workflow import FindSimilar

    run(partial(FindSimilar, result, own_options), None)


@command
@with_flags(flags.JOB, flags.INPUT, flags.COMPUTE)
def transform(
    context: typer.Context, result: flags.StoredResult, edges: flags.Edges, **given: Any
) -> None:
    """Give new nodes coordinates or features, from a stored result.

    Each new node is placed by its edges to nodes of RESULT, which is not recomputed. For an
    embedding, this is the Nyström extension.
    """
    run = Run.of(context, given)
    from ..commands.transform.workflow import placing

    run(partial(placing, result), edges)


@command
@with_flags(flags.JOB, flags.INPUT, flags.of(Compute, without=["partitions"]))
def predict(
    context: typer.Context, result: flags.StoredResult, pairs: flags.Pairs, **given: Any
) -> None:
    """Predict the direction of the edges between pairs of nodes.

    Writes each pair's lean, (A_ij - A_ji) / (A_ij + A_ji) for edge weights A: 1 if all weight runs
    from source to target, and -1 if all runs back. RESULT must be from --direction or --auto.
    """
    run = Run.of(context, given)
    from ..commands.predict.workflow import Predict

    run(partial(Predict, result), pairs)


@command
@with_flags(flags.of(View), flags.LOCAL_COMPUTE)
def report(
    result: flags.StoredResult,
    out: flags.PlotFile = "report.html",
    quiet: flags.Quiet = False,
    **given: Any,
) -> None:
    """Plot a result, as an interactive page or a static figure.

    Embeddings, features, communities and fates have a page. Only an embedding has a figure.
    """
    view = View.pick(given)
    compute = Compute.pick(given)
    from ..commands.report.write import write_report

    with display(quiet) as progress:
        warnings = write_report(result, out, view, compute, progress)
    warn(warnings)
    if not quiet:
        print(f"Wrote {redact(out)}")


@command
@with_flags(flags.INPUT, flags.of(Method, only=["dimensions"]), flags.COMPUTE)
def inspect(
    context: typer.Context,
    edges: flags.Edges,
    json: flags.Json = False,
    quiet: flags.Quiet = False,
    **given: Any,
) -> None:
    """Show how the input is parsed, and estimate the memory.

    Prints the columns that are used, the graph's size and degrees, and what `embed` would need.
    """
    options = checked_options(context, given, quiet)
    from ..commands.embed.footprint import footprint
    from ..pipeline import graph_only

    embed_footprint = partial(footprint, options.method, options.solving)
    with display(quiet) as progress:
        inspection = graph_only.inspect(edges, options, progress, embed_footprint)
    show_inspection(inspection, json)


@command
@with_flags(flags.of(Generating, without=["kind"]), flags.LOCAL_COMPUTE)
def generate(
    kind: flags.GraphKind,
    out: flags.Out,
    overwrite: flags.Overwrite = False,
    quiet: flags.Quiet = False,
    **given: Any,
) -> None:
    """Generate a synthetic graph with known ground truth.

    Writes the edges to DIR/edges, and the nodes' true values to DIR/truth.
    """
    own_options = Generating.pick(given | {"kind": kind})
    compute = Compute.pick(given)
    from ..commands.generate.generate import generate

    with display(quiet) as progress:
        rows = generate(own_options, out, overwrite, compute, progress)
    if not quiet:
        print(
            f"Wrote {rows:,} simulated edges to {out / 'edges'}, "
            f"and {own_options.nodes:,} nodes to {out / 'truth'}."
        )


@command
def compile(quiet: flags.Quiet = False) -> None:
    """Compile all Numba kernels ahead of time, and cache them."""
    from ..jit.ahead import compile_all

    with display(quiet) as progress:
        count, folder = compile_all(progress)
    if not quiet:
        print(f"Compiled {count} kernels into {folder}" if count else "All kernels are compiled.")


@command
def demo(out: flags.Out = Path("demo"), overwrite: flags.Overwrite = False) -> None:
    """Run an example: embed a graph sampled from a sphere.

    Generates the graph, embeds it, compares the result with the ground truth, and plots it.
    """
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
