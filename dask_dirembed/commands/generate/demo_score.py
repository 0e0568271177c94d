"""Score the demo: compare an embedding of the generated sphere with its ground truth."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow.parquet as pq


class SphereScore(NamedTuple):
    """How well an embedding recovers the true field and density. 1 is perfect."""

    field_cosine: float
    density_correlation: float


def score_sphere(result: Path, truth: Path) -> SphereScore:
    """Compare a result's field and density with the true ones.

    On a sphere, the first three coordinates are affine functions of the position. The Jacobian of
    that map, fitted by least squares, expresses the true field in the embedding's coordinates.
    """
    estimated, known = (
        pq.read_table(path, partitioning=None).to_pandas() for path in (result, truth)
    )
    nodes = estimated.dropna().merge(known, on="node", suffixes=("", "_true"))
    positions = np.c_[nodes[["x", "y", "z"]], np.ones(len(nodes))]
    jacobian = np.linalg.lstsq(positions, nodes[["phi_1", "phi_2", "phi_3"]], rcond=None)[0][:3]
    true_field = nodes[["field_x", "field_y", "field_z"]].to_numpy() @ jacobian
    field = nodes[["field_1", "field_2", "field_3"]].to_numpy()
    cosine = np.vdot(field, true_field) / (np.linalg.norm(field) * np.linalg.norm(true_field))
    return SphereScore(float(cosine), float(nodes["density"].corr(nodes["density_true"])))
