"""Decide which columns are the source, the target and the weight."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..errors import InputError
from ..options import Reading

_ENDPOINT_NAMES = (("src", "dst"), ("source", "target"), ("from", "to"))
_WEIGHT_NAME = "weight"


@dataclass(frozen=True)
class Columns:
    """The names of the columns to read."""

    source: str
    target: str
    weight: str | None

    def __str__(self) -> str:
        weight = f"weight {self.weight!r}" if self.weight is not None else "no weights"
        return f"source {self.source!r}, target {self.target!r}, {weight}"

    @property
    def names(self) -> list[str]:
        return [name for name in (self.source, self.target, self.weight) if name is not None]


def choose_columns(names: Sequence[str], reading: Reading, table: str) -> Columns:
    """Follow the options, and otherwise the usual names in any letter case."""
    chooser = _Chooser(names, table)
    source = chooser.given(reading.source, "--source")
    target = chooser.given(reading.target, "--target")
    weight = chooser.given(reading.weight, "--weight")
    sources, targets = map(list, zip(*_ENDPOINT_NAMES, strict=True))
    # A whole pair wins over a stray name: `source` beside src and dst is a row's provenance.
    if source is None and target is None:
        pairs = [pair for pair in _ENDPOINT_NAMES if all(map(chooser.alike, pair))]
        if pairs:
            sources, targets = map(list, zip(*pairs, strict=True))
    if source is None:
        source = chooser.usual(sources, "--source")
    if target is None:
        target = chooser.usual(targets, "--target")
    if weight is None and not reading.unweighted and chooser.alike(_WEIGHT_NAME):
        weight = chooser.usual([_WEIGHT_NAME], "--weight")
    columns = Columns(source, target, weight)
    if len(set(columns.names)) < len(columns.names):
        raise chooser.error(
            f"One column cannot play two parts ({columns})", "--source and --target"
        )
    return columns


class _Chooser:
    def __init__(self, names: Sequence[str], table: str) -> None:
        self._names, self._table = list(names), table

    def alike(self, wanted: str) -> list[str]:
        return [name for name in self._names if name.strip().lower() == wanted.strip().lower()]

    def given(self, choice: str | int | None, flag: str) -> str | None:
        if choice is None:
            return None
        if isinstance(choice, str):
            exact = [name for name in self._names if name == choice]
            if matches := exact or self.alike(choice):
                return self._only(matches, flag)
        if str(choice).isdecimal() and 1 <= int(choice) <= len(self._names):
            return self._names[int(choice) - 1]
        raise self.error(f"There is no column {choice!r}", flag)

    def usual(self, candidates: list[str], flag: str) -> str:
        if matches := [name for candidate in candidates for name in self.alike(candidate)]:
            return self._only(matches, flag)
        raise self.error(f"Cannot tell which column is the {flag[2:]}", flag)

    def _only(self, matches: list[str], flag: str) -> str:
        if len(matches) > 1:
            raise self.error(f"The {flag[2:]} could be {' or '.join(map(repr, matches))}", flag)
        return matches[0]

    def error(self, problem: str, flag: str) -> InputError:
        return InputError(
            f"{problem} in {self._table}. Its columns are: {', '.join(self._names) or 'none'}. "
            f"Choose with {flag}, by name or by position from 1."
        )
