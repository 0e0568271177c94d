"""Find the columns that say which end of a row won, as in a table of games.

An edge runs from its row's source to its target, whatever such a column says. So the direction
would only show who is listed first. The evidence is in the values of the first rows.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import combinations, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ..arrow import text_array, text_scalar, to_mask, to_numpy
from ..formats.parquet import ParquetSplit
from ..table import SAMPLED_ROWS, Cells
from ..values import numbers, plain
from .edge_rows import Selection

_MAX_BATCHES = 10  # that are searched for a row that passes the filter
_MAX_RESULTS = 4  # a win for either end, a draw, and a game that was not played
# Guess: each end must win this share of the rows. Otherwise the edges already follow the outcome.
_MIN_SHARE = 0.1
# Guess: the two ends' scores are on one scale, so their means differ by less than this factor.
_MAX_SCORE_RATIO = 2
# Guess: the test of antisymmetry needs this many nodes that are seen at both ends, a correlation
# below this one, and significance at this level over all the columns together.
_MIN_NODES, _MAX_CORRELATION, _SIGNIFICANCE = 6, -0.1, 0.01


def find_outcome(rows: Selection, numeric: list[str]) -> list[str]:
    """Return the column that says who won, or the two that hold the ends' scores, or none."""
    columns = rows.columns
    if (cells := _first_rows(rows)) is None:
        return []
    texts, values = {}, {}
    for name, array in cells.arrays.items():
        with suppress(pa.ArrowException, InputError):
            texts[name] = plain(array).cast(pa.large_string()).fill_null(text_scalar(""))
            if name in numeric and name not in columns.ids:
                values[name] = numbers(cells, name, "--weight")
    if not all(name in texts for name in columns.ids):
        return []
    ids = [texts[name] for name in columns.ids]
    texts = {name: texts[name] for name in columns.unused if name in texts}
    for name, text in texts.items():
        by_id = (to_mask(pc.equal(text, end)) for end in ids)
        if _each_wins(*by_id) or _each_wins(*_naming_a_column(text, columns.ids)):
            return [name]
    ends = to_numpy(pa.concat_arrays(ids).dictionary_encode().indices).reshape(2, -1)
    candidates = list(_candidates(texts, values, columns.weight, ends))
    tests = [(_p_value_of_antisymmetry(ends, sign), names) for names, sign in candidates]
    p_value, names = min(tests, default=(1.0, []))
    return names if p_value * max(1, len(tests)) < _SIGNIFICANCE else []


def _first_rows(rows: Selection) -> Cells | None:
    if isinstance(rows.split, ParquetSplit):
        rows = replace(rows, split=replace(rows.split, batch_rows=SAMPLED_ROWS))
    with suppress(InputError):
        for cells in filter(len, islice(rows.cells(also=rows.columns.unused), _MAX_BATCHES)):
            cells.arrays = {name: x[:SAMPLED_ROWS] for name, x in cells.arrays.items()}
            cells.rows = cells.rows[:SAMPLED_ROWS]
            return cells
    return None


def _each_wins(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two masks each mark a fair share of the rows alone, and together most of them."""
    shares = np.mean(first & ~second), np.mean(second & ~first)
    return bool(min(shares) >= _MIN_SHARE and sum(shares) > 0.5)


def _naming_a_column(text: pa.Array, ends: list[str]) -> list[np.ndarray]:
    """For each end, mark the cells that name its column, as `home` names home_team."""
    names = ({name.lower(), *re.findall(r"[^\W_]+", name.lower())} for name in ends)
    return [to_mask(pc.is_in(pc.utf8_lower(text), text_array([*words]))) for words in names]


def _candidates(
    texts: dict[str, pa.Array],
    values: dict[str, np.ndarray],
    weight: str | None,
    ends: np.ndarray,
) -> Iterator[tuple[list[str], np.ndarray]]:
    """Yield the columns that could be an outcome, each with a mask of the rows that one end won."""
    for name, text in texts.items():
        encoded = text.dictionary_encode()
        if len(encoded.dictionary) <= _MAX_RESULTS:
            result = to_numpy(encoded.indices)
            for frequent in np.flatnonzero(np.bincount(result) >= _MIN_SHARE * len(text)):
                yield [name], result == frequent
    for name, x in values.items():
        if name == weight and np.isin(x, [0, 0.5, 1]).all() and _each_wins(x == 1, x == 0):
            yield [name], x == 1
        elif _each_wins(x > 0, x < 0) and not _describes_a_node(x, ends):  # a margin
            yield [name], x > 0
    scores = {name: x for name, x in values.items() if not _describes_a_node(x, ends)}
    for (first, x), (second, y) in combinations(scores.items(), 2):
        smaller, larger = sorted(np.nansum(np.abs([x, y]), axis=1))
        if larger < _MAX_SCORE_RATIO * smaller and _each_wins(x > y, x < y):
            yield [first, second], x > y


def _describes_a_node(x: np.ndarray, ends: np.ndarray) -> bool:
    """Whether one end's id determines the value, as it does the latitude of an origin."""
    for nodes in ends:
        of_node = np.empty(nodes.max() + 1)
        of_node[nodes] = x
        if np.array_equal(of_node[nodes], x, equal_nan=True):
            return True
    return False


def _p_value_of_antisymmetry(ends: np.ndarray, won: np.ndarray) -> float:
    """Test whether the nodes that often have `won` as sources seldom have it as targets.

    That is how an outcome behaves, since a strong player wins from either side. An attribute of
    the pair, such as its distance, is alike at both ends instead.
    """
    from scipy.special import stdtr

    size = ends.max() + 1
    counts = np.array([np.bincount(x, minlength=size) for x in ends])
    excess = np.array([np.bincount(x, won - won.mean(), size) for x in ends])
    at_both = counts.all(axis=0)
    deviations = excess[:, at_both] / np.sqrt(counts[:, at_both])
    if (nodes := at_both.sum()) < _MIN_NODES or not np.ptp(deviations, axis=1).all():
        return 1
    r = np.corrcoef(deviations)[0, 1]
    t = r * np.sqrt((nodes - 2) / max(1 - r**2, np.finfo(float).eps))
    return float(stdtr(nodes - 2, t)) if r < _MAX_CORRELATION else 1
