"""The options of the embedding method, and of known node positions."""

import math
from dataclasses import dataclass
from typing import Any, Literal

from ..errors import InputError
from .group import Group, option

FieldEstimator = Literal["paper", "skew"]

CHOSEN_BY_AUTO = ("dimensions", "alpha", "regularization", "smooth", "estimator")
# How many eigenvectors `-d auto` computes, to look for a gap among their eigenvalues.
_EIGENVECTORS_FOR_AUTO = 17


@dataclass(frozen=True)
class Method(Group):
    """What an embedding computes."""

    section = "Method"

    auto: bool = option(
        False,
        "Choose -d, --alpha, --regularization, --smooth and --estimator from the data, unless "
        "they are given. Implies --direction.",
    )
    direction: bool = option(
        False,
        "Model the edges' directions as a ranking of the nodes plus a circulation, and "
        "cross-validate the model. `predict` needs this.",
    )
    dimensions: int | Literal["auto"] = option(
        3,
        "The number of coordinates (eigenvectors), or auto to choose it from the eigenvalues.",
        short="-d",
        metavar="N|auto",
    )
    alpha: float = option(
        1.0,
        "The diffusion map's density normalisation, from 0 to 1. At 1, the coordinates do not "
        "depend on how densely the nodes are sampled.",
    )
    regularization: float = option(
        0.0,
        "Add a weak edge between every two nodes, which raises each degree by this fraction of "
        "the mean degree. It keeps loosely attached nodes from dominating the coordinates.",
    )
    smooth: int = option(
        0, "Smooth the field, flow and divergence by this many rounds of averaging over neighbours."
    )
    estimator: FieldEstimator = option(
        "paper",
        "How to estimate the vector field. paper is the published estimator. skew does not divide "
        "by out-degrees, which suits sparse counts.",
    )
    metric: bool = option(
        False,
        "Also estimate the Riemannian metric at each node, the field's length in that metric "
        "(speed), the intrinsic dimension, and how well the field explains the edges.",
    )

    def __post_init__(self) -> None:
        if self.dimensions != "auto":
            self._require_integer("dimensions", 1)
        self._require_one_of("estimator", FieldEstimator)
        self._set("metric", bool(self.metric))
        self._set("auto", bool(self.auto))
        self._set("direction", bool(self.direction or self.auto))
        self._require_real("alpha", 0, 1, "between 0 and 1")
        self._require_real("regularization", 0, math.inf, "a number from 0 up")
        self._require_integer("smooth", 0)

    @property
    def eigenvectors(self) -> int:
        """How many eigenvectors to compute, if the graph is large enough."""
        return _EIGENVECTORS_FOR_AUTO if self.dimensions == "auto" else self.dimensions


@dataclass(frozen=True)
class Positioning(Group):
    """Known positions of the nodes. The fingerprint covers the table, not these options."""

    section = "Method"

    positions: Any = option(
        None,
        "Known positions of the nodes, as a table or a key of AnnData's obsm. The field and the "
        "flow are then also given in those coordinates.",
        metavar="TABLE",
        hashed=False,
    )
    position_columns: str | None = option(
        None,
        "The columns of --positions that hold the id and the coordinates, by name or by number, "
        "such as code,lon,lat or 5,lon=8,lat=7.",
        metavar="COLUMNS",
        hashed=False,
    )

    def __post_init__(self) -> None:
        self._join_columns("position_columns", ",")
        if self.position_columns is not None and self.positions is None:
            raise InputError(
                "--position-columns names columns of a table of positions. Add --positions."
            )


MARKOV_CHAIN_DEFAULTS: dict[str, Any] = {"self_loops": "keep", "components": "each"}
"""The defaults for reading a graph as a Markov chain, in which a self-loop takes a step."""
