"""No output lies where a later reader of a result or of an input would find it."""

import pytest

from dask_dirembed import InputError, embed, fates, similar
from dask_dirembed.results.nesting import refuse_inside_inputs
from tests import graphs


@pytest.mark.parametrize("inside", ["nearest", "deep/down"])
def test_an_output_inside_a_result_is_refused(tmp_path, inside):
    result = embed(graphs.dag(), 2, out=tmp_path / "out")
    for write in (lambda out: similar(result, out=out), result.save):
        with pytest.raises(InputError, match="inside the result"):
            write(tmp_path / "out" / inside)
    assert len(list((tmp_path / "out").iterdir())) == 2


@pytest.mark.parametrize(
    ("edges", "out", "found"),
    [
        ("/data", "/data/out", True),
        ("/data/*", "/data/out", True),
        ("/data/**/*.parquet", "/data/a/out", True),
        ("/data", "/data/_out", False),
        ("/data", "/data-out", False),
        ("/data/*.parquet", "/data/out", False),
        ("/data/**/*.csv", "/data/out", False),
    ],
)
def test_an_output_is_refused_if_the_input_would_include_it(edges, out, found):
    if found:
        with pytest.raises(InputError, match="inside the input"):
            refuse_inside_inputs(out, "The output", [edges])
    else:
        refuse_inside_inputs(out, "The output", [edges])


def test_jobs_check_their_edges_their_other_tables_and_their_work_directory(tmp_path):
    edges, targets = tmp_path / "edges", tmp_path / "targets"
    for folder, text in ((edges, "src,dst\n0,1\n1,2\n"), (targets, "node,label\n2,end\n")):
        folder.mkdir()
        (folder / "0.csv").write_text(text)
    for where in ({"out": edges / "x"}, {"out": targets / "x"}, {"work_dir": edges / "x"}):
        with pytest.raises(InputError, match="inside the input"):
            fates(edges, targets, **where)
    assert fates(edges, targets, out=edges / "_fates").labels == ["end"]
