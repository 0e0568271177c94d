"""Write docs/api.md from the public docstrings. `make docs` runs this, and a test checks it."""

import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import dask_dirembed

PAGE = Path(__file__).with_name("api.md")
_HEAD = """# API reference

`make docs` writes this page from the docstrings. [Python](python.md) shows the names in use. The
examples assume `from dask_dirembed import *`.
"""


def public_objects() -> Iterator[tuple[str, Any]]:
    """Yield the functions, and then each class followed by its own methods and properties."""
    objects = {name: getattr(dask_dirembed, name) for name in dir(dask_dirembed) if name[0] != "_"}
    yield from ((name, x) for name, x in objects.items() if not inspect.isclass(x))
    classes = [x for x in objects.values() if inspect.isclass(x)]
    for kind in sorted(classes, key=lambda x: issubclass(x, Exception)):
        yield kind.__name__, kind
        ours = [base for base in kind.__mro__ if base.__module__.startswith("dask_dirembed")]
        for name, member in (item for base in ours for item in vars(base).items()):
            described = inspect.isfunction(member) or isinstance(member, property | cached_property)
            if described and not name.startswith("_") and member.__doc__:
                yield f"{kind.__name__}.{name}", member


def page() -> str:
    sections = [_HEAD]
    for name, value in public_objects():
        sections.append(f"{'###' if '.' in name else '##'} `{name}`\n")
        if inspect.isfunction(value) or hasattr(value, "fit"):
            sections.append(f"`{name.rpartition('.')[2]}{_arguments(value)}`\n")
        sections.append(_markdown(inspect.cleandoc(value.__doc__)))
    return "\n".join(sections)


def _arguments(function: Any) -> str:
    parameters = inspect.signature(function).parameters.values()
    plain = [x.replace(annotation=x.empty) for x in parameters if x.name != "self"]
    return str(inspect.Signature(plain))


def _markdown(docstring: str) -> str:
    """Convert a docstring in NumPy's style."""
    text, *sections = re.split(r"\n(\w+)\n-+\n", docstring)
    parts = [text.strip()]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            body = re.sub(r"(?m)^>>>.*(\n.+)*", r"```pycon\n\g<0>\n```", body)
        else:
            body = re.sub(r"(?m)^(\S.*)", r"- `\1`", body)
            body = re.sub(r"(?m)^(- .*)\n +", r"\1: ", body)
        parts += [f"**{title}**", body.strip()]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
