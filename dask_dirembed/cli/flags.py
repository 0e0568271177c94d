"""The options of the commands, each described once."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .. import options
from .config import apply_config


def _flag(panel: str, help: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, rich_help_panel=panel)


def _column(role: str, usual: str) -> Any:
    text = f"The {role} column, by name or by position from 1. Found unaided if called {usual}."
    return _flag("Input", text, metavar="COLUMN")


Edges = Annotated[
    list[str], typer.Argument(metavar="EDGES...", help="Parquet files, folders, globs or URLs.")
]
Result = Annotated[
    str,
    typer.Option("-o", "--out", help="The folder or URL to write the result to.", metavar="OUT"),
]
Out = Annotated[Path, typer.Option("-o", "--out", help="The folder to write.", metavar="DIR")]

Source = Annotated[str | None, _column("source", "src, source or from")]
Target = Annotated[str | None, _column("target", "dst, target or to")]
Weight = Annotated[str | None, _column("weight", "weight")]
Unweighted = Annotated[bool, _flag("Input", "Count every row as 1.", "--unweighted/--weighted")]
SelfLoops = Annotated[options.SelfLoops, _flag("Input", "Whether self-loops stay in the graph.")]
Components = Annotated[
    options.Components, _flag("Input", "What to do if the graph has several weak components.")
]

Dimensions = Annotated[int, _flag("Method", "How many coordinates.", "-d", "--dimensions")]
Alpha = Annotated[
    float, _flag("Method", "From 0 to 1: how far to take the density out of the coordinates.")
]
Regularization = Annotated[
    float, _flag("Method", "Link all nodes weakly, by this share of the mean degree. Try 0.25.")
]
Smooth = Annotated[
    int, _flag("Method", "Average field, flow and divergence over neighbours this many times.")
]

Solver = Annotated[options.SolverName, _flag("Solver", "auto chooses from the graph.")]
Tol = Annotated[float, _flag("Solver", "Each residual ends below this times (1 - eigenvalue).")]
MaxIterations = Annotated[int | None, _flag("Solver", "Give up after this many iterations.")]
Seed = Annotated[int, _flag("Solver", "Seeds the random start.")]

WarmStart = Annotated[
    str | None,
    _flag(
        "Solver", "Start from an earlier result, and keep the signs of its axes.", metavar="RESULT"
    ),
]

Workers = Annotated[
    int | None, _flag("Compute", "Start this many worker processes. By default, use threads.")
]
Threads = Annotated[int | None, _flag("Compute", "Threads for each worker. By default, all cores.")]
MemoryLimit = Annotated[
    str | None, _flag("Compute", "For each worker, such as 4GB.", metavar="SIZE")
]
Partitions = Annotated[
    int | None, _flag("Compute", "Row blocks. By default, to suit the graph and the cluster.")
]
Scheduler = Annotated[str | None, _flag("Compute", "Use this running cluster.", metavar="ADDRESS")]
Cluster = Annotated[
    str | None,
    _flag("Compute", "Get workers from a batch queue, as this profile says.", metavar="FILE.yaml"),
]
DryRun = Annotated[bool, _flag("Compute", "Only print the job script of --cluster.", "--dry-run")]
WorkDir = Annotated[
    str | None,
    _flag(
        "Compute",
        "For intermediate files; all workers must see it. By default, beside the output.",
        metavar="DIR",
    ),
]
Dashboard = Annotated[
    bool | None, _flag("Compute", "Serve Dask's dashboard on loopback. By default, on a terminal.")
]

Config = Annotated[
    Path | None,
    typer.Option(
        help="Take EDGES, OUT and any options from this file. Flags win.",
        metavar="FILE.toml",
        rich_help_panel="Run",
        is_eager=True,
        callback=apply_config,
    ),
]
Overwrite = Annotated[
    bool, _flag("Run", "Replace an earlier output.", "--overwrite/--no-overwrite")
]
Json = Annotated[bool, _flag("Run", "Print the summary as JSON.", "--json/--no-json")]
Quiet = Annotated[bool, _flag("Run", "Print only warnings and errors.", "--quiet/--no-quiet", "-q")]

Kind = Annotated[options.Kind, typer.Argument(help="The kind of graph.")]
Nodes = Annotated[int, typer.Option(help="How many nodes.")]
GraphSeed = Annotated[int, typer.Option(help="Seeds the graph.")]
TextIds = Annotated[
    bool, typer.Option("--text-ids", help="Name the nodes node-0, node-1 and so on.")
]
