"""How an option is declared and checked. Flags and fingerprints derive from the declaration."""

import math
import numbers
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Self, TypeVar, cast, get_args

from ..errors import InputError

Value = TypeVar("Value")


@dataclass(frozen=True)
class Declaration:
    """An option's help, its form as a flag, and whether it is part of the fingerprint."""

    help: str
    short: str | None = None  # a flag of one letter
    opposite: str | None = None  # the flag that turns it off, if --no-NAME would read badly
    metavar: str | None = None
    section: str | None = None  # its heading in --help, if that is not its group's
    hashed: bool = True  # whether its value is part of a result's fingerprint


def option(default: Any, help: str, **details: Any) -> Any:
    """Declare a field of a group. `details` are those of `Declaration`."""
    return field(default=default, metadata={"declaration": Declaration(help, **details)})


class _Default:
    """Marks a keyword's default, to tell it from the same value passed explicitly."""


# The scikit-learn estimator's defaults are pickled, and pickles refer to these classes by their
# module and name. So they cannot be created on the fly.
class _DefaultInt(_Default, int):
    pass


class _DefaultFloat(_Default, float):
    pass


class _DefaultText(_Default, str):
    pass


def default(value: Value) -> Value:
    """Return an equal value for which `was_given` is false."""
    marked: dict[type, Any] = {int: _DefaultInt, float: _DefaultFloat, str: _DefaultText}
    return cast(Value, marked[type(value)](value))


def was_given(value: Any) -> bool:
    return not isinstance(value, _Default)


def flag_of(name: str) -> str:
    """Return an option's name on the command line."""
    return f"-{name}" if len(name) == 1 else "--" + name.replace("_", "-")


@dataclass(frozen=True)
class Group:
    """Options that belong together. A subclass checks its values in `__post_init__`."""

    section: ClassVar[str] = "Options"

    @classmethod
    def declarations(cls) -> dict[str, Declaration]:
        return {x.name: x.metadata["declaration"] for x in fields(cls)}

    @classmethod
    def pick(cls, values: Mapping[str, Any]) -> Self:
        """Build the group from the entries of `values` that name its options."""
        return cls(**{name: values[name] for name in cls.declarations() if name in values})

    def hashed(self) -> dict[str, Any]:
        """Return the options that affect the result and are not at their defaults."""
        # An option that can be repeated is declared with (), and then held as a list.
        defaults: dict[str, Any] = {
            x.name: [] if x.default == () else x.default for x in fields(self)
        }
        return {
            name: getattr(self, name)
            for name, declaration in self.declarations().items()
            if declaration.hashed and getattr(self, name) != defaults[name]
        }

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _require(self, name: str, is_valid: bool, expected: str) -> None:
        if not is_valid:
            raise InputError(f"{flag_of(name)} must be {expected}, not {getattr(self, name)!r}.")

    def _require_integer(
        self, name: str, least: int, optional: bool = False, most: float = math.inf
    ) -> None:
        value = getattr(self, name)
        if value is not None or not optional:
            whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
            span = f"from {least} up" if most == math.inf else f"from {least} to {most:,}"
            self._require(name, whole and least <= value <= most, f"a whole number {span}")
            self._set(name, int(value))

    def _require_real(self, name: str, least: float, most: float, expected: str) -> None:
        value = getattr(self, name)
        real = isinstance(value, numbers.Real) and not isinstance(value, bool)
        self._require(name, real and math.isfinite(value) and least <= value <= most, expected)
        self._set(name, float(value))

    def _require_path(self, name: str) -> None:
        if (value := getattr(self, name)) is not None:
            self._require(name, isinstance(value, str | os.PathLike), "a path or a URL")
            self._set(name, os.fspath(value))

    def _require_one_of(self, name: str, literal: Any) -> None:
        choices = get_args(literal)
        self._require(name, getattr(self, name) in choices, f"one of {', '.join(choices)}")

    def _join_columns(self, name: str, separator: str) -> None:
        """Turn a Python caller's list of columns into the text that the flag takes."""
        if isinstance(value := getattr(self, name), list | tuple):
            self._set(name, separator.join(map(str, value)))
