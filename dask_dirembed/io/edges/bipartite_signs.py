"""Detect an edge list that is probably bipartite, such as one from users to items.

Its sources and targets are then two kinds of entity with separate id spaces, so user 7 and item 7
should not be one node. The evidence is in the columns' names, or in columns of node types.
"""

import re

import pyarrow as pa
import pyarrow.compute as pc

from ..arrow import to_mask
from ..ids import comparable
from ..table import Cells
from ..tally import Tally
from ..values import is_text, plain

# Each entry lists the nouns for one kind of entity. Only these nouns count as evidence, since most
# other pairs of names, such as buyer and seller, are two roles of the same kind.
_ENTITY_NOUNS = [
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
_KIND_OF = {noun: k for k, nouns in enumerate(_ENTITY_NOUNS) for noun in nouns.split()}
_ID_ENDING = r"(u?uid|ids?|idx|index|key|sk|no|nr|num|number|code|name|hash)"
_TYPE_WORDS = ("type", "kind", "label", "class", "nodetype", "entitytype")
_USUAL_PREFIXES = [("src", "dst"), ("source", "target"), ("from", "to"), ("head", "tail")]
# This many rows of each batch are searched for an id that has two types.
_ROWS_CHECKED = 1 << 14
_MAX_TYPES = 64  # a column with more distinct values holds names, not types


def _words(name: str) -> list[str]:
    """Return the words of user_id, userId or UserID, without a suffix that only means "id"."""
    words = [x.lower() for x in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)]
    while len(words) > 1 and re.fullmatch(_ID_ENDING, words[-1]):
        words.pop()
    return words


def _entity_kind(name: str) -> int | None:
    """Return the index in _ENTITY_NOUNS of the entity that a column's name denotes, if known."""
    last = "".join(_words(name)[-1:])
    nouns = (
        last,
        last.removesuffix("s"),
        re.sub(f"{_ID_ENDING}$", "", last),
        last.removesuffix("id"),
    )
    return next((_KIND_OF[noun] for noun in nouns if noun in _KIND_OF), None)


def type_columns(names: list[str], ends: list[str]) -> list[str]:
    """Return the two of `names` that give the source's and the target's type, such as src_type.

    `ends` names the source and target columns. Returns [] unless there are both.
    """
    bare = {re.sub(r"[\W_]", "", name.lower()): name for name in names}
    for prefixes in (["".join(_words(end)) for end in ends], *_USUAL_PREFIXES):
        for word in _TYPE_WORDS:
            matches = [bare[prefix + word] for prefix in prefixes if prefix + word in bare]
            if len(set(matches)) == 2:
                return matches
    return []


def note_types(cells: Cells, id_names: list[str], type_names: list[str]) -> None:
    """Record in the tally the types of sources and of targets, and any id that has two types."""
    types = [cells.arrays[name] for name in type_names]
    if not types or not all(is_text(x) or pa.types.is_integer(x.type) for x in types):
        return
    types = [x.cast(pa.large_string()) for x in types]
    tally = cells.tally
    distinct = [x.unique().drop_null() for x in types]
    # These columns do not hold types. Record two equal sets, which are no evidence of two kinds.
    if max(map(len, distinct)) > _MAX_TYPES:
        tally.source_types, tally.target_types = {""}, {""}
        return
    tally.source_types, tally.target_types = (set(x.to_pylist()) for x in distinct)

    ends = [plain(cells.arrays[name][:_ROWS_CHECKED]) for name in id_names]
    ids = pa.concat_arrays(comparable(*ends))
    row_types = pa.concat_arrays([x[:_ROWS_CHECKED] for x in types])
    first_types = row_types.take(pc.index_in(ids, ids))
    if (differs := to_mask(pc.not_equal(first_types, row_types))).any():
        at = int(differs.argmax())
        end, row = divmod(at, len(ends[0]))
        tally.id_of_two_types = (
            f"By {type_names[0]!r} and {type_names[1]!r}, the id {ends[end][row]} is both "
            f"{first_types[at].as_py()!r} and {row_types[at].as_py()!r}, but it is one node. If "
            "each type has ids of its own, make the type a part of the id. Otherwise add "
            "--no-bipartite."
        )


def bipartite_evidence(id_names: list[str], type_names: list[str], tally: Tally) -> str | None:
    """Return the evidence that sources and targets are different entities, in words, or None."""
    kinds = set(map(_entity_kind, id_names))
    if len(kinds) == 2 and None not in kinds:
        return "The edges run from {!r} to {!r}".format(*id_names)
    sources, targets = tally.source_types, tally.target_types
    if type_names and sources and targets and sources.isdisjoint(targets):
        first, second = type_names
        return f"{first!r} has {min(sources)!r} where {second!r} has {min(targets)!r}"
    return None
