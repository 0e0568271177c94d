import pytest

from dask_dirembed import embed
from dask_dirembed.results.publish import Draft
from tests import graphs


@pytest.mark.parametrize("published", [True, False])
def test_a_current_result_clears_only_its_own_work(tmp_path, monkeypatch, published):
    edges, out = tmp_path / "edges.parquet", tmp_path / "out"
    graphs.edge_table(graphs.tangle()).to_parquet(edges)
    embed(edges, 2, out=out)
    publish = Draft.publish

    def interrupted(draft, manifest):
        if published:
            publish(draft, manifest)
        raise KeyboardInterrupt

    monkeypatch.setattr(Draft, "publish", interrupted)
    with pytest.raises(KeyboardInterrupt):
        embed(edges, 3, out=out, overwrite=True)
    assert list(tmp_path.glob(".out.work/*.checkpoint"))
    embed(edges, 3 if published else 2, out=out)
    assert (tmp_path / ".out.work").exists() != published
