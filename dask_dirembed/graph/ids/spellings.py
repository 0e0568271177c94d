"""Check the distinct ids for likely mistakes, and merge the spellings of one id (`--merge-ids`).

The checks look for padding (such as -1 in a short list of neighbours), for placeholders of missing
values, for rows of totals, for ids that a spreadsheet rounded, and for ids that differ only in
spelling.
"""

from bisect import bisect_left
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any
from unicodedata import normalize

import numpy as np
import pyarrow as pa

from ...io.arrow import to_numpy
from ...io.hashing import wide_hashes
from ...io.ids import is_whole
from ...io.nodes.node_table import NodeSplit
from ...io.suspects import normalise_ids, rounded_integers, suspect_names
from ...linalg.halo import look_up
from ...options import Reading
from ...runtime.file_shuffle import Inbox, deliver, send, split_by_receiver
from ...runtime.runner import Runner
from ...runtime.shared_files import shared_arrays
from ...storage.arrays import Arrays, save_arrays
from ...wording import counted
from ..edge_pieces import Piece, reduce_over_edges
from ..sorting import group_by
from .id_lists import IdKind
from .matched_values import listed_nodes
from .node_ids import NodeIds, select_ids
from .subset import Subset

# Common padding values: fill values, and the extremes of the integer types.
_FILLS = {-1, -9, -99, -999, -9999}
_16_BIT_EXTREMES = {-(2**15), 2**15 - 1, 2**16 - 1}
_WIDE_EXTREMES = {end for bits in (32, 64) for end in (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)}
_WIDE_EXTREMES |= {2**32 - 1, 2**64 - 1}
_PADDING_VALUES = _FILLS | _16_BIT_EXTREMES | _WIDE_EXTREMES
# A real id is unlikely to equal a padding value and also to lie this far from every other id.
_MIN_PADDING_GAP = 100
# Negative ids of at least this size are probably hashes, among which -1 is still padding.
_MIN_HASH_SIZE = 2**24

# Up to this number of ids, the driver compares them in less time than a round of tasks takes.
_FEW_IDS = 50_000
_EXAMPLES = 3
# Graphs this small get no warning of padding: three states may well be called -1, 0 and 1.
_TINY_GRAPH_NODES = 3
_PADDING_WARNING = (
    "Some nodes are called {}, which may be padding that stands for no node, and would join "
    "unrelated edges. If so, {}."
)
_WARNINGS = {
    "placeholder": (
        "Some nodes are called {}, which may mark a missing value and would join unrelated edges. "
        "If so, leave those rows out with --where."
    ),
    "total": "Some nodes are called {}. If those rows are totals, leave them out with --where.",
    "rounded": (
        "Ids such as {} look rounded, as by a spreadsheet. Nodes that differed only in the lost "
        "digits are now one. Export them again as text."
    ),
}


def may_be_padded(least: int, most: int) -> bool:
    """Whether integer ids with these extremes could include a padding value."""
    return least < 0 or most in _16_BIT_EXTREMES or most >= 2**31 - 1


def _near_padding_values(ids: pa.Array) -> list[int]:
    """Return the least and greatest of some sorted ids, and those at or next to a padding value."""
    places = [bisect_left(ids, x, key=lambda id_: id_.as_py()) for x in _PADDING_VALUES]
    near = {at + step for at in (0, len(ids), *places) for step in (-1, 0, 1)}
    return [int(ids[at].as_py()) for at in near if 0 <= at < len(ids)]


def padding_among(found: list[int]) -> list[int]:
    """Return the ids that look like padding, from `_near_padding_values` of every file of ids."""
    real = set(found) - _PADDING_VALUES
    if not real:
        return []
    least, most = min(real), max(real)

    def is_padding(x: int) -> bool:
        apart = all(abs(x - other) > _MIN_PADDING_GAP for other in real)
        if x in _FILLS:
            return least >= 0 or (x == -1 and apart and least < -_MIN_HASH_SIZE)
        return apart and (x in _WIDE_EXTREMES or not least < x < most)

    return sorted(filter(is_padding, _PADDING_VALUES.intersection(found)))


def is_blank(id_: bytes) -> bool:
    """Whether bytes are empty, or a UUID or a hash that is all zeros."""
    return not any(id_) and not 0 < len(id_) < 16


@dataclass(frozen=True)
class IdChecks:
    """Warnings about the ids, and the nodes whose ids differ only in spelling.

    `alike` lists those nodes. `sets` has a number for each, which is shared by the spellings of one
    id.
    """

    warnings: list[str]
    alike: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    sets: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    placeholders: list[str] = field(default_factory=list)  # ids such as NA, not yet warned of


def review_ids(
    runner: Runner, ids: NodeIds, kind: IdKind, reading: Reading, scratch: str
) -> IdChecks:
    """Run the checks that suit the ids' type, and find the ids that differ only in spelling."""
    if reading.tracks or (kind.is_small and not may_be_padded(kind.least, kind.most)):
        return IdChecks([])
    if kind.type == pa.large_binary():
        return IdChecks(_warn_of_padding([*filter(is_blank, ids.file(0)[:1].to_pylist())], reading))
    few = len(ids) <= _FEW_IDS
    files = range(len(ids.starts) - 1)
    check = partial(_suspect_ids, ids, None if few else f"{scratch}/hashes")
    found = list(map(check, files)) if few else runner.map(check, files)

    def all_of(suspicion: str) -> list[Any]:
        return [name for of_file in found for name in of_file.get(suspicion, [])]

    # Among text ids, "-1" counts as padding if it is the only negative number.
    padding: list[Any] = (
        ["-1"] if all_of("negative") == ["-1"] else padding_among(all_of("numbers"))
    )
    warnings = _warn_of_padding(padding, reading) if len(ids) > _TINY_GRAPH_NODES else []
    for suspicion in ("total", "rounded"):
        warnings += warn_of_ids(suspicion, all_of(suspicion))
    # Walks get their own warning about missing states, with a different remedy.
    placeholders = [] if reading.counts_steps else all_of("placeholder")
    if kind.type != pa.large_string():
        return IdChecks(warnings)

    nodes = (
        np.arange(len(ids)) if few else _nodes_with_equal_hashes(runner, f"{scratch}/hashes", files)
    )
    sets = to_numpy(normalise_ids(ids.take(nodes)).dictionary_encode().indices)
    # Spellings on different sides of a bipartite graph are different nodes.
    sets = 2 * sets.astype(np.int64) + ids.side_of(nodes)
    alike = _repeated(sets)
    nodes, sets = nodes[alike], sets[alike]
    if len(nodes) and not reading.merge_ids:
        numbers = np.unique(sets)
        examples = (ids.take(nodes[sets == k][:2]).to_pylist() for k in numbers[:_EXAMPLES])
        warnings.append(
            f"{counted(len(numbers), 'id')} may be spelled in several ways, which differ only in "
            "case, Unicode form, blanks, padding zeros or a full stop: "
            f"{'; '.join(map(_format_spellings, examples))}. Each spelling is a node, unless you "
            "add --merge-ids."
        )
    return IdChecks(warnings, nodes, sets, placeholders)


def warn_of_ids(suspicion: str, names: list[str]) -> list[str]:
    """Return the warning about some suspect ids, if there are any."""
    listed = ", ".join(map(repr, names[:_EXAMPLES]))
    return [_WARNINGS[suspicion].format(listed)] if names else []


def _warn_of_padding(padding: list[Any], reading: Reading) -> list[str]:
    remedy = (
        "say so with --missing" if reading.counts_steps else "leave those rows out with --where"
    )
    return [_PADDING_WARNING.format(", ".join(map(repr, padding)), remedy)] if padding else []


def _suspect_ids(ids: NodeIds, hash_path: str | None, k: int) -> dict[str, list[Any]]:
    """Return the suspect ids of file k, by the kind of suspicion.

    With `hash_path`, also send the hash of each normalised id through a shuffle, so that spellings
    in different files can be compared.
    """
    listed = ids.file(k)
    if is_whole(listed.type):
        rounded = rounded_integers(listed) if pa.types.is_integer(listed.type) else []
        return {"rounded": rounded, "numbers": _near_padding_values(listed)}
    if hash_path:
        keys = wide_hashes(normalise_ids(listed))
        receivers = len(ids.starts) - 1
        order, cuts = group_by(keys % np.uint64(receivers), receivers)
        send(
            f"{hash_path}-{k}",
            split_by_receiver({"key": keys[order], "node": ids.starts[k] + order}, cuts),
        )
    return suspect_names(listed)


def _nodes_with_equal_hashes(runner: Runner, hash_path: str, files: range) -> np.ndarray:
    """Return the nodes whose normalised id has the same hash as another node's."""
    inboxes = deliver(runner, [f"{hash_path}-{k}" for k in files], f"{hash_path}-relayed")
    found = runner.starmap(_save_repeated, ((f"{hash_path}-alike-{k}", inboxes[k]) for k in files))
    return np.sort(
        np.concatenate([np.empty(0, np.int64), *(Arrays(x)["node"] for x in found if x)])
    )


def _save_repeated(path: str, inbox: Inbox) -> str | None:
    if not (received := inbox.read()):
        return None
    keys, nodes = (np.concatenate([x[name] for x in received]) for name in ("key", "node"))
    if not len(repeated := _repeated(keys)):
        return None
    save_arrays(path, node=nodes[repeated])
    return path


def _repeated(keys: np.ndarray) -> np.ndarray:
    """Return the indices of the keys that occur more than once."""
    ordered = np.sort(keys)
    return np.flatnonzero(np.isin(keys, ordered[1:][ordered[1:] == ordered[:-1]]))


def _format_spellings(spellings: list[str]) -> str:
    """Quote spellings for a message, with escaped code points if they would look the same."""
    same = len({normalize("NFC", name) for name in spellings}) == 1
    return " and ".join((ascii if same else repr)(name[:60]) for name in spellings)


def warn_of_other_spellings(
    runner: Runner, ids: NodeIds, embedding: list[NodeSplit], scratch: str
) -> list[str]:
    """Warn of ids that an embedding has only in another spelling, and that will not match it."""
    is_merged = not embedding[0].exact_spelling if embedding else False
    # No id can be missed if both inputs merge spellings, or if the embedding does not and these ids
    # are not text.
    if ids.any_spelling if is_merged else ids.file(0).type != pa.large_string():
        return []
    lenient = [replace(split, exact_spelling=False) for split in embedding]
    listed = partial(listed_nodes, runner, replace(ids, any_spelling=True), lenient)
    missed = np.flatnonzero(
        listed(f"{scratch}/any", exact=False) & ~listed(f"{scratch}/exact", exact=True)
    )
    if not len(missed):
        return []
    names = ", ".join(map(repr, ids.take(missed[:_EXAMPLES]).to_pylist()))
    return [
        f"The embedding lacks {counted(len(missed), 'id')}, such as {names}, that it has in "
        "another spelling. To match those, give --merge-ids both to it and to this command."
    ]


def merge_alike(
    runner: Runner, ids: NodeIds, pieces: list[Piece], review: IdChecks, folder: str, scratch: str
) -> tuple[NodeIds, list[Piece]]:
    """Make one node of each set of spellings, named by the commonest. The ids go into `folder`."""
    count = partial(_count_uses, len(ids))
    uses = reduce_over_edges(runner, pieces, len(ids), count, np.add, f"{scratch}/uses")[
        review.alike
    ]
    order = np.lexsort([-uses, review.sets])
    nodes, sets = review.alike[order], review.sets[order]
    representative = np.arange(len(ids), dtype=np.uint32)
    representative[nodes] = nodes[np.searchsorted(sets, sets)]
    kept = Subset.from_flags(representative == np.arange(len(ids), dtype=np.uint32))
    starts = select_ids(runner, ids, [kept.save(f"{scratch}/kept")], folder)
    save_arrays(f"{scratch}/merged", numbers=kept.ranks(representative))
    pieces = runner.map(partial(_renumber, f"{scratch}/merged"), pieces)
    first_target = ids.first_target and int(kept.ranks(np.array([ids.first_target]))[0])
    return NodeIds(folder, starts, first_target=first_target), pieces


def _renumber(table: str, piece: Piece) -> Piece:
    return piece.renumbered(partial(look_up, shared_arrays(table)["numbers"]))


def _count_uses(nodes: int, pieces: list[Piece]) -> np.ndarray:
    uses = np.zeros(nodes, np.int64)
    for piece in pieces:
        for ends in piece.load()[:2]:
            np.add.at(uses, ends, 1)
    return uses
