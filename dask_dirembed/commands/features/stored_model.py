"""The placement model as the manifest stores it. As JSON numbers it would be ten times as long."""

import base64

import numpy as np

from ...manifest.common import dimensions_of
from ...method.features.placement_model import PlacementModel
from .manifest import FeaturesManifest, PlacementModelRecord

_STORED_TYPE = "<f2"


def encoded(model: PlacementModel) -> PlacementModelRecord:
    text = base64.b64encode(model.coefficients.astype(_STORED_TYPE).tobytes()).decode()
    return PlacementModelRecord(mean_weight=model.mean_weight, coefficients=text)


def stored_model(manifest: FeaturesManifest) -> PlacementModel:
    record = manifest["placement_model"]
    numbers = np.frombuffer(base64.b64decode(record["coefficients"]), _STORED_TYPE)
    coefficients = numbers.reshape(-1, dimensions_of(manifest)).astype(np.float32)
    return PlacementModel(coefficients, record["mean_weight"])
