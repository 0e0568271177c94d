"""The manifest keys and the summary of a result of `predict`."""

from typing import TypedDict

from ...manifest.common import Facts, Manifest
from ...manifest.direction_keys import DirectionRecord, direction_in_words
from ...manifest.kinds import Kind


class PredictionsRecord(TypedDict):
    direction: DirectionRecord


class PredictionsManifest(Manifest, PredictionsRecord):
    pass


def _prediction_facts(manifest: PredictionsManifest) -> Facts:
    yield "direction", direction_in_words(manifest["direction"])


PREDICTIONS = Kind(
    "predictions",
    PredictionsManifest,
    "predicted leans",
    lambda x: "Predicted the lean of {pairs_predicted:,} of {pairs:,} pairs".format_map(
        x["counts"]
    ),
    _prediction_facts,
)
