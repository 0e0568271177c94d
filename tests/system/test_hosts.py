import os
import shutil
import sys

import pandas as pd
import pytest
from distributed import Security

from jobs.hosts import Hosts
from tests.helpers import Job, verify
from tests.system.example_graphs import generate_edges

pytestmark = pytest.mark.system


@pytest.fixture
def hosts():
    if not os.environ.get("CI") and (os.geteuid() or not shutil.which("ip")):
        pytest.skip("network namespaces need root, and the packages that .ci/run installs")
    with Hosts(4) as hosts:
        yield hosts


def start_cluster(hosts, *arguments, **keywords):
    """Returns the job's flags."""
    return "--scheduler", hosts.start_cluster(*arguments, **keywords), "--partitions", 6


def test_three_hosts_over_tls(hosts, roads, tmp_path):
    keys = Security.temporary()
    hosts.env |= {"DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION": "True"}
    for name, text in (("cert", keys.tls_worker_cert), ("key", keys.tls_worker_key)):
        (tmp_path / name).write_text(text)
        for role in ("SCHEDULER", "WORKER", "CLIENT"):
            hosts.env[f"DASK_DISTRIBUTED__COMM__TLS__{role}__{name.upper()}"] = str(tmp_path / name)
    hosts.env["DASK_DISTRIBUTED__COMM__TLS__CA_FILE"] = str(tmp_path / "cert")
    flags = start_cluster(hosts, [1, 2, 3], "tls")
    hosts.run(0, "dirembed", "embed", roads, "-o", tmp_path / "out", *flags)
    assert verify(roads, tmp_path / "out")["compute"]["workers"] == 3
    assert all(hosts.bytes_sent(host) > 100_000 for host in (1, 2, 3))


def test_a_cable_is_pulled_during_the_solve(hosts, smaller_roads, tmp_path):
    hosts.env |= {"DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": "11s"}  # the least that Dask takes
    flags = *start_cluster(hosts, [1, 2]), "--solver", "lanczos"
    with Job(smaller_roads, "-o", tmp_path / "out", *flags, on=hosts.on(0), env=hosts.env) as job:
        job.until(r"iteration \d\d")
        hosts.pull_cable(2)
        assert job.finish() == 0, job.log
    assert "a worker was lost" in job.log
    assert verify(smaller_roads, tmp_path / "out")["compute"]["workers"] == 1


def test_no_folder_is_shared_and_everything_is_on_s3(hosts, roads, tmp_path):
    hosts.env |= {
        "AWS_ACCESS_KEY_ID": "made-up",
        "AWS_SECRET_ACCESS_KEY": "made-up",
        "AWS_ENDPOINT_URL": f"http://{hosts.address(3)}:9000",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "TMPDIR": str(tmp_path),
    }
    hosts.start(3, sys.executable, "-m", "moto.server", "--host", hosts.address(3), "--port", 9000)
    # Each worker gets an empty disk in place of the folder that holds all of the test's files.
    hide = f'mount -t tmpfs tmpfs {tmp_path.parent} && mkdir {tmp_path} && exec "$@"'
    flags = start_cluster(hosts, [1, 2], wrapper=["sh", "-c", hide, "sh"])

    def on_s3(code):
        hosts.run(0, sys.executable, "-c", f"import s3fs; s3 = s3fs.S3FileSystem(); {code}")

    on_s3(f"s3.mkdir('bucket'); s3.put('{roads}/', 'bucket/edges/', recursive=True)")
    hosts.run(0, "dirembed", "embed", "s3://bucket/edges", "-o", "s3://bucket/out", *flags)
    on_s3(f"s3.get('bucket/out/', '{tmp_path}/out/', recursive=True)")
    assert verify(roads, tmp_path / "out")["compute"]["workers"] == 2

    # Many row groups, each far smaller than a reader's usual read-ahead.
    edges = tmp_path / "edges.parquet"
    social = generate_edges(tmp_path / "social", "social", 250_000)
    pd.read_parquet(social).to_parquet(edges, row_group_size=200_000)
    on_s3(f"s3.put('{edges}', 'bucket/social.parquet')")
    before = hosts.bytes_sent(3)
    hosts.run(0, "dirembed", "inspect", "s3://bucket/social.parquet")
    assert hosts.bytes_sent(3) - before < 1.2 * edges.stat().st_size
