import json
import shutil
import subprocess
import sys
from pathlib import Path

import kubernetes_validate
import pytest
import yaml

from tests.helpers import ROOT, dirembed

pytestmark = pytest.mark.system


def test_the_nightly_job_over_three_nights(tmp_path):
    def night():
        return json.loads(
            dirembed("embed", "--config", ROOT / "jobs/nightly.toml", cwd=tmp_path).stdout
        )

    dirembed("generate", "roads", "-o", tmp_path)
    assert "warm_start" not in night()
    assert night()["status"] == "current"
    dirembed("generate", "roads", "-o", tmp_path, "--seed", 1, "--overwrite")
    assert len(night()["warm_start"]["correlations"]) == 8
    assert night()["status"] == "current"


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_units(tmp_path):
    for unit in ROOT.glob("deploy/dirembed.*"):
        text = unit.read_text().replace("/opt/dirembed/bin", str(Path(sys.executable).parent))
        (tmp_path / unit.name).write_text(text)
    done = subprocess.run(["systemd-analyze", "verify", *tmp_path.iterdir()], capture_output=True)
    assert done.returncode == 0, done.stderr
    assert b"dirembed" not in done.stderr


def test_the_cron_job_follows_the_kubernetes_schema():
    job = yaml.safe_load((ROOT / "deploy/cronjob.yaml").read_text())
    kubernetes_validate.validate(job, "1.31", strict=True)
    job["spec"]["concurrencyPolicies"] = "Forbid"
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(job, "1.31", strict=True)
