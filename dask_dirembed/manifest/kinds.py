"""The kinds of result. Each command declares its own, with its manifest keys and its summary."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from .common import Facts, Manifest, input_facts

Typed = TypeVar("Typed", bound=Manifest)

KINDS: dict[str, "Kind[Any]"] = {}


@dataclass(frozen=True)
class Kind(Generic[Typed]):
    """A kind of result. Creating one registers it in `KINDS`."""

    name: str  # in the manifest
    manifest: type[Typed]
    contents: str  # for messages, as in "this needs an embedding"
    headline: Callable[[Typed], str]  # the sentence that opens a summary
    answers: Callable[[Typed], Facts] = lambda _: iter(())  # the findings, which come next
    details: Callable[[Typed], Facts] = lambda _: iter(())  # how it was computed, which comes last

    def __post_init__(self) -> None:
        KINDS[self.name] = self

    def lacking_keys(self, manifest: Manifest) -> set[str]:
        return set(vars(self.manifest)["__required_keys__"]) - set(manifest)


def embedded_count(manifest: Manifest) -> str:
    return "{nodes_embedded:,} of {nodes:,}".format_map(manifest["counts"])


def kind_name(manifest: Manifest) -> str:
    return manifest.get("kind", "embedding")  # the oldest results are embeddings with no such key


def headline(manifest: Manifest) -> str:
    return KINDS[kind_name(manifest)].headline(manifest)


def answers(manifest: Manifest) -> Facts:
    return KINDS[kind_name(manifest)].answers(manifest)


def details(manifest: Manifest) -> Facts:
    yield from input_facts(manifest["input"], manifest["counts"])
    if cell := manifest["parameters"].get("cell"):
        yield "cells", f"{cell} wide"
    yield from KINDS[kind_name(manifest)].details(manifest)
