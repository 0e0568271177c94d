"""The options for reading the input: how the rows of a table become the edges of a graph."""

import codecs
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, Literal, TypedDict

from ..errors import InputError
from .group import Group, flag_of, option
from .units import cell_sizes, parse_gap

SelfLoops = Literal["drop", "keep"]
Components = Literal["largest", "each", "error"]
Decimal = Literal[".", ","]

_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " "}


def position_name(name: str) -> str:
    """Return a known coordinate's name in a result. A bare 1 would give a second field_1."""
    return f"x{name}" if name.isdecimal() else name


def _column_option(role: str, usual: str) -> Any:
    text = f"The {role} column, by name or by position from 1. It is detected if named {usual}."
    return option(None, text, metavar="COLUMN")


def _text_option(default: Any, help: str, **details: Any) -> Any:
    return option(default, help, section="Text files", **details)


@dataclass(frozen=True)
class Reading(Group):
    """How rows become a graph."""

    section = "Input"

    source: str | int | None = _column_option("source", "src, source or from")
    target: str | int | None = _column_option("target", "dst, target or to")
    weight: str | int | None = _column_option("weight", "weight")
    unweighted: bool = option(
        False, "Ignore weights, and give every row the weight 1.", opposite="--weighted"
    )
    time: str | int | None = option(
        None,
        "The column of each edge's date, time or sequence number. The model then learns from each "
        "source's latest edges, and is tested on those.",
        metavar="COLUMN",
        section="Options",
    )
    self_loops: SelfLoops = option("drop", "Drop or keep the edges from a node to itself.")
    components: Components = option(
        "largest",
        "If the graph has several weakly connected components: embed only the largest, embed each "
        "separately, or stop with an error. With --tracks, the default is each.",
        section="Method",
    )
    where: Sequence[str] = option(
        (),
        """Keep only the rows that match, as in "trips > 0 and to != 'Total'".""",
        metavar="EXPR",
    )
    drop_invalid: bool = option(
        False, "Skip and count invalid rows, instead of stopping with an error."
    )
    merge_ids: bool = option(
        False,
        "Treat ids as one node if they differ only in case, Unicode form, white space, padding "
        "zeros or a final full stop.",
    )
    bipartite: bool | None = option(
        None, "Whether sources and targets are two kinds of node, so that user 7 is not item 7."
    )
    matrix: bool | None = option(
        None,
        "Whether the table is an adjacency matrix, with a row for each source. By default, this "
        "is detected.",
    )
    sheet: str | None = option(None, "The sheet to read from a workbook.", metavar="NAME")
    member: str | None = option(None, "The files to read from an archive.", metavar="GLOB")
    graph: str | None = option(
        None,
        "The matrix to read from obsp of an AnnData (.h5ad) file that has several.",
        metavar="KEY",
    )
    walks: str | None = option(
        None,
        "Read a log of events, and count the transitions between states as edges. Give the "
        "columns of the sequence's id, the order of its events, and the state.",
        metavar="ID,ORDER,STATE",
    )
    wide_walks: str | None = option(
        None,
        "Read each row as a sequence of states in this range of columns, and count the "
        "transitions as edges.",
        metavar="FIRST:LAST",
    )
    tracks: str | None = option(
        None,
        "Read trajectories, such as GPS tracks, and count the moves between grid cells as edges. "
        "Give the columns, as in id,time,lon,lat or filename,date+time,geometry.",
        metavar="ID,TIME,X,Y",
    )
    cell: str | None = option(
        None,
        "The width of the grid cells for --tracks, such as 0.5 or 200km. By default, it is chosen "
        "from the lengths of the steps.",
        metavar="SIZE",
    )
    max_gap: str | None = option(
        None,
        "Split a track where more than this time passes between two positions, such as 12h.",
        metavar="TIME",
    )
    missing: str | None = option(
        None, "The value that marks a missing state in a sequence, such as NA.", metavar="TEXT"
    )
    ties: str | None = option(
        None,
        "How to order the events of one walk or track that have the same time: `rows` keeps the "
        "order of their rows, and a column's name follows that column.",
        metavar="rows|COLUMN",
    )
    delimiter: str | None = _text_option(
        None,
        "The field delimiter: one character, tab or space. By default, it is detected.",
        metavar="CHAR",
    )
    header: bool | None = _text_option(
        None, "Whether there is a header row. By default, this is detected."
    )
    skip_lines: int = _text_option(0, "The number of lines to skip at the start of a file.")
    comments: bool = _text_option(True, "Whether lines that start with # or % are comments.")
    quotes: bool = _text_option(True, "Whether fields may be enclosed in double quotes.")
    decimal: Decimal | None = _text_option(
        None, "The decimal mark, '.' or ','. Needed only if it cannot be detected.", metavar="MARK"
    )
    encoding: str | None = _text_option(
        None,
        "The text encoding. Needed only if it is not UTF-8, -16, -32 or Windows-1252.",
        metavar="NAME",
    )

    def __post_init__(self) -> None:
        self._check_text()
        self._check_tracks()
        self._check_walks()
        self._set("where", [self.where] if isinstance(self.where, str) else list(self.where or ()))
        self._require_one_of("self_loops", SelfLoops)
        self._require_one_of("components", Components)
        self._require("graph", isinstance(self.graph, str | None), "a key of obsp")
        if self.matrix and self.counts_steps:
            raise InputError("A matrix holds edges, not walks or tracks. Leave out --matrix.")
        if self.bipartite and self.counts_steps:
            raise InputError(
                "Each step of a walk or a track ends where the next starts, so sources and targets "
                "cannot be two sides of a graph. Leave out --bipartite, or give a table of edges."
            )
        if self.time is not None and (self.counts_steps or self.matrix):
            raise InputError("--time needs a table with a row for each edge. Leave it out.")
        if self.unweighted and self.weight is not None:
            raise InputError("--weight and --unweighted contradict each other. Give only one.")

    def _check_text(self) -> None:
        self._require_integer("skip_lines", 0)
        if self.decimal is not None:
            self._require_one_of("decimal", Decimal)
        if self.delimiter is not None:
            self._set("delimiter", _DELIMITERS.get(self.delimiter, self.delimiter))
            # Tab, the separators SOH and US, or any printable character but the double quote.
            single = re.fullmatch(r"[\t\x01\x1f !#-~]", self.delimiter)
            self._require("delimiter", bool(single), "one ASCII character, or tab, or space")
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
                self._set("encoding", codecs.lookup(self.encoding).name.removesuffix("-sig"))
            except LookupError:
                self._require("encoding", False, "the name of an encoding, such as cp1251")

    @property
    def counts_steps(self) -> bool:
        """Whether the edges are the steps of walks or tracks, and not the rows themselves."""
        return bool(self.walks or self.wide_walks or self.tracks)

    @property
    def leaves_columns_to_detect(self) -> bool:
        """Whether no option says which columns hold the edges, so that they must be detected."""
        return self.source is None and self.target is None and not self.counts_steps

    @property
    def coordinates(self) -> dict[str, str]:
        """Map the name that each coordinate of --tracks has in the result to its input column."""
        entries = [x.rpartition("=") for x in (self.tracks or "").split(",")[2:]]
        return {position_name((name or x).strip()): x.strip() for name, _, x in entries}

    def _check_tracks(self) -> None:
        self._join_columns("tracks", ",")
        self._join_columns("cell", ",")
        if isinstance(self.max_gap, timedelta):
            self._set("max_gap", f"{self.max_gap.total_seconds()}s")
        if self.tracks is not None:
            each_once = 1 <= len(self.coordinates) == self.tracks.count(",") - 1
            expected = "an id, a time and two or more coordinates or points, as in id,time,lon,lat"
            self._require("tracks", each_once, expected)
        for name, parse, expected in (
            ("cell", cell_sizes, "a size above 0, such as 0.5 or 200km"),
            ("max_gap", parse_gap, "a time above 0, such as 90min, 12h or 2d, or a plain number"),
        ):
            if getattr(self, name) is None:
                continue
            if self.tracks is None:
                raise InputError(f"{flag_of(name)} applies only to --tracks. Add --tracks.")
            self._set(name, str(getattr(self, name)))
            try:
                parse(getattr(self, name))
            except ValueError:
                self._require(name, False, expected)

    def _check_walks(self) -> None:
        self._join_columns("walks", ",")
        self._join_columns("wide_walks", ":")
        has_three_columns = self.walks is None or len(self.walks.split(",")) == 3
        self._require("walks", has_three_columns, "three columns, as in person,date,job")
        is_range = self.wide_walks is None or ":" in self.wide_walks
        self._require("wide_walks", is_range, "a first and a last column, as in jan:dec")
        names_source_or_target = self.source is not None or self.target is not None
        if (
            bool(self.walks) + bool(self.wide_walks) + bool(self.tracks) + names_source_or_target
            > 1
        ):
            raise InputError(
                "Choose one way to read the rows: --source and --target, --walks, --wide-walks, "
                "or --tracks."
            )
        if self.ties is not None:
            self._set("ties", str(self.ties))
            if not (self.walks or self.tracks):
                raise InputError("--ties orders the events of --walks or --tracks. Leave it out.")
        if self.missing is not None and not self.counts_steps:
            raise InputError("--missing marks a walk's gaps. To drop rows of edges, use --where.")


class ReadingKeywords(TypedDict, total=False):
    """The options of `Reading`, as the Python functions take them."""

    source: str | int | None
    target: str | int | None
    weight: str | int | None
    unweighted: bool
    self_loops: SelfLoops
    where: str | Sequence[str]
    drop_invalid: bool
    merge_ids: bool
    bipartite: bool | None
    matrix: bool | None
    sheet: str | None
    member: str | None
    graph: str | None
    walks: str | Sequence[str | int] | None
    wide_walks: str | Sequence[str | int] | None
    tracks: str | Sequence[str | int] | None
    cell: str | float | Sequence[str | float] | None
    max_gap: str | float | timedelta | None
    missing: str | None
    ties: str | int | None
    delimiter: str | None
    header: bool | None
    skip_lines: int
    comments: bool
    quotes: bool
    decimal: Decimal | None
    encoding: str | None


def checked_reading(keywords: ReadingKeywords) -> ReadingKeywords:
    """Return the keywords, but raise `TypeError` for any that is not an option for reading."""
    if unknown := sorted(keywords.keys() - ReadingKeywords.__annotations__.keys()):
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
    return keywords
