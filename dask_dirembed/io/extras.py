"""Import the optional libraries that only some file formats need."""

from importlib import import_module
from typing import Any

from ..errors import InputError


def import_optional(module: str, extra: str, needed_by: object) -> Any:
    """Import a module or, if it is missing, raise an error that says which extra installs it."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"Reading {needed_by} needs {module}, here and on every worker. Install the package "
            f'with its extra `{extra}`, as in pip install ".[{extra}]".'
        ) from None
