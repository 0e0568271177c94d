"""The commands' arguments and flags, as Typer parameters. Most are generated from `options`."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import MISSING, fields
from pathlib import Path
from types import NoneType
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

import typer

from .. import options
from ..commands.generate.options import Generating, Kind
from ..options.group import Group, flag_of
from .config import apply_config

Command = Callable[..., None]
AnyGroup = TypeVar("AnyGroup", bound=Group)


def of(
    group: type[Group], only: Sequence[str] = (), without: Sequence[str] = ()
) -> list[inspect.Parameter]:
    """Return a flag for each option of a group, as a parameter that Typer can read."""
    parameters = []
    for field in fields(group):
        if field.name in without or (only and field.name not in only):
            continue
        declared = group.declarations()[field.name]
        kind = _command_line_type(field.type)
        name = flag_of(field.name)
        if kind in (bool, bool | None):
            name += "/" + (declared.opposite or f"--no-{name[2:]}")
        flag = typer.Option(
            *filter(None, [declared.short, name]),
            help=declared.help,
            metavar=declared.metavar,
            rich_help_panel=declared.section or group.section,
        )
        default = {MISSING: inspect.Parameter.empty, (): None}.get(field.default, field.default)
        parameters.append(
            inspect.Parameter(
                field.name,
                inspect.Parameter.KEYWORD_ONLY,
                default=default,
                annotation=Annotated[kind, flag],
            )
        )
    return parameters


def with_defaults(
    flags: list[inspect.Parameter], values: dict[str, Any]
) -> list[inspect.Parameter]:
    """Return the flags with other defaults, only for --help to show: the workflow applies them."""
    return [flag.replace(default=values.get(flag.name, flag.default)) for flag in flags]


def _command_line_type(kind: Any) -> Any:
    """Return the type to parse a flag as. A union of types stays text, for its group to check."""
    if get_origin(kind) is Sequence:
        return list[str] | None
    if get_origin(kind) is Literal or set(get_args(kind)) - {NoneType} in ({int}, {float}, {bool}):
        return kind
    return kind if kind in (bool, int, float) else str | None


def with_flags(*flags: list[inspect.Parameter]) -> Callable[[Command], Command]:
    """Give a command more flags, which it receives as its last parameter, `**given`."""

    def add_flags(command: Command) -> Command:
        *own, _ = inspect.signature(command).parameters.values()
        parameters = own + [flag for some in flags for flag in some]
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {flag.name: flag.annotation for flag in parameters}
        return command

    return add_flags


def pop_group(group: type[AnyGroup], given: dict[str, Any]) -> AnyGroup:
    """Remove one group's values from `given`, and return them as a validated group."""
    return group(**{name: given.pop(name) for name in group.declarations()})


def _run_flag(help: str, *names: str, **details: Any) -> Any:
    return typer.Option(*names, help=help, rich_help_panel="Run", **details)


Edges = Annotated[
    list[str],
    typer.Argument(
        metavar="EDGES...",
        help="The graph, as files, folders, globs or URLs of edge tables, matrices, graph files "
        "or archives of these.",
    ),
]
Pairs = Annotated[
    list[str],
    typer.Argument(
        metavar="PAIRS...", help="Tables of source and target ids, read like an edge table."
    ),
]
StoredResult = Annotated[
    str, typer.Argument(metavar="RESULT", help="The folder or URL of a stored result.")
]
GraphKind = Annotated[
    Kind,
    typer.Argument(metavar="KIND", help=Generating.declarations()["kind"].help),
]
Result = Annotated[
    str,
    typer.Option("-o", "--out", help="The folder or URL to write the result to.", metavar="OUT"),
]
PlotFile = Annotated[
    str,
    typer.Option(
        "-o", "--out", help="The .html, .png, .pdf or .svg file to write.", metavar="FILE"
    ),
]
Out = Annotated[Path, typer.Option("-o", "--out", help="The folder to write.", metavar="DIR")]
DryRun = Annotated[
    bool,
    typer.Option(
        "--dry-run",
        help="Only print the batch job script for --cluster.",
        rich_help_panel="Compute",
    ),
]
Config = Annotated[
    Path | None,
    _run_flag(
        "Read arguments and options from this file. Those on the command line take precedence.",
        metavar="FILE.toml",
        is_eager=True,
        callback=apply_config,
    ),
]
Overwrite = Annotated[bool, _run_flag("Replace an earlier output.", "--overwrite/--no-overwrite")]
Json = Annotated[bool, _run_flag("Print the summary as JSON.", "--json/--no-json")]
Quiet = Annotated[bool, _run_flag("Print only warnings and errors.", "--quiet/--no-quiet", "-q")]


def _job(
    *,
    out: Result,
    dry_run: DryRun = False,
    config: Config = None,
    overwrite: Overwrite = False,
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Never called. Its signature declares the flags of every command that runs a workflow."""


JOB = list(inspect.signature(_job).parameters.values())
# Only `embed` lets the user choose which connected components are used, and only `recommend`
# reads the edges' times.
INPUT = of(options.Reading, without=["components", "time"])
COMPUTE = of(options.Compute)
LOCAL_COMPUTE = of(options.Compute, only=["workers", "threads", "scheduler"])
