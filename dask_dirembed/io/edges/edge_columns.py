"""Decide which columns are the source, the target and the weight, or the parts of a walk."""

import re
from dataclasses import dataclass, field, replace

from ...errors import InputError
from ...options import Reading
from ...options.reading import position_name
from ...wording import in_words
from ..column_lookup import ColumnResolver, counts_up, is_index, uncommented
from ..table import Schema
from .bipartite_signs import type_columns
from .time_parts import MOST_TIME_PARTS

_USUAL_PAIRS = [("src", "dst"), ("source", "target"), ("from", "to")]
# These count only in a table that has none of the usual names, and without their punctuation.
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
_FILE_NAME = "filename"
_NO_WEIGHT = re.compile(
    r"(.*[ _.])?(id|index|year|month|date|timestamp)|__index_level_.*|unnamed: \d+", re.I
)
_TIMESTAMP = r"([3-9]\d{8}|1\d{9}(\d{3})*)(\.\d*)?|(19|20)\d\d[01]\d[0-3]\d"


@dataclass(frozen=True)
class Columns:
    """The names of the columns to read.

    `ids` are source and target; or the walk and the state, if there is an `order`; or else the
    states of `wide` walks. A track has `coordinates` in place of a state.
    """

    ids: list[str]
    weight: str | None
    order: str | None = None
    wide: bool = False
    guessed: bool = False  # whether only their positions chose them
    warnings: list[str] = field(default_factory=list)
    coordinates: dict[str, str] = field(default_factory=dict)  # by their names in the result
    kinds: str | None = None  # which calls each edge directed or undirected
    types: list[str] = field(default_factory=list)  # of the source and of the target
    # Where these are set, the table itself lacks the order, the coordinates or the walk's id.
    order_parts: list[str] = field(default_factory=list)
    points: str | None = None
    id_from_file: bool = False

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
        return ends | {"weight": self.weight}

    @property
    def nodes(self) -> list[str]:
        """The columns whose cells are the graph's nodes."""
        return self.ids if self.order is None else self.ids[1:]

    @property
    def names(self) -> list[str]:
        order: list[str | None] = [*self.order_parts] or [self.order]
        place = [self.points] if self.points else self.coordinates.values()
        names = (*self.ids[self.id_from_file :], *order, *place, self.weight, self.kinds)
        return [name for name in names if name is not None] + self.types

    def __str__(self) -> str:
        return in_words(self.roles)


def names_the_columns(reading: Reading, cells: list[str]) -> bool:
    """Whether a row of text is the header that these options look for."""
    folded = {cell.strip().lower() for cell in cells}
    asked = [reading.source, reading.target, reading.weight, *(reading.walks or "").split(",")]
    asked += [*(reading.tracks or "").split(",")[:2], *reading.coordinates.values()]
    if any(_spans(cells, *ends, reading) for ends in _cuts((reading.wide_walks or "").lower())):
        return True
    names = {str(name).strip().lower() for name in asked if name and not str(name).isdecimal()}
    names.discard(_FILE_NAME)
    if names and all(_is_among(name, folded) for name in names):
        return True
    bare = set(map(_bare, folded))
    sources, targets = zip(*_USUAL_PAIRS, strict=True)
    return bool(bare & {*sources} and bare & {*targets}) or any({*x} <= bare for x in _OTHER_PAIRS)


def _is_among(name: str, cells: set[str]) -> bool:
    """Whether a header has this column, or those that it is made from."""
    whole = {name, uncommented(name), name.removesuffix(".x").removesuffix(".y")}
    return bool(whole & cells) or set(map(uncommented, name.split("+"))) <= cells


def _spans(cells: list[str], first: str, last: str, reading: Reading) -> bool:
    """Whether a row could be the header that names the first and last columns of wide walks."""
    folded = [cell.lower() for cell in cells]
    if not (first in folded and last in folded and len(set(folded)) == len(cells)):
        return False
    if last.isdecimal() and int(last) <= len(cells) and reading.header is None:
        raise InputError(
            f"A row has {first} and {last} among its cells, so --wide-walks could mean these names "
            "or positions. Say which with --header or --no-header."
        )
    return True


def choose_columns(schema: Schema, reading: Reading) -> Columns:
    """Choose the columns: by the options, then the usual names, then the habits of edge lists."""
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
        columns = Columns(_span(resolver, reading.wide_walks), weight, wide=True)
    else:
        columns = _edge_columns(resolver, schema, reading, weight)
    if len(set(columns.names)) < len(columns.names):
        raise resolver.error(f"One column cannot play two parts ({columns})", "other flags")
    return columns


def _event_columns(
    resolver: ColumnResolver, walk: str, order: str, weight: str | None, flag: str
) -> Columns:
    """The walk's id, which may be its file's name, and the order, which may be as in date+time."""
    from_file = walk.lower() == _FILE_NAME and not resolver.has(walk)
    ids = [walk if from_file else resolver.given(walk, flag)]
    given = [order] if resolver.has(order) else order.split("+", MOST_TIME_PARTS - 1)
    parts = [resolver.given(x.strip(), flag) for x in given]
    several = parts if len(parts) > 1 else []
    return Columns(ids, weight, "+".join(parts), order_parts=several, id_from_file=from_file)


def _with_coordinates(
    events: Columns, resolver: ColumnResolver, schema: Schema, coordinates: dict[str, str]
) -> Columns:
    """Add columns of numbers, or a column of points: alone, or as in geometry.x,geometry.y."""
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
        # A column that was chosen by its position still gives its own name.
        named[position_name(column) if name == position_name(given) else name] = column
    return replace(events, coordinates=named)


def _cuts(span: str) -> list[tuple[str, str]]:
    """The ways to read FIRST:LAST. A name may itself hold a colon, as 08:00 does."""
    return [(span[: colon.start()], span[colon.end() :]) for colon in re.finditer(":", span)]


def _span(resolver: ColumnResolver, span: str) -> list[str]:
    cuts = _cuts(span)
    ends = next((pair for pair in cuts if all(map(resolver.has, pair))), cuts[0])
    first, last = (resolver.names.index(resolver.given(end, "--wide-walks")) for end in ends)
    if first >= last:
        raise resolver.error(f"{ends[0]!r} does not come before {ends[1]!r}", "--wide-walks")
    return resolver.names[first : last + 1]


def _edge_columns(
    resolver: ColumnResolver, schema: Schema, reading: Reading, weight: str | None
) -> Columns:
    ends = _named_ends(resolver, reading)
    guessed = False
    warnings = []
    free = [name for name in schema.names if not is_index(schema, name)]
    for flag, choice in (("source", reading.source), ("target", reading.target)):
        if isinstance(choice, int) and schema.named and str(choice) in schema.names:
            warnings.append(
                f"{flag}={choice} was taken as a position from 1. For the column that is called "
                f"{choice}, write {flag}='{choice}'."
            )
    if ends is None:
        ends = _ends_by_position(resolver, schema, [x for x in free if x != weight])
        guessed = True
        if schema.named:
            warnings.append(
                f"{schema.label} has none of the usual column names, so edges were taken to run "
                f"from {ends[0]!r} to {ends[1]!r}. Confirm or turn that with --source and --target."
            )
        elif _may_be_numbered(schema, free):
            warnings.append(
                f"Column 1 of {schema.label} counts up from 0, and was taken as the source. If it "
                "only numbers the rows, give --source 2 --target 3."
            )
    if weight is None and not reading.unweighted:
        weight = resolver.usual([_WEIGHT_NAME], "--weight") or _third_column(schema, free, ends)
        others = [
            x for x in schema.numeric if x in free and x not in ends and not _NO_WEIGHT.fullmatch(x)
        ]
        if weight is None and others:
            warnings.append(
                f"Every row of {schema.label} was counted as 1, but it has numbers in column "
                f"{', '.join(map(repr, others[:5]))}. Use one with --weight, or say --unweighted."
            )
    # Taken both ways, an edge would put each of its ends on the wrong side.
    kinds = None if reading.bipartite or schema.kinds in (*ends, weight) else schema.kinds
    spare = [name for name in schema.names if name not in (*ends, weight, kinds)]
    types = type_columns(spare, ends) if reading.bipartite is None else []
    return Columns(ends, weight, guessed=guessed, warnings=warnings, kinds=kinds, types=types)


def _bare(name: str) -> str:
    return re.sub(r"[\s_.#%-]", "", name.lower())


def _named_ends(resolver: ColumnResolver, reading: Reading) -> list[str] | None:
    """The source and target columns that the options or the usual names give, if any."""
    choices = {"--source": reading.source, "--target": reading.target}
    unaided = all(choice is None for choice in choices.values())
    # A whole pair wins over a stray name: `source` beside src and dst is a row's provenance.
    pairs = [pair for pair in _USUAL_PAIRS if unaided and all(map(resolver.alike, pair))]
    usual_names = zip(*(pairs or _USUAL_PAIRS), strict=True)  # the sources, and then the targets
    ends = [
        resolver.usual(usual, flag) if choice is None else resolver.given(choice, flag)
        for (flag, choice), usual in zip(choices.items(), usual_names, strict=True)
    ]
    if None not in ends:
        return list(map(str, ends))
    bare = {_bare(name): name for name in resolver.names}
    others = [[bare[a], bare[b]] for a, b in _OTHER_PAIRS if a in bare and b in bare]
    if unaided and len(others) == 1:
        return others[0]
    if any(ends):
        flag = list(choices)[ends.index(None)]
        raise resolver.error(f"Cannot tell which column is the {flag[2:]}", flag)
    return None


def _may_be_numbered(schema: Schema, free: list[str]) -> bool:
    """Whether the first column could be row numbers, with the ends in the next two."""
    if len(free) < 3:
        return False
    third = (schema.first_cells or {})[free[2]]
    whole = bool(third) and all(map(str.isdecimal, third))
    return whole and not schema.spaced and counts_up(schema)


def _ends_by_position(resolver: ColumnResolver, schema: Schema, free: list[str]) -> list[str]:
    """The first two columns of a narrow text table, if nothing else in it could be an end."""
    cells = schema.first_cells
    ends = free[:2]
    rest = free[2:]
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
    if len(schema.numeric) >= max(3, len(free) - 2):
        remedy = (
            f"If it is a matrix with a row for each source, add --matrix. Otherwise c{remedy[1:]}"
        )
    raise resolver.error("Cannot tell which columns are the source and the target", remedy=remedy)


def _third_column(schema: Schema, free: list[str], ends: list[str]) -> str | None:
    """The third column, if it is the weight, as by custom in an edge list with no header."""
    listed = schema.declared.edge_list or len(free) == 3 or (len(free) == 4 and schema.spaced)
    if (
        schema.named
        or not listed
        or set(ends) != set(free[:2])
        or not set(free[2:3]) & set(schema.numeric)
    ):
        return None
    cells = (schema.first_cells or {})[free[2]]
    if not schema.declared.edge_list and all(re.fullmatch(_TIMESTAMP, x) for x in cells):
        raise InputError(
            f"Column {free[2]} of {schema.label} ({cells[0]}, ...) could hold timestamps or "
            f"weights. Say which with --unweighted or --weight {free[2]}."
        )
    return free[2]
