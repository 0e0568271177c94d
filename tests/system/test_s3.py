import json
import os
import shutil
import subprocess
import sys
from contextlib import suppress

import boto3
import pandas as pd
import psutil
import pytest
import s3fs
from deltalake import write_deltalake

from tests.commands.recommend.cases import clubs, frame
from tests.helpers import Job, dirembed, eventually, verify
from tests.system.slurm import free_port

pytestmark = pytest.mark.system
KEY, SECRET = "AKIAMADEUPFORTHETEST", "made-up-secret-for-the-test"
on_moto = pytest.mark.parametrize("s3", ["moto"], indirect=True)
on_minio = pytest.mark.parametrize("s3", ["minio"], indirect=True)


class Bucket:
    def __init__(self, endpoint):
        self.files = s3fs.S3FileSystem(
            key=KEY, secret=SECRET, endpoint_url=endpoint, use_listings_cache=False
        )
        self.endpoint = endpoint
        self.environment = {x: os.environ[x] for x in os.environ if not x.startswith("AWS_")} | {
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

    def names(self, folder):
        return {key.removeprefix("bucket/") for key in self.files.find(f"bucket/{folder}")}

    def is_ready(self):
        with suppress(OSError):
            self.files.mkdirs("bucket", exist_ok=True)
            return True


@pytest.fixture(scope="module", params=["moto", "minio"])
def s3(request, roads, tmp_path_factory):
    port = free_port()
    command = [sys.executable, "-m", "moto.server", "--host", "127.0.0.1", "--port", str(port)]
    if request.param == "minio":
        if not shutil.which("minio"):
            pytest.skip("minio is not on the PATH")
        home = tmp_path_factory.mktemp("minio")
        command = ["minio", "server", home / "data", "--certs-dir", home / "certs"]
        command += ["--address", f"127.0.0.1:{port}"]
    settings = {"ROOT_USER": KEY, "ROOT_PASSWORD": SECRET, "UPDATE": "off", "BROWSER": "off"}
    environment = os.environ | {f"MINIO_{name}": value for name, value in settings.items()}
    silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, env=environment, **silent) as server:
        try:
            eventually(lambda: psutil.Process(server.pid).net_connections())
            bucket = Bucket(f"http://127.0.0.1:{port}")
            eventually(bucket.is_ready)
            bucket.files.put(f"{roads}/", "bucket/edges/", recursive=True)
            yield bucket
        finally:
            server.terminate()


@pytest.fixture
def ring(tmp_path):
    pd.DataFrame({"src": range(12), "dst": [*range(1, 12), 0]}).to_parquet(tmp_path / "ring")
    return tmp_path / "ring"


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


def test_a_killed_run_releases_its_lock_and_is_resumed(s3, roads, tmp_path):
    flags = ["s3://bucket/edges/*.parquet", "-o", "s3://bucket/b/out"]
    with Job(*flags, env=s3.environment) as job:
        job.until("stage: solve")
        job.process.suspend()
        assert "Another run" in s3.embed(*flags, status=4).stderr
    assert "resuming from a checkpoint" in s3.embed(*flags).stderr
    verify(roads, s3.download("b/out", tmp_path / "out"))


@on_moto
def test_failures_are_explained_without_credentials(s3, roads, tmp_path):
    assert (
        "in the environment"
        in s3.embed(f"s3://{KEY}:{SECRET}@bucket/x", "-o", tmp_path, status=2).stderr
    )
    assert "bucket" in s3.embed(roads, "-o", "s3://no-such-bucket/out", status=4).stderr


@on_minio
def test_a_delta_table_on_an_endpoint_without_tls(s3, ring, tmp_path):
    write_deltalake(tmp_path / "delta", pd.read_parquet(ring))
    s3.files.put(f"{tmp_path}/delta/", "bucket/delta/", recursive=True)
    done = dirembed("inspect", "s3://bucket/delta", "--json", env=s3.environment)
    assert json.loads(done.stdout)["counts"]["edges"] == 12


def test_brackets_in_an_output_path_are_not_a_glob(s3, ring):
    s3.files.pipe("bucket/c/run1/.out.work/build.checkpoint", b"another job's")
    s3.embed(ring, "-o", "s3://bucket/c/run[1]/out")
    left = {name for name in s3.names("c") if not name.startswith("c/run[1]/out/")}
    assert left == {"c/run1/.out.work/build.checkpoint"}


@on_moto
def test_a_temporary_result_is_gone_after_exit(s3, ring):
    # A client looks a host's name up again after 10 s, and so also as Python exits.
    by_name = {"AWS_ENDPOINT_URL": s3.endpoint.replace("127.0.0.1", "localhost")}
    script = f"""import time, dask_dirembed
print(dask_dirembed.embed({str(ring)!r}, work_dir="s3://bucket/d").path)
time.sleep(13)"""
    done = subprocess.run(
        [sys.executable, "-c", script], env=s3.environment | by_name, capture_output=True, text=True
    )
    assert done.stdout.startswith("s3://bucket/d/"), done.stderr
    assert not s3.names("d"), done.stderr


@on_minio  # which enforces policies
def test_a_role_that_may_not_delete_leaves_one_result_and_no_lasting_lock(s3, ring, tmp_path):
    rights = ["s3:GetObject", "s3:PutObject", "s3:ListBucket", "s3:AbortMultipartUpload"]
    statement = {"Effect": "Allow", "Action": rights, "Resource": "arn:aws:s3:::bucket*"}
    sts = boto3.Session(KEY, SECRET, region_name="us-east-1").client(
        "sts", endpoint_url=s3.endpoint
    )
    role = sts.assume_role(
        RoleArn="arn:aws:iam::0:role/writer",
        RoleSessionName="writer",
        Policy=json.dumps({"Version": "2012-10-17", "Statement": [statement]}),
    )["Credentials"]
    environment = s3.environment | {
        "AWS_ACCESS_KEY_ID": role["AccessKeyId"],
        "AWS_SECRET_ACCESS_KEY": role["SecretAccessKey"],
        "AWS_SESSION_TOKEN": role["SessionToken"],
    }
    flags = [ring, "-o", "s3://bucket/e/out", "--work-dir", tmp_path]
    assert "cannot remove" in dirembed("embed", *flags, env=environment).stderr
    first = s3.names("e/out")
    flags += ["-d", 2, "--overwrite"]
    assert "Access Denied" in dirembed("embed", *flags, env=environment, status=4).stderr
    assert s3.names("e/out") == first
    s3.embed(*flags)
    assert len(s3.names("e")) == 2


@on_moto
def test_recommendations_and_nearest_nodes_are_the_same_on_s3(s3, tmp_path):
    frame(clubs(n=100, size=10)).to_parquet(edges := tmp_path / "edges.parquet")
    s3.embed(edges, "-o", stored := "s3://bucket/queries/embedding")
    for name, arguments in {
        "recommendations": ["recommend", edges],
        "scores": ["recommend", edges, "--pairs", edges],
        "nearest": ["similar", stored],
    }.items():
        for out in (f"s3://bucket/queries/{name}", tmp_path / name):
            dirembed(*arguments, "-o", out, env=s3.environment)
        copy = s3.download(f"queries/{name}", tmp_path / f"{name}-copy")
        pd.testing.assert_frame_equal(pd.read_parquet(copy), pd.read_parquet(tmp_path / name))
