"""What the nodes can be coloured by: the result's own columns, and those of a table of nodes."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cache
from itertools import product
from typing import Any
from unicodedata import normalize

import numpy as np
import pyarrow as pa

from ...io.arrow import text_array
from ...io.ids import canonical_labels
from ...io.missing import MISSING
from ...io.numbers import Notation, parse_numbers
from ...results.columns import QUANTITIES, Quantity
from ...wording import natural_order
from .axes import floats

_MAX_CATEGORIES = 64
_MAX_INTEGER_CATEGORIES = 48
_LONGEST_LABEL = 120
_MISSING = {None, ".", *MISSING}
NO_VALUE = "#c9ccd1"  # the colour of a node whose value is missing
OTHER = "#70757d"  # the colour shared by all categories beyond the largest

Scale = tuple[str, ...]
"""Colours at equal steps, from the lower limit to the upper."""

_VIRIDIS = ("#440154", "#46327e", "#365c8d", "#277f8e", "#1fa187", "#4ac16d", "#a0da39", "#fde725")
_BLUE, _NEUTRAL, _RED = "#2166ac", "#dcdcdc", "#b2182b"
_DIVERGING = (_BLUE, "#7fb1d3", _NEUTRAL, "#ea8f75", _RED)
# Noise seldom exceeds 3 standard errors, so the scale is neutral up to there, and ends at 6.
_NOISE = 3
_Z_SCORES = (_BLUE, _NEUTRAL, _NEUTRAL, _NEUTRAL, _RED)
# The first categories: blue, orange, green, red, purple, cyan, pink, yellow, brown and lime.
_FIRST_COLOURS = (
    *("#1f5fd0", "#ff8a00", "#128a3e", "#d91e2a", "#8a2fb8"),
    *("#17c3d6", "#ff7fc4", "#eeda14", "#6b3d17", "#7fe06a"),
)


@dataclass(frozen=True)
class Colouring:
    """Values on a scale between two limits, or else indices of categories. NaN means missing."""

    name: str
    values: np.ndarray
    limits: tuple[float, float] = (0, 1)
    scale: Scale = _VIRIDIS
    logarithmic: bool = False  # whether the values and limits are base-10 logarithms
    noise: float | None = None  # if given, the few nodes whose size exceeds it are emphasised
    note: str = ""  # for a page's caption
    categories: list[str] = field(default_factory=list)
    palette: list[str] = field(default_factory=list)

    @property
    def title(self) -> str:
        return f"log10 {self.name}" if self.logarithmic else self.name


def own_colouring(sample: pa.Table, name: str) -> Colouring:
    """Colour by one of the result's columns."""
    quantity = QUANTITIES.get(name, Quantity(name))
    if quantity.colour == "categorical" or not pa.types.is_floating(sample[name].type):
        return _by_category(name, sample[name].to_pylist())
    values = floats(sample, name)
    if quantity.colour == "z-score":
        return Colouring(name, values, (-2 * _NOISE, 2 * _NOISE), _Z_SCORES, noise=_NOISE)
    if quantity.is_share:
        values *= _shares_of_components(sample)
    return _by_number(name, values, diverging=quantity.colour == "diverging")


def _shares_of_components(sample: pa.Table) -> np.ndarray:
    """Return, for each node, its component's share of all embedded weight."""
    component = floats(sample, "component").astype(np.intp)
    density = np.nan_to_num(floats(sample, "density"))
    weight = (floats(sample, "out_weight") + floats(sample, "in_weight")) * (density > 0)
    # Density is a node's share of its component's weight, so any sample gives that weight.
    totals = np.bincount(component, weight) / np.maximum(np.bincount(component, density), 1e-300)
    return np.asarray(totals[component] / totals.sum())


def as_numbers(cells: list[Any]) -> np.ndarray | None:
    """Return a table's cells as numbers, with NaN where one is missing, or None if any is text."""
    if set(map(type, cells)) <= {int, float, type(None)}:
        return np.array(cells, float)
    index: dict[str, int] = {}
    codes = [index.setdefault("" if cell is None else str(cell), len(index)) for cell in cells]
    texts = [normalize("NFKC", text).strip() for text in index]
    known = np.array([x not in _MISSING for x in texts], bool)
    text = text_array([x for x in texts if x not in _MISSING])
    parsed = parse_numbers(text, Notation())
    if parsed.assumed:  # in 1,081, with nothing else to go by, the comma groups thousands
        parsed = parse_numbers(text, Notation("."))
    values = np.full(len(texts), np.nan)
    values[known] = parsed.values
    return None if np.isnan(parsed.values).any() else values[codes]


def table_colouring(name: str, cells: list[Any]) -> Colouring:
    """Colour by number or by category."""
    values = as_numbers(cells)
    if values is not None and not _are_codes(values[np.isfinite(values)]):
        return _by_number(name, values)
    texts = [None if cell is None else str(cell) for cell in cells]
    if values is None:
        return _by_category(name, texts)
    codes = canonical_labels([x or "" for x in texts])
    return _by_category(name, [None if x in _MISSING else x for x in codes])


def _are_codes(values: np.ndarray) -> bool:
    """Whether numbers stand for categories: a few integers, or a numbering of groups of nodes.

    A numbering starts at 0 or 1. It may have a few gaps, for groups that the sample has missed.
    """
    distinct = np.unique(values)
    if np.any(distinct % 1):
        return False
    return len(distinct) <= _MAX_INTEGER_CATEGORIES or bool(
        distinct[0] in (0, 1) and distinct[-1] < 1.25 * len(distinct) < len(values) / 2
    )


def _by_number(name: str, values: np.ndarray, diverging: bool = False) -> Colouring:
    """Scale from the 2nd to the 98th percentile, logarithmically if the values are skewed."""
    values = np.where(np.isfinite(values), values, np.nan)
    if np.isnan(values).all():
        return Colouring(name, values)
    low, middle, high = np.nanquantile(values, [0.02, 0.5, 0.98])
    if diverging:
        reach = float(max(-low, high, 1e-6))
        return Colouring(name, values, (-reach, reach), _DIVERGING)
    if np.nanmin(values) > 0 and high > 5 * middle:
        return Colouring(name, np.log10(values), (np.log10(low), np.log10(high)), logarithmic=True)
    if high - low <= 1e-9 * abs(high):
        low = np.nanmin(values) - 1e-3 * abs(high)
        high = np.nanmax(values) + 1e-3 * abs(high or 1)
    return Colouring(name, values, (float(low), float(high)))


def _by_category(name: str, cells: list[Any]) -> Colouring:
    """Give the largest categories a colour each, and list them in their natural order."""
    counts = Counter(cell for cell in cells if cell is not None)
    largest = [cell for cell, _ in counts.most_common(_MAX_CATEGORIES)]
    colour = dict(zip(largest, _palette(), strict=False))
    number = {cell: k for k, cell in enumerate(sorted(largest, key=natural_order))}
    values = np.array([np.nan if x is None else number.get(x, len(number)) for x in cells], float)
    categories = [shortened(str(cell)) for cell in number]
    palette = [colour[cell] for cell in number]
    if len(counts) > len(number):
        categories = [*categories, f"{len(counts) - len(number):,} others"]
        palette = [*palette, OTHER]
    return Colouring(name, values, categories=categories, palette=palette)


@cache
def _palette() -> list[str]:
    """Return colours that each lie as far as possible from all earlier ones.

    This is the method of Glasbey et al., "Colour displays for categorical images", 2007. Greys and
    pale colours are left out, since they mean other things in the picture.
    """
    choices = [bytes(rgb) for rgb in product(range(0, 256, 17), repeat=3)]
    chosen = [bytes.fromhex(colour[1:]) for colour in _FIRST_COLOURS]
    points = _oklab(choices)
    lightness, chroma = points[:, 0], np.hypot(points[:, 1], points[:, 2])
    distance = np.linalg.norm(points[:, None] - _oklab(chosen), axis=2).min(axis=1)
    distance[(lightness < 0.3) | (lightness > 0.86) | (chroma < 0.06)] = 0
    while len(chosen) < _MAX_CATEGORIES:
        chosen.append(choices[best := int(distance.argmax())])
        distance = np.minimum(distance, np.linalg.norm(points - points[best], axis=1))
    return [f"#{rgb.hex()}" for rgb in chosen]


def _oklab(colours: list[bytes]) -> np.ndarray:
    """Convert from sRGB to Ottosson's Oklab, in which distances match perceived differences."""
    linear = (np.array(list(map(list, colours))) / 255) ** 2.2
    to_cones = [[0.4122, 0.5363, 0.0514], [0.2119, 0.6807, 0.1074], [0.0883, 0.2817, 0.6300]]
    to_lab = [[0.2105, 0.7936, -0.0041], [1.9780, -2.4286, 0.4506], [0.0259, 0.7828, -0.8087]]
    return np.asarray(np.cbrt(linear @ np.transpose(to_cones)) @ np.transpose(to_lab))


def shortened(text: str, most: int = _LONGEST_LABEL) -> str:
    """Return the text cut to one short line, without the control characters that SVG forbids."""
    text = "".join(c if c.isprintable() else " " for c in text[: most + 1])
    return text if len(text) <= most else text[: most - 1] + "…"
