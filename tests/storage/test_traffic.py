from collections import Counter

import numpy as np
import pandas as pd
import pytest

from dask_dirembed import embed
from dask_dirembed.graph import node_values
from dask_dirembed.graph.ids import id_lists, numbering
from dask_dirembed.linalg.spill import SpillBuffer
from tests.dense import table


@pytest.mark.system
@pytest.mark.parametrize("name", [lambda x: 2 * x, lambda x: "n" + x.astype(str)])
def test_no_work_file_is_fetched_over_and_over(on_threads, store, tmp_path, monkeypatch, name):
    """There are 8 pieces, 8 blocks and 8 parts. The edges take four passes, and a sample."""
    monkeypatch.setattr(id_lists, "BATCH_ROWS", 4000)
    monkeypatch.setattr(numbering, "_IDS_PER_FILE", 4000)
    monkeypatch.setattr(node_values, "_PART_ROWS", 1000)
    edges = name(pd.DataFrame(np.random.default_rng(0).integers(0, 8000, (32_000, 2))))
    for k in range(8):
        edges[k::8].set_axis(["src", "dst"], axis=1).to_parquet(tmp_path / f"{k}", index=False)
    options = {"partitions": 8, "tol": 0.1, "work_dir": "s3://bucket/w"}
    result = embed(tmp_path, 1, out=tmp_path.with_name(f"{tmp_path.name}-out"), **options)
    assert len(result.manifest["parts"]) == 8
    links = edges[edges[0] != edges[1]]
    assert table(result)["out_weight"].loc[lambda x: x > 0].to_dict() == Counter(links[0])
    times = {path: fetched / size for (path, size), fetched in store.fetched.items() if size > 8000}
    assert {path: x for path, x in times.items() if x > 6} == {}


@pytest.mark.parametrize("tight", [False, True])
def test_a_block_that_streams_from_a_store_is_fetched_once(tmp_path, tight):
    fetches = []
    spill = SpillBuffer(0, str(tmp_path), tight)
    block = spill.stored(lambda: fetches.append(1) or np.arange(5), True, remote=True)
    assert [block().tolist() for _ in range(3)] == [[0, 1, 2, 3, 4]] * 3
    assert len(fetches) == 1
    assert spill.streamed_bytes == 40
