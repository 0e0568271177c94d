"""Compare an embedding of the sphere with its truth."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow.parquet as pq


class Score(NamedTuple):
    """How well an embedding recovers the true field and density. 1 is perfect."""

    field_cosine: float
    density_correlation: float


def score_sphere(result: Path, truth: Path) -> Score:
    """Compare a result's field and density with the sphere's own.

    The first three coordinates are linear in the position, which carries the true field over.
    """
    found, known = (pq.read_table(path, partitioning=None).to_pandas() for path in (result, truth))
    both = found.dropna().merge(known, on="node", suffixes=("", "_true"))
    positions = np.c_[both[["x", "y", "z"]], np.ones(len(both))]
    jacobian = np.linalg.lstsq(positions, both[["phi_1", "phi_2", "phi_3"]], rcond=None)[0][:3]
    true_field = both[["field_x", "field_y", "field_z"]].to_numpy() @ jacobian
    field = both[["field_1", "field_2", "field_3"]].to_numpy()
    cosine = np.vdot(field, true_field) / (np.linalg.norm(field) * np.linalg.norm(true_field))
    return Score(float(cosine), float(both["density"].corr(both["density_true"])))
