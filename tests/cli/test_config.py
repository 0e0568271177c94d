import json

import pytest

from tests import graphs
from tests.cli.in_process import dirembed_in_process

JOB = 'edges = "edges.parquet"\nout = "out"\n'


def test_flags_win_over_the_file(tmp_path):
    graphs.edge_table(graphs.tangle()).to_parquet(tmp_path / "edges.parquet")
    text = JOB + "dimensions = 5\nalpha = 0.5\nself-loops = 'keep'\nunweighted = true\njson = true"
    text += "\ncluster = 'absent.yaml'"
    (tmp_path / "job.toml").write_text(text, "utf-8-sig")
    done = dirembed_in_process(
        "embed", "--config", "job.toml", "-d", 3, "--weighted", "--threads", 1, cwd=tmp_path
    )
    wanted = {"dimensions": 3, "alpha": 0.5, "self_loops": "keep", "unweighted": False}
    assert wanted.items() <= json.loads(done.stdout)["parameters"].items()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("dimension = 5", "Did you mean 'dimensions'"),
        ("dimensions = 2.5", "--dimensions"),
        ("[solver]\ntol = 1", "single value"),
        ("alpha = one", "line 3"),
    ],
)
def test_mistakes(tmp_path, text, message):
    (tmp_path / "job.toml").write_text(JOB + text)
    assert (
        message
        in dirembed_in_process("embed", "--config", "job.toml", cwd=tmp_path, status=2).stderr
    )
