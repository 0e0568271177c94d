from typing import get_args

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree

from dask_dirembed import InputError, embed
from dask_dirembed.commands.generate import manifolds, recipe
from dask_dirembed.commands.generate.generate import generate
from dask_dirembed.commands.generate.options import Generating, Kind
from dask_dirembed.options import Compute
from dask_dirembed.runtime.progress import Progress


def make(folder, overwrite=False, **options):
    generate(Generating(**options), folder, overwrite, Compute(), Progress())
    return pd.read_parquet(folder / "edges"), pd.read_parquet(folder / "truth")


@pytest.mark.parametrize("kind", get_args(Kind))
def test_every_kind_embeds(tmp_path, kind):
    edges, truth = make(tmp_path, kind=kind, nodes=1000, text_ids=kind == "hubs")
    assert truth["node"].nunique() == len(truth) == 1000
    assert set(edges["src"]) | set(edges["dst"]) <= set(truth["node"])
    assert embed(tmp_path / "edges").manifest["counts"]["nodes_embedded"] > 950


def test_blocks_join_up_into_one_neighbour_graph(monkeypatch):
    monkeypatch.setattr(recipe, "BLOCK_NODES", 1000)
    parts = [manifolds.manifold(recipe.Recipe(4000, 0), block) for block in range(4)]
    points = np.vstack([np.c_[tuple(part.truth[axis] for axis in "xyz")] for part in parts])
    nearest = KDTree(points).query(points, 17)[1][:, 1:]
    assert np.array_equal(np.concatenate([part.target for part in parts]), nearest.ravel())


def test_only_generated_graphs_are_replaced(tmp_path):
    first, _ = make(tmp_path, nodes=100)
    with pytest.raises(InputError, match="--overwrite"):
        make(tmp_path, nodes=100)
    assert make(tmp_path, overwrite=True, nodes=100)[0].equals(first)
    (tmp_path / "edges" / "mine.parquet").touch()
    with pytest.raises(InputError, match="not generated"):
        make(tmp_path, overwrite=True, nodes=100)
