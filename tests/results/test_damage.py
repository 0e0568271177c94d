"""A stored result is read whole and as one version, or it is refused."""

import json

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from dask_dirembed import InputError, embed, load, similar
from dask_dirembed.commands.similar import workflow as similar_workflow
from tests import graphs


@pytest.fixture
def edges(tmp_path):
    graphs.edge_table(graphs.tangle()).to_parquet(tmp_path / "edges.parquet")
    return tmp_path / "edges.parquet"


@pytest.fixture
def out(tmp_path, edges):
    embed(edges, 2, out=tmp_path / "out")
    return tmp_path / "out"


def zero_some_bytes(out, column):
    """Damage a column's values or, without one, the footer. The file keeps its size."""
    part = out / "part-00000.parquet"
    data = bytearray(part.read_bytes())
    at = len(data) - 64
    if column:
        parquet = pq.ParquetFile(part)
        chunk = parquet.metadata.row_group(0).column(parquet.schema.names.index(column))
        at = chunk.data_page_offset + chunk.total_compressed_size - 64
    data[at : at + 64] = bytes(64)
    part.write_bytes(data)


def edit_manifest(out, edit):
    manifest = json.loads((out / "_manifest.json").read_text())
    edit(manifest)
    (out / "_manifest.json").write_text(json.dumps(manifest))


@pytest.mark.parametrize("column", ["node", "phi_1", None])
@pytest.mark.parametrize("reader", ["similar", "follow", "save"])
def test_a_damaged_part_is_refused_by_name(edges, out, column, reader):
    zero_some_bytes(out, column)
    read = {
        "similar": lambda: similar(out),
        "follow": lambda: embed(edges, follow=out),
        "save": lambda: load(out).save(out.parent / "copy"),
    }
    with pytest.raises(InputError, match=r"part-00000\.parquet"):
        read[reader]()


@pytest.mark.parametrize("column", ["density", None])
def test_a_damaged_result_is_not_current(edges, out, column):
    whole = pd.read_parquet(out)
    zero_some_bytes(out, column)
    embed(edges, 2, out=out, overwrite=True)
    pd.testing.assert_frame_equal(pd.read_parquet(out), whole)


def test_a_result_without_checksums_is_still_current(edges, out):
    edit_manifest(out, lambda manifest: manifest["parts"][0].pop("checksum"))
    assert "checksum" not in embed(edges, 2, out=out).manifest["parts"][0]


def test_a_manifest_that_lacks_a_key_is_blamed_and_is_not_current(edges, out):
    edit_manifest(out, lambda manifest: manifest.pop("eigenvalues"))
    with pytest.raises(InputError, match=r"_manifest\.json lacks the key 'eigenvalues'"):
        np.asarray(load(out).eigenvalues)
    assert len(embed(edges, 2, out=out, overwrite=True).eigenvalues) == 2


def test_a_result_that_is_replaced_under_a_job_is_not_mixed_in(out, monkeypatch):
    other = embed(graphs.tangle(seed=1), 2)
    compute = similar_workflow.FindSimilar.compute

    def replace_first(*arguments):
        other.save(out, overwrite=True)
        return compute(*arguments)

    monkeypatch.setattr(similar_workflow.FindSimilar, "compute", replace_first)
    with pytest.raises(InputError, match="has changed since its result was opened"):
        similar(out)


def test_appledouble_files_do_not_stop_an_overwrite(edges, out):
    (out / "._part-00000.parquet").write_bytes(b"\0\5\x16\7")
    assert len(embed(edges, 3, out=out, overwrite=True).eigenvalues) == 3
