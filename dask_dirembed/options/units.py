"""Parse option values that may have a unit: lengths such as 200km, and times such as 12h."""

import math
from collections.abc import Mapping
from string import ascii_lowercase

KM_PER_DEGREE = 111.195  # along a great circle of the Earth

_DEGREES_PER_UNIT = {"km": 1 / KM_PER_DEGREE, "m": 1e-3 / KM_PER_DEGREE, "deg": 1.0, "°": 1.0}
_SECONDS_PER_UNIT = {
    name: seconds
    for names, seconds in {
        "s sec second seconds": 1,
        "m min minute minutes": 60,
        "h hr hour hours": 3600,
        "d day days": 86_400,
        "w week weeks": 7 * 86_400,
    }.items()
    for name in names.split()
}


def cell_sizes(text: str) -> list[tuple[float, bool]]:
    """Return each size, and whether it had a unit, in which case it is converted to degrees."""
    return [_quantity(part, _DEGREES_PER_UNIT) for part in text.split(",")]


def parse_gap(text: str) -> tuple[float, bool]:
    """Return a duration, and whether it had a unit, in which case it is converted to seconds."""
    return _quantity(text, _SECONDS_PER_UNIT)


def _quantity(text: str, units: Mapping[str, float]) -> tuple[float, bool]:
    """Raises ValueError unless the text is a positive number, with or without one of the units."""
    written = text.strip().lower()
    number = written.rstrip(ascii_lowercase + "°")
    unit = written.removeprefix(number)
    if not 0 < float(number) < math.inf or (unit and unit not in units):
        raise ValueError(text)
    return float(number) * units.get(unit, 1), bool(unit)
