"""`--config job.toml`: the defaults of a command's options, from a file."""

import difflib
import tomllib
from pathlib import Path
from typing import Any

import typer

from ..errors import InputError

# Each row lists sets of options that exclude one another. A flag from one set overrides the file's
# values for the other sets in its row.
_ALTERNATIVES = (
    ({"scheduler"}, {"cluster"}, {"workers", "threads", "memory_limit"}),
    ({"weight"}, {"unweighted"}),
    ({"warm_start"}, {"follow", "max_change"}),
    ({"source", "target"}, {"walks"}, {"wide_walks"}, {"tracks", "cell", "max_gap"}),
)


def apply_config(context: typer.Context, path: Path | None) -> None:
    """Take the defaults from a file whose keys are the options' long names."""
    if path is None:
        return
    try:
        data = path.read_bytes()
        utf16 = data[:2] in (b"\xff\xfe", b"\xfe\xff")
        settings = tomllib.loads(data.decode("utf-16" if utf16 else "utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path} as TOML in UTF-8: {error}") from None
    options = {option.name: option for option in context.command.params if option.name != "config"}
    context.default_map = {}
    for key, value in settings.items():
        name = key.replace("-", "_")
        if name not in options:
            guesses = difflib.get_close_matches(name.lower(), list(map(str, options)), n=1)
            hint = (
                f"Did you mean {guesses[0]!r}?"
                if guesses
                else f"The keys are: {', '.join(map(str, options))}."
            )
            raise InputError(f"{path}: unknown key {key!r}. {hint}")
        context.default_map[name] = _as_flag_text(
            value, many=options[name].nargs == -1 or options[name].multiple, where=f"{path}: {key}"
        )


def given_values(context: typer.Context, values: dict[str, Any]) -> dict[str, Any]:
    """Return the values that the user set, without those from the file that a flag overrides."""

    def comes_from(name: str, source: str) -> bool:
        return getattr(context.get_parameter_source(name), "name", None) == source

    dropped = {name for name in values if comes_from(name, "DEFAULT")}
    for alternatives in _ALTERNATIVES:
        for chosen in alternatives:
            if any(comes_from(name, "COMMANDLINE") and values[name] for name in chosen):
                others = set().union(*alternatives) - chosen
                dropped |= {name for name in others if comes_from(name, "DEFAULT_MAP")}
    return {name: value for name, value in values.items() if name not in dropped}


def _as_flag_text(value: Any, many: bool, where: str) -> Any:
    """Return a value as text, so that it is parsed and checked exactly as a flag is.

    `many` says that the option takes a list, and `where` names the setting in an error.
    """
    if many:
        return [
            _as_flag_text(item, False, where)
            for item in (value if isinstance(value, list) else [value])
        ]
    if isinstance(value, list | dict):
        raise InputError(f"{where} takes a single value, not a list or a table.")
    return str(value)
