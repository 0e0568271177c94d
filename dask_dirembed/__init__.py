"""Embed directed graphs on Dask: coordinates, density, and the field that skews the edges."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import (
    ChangeError,
    ClusterError,
    ConvergenceError,
    DirembedError,
    EmbeddingWarning,
    InputError,
)

if TYPE_CHECKING:
    from .api import compile as compile
    from .api import load, read_graph
    from .estimator import DirectedEmbedding
    from .operators import Graph, Operator
    from .result import Embedding
    from .workflows.communities.function import Communities, communities
    from .workflows.embed.function import embed
    from .workflows.fates.function import Fates, fates
    from .workflows.predict import Predictions, predict
    from .workflows.recommend.function import Recommendations, recommend
    from .workflows.similar.function import Neighbours, similar
    from .workflows.transform import transform

__version__ = "0.4.0"
# `compile` is public too, but `import *` must not hide the built-in.
__all__ = [
    "ChangeError",
    "ClusterError",
    "Communities",
    "ConvergenceError",
    "DirectedEmbedding",
    "DirembedError",
    "Embedding",
    "EmbeddingWarning",
    "Fates",
    "Graph",
    "InputError",
    "Neighbours",
    "Operator",
    "Predictions",
    "Recommendations",
    "communities",
    "embed",
    "fates",
    "load",
    "predict",
    "read_graph",
    "recommend",
    "similar",
    "transform",
]

# Imported on first use, so that `dirembed --help` and worker processes start quickly.
_NAMES_BY_MODULE = {
    "api": ("compile", "load", "read_graph"),
    "estimator": ("DirectedEmbedding",),
    "operators": ("Graph", "Operator"),
    "result": ("Embedding",),
    "workflows.communities.function": ("Communities", "communities"),
    "workflows.embed.function": ("embed",),
    "workflows.fates.function": ("Fates", "fates"),
    "workflows.predict": ("Predictions", "predict"),
    "workflows.recommend.function": ("Recommendations", "recommend"),
    "workflows.similar.function": ("Neighbours", "similar"),
    "workflows.transform": ("transform",),
}


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "compile", "__version__"]
