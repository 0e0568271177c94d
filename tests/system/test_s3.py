import json
import os
import subprocess
import sys

import pandas as pd
import psutil
import pytest
import s3fs

from tests.helpers import Job, dirembed, eventually, verify
from tests.system.slurm import free_port

pytestmark = pytest.mark.system
KEY, SECRET = "AKIAMADEUPFORTHETEST", "made-up-secret-for-the-test"


class Bucket:
    def __init__(self, endpoint):
        self.files = s3fs.S3FileSystem(
            key=KEY, secret=SECRET, endpoint_url=endpoint, use_listings_cache=False
        )
        self.environment = os.environ | {
            "AWS_ACCESS_KEY_ID": KEY,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_ENDPOINT_URL": endpoint,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
        }

    def embed(self, *arguments, **options):
        done = dirembed("embed", *arguments, env=self.environment, **options)
        assert SECRET not in done.stdout + done.stderr
        return done

    def download(self, folder, target):
        self.files.get(f"bucket/{folder}/", f"{target}/", recursive=True)
        return target


@pytest.fixture(scope="module")
def s3(roads):
    port = free_port()
    command = [sys.executable, "-m", "moto.server", "--host", "127.0.0.1", "--port", str(port)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
        try:
            eventually(lambda: psutil.Process(server.pid).net_connections())
            bucket = Bucket(f"http://127.0.0.1:{port}")
            bucket.files.mkdir("bucket")
            bucket.files.put(f"{roads}/", "bucket/edges/", recursive=True)
            yield bucket
        finally:
            server.terminate()


def test_input_output_and_work_directory(s3, roads, tmp_path):
    flags = ["s3://bucket/edges", "-o", "s3://bucket/a/out", "--work-dir", "s3://bucket/a/work"]
    flags += ["--workers", 2, "--partitions", 3, "--json"]
    s3.embed(*flags)
    manifest = verify(roads, s3.download("a/out", tmp_path / "first"))
    assert SECRET not in json.dumps(manifest)
    assert KEY not in json.dumps(manifest)
    assert json.loads(s3.embed(*flags).stdout)["status"] == "current"
    assert "--overwrite" in s3.embed(*flags, "-d", 2, status=2).stderr

    s3.embed(*flags, "-d", 2, "--overwrite", "--warm-start", "s3://bucket/a/out")
    assert (
        min(verify(roads, s3.download("a/out", tmp_path / "second"))["warm_start"]["correlations"])
        > 0.99
    )
    assert len(pd.read_parquet(tmp_path / "second")) == manifest["counts"]["nodes"]
    assert {path.split("/")[2] for path in s3.files.find("bucket/a")} == {"out"}

    script = """import dask_dirembed
result = dask_dirembed.load("s3://bucket/a/out")
result.save("copy")
print(result.field.compute().shape[1])"""
    done = subprocess.run(
        [sys.executable, "-c", script], env=s3.environment, cwd=tmp_path, capture_output=True
    )
    assert done.stdout == b"2\n", done.stderr
    verify(roads, tmp_path / "copy")


def test_a_killed_run_holds_the_output_no_longer_and_is_resumed(s3, roads, tmp_path):
    flags = ["s3://bucket/edges/*.parquet", "-o", "s3://bucket/b/out"]
    with Job(*flags, env=s3.environment) as job:
        job.until("stage: solve")
        job.process.suspend()
        assert "Another run" in s3.embed(*flags, status=4).stderr
    assert "resuming from a checkpoint" in s3.embed(*flags).stderr
    verify(roads, s3.download("b/out", tmp_path / "out"))


def test_failures_are_explained_without_credentials(s3, roads, tmp_path):
    assert (
        "in the environment"
        in s3.embed(f"s3://{KEY}:{SECRET}@bucket/x", "-o", tmp_path, status=2).stderr
    )
    assert "bucket" in s3.embed(roads, "-o", "s3://no-such-bucket/out", status=4).stderr
