"""What the nodes can be coloured by: the result's own columns, and those of a table of nodes."""

import colorsys
from collections import Counter
from dataclasses import dataclass, field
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

_MAX_CATEGORIES = 48
_LONGEST_LABEL = 120
_MISSING = {None, ".", *MISSING}
_HUES = (215, 30, 125, 355, 275, 185, 320, 55, 20, 85, 245, 160)
_TONES = ((68, 45), (75, 70), (70, 27), (30, 55))  # saturation and lightness
NO_VALUE = "#c9ccd1"  # the colour of a node whose value is missing
OTHER = "#70757d"  # the colour shared by all categories beyond the largest


@dataclass(frozen=True)
class Colouring:
    """Values on a scale between two limits, or else indices of categories. NaN means missing."""

    name: str
    values: np.ndarray
    limits: tuple[float, float] = (0, 1)
    diverging: bool = False
    logarithmic: bool = False  # whether the values and limits are base-10 logarithms
    categories: list[str] = field(default_factory=list)
    palette: list[str] = field(default_factory=list)

    @property
    def title(self) -> str:
        return f"log10 {self.name}" if self.logarithmic else self.name


def own_colouring(sample: pa.Table, name: str) -> Colouring:
    """Colour by one of the result's columns."""
    quantity = QUANTITIES.get(name, Quantity(name))
    if quantity.colour == "categorical":
        return _by_category(name, sample[name].to_pylist())
    values = floats(sample, name)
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
    texts = ["" if cell is None else normalize("NFKC", str(cell)).strip() for cell in cells]
    known = np.array([x not in _MISSING for x in texts], bool)
    text = text_array([x for x in texts if x not in _MISSING])
    parsed = parse_numbers(text, Notation())
    if parsed.assumed:  # in 1,081, with nothing else to go by, the comma groups thousands
        parsed = parse_numbers(text, Notation("."))
    values = np.full(len(cells), np.nan)
    values[known] = parsed.values
    return None if np.isnan(parsed.values).any() else values


def table_colouring(name: str, cells: list[Any]) -> Colouring:
    """Colour by number or by category. A few distinct integers are taken for categories."""
    texts = [None if cell is None else str(cell) for cell in cells]
    if (values := as_numbers(cells)) is None:
        return _by_category(name, texts)
    distinct = np.unique(values[np.isfinite(values)])
    if len(distinct) > _MAX_CATEGORIES or np.any(distinct % 1):
        return _by_number(name, values)
    codes = canonical_labels([x or "" for x in texts])
    return _by_category(name, [None if x in _MISSING else x for x in codes])


def _by_number(name: str, values: np.ndarray, diverging: bool = False) -> Colouring:
    """Scale from the 2nd to the 98th percentile, logarithmically if the values are skewed."""
    values = np.where(np.isfinite(values), values, np.nan)
    if np.isnan(values).all():
        return Colouring(name, values)
    low, middle, high = np.nanquantile(values, [0.02, 0.5, 0.98])
    if diverging:
        reach = float(max(-low, high, 1e-6))
        return Colouring(name, values, (-reach, reach), diverging=True)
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
    largest.sort(key=natural_order)
    number = {cell: k for k, cell in enumerate(largest)}
    values = np.array([np.nan if x is None else number.get(x, len(number)) for x in cells], float)
    categories = [shortened(str(cell)) for cell in number]
    palette = [_hex(hue, *tone) for tone in _TONES for hue in _HUES][: len(number)]
    if len(counts) > len(number):
        categories = [*categories, f"{len(counts) - len(number):,} others"]
        palette = [*palette, OTHER]
    return Colouring(name, values, categories=categories, palette=palette)


def _hex(hue: float, saturation: float, lightness: float) -> str:
    rgb = colorsys.hls_to_rgb(hue / 360, lightness / 100, saturation / 100)
    return "#" + "".join(f"{round(255 * x):02x}" for x in rgb)


def shortened(text: str, most: int = _LONGEST_LABEL) -> str:
    """Return the text cut to one short line, without the control characters that SVG forbids."""
    text = "".join(c if c.isprintable() else " " for c in text[: most + 1])
    return text if len(text) <= most else text[: most - 1] + "…"
