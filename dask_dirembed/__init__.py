"""Spectral embedding of directed graphs on Dask: coordinates, density and a vector field."""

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
    from .commands.communities.function import Communities, communities
    from .commands.embed.function import embed
    from .commands.embed.result import Embedding
    from .commands.fates.function import Fates, fates
    from .commands.features.function import Features, features
    from .commands.predict.function import Predictions, predict
    from .commands.recommend.function import Recommendations, recommend
    from .commands.similar.function import Neighbours, similar
    from .commands.transform.function import transform
    from .estimator import DirectedEmbedding
    from .operators import Graph, Operator

__version__ = "0.5.0"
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
    "Features",
    "Graph",
    "InputError",
    "Neighbours",
    "Operator",
    "Predictions",
    "Recommendations",
    "communities",
    "embed",
    "fates",
    "features",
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
    "commands.embed.result": ("Embedding",),
    "commands.communities.function": ("Communities", "communities"),
    "commands.embed.function": ("embed",),
    "commands.fates.function": ("Fates", "fates"),
    "commands.features.function": ("Features", "features"),
    "commands.predict.function": ("Predictions", "predict"),
    "commands.recommend.function": ("Recommendations", "recommend"),
    "commands.similar.function": ("Neighbours", "similar"),
    "commands.transform.function": ("transform",),
}


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "compile", "__version__"]
