"""The options that say what is computed."""

import math
from dataclasses import dataclass
from typing import Any, Literal

from ..errors import InputError
from .group import Group, option

FieldEstimator = Literal["paper", "skew"]

CHOSEN_BY_AUTO = ("dimensions", "alpha", "regularization", "smooth", "estimator")
_EIGENVECTORS_FOR_AUTO = 17


@dataclass(frozen=True)
class Method(Group):
    """What an embedding computes."""

    section = "Method"

    auto: bool = option(
        False,
        "Choose those of -d, --alpha, --regularization, --smooth and --estimator that are not "
        "given, and imply --direction.",
    )
    direction: bool = option(
        False, "Fit a ranking and a circulation to the edges' directions, and score them."
    )
    dimensions: int | Literal["auto"] = option(
        3,
        "How many coordinates, or auto to choose from the spectrum.",
        short="-d",
        metavar="N|auto",
    )
    alpha: float = option(1.0, "From 0 to 1: how far to take the density out of the coordinates.")
    regularization: float = option(0.0, "Link all nodes weakly, by this share of the mean degree.")
    smooth: int = option(0, "Average field, flow and divergence over neighbours this many times.")
    estimator: FieldEstimator = option(
        "paper", "skew does not divide by out-degrees, which suits sparse counts."
    )
    metric: bool = option(
        False, "Add the metric, the speed, the intrinsic dimension and the model's fit."
    )

    def __post_init__(self) -> None:
        if self.dimensions != "auto":
            self._whole("dimensions", 1)
        self._one_of("estimator", FieldEstimator)
        self._set("metric", bool(self.metric))
        self._set("auto", bool(self.auto))
        self._set("direction", bool(self.direction or self.auto))
        self._real("alpha", 0, 1, "between 0 and 1")
        self._real("regularization", 0, math.inf, "a number from 0 up")
        self._whole("smooth", 0)

    @property
    def eigenvectors(self) -> int:
        """How many to compute, on a graph that has as many."""
        return _EIGENVECTORS_FOR_AUTO if self.dimensions == "auto" else self.dimensions


@dataclass(frozen=True)
class Positioning(Group):
    """Known positions. The fingerprint takes the table's contents, and not these options."""

    section = "Method"

    positions: Any = option(
        None,
        "Also give field and flow in these known coordinates: a table, or a key of obsm.",
        metavar="TABLE",
        hashed=False,
    )
    position_columns: str | None = option(
        None,
        "The ids and coordinates in --positions, such as code,lon,lat or 5,lon=8,lat=7.",
        metavar="COLUMNS",
        hashed=False,
    )

    def __post_init__(self) -> None:
        self._joined("position_columns", ",")
        if self.position_columns is not None and self.positions is None:
            raise InputError(
                "--position-columns chooses among the columns of --positions. Add that."
            )


WALKING: dict[str, Any] = {"self_loops": "keep", "components": "each"}
"""The defaults for reading a graph to walk on. Staying put takes a step."""
