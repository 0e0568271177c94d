"""The keys that results of several kinds have. `docs/result.md` describes each."""

from collections.abc import Iterator, Mapping
from typing import Any, NotRequired, TypedDict

from ..wording import counted, describe_columns

Facts = Iterator[tuple[str, str]]
"""The lines of a summary, each a label and its text."""

SIDES = ("source", "target")
"""What the two sides of a bipartite graph are called."""

_ROW_COUNTS = {
    "rows_read": "read",
    "rows_filtered": "filtered out",
    "rows_dropped": "dropped as invalid",
    "transitions": "transitions",
}


class Counts(TypedDict, total=False):
    rows_read: int
    rows_filtered: int
    rows_dropped: int
    transitions: int
    edges: int
    self_loops: int
    nodes: int
    source_nodes: int
    target_nodes: int
    ids_on_both_sides: int
    sinks: int
    components: int
    nodes_embedded: int
    nodes_left_out: int
    components_embedded: int
    pairs: int
    pairs_predicted: int
    sources: int
    sources_unknown: int


class Usage(TypedDict, total=False):
    """The cluster and storage that a job used, which is the manifest's `compute`."""

    workers: int
    threads: int
    partitions: int
    stored_bytes: int
    streamed_bytes: int
    rows_exchanged: int
    rows_exchanged_between_workers: int
    dask_rounds: int
    dask_tasks: int


class InputRecord(TypedDict):
    files: list[str]
    file_count: int
    files_filtered: NotRequired[int]
    format: NotRequired[str]
    columns: dict[str, str | None]
    coordinates: NotRequired[list[str]]  # their names, if the nodes are the grid cells of tracks


class Part(TypedDict):
    name: str
    rows: int
    bytes: int
    checksum: NotRequired[str]


class NamedNode(TypedDict):
    """A node as a manifest lists it. `place` is the location of a cell, with --tracks."""

    node: str
    side: NotRequired[str]
    place: NotRequired[str]


class SolverPoint(TypedDict):
    """One entry of a solver's convergence history."""

    iteration: int
    residual: float
    target: float
    seconds: NotRequired[float]


class SolverRecord(TypedDict):
    requested: str
    name: str
    reason: str
    preconditioner: NotRequired[str | None]
    resumed_from_iteration: NotRequired[int | None]
    checkpoint_seconds: NotRequired[float]
    iterations: int
    products: int
    history: list[SolverPoint]


class Spectrum(TypedDict):
    """The keys of any result that comes from eigenvectors."""

    eigenvalues: list[float]
    residuals: list[float]
    solver: SolverRecord


class Manifest(TypedDict):
    """The keys of every result. The oldest results lack those that are `NotRequired`."""

    format: str
    format_version: int
    kind: NotRequired[str]
    created: str
    fingerprint: NotRequired[str]
    parameters: dict[str, Any]
    input: InputRecord
    counts: Counts
    warnings: list[str]
    resumed_after: NotRequired[str | None]
    stage_seconds: dict[str, float]
    compute: Usage
    versions: dict[str, str]
    parts: list[Part]


def dimensions_of(record: Mapping[str, Any]) -> int:
    """Return the number of coordinates of an embedding, or of features, from its manifest."""
    if "eigenvalues" in record:
        return len(record["eigenvalues"])
    return int(record["parameters"]["dimensions"])


def input_facts(source: InputRecord, counts: Counts) -> Facts:
    yield "columns", describe_columns(source["columns"])
    rows = (f"{counts.get(x):,} {text}" for x, text in _ROW_COUNTS.items() if counts.get(x))
    yield "rows", ", ".join(rows)
    if unopened := source.get("files_filtered"):
        yield "files", f"{source['file_count']:,} read, {unopened:,} filtered out unopened"
    if "source_nodes" in counts:
        sizes = counted(counts["source_nodes"], "source"), counted(counts["target_nodes"], "target")
        yield "sides", " and ".join(sizes)


def with_side(node: str, side: str | None) -> str:
    """Return what to call a node: its id, or in a bipartite graph something like target:7."""
    return f"{side}:{node}" if side else node


def node_label(entry: NamedNode) -> str:
    return with_side(entry["node"], entry.get("side"))


def node_in_words(entry: NamedNode) -> str:
    return entry.get("place", node_label(entry))
