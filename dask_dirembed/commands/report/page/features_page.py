"""The page of `features`: a layout in two dimensions, in which similar nodes lie close."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ....results.parts import StoredPart
from ....results.stored_result import StoredResult
from ....results.vector_column import VECTOR, as_matrix
from ....runtime.runner import Runner
from ...features.manifest import FeaturesManifest
from ..node_sample import Sampler
from ..options import View
from ..shown_nodes import ShownNodes
from .content import (
    Card,
    Content,
    Family,
    Neighbours,
    PageAxis,
    first_view,
    most_first,
)
from .tsne import Landmarks

_VECTOR_BITS = 8  # the errors average out over the dimensions
_FAMILY = Family("Each dot is a node, in a layout by t-SNE.", ticks=False)


def features_content(runner: Runner, result: StoredResult[FeaturesManifest], view: View) -> Content:
    sample = Sampler(VECTOR, view.mark).draw(runner, result, with_neighbours=True)
    nodes = ShownNodes.of(runner, result, view, sample, [VECTOR])
    sampled = as_matrix(sample.table[VECTOR])
    landmarks = Landmarks.among(sampled)
    if len(nodes) > len(sampled):
        placed = np.vstack(runner.map(partial(_place_part, landmarks), result.parts))[nodes.rows]
    else:
        placed = landmarks.place(sampled)
    x, y, similarity = placed.T
    axes = [PageAxis.of(f"tsne_{k}", "layout", z) for k, z in ((1, x), (2, y))]
    return Content(
        nodes,
        story=[
            ["Nodes that lie close here have similar features. Choose one to list its nearest."]
        ],
        cards=[Card("trust", "How far to trust it", [[text] for text in _checks(landmarks)])],
        axes=axes,
        shown=first_view(axes, nodes),
        families={"layout": _FAMILY},
        colourings=nodes.colourings(["side"] * result.is_bipartite),
        telling=most_first(similarity),
        neighbours=Neighbours(
            as_matrix(nodes.holding(VECTOR)[VECTOR]).T,
            _VECTOR_BITS,
            f"By distance in all {result.dimensions} features.",
        ),
    )


def _checks(landmarks: Landmarks) -> Iterator[str]:
    yield (
        "Two dimensions cannot hold all that the features say. Among the "
        f"{len(landmarks.vectors):,} nodes that fixed the layout, "
        f"{landmarks.share_of_neighbours_kept():.0%} of a node's nearest neighbours are also its "
        "nearest in the picture."
    )
    yield "The sizes of the groups, and the distances between them, mean little."


def _place_part(landmarks: Landmarks, part: StoredPart) -> np.ndarray:
    return landmarks.place(as_matrix(part.read([VECTOR])[VECTOR]))
