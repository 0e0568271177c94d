"""Signs that a table's sources and targets are two kinds of thing, each with ids of its own."""

import re

import pyarrow as pa
import pyarrow.compute as pc

from ..arrow import flags
from ..ids import comparable
from ..table import Cells
from ..tally import Tally
from ..values import is_text, plain

# Only known nouns count, since most pairs of names are roles of one kind, as buyer and seller are.
# For the same reason, nouns that could stand for the same thing share a line.
_KINDS = [
    "u user customer cust client member person people account visitor shopper buyer consumer"
    " subscriber reader viewer listener reviewer rater author actor director inventor player"
    " student learner patient employee candidate applicant voter developer contributor",
    "i item product prod sku asin isbn stock article listing offer ad movie film anime book song"
    " track album video game app content news paper publication patent doc document page post"
    " question exercise course job repo repository project recipe",
    "order basket cart invoice transaction session playlist",
    "business merchant store shop restaurant hotel venue poi brand artist",
    "group team club community subreddit forum event",
    "tag hashtag term word keyword token query category genre topic skill ingredient",
    "drug compound",
    "gene protein",
    "disease diagnosis",
    "plant",
    "pollinator",
]
_KIND_OF = {noun: k for k, nouns in enumerate(_KINDS) for noun in nouns.split()}
_ID_ENDING = r"(u?uid|ids?|idx|index|key|sk|no|nr|num|number|code|name|hash)"
_TYPE_WORDS = ("type", "kind", "label", "class", "nodetype", "entitytype")
_USUAL_STEMS = [("src", "dst"), ("source", "target"), ("from", "to"), ("head", "tail")]
_ROWS_COMPARED = 1 << 14
_MOST_TYPES = 64


def _words(name: str) -> list[str]:
    """Return the words of user_id, userId or UserID, without an ending that only says "id"."""
    words = [x.lower() for x in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)]
    while len(words) > 1 and re.fullmatch(_ID_ENDING, words[-1]):
        words.pop()
    return words


def _kind(name: str) -> int | None:
    last = "".join(_words(name)[-1:])
    nouns = (
        last,
        last.removesuffix("s"),
        re.sub(f"{_ID_ENDING}$", "", last),
        last.removesuffix("id"),
    )
    return next((_KIND_OF[noun] for noun in nouns if noun in _KIND_OF), None)


def type_columns(names: list[str], ends: list[str]) -> list[str]:
    """Return those of some columns that give the type of each end, as src_type and dst_type do."""
    bare = {re.sub(r"[\W_]", "", name.lower()): name for name in names}
    for stems in (["".join(_words(end)) for end in ends], *_USUAL_STEMS):
        for word in _TYPE_WORDS:
            found = [bare[stem + word] for stem in stems if stem + word in bare]
            if len(set(found)) == 2:
                return found
    return []


def note_types(cells: Cells, id_names: list[str], type_names: list[str]) -> None:
    """Note which types each end has, and any id that the first rows give two types."""
    types = [cells.arrays[name] for name in type_names]
    if not types or not all(is_text(x) or pa.types.is_integer(x.type) for x in types):
        return
    types = [x.cast(pa.large_string()) for x in types]
    tally = cells.tally
    distinct = [x.unique().drop_null() for x in types]
    if max(map(len, distinct)) > _MOST_TYPES:  # they are names, so let the ends count as alike
        tally.source_types, tally.target_types = {""}, {""}
        return
    tally.source_types, tally.target_types = (set(x.to_pylist()) for x in distinct)

    ends = [plain(cells.arrays[name][:_ROWS_COMPARED]) for name in id_names]
    ids = pa.concat_arrays(comparable(*ends))
    given = pa.concat_arrays([x[:_ROWS_COMPARED] for x in types])
    first = given.take(pc.index_in(ids, ids))
    if (differs := flags(pc.not_equal(first, given))).any():
        at = int(differs.argmax())
        end, row = divmod(at, len(ends[0]))
        tally.id_of_two_types = (
            f"By {type_names[0]!r} and {type_names[1]!r}, the id {ends[end][row]} is both "
            f"{first[at].as_py()!r} and {given[at].as_py()!r}, but it is one node. If each type "
            "has ids of its own, make the type a part of the id. Otherwise say --no-bipartite."
        )


def sign_of_two_kinds(id_names: list[str], type_names: list[str], tally: Tally) -> str | None:
    """Say what suggests that no source is also a target, if anything does."""
    kinds = set(map(_kind, id_names))
    if len(kinds) == 2 and None not in kinds:
        return "The edges run from {!r} to {!r}".format(*id_names)
    sources, targets = tally.source_types, tally.target_types
    if type_names and sources and targets and sources.isdisjoint(targets):
        first, second = type_names
        return f"{first!r} has {min(sources)!r} where {second!r} has {min(targets)!r}"
    return None
