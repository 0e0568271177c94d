"""The probabilities of short random walks from a source, as features and to find candidates.

Each step follows a random edge forward (F) or backward (B), so a walk of up to three steps has a
type such as FBF. A node that is reached has a row of 16 SIMD lanes, with the probability of each
type. Lane 1 is the empty walk. A step extends the walks in lanes [w, 2w) into lanes [2w, 3w) if it
is forward, and into [3w, 4w) if it is backward.

To bound the cost, each step after the first may follow only a limited number of edges, its
*budget*. It prefers the adjacency lists that carry the most probability per edge, so a hub's list
is the first to be skipped. Lists and candidates are ranked by a bucket sort on their *level*, which
is the negative logarithm of that probability, quantised.
"""

from typing import Any, NamedTuple

import numpy as np

from ...jit.compiler import inlined, kernel
from ...jit.lookahead import prefetch_indexed
from ...jit.simd import load, pointer, prefetch, store, total, zeros
from .adjacency import Adjacency

# Derived: the walk types in the order of their lanes. F is left out, as it is the edge to predict.
WALK_TYPES = ("B", "FF", "BF", "FB", "BB", "FFF", "BFF", "FBF", "BBF", "FFB", "BFB", "FBB", "BBB")
# Derived: the number of lanes, and the lanes of the empty walk, of F, and of the first walk type.
_LANES, _START, _FORWARD, _FIRST_WALK_TYPE = 16, 1, 2, 3
# Measured on ten real graphs: the range of a step's budget for a source of low degree. On dense
# graphs, the larger budget gains about a percentage point of recall.
_MIN_BASE_BUDGET, _MAX_BASE_BUDGET = 1000, 10_000
# Guess: the sum of all nodes' budgets that a small graph can afford, which takes a few seconds.
_TOTAL_BUDGET = 2 * 10**8
# Guess: a source of this degree gets twice the budget. The total cost stays linear in the edges.
_DEGREE_THAT_DOUBLES = 80
# Guess: the largest budget, which bounds a task's memory apart from the source's own edges.
_MAX_BUDGET = 64_000
# Derived: a level is a float32's exponent and two more bits, so four levels span a factor of 2.
# Level 0 is that of the value 16, and smaller values have higher levels.
_LEVELS, _LEVEL_OF_16 = 256, 131 << 2
# Guess: candidates reserved for popular nodes, which can be likely targets without a short walk.
_MIN_POPULAR_CANDIDATES = 16
# Guess: about as many reads as the processor can have in flight from memory.
_PREFETCH_DISTANCE = 16

NO_NODE = np.iinfo(np.uint32).max
"""Pads a source's row of targets if it has too few."""


class Targets(NamedTuple):
    """What may be recommended. The fields are those of `CandidatePool`."""

    popular: np.ndarray
    is_among: np.ndarray = np.empty(0, bool)
    excluded: np.ndarray = np.empty(0, np.uint64)


class CandidatePool(NamedTuple):
    """Where candidates come from, and which may not be recommended."""

    walk_types: np.ndarray  # for each lane, 1 if its walks end at a possible target
    popular: np.ndarray  # all possible targets, in order of decreasing in-degree
    is_among: np.ndarray  # a mask of the nodes of --among, or empty
    excluded: np.ndarray  # the sorted `pair_keys` of --exclude

    @classmethod
    def of(cls, targets: Targets, walk_types: tuple[str, ...] = WALK_TYPES) -> "CandidatePool":
        mask = [False] * _FIRST_WALK_TYPE + [walk_type in walk_types for walk_type in WALK_TYPES]
        return cls(np.array(mask, np.float32), *targets)


class WalkState(NamedTuple):
    """The work space for the walks from one source. Each node that they reach gets a row."""

    table: np.ndarray  # a hash table from nodes to rows, with 0 for an empty slot
    slots: np.ndarray  # each row's slot in the table
    nodes: np.ndarray  # each row's node
    probabilities: np.ndarray  # each row's lanes
    levels: np.ndarray  # the levels of each row's two adjacency lists
    allowed: np.ndarray  # the part of the budget that each level may use
    lists: np.ndarray  # the lists for the next step, each as (2 · row + direction, start, length)
    carried: np.ndarray  # the lanes that are pushed along the current list


def walk_probabilities(edges: Adjacency, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return the walks' probabilities, with a row for each walk type and a column for each pair.

    Pairs with the same source should be adjacent, since they then share one computation.
    """
    firsts = np.flatnonzero(np.diff(source.astype(np.int64), prepend=-1))
    no_pool = CandidatePool.of(Targets(np.empty(0, np.uint32)))
    return _walk(edges, source[firsts], np.r_[firsts, len(source)], target, no_pool)


def candidates(
    edges: Adjacency, sources: np.ndarray, width: int, pool: CandidatePool
) -> tuple[np.ndarray, np.ndarray]:
    """Return `width` new targets for each source in one flat array, and their probabilities.

    They are the nodes that its walks are likeliest to reach, then the most popular ones, and then
    NO_NODE. The probabilities are as from `walk_probabilities`.
    """
    target = np.full(len(sources) * width, NO_NODE, np.uint32)
    return target, _walk(edges, sources, np.arange(len(sources) + 1) * width, target, pool)


def _walk(
    edges: Adjacency,
    sources: np.ndarray,
    bounds: np.ndarray,
    target: np.ndarray,
    pool: CandidatePool,
) -> np.ndarray:
    degrees = np.add(*edges.degrees_of(sources))
    budget = min(max(_TOTAL_BUDGET // len(edges), _MIN_BASE_BUDGET), _MAX_BASE_BUDGET)
    budgets = np.minimum(budget + budget * degrees // _DEGREE_THAT_DOUBLES, _MAX_BUDGET)
    rows = 1 + np.minimum(1 + degrees + 2 * budgets, len(edges))
    slots = 4 << np.log2(rows).astype(np.int64)
    max_rows = int(rows.max(initial=1))
    probabilities = np.zeros((max_rows + 1) * _LANES, np.float32)
    padding = -probabilities.ctypes.data // 4 % _LANES  # aligns each row with a cache line
    state = WalkState(
        np.zeros(slots.max(initial=1), np.uint32),
        np.empty(max_rows, np.uint32),
        np.empty(max_rows, np.uint32),
        probabilities[padding:],
        np.empty((max_rows, 2), np.uint8),
        np.empty(_LEVELS, np.int64),
        np.empty((budgets.max(initial=2), 3), np.int64),
        np.empty(_LANES, np.float32),
    )
    out = np.empty((len(WALK_TYPES), len(target)), np.float32)
    _walk_from_sources(
        edges.starts, edges.ends, sources, budgets, slots, bounds, target, pool, state, out
    )
    return out


@inlined
def _slot(table: Any, nodes: Any, mask: int, node: Any) -> int:
    """Return a node's slot in the hash table, or the free slot for it, by linear probing.

    Here and below, `mask` is the table's size, a power of 2, minus 1.
    """
    slot = np.int64(np.uint64(node) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32)) & mask
    while table[slot] and nodes[table[slot]] != node:
        slot = (slot + 1) & mask
    return int(slot)


@inlined
def _level(probability: Any) -> int:
    bits: Any = np.int64(np.float32(probability).view(np.int32))
    return int(min(max(_LEVEL_OF_16 - (bits >> 21), 0), _LEVELS - 2))


@inlined
def _allocate_budget(allowed: np.ndarray, budget: int) -> None:
    """Share out the budget among the levels, from the lowest up. The last level gets nothing.

    `allowed` holds what each level needs, and is overwritten with what it gets.
    """
    for level in range(_LEVELS - 1):
        allowed[level] = min(allowed[level], budget)
        budget -= allowed[level]
    allowed[_LEVELS - 1] = 0


@inlined
def _plan_step(starts: Any, state: WalkState, count: int, lanes: int, budget: int) -> int:
    """Fill `state.lists` with the adjacency lists that fit in the budget, and return their number.

    `count` is the number of rows in use. The walks to extend are in lanes [`lanes`, 2 `lanes`).
    """
    nodes, probabilities, allowed = (
        pointer(state.nodes),
        pointer(state.probabilities),
        state.allowed,
    )
    lists, levels = pointer(state.lists), pointer(state.levels)
    allowed[:] = 0
    # A walk that is back at the source would only repeat the shorter ones.
    rows = range(1, 2) if lanes == _START else range(2, count)
    for row in rows:
        prefetch_indexed(starts, nodes, row + _PREFETCH_DISTANCE, count, 2)
        mass = np.float32(0)
        for lane in range(lanes, 2 * lanes):
            mass += probabilities[_LANES * row + lane]
        for direction in range(2):
            length = starts[2 * nodes[row] + direction + 1] - starts[2 * nodes[row] + direction]
            is_affordable = (mass > 0) & (length > 0) & (length <= budget)
            levels[2 * row + direction] = (
                _level(mass / np.float32(length)) if is_affordable else _LEVELS - 1
            )
            allowed[levels[2 * row + direction]] += length
    _allocate_budget(allowed, budget)
    planned = 0
    for list_number in range(2 * rows.start, 2 * rows.stop):
        if allowed[levels[list_number]]:
            first = 2 * nodes[list_number >> 1] + (list_number & 1)
            length = starts[first + 1] - starts[first]
            if length <= allowed[levels[list_number]]:
                allowed[levels[list_number]] -= length
                lists[3 * planned], lists[3 * planned + 1] = list_number, starts[first]
                lists[3 * planned + 2] = length
                planned += 1
    return planned


@inlined
def _step(ends: Any, state: WalkState, mask: int, count: int, lanes: int, planned: int) -> int:
    """Extend the walks along the planned lists, and return the new number of rows in use."""
    table, nodes, probabilities = (
        pointer(state.table),
        pointer(state.nodes),
        pointer(state.probabilities),
    )
    lists, slots, carried = pointer(state.lists), pointer(state.slots), pointer(state.carried)
    zero = zeros(state.probabilities, _LANES)
    for k in range(planned):
        prefetch(ends, lists[3 * min(k + _PREFETCH_DISTANCE // 2, planned - 1) + 1])
        row, direction, first, length = (
            lists[3 * k] >> 1,
            lists[3 * k] & 1,
            lists[3 * k + 1],
            lists[3 * k + 2],
        )
        store(carried, 0, zero)
        for lane in range(lanes, 2 * lanes):
            carried[lane + (1 + direction) * lanes] = probabilities[_LANES * row + lane]
        increment = (np.float32(1) / np.float32(length)) * load(carried, 0, zero)
        for at in range(first, first + length):
            slot = _slot(table, nodes, mask, ends[at])
            row_start = _LANES * np.int64(table[slot])
            if row_start:
                store(probabilities, row_start, load(probabilities, row_start, zero) + increment)
            else:
                table[slot], nodes[count], slots[count] = count, ends[at], slot
                store(probabilities, _LANES * count, increment)
                count += 1
    return count


@inlined
def _is_allowed(pool: CandidatePool, source: Any, node: Any) -> bool:
    if len(pool.is_among) and not pool.is_among[node]:
        return False
    if not len(pool.excluded):
        return True
    key = np.uint64(source) << np.uint64(32) | np.uint64(node)
    at = np.searchsorted(pool.excluded, key)
    return bool(at == len(pool.excluded) or pool.excluded[at] != key)


@inlined
def _choose_candidates(
    state: WalkState, mask: int, count: int, pool: CandidatePool, chosen: np.ndarray
) -> None:
    """Fill `chosen` with allowed nodes other than the source and its existing targets.

    `levels[row, 0]` is reused to say whether a row's node may still be chosen.
    """
    table, nodes, probabilities = (
        pointer(state.table),
        pointer(state.nodes),
        pointer(state.probabilities),
    )
    allowed, levels, zero = state.allowed, state.levels, zeros(state.probabilities, _LANES)
    walk_types = load(pointer(pool.walk_types), 0, zero)
    allowed[:] = 0
    for row in range(1, count):
        mass = total(walk_types * load(probabilities, _LANES * row, zero))
        is_new = row > 1 and probabilities[_LANES * row + _FORWARD] == 0
        levels[row, 0] = is_new and _is_allowed(pool, nodes[1], nodes[row])
        levels[row, 1] = _level(mass) if levels[row, 0] and mass > 0 else _LEVELS - 1
        allowed[levels[row, 1]] += 1
    _allocate_budget(allowed, len(chosen) - _MIN_POPULAR_CANDIDATES)
    taken = 0
    for row in range(1, count):
        if allowed[levels[row, 1]]:
            allowed[levels[row, 1]] -= 1
            chosen[taken], levels[row, 0] = nodes[row], 0
            taken += 1
    for node in pool.popular:
        if taken == len(chosen):
            break
        known_row = table[_slot(table, nodes, mask, node)]
        if levels[known_row, 0] if known_row else _is_allowed(pool, nodes[1], node):
            chosen[taken] = node
            taken += 1


@kernel(
    "i8[:], u4[:], u4[:], i8[:], i8[:], i8[:], u4[:], CandidatePool(f4[:], u4[:], b1[:], u8[:]), "
    "WalkState(u4[:], u4[:], u4[:], f4[:], u1[:, :], i8[:], i8[:, :], f4[:]), f4[:, :]"
)
def _walk_from_sources(
    starts: np.ndarray,
    ends: np.ndarray,
    sources: np.ndarray,
    budgets: np.ndarray,
    slots: np.ndarray,
    bounds: np.ndarray,
    target: np.ndarray,
    pool: CandidatePool,
    state: WalkState,
    out: np.ndarray,
) -> None:
    """Walk from each source k, and write the probabilities of `target[bounds[k] : bounds[k + 1]]`.

    If the pool has any nodes, those targets are first chosen from it. Row 0 of the state stays 0,
    for nodes that were not reached, and row 1 is the source's.
    """
    table, nodes, probabilities = pointer(state.table), pointer(state.nodes), state.probabilities
    for k, source in enumerate(sources):
        mask = slots[k] - 1
        state.slots[1] = slot = _slot(table, nodes, mask, source)
        table[slot], nodes[1] = 1, source
        probabilities[_LANES : 2 * _LANES] = 0
        probabilities[_LANES + _START] = 1
        count = 2
        for step in range(3):
            budget = budgets[k] if step else len(ends)
            planned = _plan_step(pointer(starts), state, count, 1 << step, budget)
            count = _step(pointer(ends), state, mask, count, 1 << step, planned)
        if len(pool.popular):
            _choose_candidates(state, mask, count, pool, target[bounds[k] : bounds[k + 1]])
        for pair in range(bounds[k], bounds[k + 1]):
            first = _LANES * table[_slot(table, nodes, mask, target[pair])] + _FIRST_WALK_TYPE
            for walk_type in range(len(out)):
                out[walk_type, pair] = probabilities[first + walk_type]
        for slot in state.slots[1:count]:
            table[slot] = 0
