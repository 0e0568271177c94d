"""List the public surface, a line for each thing that a program can rely on.

At a release: python -m tests.released.surface > tests/released/surface.txt
"""

import inspect
from typing import Literal, get_args, get_origin, get_type_hints

import typer

import dask_dirembed
from dask_dirembed.cli.command_line import app


def surface():
    lines = {f"pickles name {dask_dirembed.DirectedEmbedding.__module__}"}
    for name in dask_dirembed.__all__:
        lines.update(_python(name, getattr(dask_dirembed, name)))
    for name, command in typer.main.get_command(app).commands.items():
        lines.update(_command(name, command))
    return lines


def _python(name, value):
    yield name
    if inspect.isclass(value):
        ours = [base for base in value.__mro__ if base.__module__.startswith("dask_dirembed")]
        yield from (
            f"{name} is a {base.__name__}"
            for base in value.__mro__[1:-1]
            if base.__name__[0] != "_" and issubclass(value, Exception)
        )
        members = {x for base in ours for x in [*vars(base), *getattr(base, "__annotations__", ())]}
        for member in (x for x in members if not x.startswith("_")):
            yield from _python(f"{name}.{member}", getattr(value, member, None))
        if not name.endswith(("Embedding", "Communities")):
            return
    elif not inspect.isfunction(value):
        return
    for k, x in enumerate(inspect.signature(value).parameters.values()):
        if x.kind is x.VAR_KEYWORD:
            yield from (f"{name}({key}=)" for key in get_args(x.annotation)[0].__annotations__)
            continue
        yield f"{name}({x.name}=)"
        if x.kind is x.POSITIONAL_OR_KEYWORD:
            yield f"{name}({x.name}) is argument {k}"
        if x.default is not x.empty:
            yield f"{name}({x.name}={x.default!r})"


def _command(name, command):
    arguments = [x for x in command.params if x.param_type_name == "argument"]
    yield from (f"dirembed {name} argument {k} is {x.name}" for k, x in enumerate(arguments))
    kinds = get_type_hints(inspect.unwrap(command.callback))
    for x in command.params:
        if get_origin(kinds[x.name]) is Literal:
            yield from (f"dirembed {name} {x.name} takes {c}" for c in get_args(kinds[x.name]))
        if x not in arguments:
            yield from (
                f"dirembed {name} {flag} sets {x.name}" for flag in x.opts + x.secondary_opts
            )
            if not x.required:
                yield f"dirembed {name} {x.name} defaults to {x.default}"


if __name__ == "__main__":
    print("\n".join(sorted(surface())))
