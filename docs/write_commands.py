"""Write docs/commands.md from the commands' help. `make docs` runs this, and a test checks it."""

import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer

from dask_dirembed.cli.command_line import app

PAGE = Path(__file__).with_name("commands.md")
_HEAD = """# Commands

`make docs` writes this page from `dirembed COMMAND --help`. A group of options that several
commands share is listed under the first of them.
"""

Record = tuple[str, str]


def page() -> str:
    group: Any = typer.main.get_command(app)
    listed: dict[str, list[Record]] = {}
    parts = [_HEAD]
    for name, command in group.commands.items():
        context = typer.Context(command, info_name=name)
        usage = " ".join(["dirembed", name, *command.collect_usage_pieces(context)])
        parts += [f"## {name}\n", f"`{usage}`\n", inspect.cleandoc(command.help) + "\n"]
        for section, records in command.sections(context).items():
            records = [record for record in records if "--help" not in record[0]]
            if records:
                parts += _section(section, records, listed)
    return "\n".join(parts)


def _section(name: str, records: list[Record], listed: dict[str, list[Record]]) -> Iterator[str]:
    shared = listed.setdefault(name, records)
    if shared is not records and len(records) > 2 and set(records) <= set(shared):
        lacking = [f"`{_flag(x)}`" for x in shared if x not in records]
        without = f", without {', '.join(lacking)}" if lacking else ""
        yield f"**{name}:** as for [embed](#embed){without}.\n"
        return
    cells = ([x.replace("|", "\\|") for x in record] for record in records)
    rows = (f"| `{flags}` | {' '.join(text.split())} |" for flags, text in cells)
    yield "\n".join([f"| {name} | |", "|---|---|", *rows, ""])


def _flag(record: Record) -> str:
    return next(word for word in record[0].split() if word.startswith("--"))


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
