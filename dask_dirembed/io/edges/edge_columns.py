"""Choose the columns of the source, the target and the weight, or those of walks or tracks."""

import re
from dataclasses import dataclass, field, replace

from ...errors import InputError
from ...options import Reading
from ...options.reading import position_name
from ...wording import describe_columns
from ..column_lookup import ColumnResolver, counts_up, is_index, uncommented
from ..table import Schema
from .bipartite_signs import type_columns
from .time_parts import MAX_TIME_PARTS

_USUAL_PAIRS = [("src", "dst"), ("source", "target"), ("from", "to")]
# These are tried only if a table has none of the usual names. Punctuation is ignored.
_OTHER_PAIRS = [
    *(
        (f"{a}{ending}", f"{b}{ending}")
        for a, b in _USUAL_PAIRS
        for ending in ("", "id", "node", "nodeid")
    ),
    *((a, b) for a in ("src", "source", "origin") for b in ("dest", "destination")),
    ("sender", "receiver"),
    ("sender", "recipient"),
    ("citing", "cited"),
]
_WEIGHT_NAME = "weight"
_MAX_UNUSED = 24  # the most unused columns whose first values are examined
# What separates the states of a walk that is written in one cell, such as ads > mail.
_STEP = re.compile(r"\w ?(-?>|→) ?\w")
# Given as the column of walk ids, this word makes each file one walk, with its name as the id.
_FILE_NAME = "filename"
# Given to --ties, this word orders simultaneous events by their rows.
_ROWS = "rows"
# Numeric columns with these names are not suggested as the weight.
_NOT_A_WEIGHT = re.compile(
    r"(.*[ _.])?(id|index|year|month|date|timestamp)|__index_level_.*|unnamed: \d+", re.I
)
# Unix time, in seconds or finer, or a date such as 20240131.
_TIMESTAMP = r"([3-9]\d{8}|1\d{9}(\d{3})*)(\.\d*)?|(19|20)\d\d[01]\d[0-3]\d"


@dataclass(frozen=True)
class Columns:
    """The names of the columns to read.

    For an edge list, `ids` are the source and the target. For an event log, which has an `order`,
    they are the walk's id and the state; a track has `coordinates` in place of a state. For `wide`
    walks, with one walk in each row, they are the successive states.
    """

    ids: list[str]
    weight: str | None
    order: str | None = None
    wide: bool = False
    guessed: bool = False  # whether the source and the target were guessed from their positions
    warnings: list[str] = field(default_factory=list)
    # The column of each coordinate, keyed by its name in the result.
    coordinates: dict[str, str] = field(default_factory=dict)
    time: str | None = None  # of an edge
    kinds: str | None = None  # the column that says whether each edge is directed
    types: list[str] = field(default_factory=list)  # the columns of the two ends' node types
    unused: list[str] = field(default_factory=list)  # some of an edge list's other columns
    possible_weights: list[str] = field(default_factory=list)  # if no weight was chosen or refused
    ties: str | None = None  # the column that orders simultaneous events
    ties_by_row: bool = False  # whether their rows do
    # The rest describe derived columns, which the table does not store.
    order_parts: list[str] = field(default_factory=list)  # the columns that are joined into `order`
    points: str | None = None  # the column of points from which the coordinates come
    id_from_file: bool = False  # whether a walk's id is its file's name

    @property
    def roles(self) -> dict[str, str | None]:
        """The name of the column that plays each role."""
        ends: dict[str, str | None] = {"source": self.ids[0], "target": self.ids[-1]}
        if self.wide:
            ends = {"first state": self.ids[0], "last state": self.ids[-1]}
        elif self.coordinates:
            ends = {"track": self.ids[0], "time": self.order}
            ends |= {f"coordinate {k}": x for k, x in enumerate(self.coordinates.values(), 1)}
        elif self.order is not None:
            ends = {"walk": self.ids[0], "order": self.order, "state": self.ids[1]}
        return ends | {"weight": self.weight} | ({"time": self.time} if self.time else {})

    @property
    def nodes(self) -> list[str]:
        """The columns whose cells are the graph's nodes."""
        return self.ids if self.order is None else self.ids[1:]

    @property
    def names(self) -> list[str]:
        """All the columns that must be read from the table."""
        order: list[str | None] = [*self.order_parts] or [self.order]
        place = [self.points] if self.points else self.coordinates.values()
        names = (*self.ids[self.id_from_file :], *order, *place, self.ties, self.weight, self.kinds)
        return [name for name in (*names, self.time) if name is not None] + self.types

    def __str__(self) -> str:
        return describe_columns(self.roles)


def names_the_columns(reading: Reading, cells: list[str]) -> bool:
    """Whether a row of text is a header: it has the requested column names, or the usual ones."""
    lowered = {cell.strip().lower() for cell in cells}
    requested = [reading.source, reading.target, reading.weight, reading.time]
    requested += (reading.walks or "").split(",")
    requested += [*(reading.tracks or "").split(",")[:2], *reading.coordinates.values()]
    if any(
        _has_column_range(cells, *ends, reading)
        for ends in _range_candidates((reading.wide_walks or "").lower())
    ):
        return True
    names = {str(name).strip().lower() for name in requested if name and not str(name).isdecimal()}
    names.discard(_FILE_NAME)
    if names and all(_is_among(name, lowered) for name in names):
        return True
    bare = set(map(_bare, lowered))
    sources, targets = zip(*_USUAL_PAIRS, strict=True)
    return bool(bare & {*sources} and bare & {*targets}) or any({*x} <= bare for x in _OTHER_PAIRS)


def _is_among(name: str, cells: set[str]) -> bool:
    """Whether a header has this column, or the columns that it is derived from."""
    variants = {name, uncommented(name), name.removesuffix(".x").removesuffix(".y")}
    return bool(variants & cells) or set(map(uncommented, name.split("+"))) <= cells


def _has_column_range(cells: list[str], first: str, last: str, reading: Reading) -> bool:
    """Whether a row could be the header that names the first and last columns of wide walks."""
    lowered = [cell.lower() for cell in cells]
    if not (first in lowered and last in lowered and len(set(lowered)) == len(cells)):
        return False
    if last.isdecimal() and int(last) <= len(cells) and reading.header is None:
        raise InputError(
            f"A row has {first} and {last} among its cells, so --wide-walks could mean these names "
            "or positions. Say which with --header or --no-header."
        )
    return True


def choose_columns(schema: Schema, reading: Reading) -> Columns:
    """Choose the columns: by the options, or else by their usual names, or else by position."""
    resolver = ColumnResolver(schema.names, schema.label)
    weight = None if reading.weight is None else resolver.given(reading.weight, "--weight")
    if reading.walks:
        walk, order, state = map(str.strip, reading.walks.split(","))
        events = _event_columns(resolver, walk, order, weight, "--walks")
        columns = replace(events, ids=[*events.ids, resolver.given(state, "--walks")])
    elif reading.tracks:
        track, time = map(str.strip, reading.tracks.split(",")[:2])
        events = _event_columns(resolver, track, time, weight, "--tracks")
        columns = _with_coordinates(events, resolver, schema, reading.coordinates)
    elif reading.wide_walks:
        columns = Columns(_column_range(resolver, reading.wide_walks), weight, wide=True)
    else:
        columns = _edge_columns(resolver, schema, reading, weight)
    if reading.ties is not None:
        by_row = reading.ties.lower() == _ROWS and not resolver.has(reading.ties)
        ties = None if by_row else resolver.given(reading.ties, "--ties")
        columns = replace(columns, ties=ties, ties_by_row=by_row)
    if len(set(columns.names)) < len(columns.names):
        raise resolver.error(f"One column cannot have two roles ({columns})", "other flags")
    return columns


def _event_columns(
    resolver: ColumnResolver, walk: str, order: str, weight: str | None, flag: str
) -> Columns:
    """Resolve the walk's id, which may be `filename`, and its order, which may be `date+time`."""
    from_file = walk.lower() == _FILE_NAME and not resolver.has(walk)
    ids = [walk if from_file else resolver.given(walk, flag)]
    given = [order] if resolver.has(order) else order.split("+", MAX_TIME_PARTS - 1)
    parts = [resolver.given(x.strip(), flag) for x in given]
    several = parts if len(parts) > 1 else []
    return Columns(ids, weight, "+".join(parts), order_parts=several, id_from_file=from_file)


def _with_coordinates(
    events: Columns, resolver: ColumnResolver, schema: Schema, coordinates: dict[str, str]
) -> Columns:
    """Add a track's coordinates: numeric columns, or one column of points.

    A column of points is named alone, or as in geometry.x,geometry.y.
    """
    first, *others = coordinates.values()
    outer = first.removesuffix(".x")
    if not others or (others == [f"{outer}.y"] and resolver.has(outer) and not resolver.has(first)):
        points = resolver.given(outer if others else first, "--tracks")
        if points in schema.numeric:
            raise resolver.error(
                f"{points!r} holds numbers, not points,",
                remedy="Give --tracks two or more coordinates, as in id,time,lon,lat.",
            )
        names = coordinates if others else ("x", "y") if points in schema.planar else ("lon", "lat")
        axes = dict(zip(names, [f"{points}.x", f"{points}.y"], strict=True))
        return replace(events, coordinates=axes, points=points)
    named = {}
    for name, given in coordinates.items():
        column = resolver.given(given, "--tracks")
        # A column that was chosen by position gives the coordinate its name from the header.
        named[position_name(column) if name == position_name(given) else name] = column
    return replace(events, coordinates=named)


def _range_candidates(text: str) -> list[tuple[str, str]]:
    """Return each way to split FIRST:LAST. A name may itself hold a colon, as 08:00 does."""
    return [(text[: colon.start()], text[colon.end() :]) for colon in re.finditer(":", text)]


def _column_range(resolver: ColumnResolver, text: str) -> list[str]:
    """Return the names of the columns from FIRST to LAST."""
    candidates = _range_candidates(text)
    ends = next((pair for pair in candidates if all(map(resolver.has, pair))), candidates[0])
    first, last = (resolver.names.index(resolver.given(end, "--wide-walks")) for end in ends)
    if first >= last:
        raise resolver.error(f"{ends[0]!r} does not come before {ends[1]!r}", "--wide-walks")
    return resolver.names[first : last + 1]


def _edge_columns(
    resolver: ColumnResolver, schema: Schema, reading: Reading, weight: str | None
) -> Columns:
    """Choose the columns of an edge list, with a warning for each guess."""
    ends = _named_ends(resolver, reading)
    guessed = False
    warnings = []
    time = None if reading.time is None else resolver.given(reading.time, "--time")
    candidates = [name for name in schema.names if not is_index(schema, name) and name != time]
    for flag, choice in (("source", reading.source), ("target", reading.target)):
        if isinstance(choice, int) and schema.named and str(choice) in schema.names:
            warnings.append(
                f"{flag}={choice} was taken as a position from 1. For the column that is called "
                f"{choice}, write {flag}='{choice}'."
            )
    if ends is None:
        ends = _ends_by_position(resolver, schema, [x for x in candidates if x != weight])
        guessed = True
        if schema.named:
            warnings.append(
                f"{schema.label} has none of the usual column names, so edges were taken to run "
                f"from {ends[0]!r} to {ends[1]!r}. Confirm or reverse that with --source and "
                "--target."
            )
        elif _may_be_row_numbers(schema, candidates):
            warnings.append(
                f"Column 1 of {schema.label} counts up from 0, and was taken as the source. If it "
                "only numbers the rows, give --source 2 --target 3."
            )
    possible_weights = []
    if weight is None and not reading.unweighted:
        weight = resolver.usual([_WEIGHT_NAME], "--weight") or _weight_by_position(
            schema, candidates, ends
        )
        others = (x for x in schema.numeric if x in candidates and x not in ends)
        possible_weights = [x for x in others if weight is None and not _NOT_A_WEIGHT.fullmatch(x)]
    # In a bipartite graph, reversing an undirected edge would put its ends on the wrong sides.
    kinds = None if reading.bipartite or schema.kinds in (*ends, weight) else schema.kinds
    unused = [name for name in schema.names if name not in (*ends, weight, kinds, time)]
    types = type_columns(unused, ends) if reading.bipartite is None else []
    flat = [x for x in unused if x in candidates and x.partition(".")[0] not in schema.nested]
    return Columns(
        ends,
        weight,
        guessed=guessed,
        warnings=warnings,
        time=time,
        kinds=kinds,
        types=types,
        unused=flat[:_MAX_UNUSED],
        possible_weights=possible_weights,
    )


def _bare(name: str) -> str:
    """Return a name in lower case, without blanks or punctuation."""
    return re.sub(r"[\s_.#%-]", "", name.lower())


def _named_ends(resolver: ColumnResolver, reading: Reading) -> list[str] | None:
    """The source and target columns that the options or the usual names give, if any."""
    choices = {"--source": reading.source, "--target": reading.target}
    none_given = all(choice is None for choice in choices.values())
    # A complete pair wins over a lone name. If a table has src, dst and source, then source
    # probably says where the row came from.
    pairs = [pair for pair in _USUAL_PAIRS if none_given and all(map(resolver.alike, pair))]
    usual_names = zip(*(pairs or _USUAL_PAIRS), strict=True)  # the sources, and then the targets
    ends = [
        resolver.usual(usual, flag) if choice is None else resolver.given(choice, flag)
        for (flag, choice), usual in zip(choices.items(), usual_names, strict=True)
    ]
    if None not in ends:
        return list(map(str, ends))
    bare = {_bare(name): name for name in resolver.names}
    others = [[bare[a], bare[b]] for a, b in _OTHER_PAIRS if a in bare and b in bare]
    if none_given and len(others) == 1:
        return others[0]
    if any(ends):
        flag = list(choices)[ends.index(None)]
        raise resolver.error(f"Cannot tell which column is the {flag[2:]}", flag)
    return None


def _may_be_row_numbers(schema: Schema, candidates: list[str]) -> bool:
    """Whether the first column could be row numbers, with the source and target in the next two."""
    if len(candidates) < 3:
        return False
    third = (schema.first_cells or {})[candidates[2]]
    whole = bool(third) and all(map(str.isdecimal, third))
    return whole and not schema.spaced and counts_up(schema)


def _ends_by_position(resolver: ColumnResolver, schema: Schema, candidates: list[str]) -> list[str]:
    """Return a narrow text table's first two columns, if no other could be source or target."""
    cells = schema.first_cells
    ends = candidates[:2]
    rest = candidates[2:]
    if cells is not None and len(ends) == 2 and set(ends) <= set(cells):
        only_numbers = set(rest) <= set(schema.numeric)
        shared_ids = set(cells[ends[0]]) & set(cells[ends[1]])
        narrow = len(rest) <= (2 if schema.spaced and not schema.named else 1)
        if schema.declared.edge_list or (narrow and (only_numbers or shared_ids)):
            return ends
    if cells is not None and not schema.named:
        examples = [f"{name} ({(cells[name] or [''])[0]})" for name in schema.names]
        resolver = ColumnResolver(examples, schema.label)
    remedy = "Choose with --source and --target, by name or by position from 1."
    if len(schema.numeric) >= max(3, len(candidates) - 2):
        remedy = (
            f"If it is a matrix with a row for each source, add --matrix. Otherwise c{remedy[1:]}"
        )
    if paths := [x for x, texts in (cells or {}).items() if any(map(_STEP.search, texts))]:
        remedy += (
            f" If each cell of {paths[0]!r} is a walk, split it into a column for each step, and "
            "give --wide-walks."
        )
    raise resolver.error("Cannot tell which columns are the source and the target", remedy=remedy)


def _weight_by_position(schema: Schema, candidates: list[str], ends: list[str]) -> str | None:
    """Return the third column if it is the weight, as is usual in an edge list with no header."""
    is_edge_list = (
        schema.declared.edge_list
        or len(candidates) == 3
        or (len(candidates) == 4 and schema.spaced)
    )
    if (
        schema.named
        or not is_edge_list
        or set(ends) != set(candidates[:2])
        or not set(candidates[2:3]) & set(schema.numeric)
    ):
        return None
    cells = (schema.first_cells or {})[candidates[2]]
    if not schema.declared.edge_list and all(re.fullmatch(_TIMESTAMP, x) for x in cells):
        raise InputError(
            f"Column {candidates[2]} of {schema.label} ({cells[0]}, ...) could hold timestamps or "
            f"weights. Say which with --unweighted or --weight {candidates[2]}."
        )
    return candidates[2]
