"""The chance that each kind of short walk leads from a source to a target.

A step goes forward (F) along one of a node's edges, or backward (B). A node that is reached has a
row of 16 lanes. Lane 1 is the start, and a step turns lanes w to 2w into those from 2w on if it is
forward, and from 3w on if it is backward.

Each step after the first has a budget of edges, and spends it on the lists that carry the most for
each edge. A hub's list carries little, so it is the first to be passed over.
"""

from typing import Any, NamedTuple

import numpy as np

from ...jit.compiler import inlined, kernel
from ...jit.lookahead import prefetch_indexed
from ...jit.simd import load, pointer, prefetch, store, total, zeros
from .adjacency import Adjacency

# Derived: from the order of the lanes. F itself is the edge that is asked about.
KINDS = ("B", "FF", "BF", "FB", "BB", "FFF", "BFF", "FBF", "BBF", "FFB", "BFB", "FBB", "BBB")
_LANES, _START, _FORWARD, _FIRST_KIND = 16, 1, 2, 3
# Measured on ten real graphs: the larger gains about a point of recall where edges are dense.
_LEAST_BUDGET, _AMPLE_BUDGET = 1000, 10_000
# Guess: a small graph can afford so many edges for all its nodes together, in a few seconds.
_BUDGET_OF_A_GRAPH = 2 * 10**8
# Guess: a source with so many edges gets twice the budget. The total stays linear in the edges.
_DEGREE_THAT_DOUBLES = 80
# Guess: it bounds a task's memory for all but the source's own edges.
_MAX_BUDGET = 64_000
# Derived: a level is the top bits of a float32, so four span a factor of 2. The first is 16.
_LEVELS, _LEVEL_OF_16 = 256, 131 << 2
# Guess: a popular node can be likely without any short walk to it.
_ALWAYS_POPULAR = 16
# Guess: about as many reads as can be on their way from memory.
_AHEAD = 16

NOBODY = np.iinfo(np.uint32).max


class Pool(NamedTuple):
    """Where candidates come from."""

    kinds: np.ndarray  # for each lane, 1 if its walks end at a possible target
    popular: np.ndarray  # all possible targets, by falling number of edges that enter them

    @classmethod
    def of(cls, popular: np.ndarray, kinds: tuple[str, ...] = KINDS) -> "Pool":
        counted = [False] * _FIRST_KIND + [kind in kinds for kind in KINDS]
        return cls(np.array(counted, np.float32), popular)


class Reached(NamedTuple):
    """The nodes that the walks from one source have reached, each with a row."""

    table: np.ndarray  # a hash table of their rows, with 0 for none
    slots: np.ndarray  # where each is in the table
    nodes: np.ndarray
    chances: np.ndarray
    levels: np.ndarray  # of its two lists
    allowed: np.ndarray  # at each level
    lists: np.ndarray  # that a step takes: twice the row plus the way, the start, and the length
    carried: np.ndarray  # by each edge of one list


def chances_of(edges: Adjacency, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return a row for each kind of walk. Pairs of one source should stand together."""
    firsts = np.flatnonzero(np.diff(source.astype(np.int64), prepend=-1))
    no_pool = Pool.of(np.empty(0, np.uint32))
    return _walk(edges, source[firsts], np.r_[firsts, len(source)], target, no_pool)


def candidates(
    edges: Adjacency, sources: np.ndarray, width: int, pool: Pool
) -> tuple[np.ndarray, np.ndarray]:
    """Return `width` new targets for each source, end to end, and their `chances_of`.

    They are those that its walks reach best, and then the most popular. NOBODY fills any room.
    """
    target = np.full(len(sources) * width, NOBODY, np.uint32)
    return target, _walk(edges, sources, np.arange(len(sources) + 1) * width, target, pool)


def _walk(
    edges: Adjacency, sources: np.ndarray, cuts: np.ndarray, target: np.ndarray, pool: Pool
) -> np.ndarray:
    degrees = np.add(*edges.degrees_of(sources))
    budget = min(max(_BUDGET_OF_A_GRAPH // len(edges), _LEAST_BUDGET), _AMPLE_BUDGET)
    budgets = np.minimum(budget + budget * degrees // _DEGREE_THAT_DOUBLES, _MAX_BUDGET)
    rows = 1 + np.minimum(1 + degrees + 2 * budgets, len(edges))
    slots = 4 << np.log2(rows).astype(np.int64)
    most = int(rows.max(initial=1))
    chances = np.zeros((most + 1) * _LANES, np.float32)
    reached = Reached(
        np.zeros(slots.max(initial=1), np.uint32),
        np.empty(most, np.uint32),
        np.empty(most, np.uint32),
        chances[-chances.ctypes.data // 4 % _LANES :],  # a row to a cache line
        np.empty((most, 2), np.uint8),
        np.empty(_LEVELS, np.int64),
        np.empty((budgets.max(initial=2), 3), np.int64),
        np.empty(_LANES, np.float32),
    )
    found = np.empty((len(KINDS), len(target)), np.float32)
    _follow(edges.starts, edges.ends, sources, budgets, slots, cuts, target, pool, reached, found)
    return found


@inlined
def _slot(table: Any, nodes: Any, mask: int, node: Any) -> int:
    """Return where in the table a node is, or would go."""
    slot = np.int64(np.uint64(node) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32)) & mask
    while table[slot] and nodes[table[slot]] != node:
        slot = (slot + 1) & mask
    return int(slot)


@inlined
def _level(chance: Any) -> int:
    bits: Any = np.int64(np.float32(chance).view(np.int32))
    return int(min(max(_LEVEL_OF_16 - (bits >> 21), 0), _LEVELS - 2))


@inlined
def _ration(allowed: np.ndarray, budget: int) -> None:
    """Replace what each level would cost with what it may spend. The last gets nothing."""
    for level in range(_LEVELS - 1):
        allowed[level] = min(allowed[level], budget)
        budget -= allowed[level]
    allowed[_LEVELS - 1] = 0


@inlined
def _plan(starts: Any, reached: Reached, count: int, lanes: int, budget: int) -> int:
    """List the lists of edges that a step can afford, and count them."""
    nodes, chances, allowed = pointer(reached.nodes), pointer(reached.chances), reached.allowed
    lists, levels = pointer(reached.lists), pointer(reached.levels)
    allowed[:] = 0
    # A walk that is back at the source would only repeat the shorter ones.
    rows = range(1, 2) if lanes == _START else range(2, count)
    for row in rows:
        prefetch_indexed(starts, nodes, row + _AHEAD, count, 2)
        here = np.float32(0)
        for lane in range(lanes, 2 * lanes):
            here += chances[_LANES * row + lane]
        for way in range(2):
            length = starts[2 * nodes[row] + way + 1] - starts[2 * nodes[row] + way]
            may = (here > 0) & (length > 0) & (length <= budget)
            levels[2 * row + way] = _level(here / np.float32(length)) if may else _LEVELS - 1
            allowed[levels[2 * row + way]] += length
    _ration(allowed, budget)
    planned = 0
    for own in range(2 * rows.start, 2 * rows.stop):
        if allowed[levels[own]]:
            first = 2 * nodes[own >> 1] + (own & 1)
            length = starts[first + 1] - starts[first]
            if length <= allowed[levels[own]]:
                allowed[levels[own]] -= length
                lists[3 * planned], lists[3 * planned + 1] = own, starts[first]
                lists[3 * planned + 2] = length
                planned += 1
    return planned


@inlined
def _step(ends: Any, reached: Reached, mask: int, count: int, lanes: int, planned: int) -> int:
    """Lengthen the walks in the lanes from `lanes` to twice that. Returns the new count of rows."""
    table, nodes, chances = pointer(reached.table), pointer(reached.nodes), pointer(reached.chances)
    lists, slots, carried = pointer(reached.lists), pointer(reached.slots), pointer(reached.carried)
    like = zeros(reached.chances, _LANES)
    for k in range(planned):
        prefetch(ends, lists[3 * min(k + _AHEAD // 2, planned - 1) + 1])
        row, way, first, length = (
            lists[3 * k] >> 1,
            lists[3 * k] & 1,
            lists[3 * k + 1],
            lists[3 * k + 2],
        )
        store(carried, 0, like)
        for lane in range(lanes, 2 * lanes):
            carried[lane + (1 + way) * lanes] = chances[_LANES * row + lane]
        share = (np.float32(1) / np.float32(length)) * load(carried, 0, like)
        for at in range(first, first + length):
            slot = _slot(table, nodes, mask, ends[at])
            there = _LANES * np.int64(table[slot])
            if there:
                store(chances, there, load(chances, there, like) + share)
            else:
                table[slot], nodes[count], slots[count] = count, ends[at], slot
                store(chances, _LANES * count, share)
                count += 1
    return count


@inlined
def _choose(reached: Reached, mask: int, count: int, pool: Pool, chosen: np.ndarray) -> None:
    """Fill `chosen` with new targets. A row's first level becomes 0 once it is not to be had."""
    table, nodes, chances = pointer(reached.table), pointer(reached.nodes), pointer(reached.chances)
    allowed, levels, like = reached.allowed, reached.levels, zeros(reached.chances, _LANES)
    kinds = load(pointer(pool.kinds), 0, like)
    allowed[:] = 0
    for row in range(1, count):
        reach = total(kinds * load(chances, _LANES * row, like))
        levels[row, 0] = row > 1 and chances[_LANES * row + _FORWARD] == 0
        levels[row, 1] = _level(reach) if levels[row, 0] and reach > 0 else _LEVELS - 1
        allowed[levels[row, 1]] += 1
    _ration(allowed, len(chosen) - _ALWAYS_POPULAR)
    taken = 0
    for row in range(1, count):
        if allowed[levels[row, 1]]:
            allowed[levels[row, 1]] -= 1
            chosen[taken], levels[row, 0] = nodes[row], 0
            taken += 1
    for node in pool.popular:
        if taken == len(chosen):
            break
        known = table[_slot(table, nodes, mask, node)]
        if not known or levels[known, 0]:
            chosen[taken] = node
            taken += 1


@kernel(
    "i8[:], u4[:], u4[:], i8[:], i8[:], i8[:], u4[:], Pool(f4[:], u4[:]), "
    "Reached(u4[:], u4[:], u4[:], f4[:], u1[:, :], i8[:], i8[:, :], f4[:]), f4[:, :]"
)
def _follow(
    starts: np.ndarray,
    ends: np.ndarray,
    sources: np.ndarray,
    budgets: np.ndarray,
    slots: np.ndarray,
    cuts: np.ndarray,
    target: np.ndarray,
    pool: Pool,
    reached: Reached,
    found: np.ndarray,
) -> None:
    """Walk from each source, and look up its targets. With a pool, first choose those.

    Row 0 stays empty, for nodes that were not reached, and row 1 is the source's.
    """
    table, nodes, chances = pointer(reached.table), pointer(reached.nodes), reached.chances
    for k, source in enumerate(sources):
        mask = slots[k] - 1
        reached.slots[1] = slot = _slot(table, nodes, mask, source)
        table[slot], nodes[1] = 1, source
        chances[_LANES : 2 * _LANES] = 0
        chances[_LANES + _START] = 1
        count = 2
        for step in range(3):
            budget = budgets[k] if step else len(ends)
            planned = _plan(pointer(starts), reached, count, 1 << step, budget)
            count = _step(pointer(ends), reached, mask, count, 1 << step, planned)
        if len(pool.popular):
            _choose(reached, mask, count, pool, target[cuts[k] : cuts[k + 1]])
        for pair in range(cuts[k], cuts[k + 1]):
            first = _LANES * table[_slot(table, nodes, mask, target[pair])] + _FIRST_KIND
            for kind in range(len(found)):
                found[kind, pair] = chances[first + kind]
        for slot in reached.slots[1:count]:
            table[slot] = 0
