import io
import pickle
import zipfile

import pandas as pd
import pytest

from dask_dirembed import ClusterError, InputError, read_graph
from dask_dirembed.io.files import File
from dask_dirembed.io.formats.discovery import find_files
from dask_dirembed.io.formats.parquet import open_parquet
from dask_dirembed.runtime.failures import converting_storage_errors, expected_failures
from dask_dirembed.storage.lock import locked
from dask_dirembed.storage.workdir import work_directory
from tests.storage.conftest import asks

EDGES = pd.DataFrame({"src": [0, 1, 2], "dst": [1, 2, 0]})


@pytest.mark.parametrize(
    ("method", "status", "code"),
    [
        ("GET", 400, "ExpiredToken"),
        ("GET", 400, "TokenRefreshRequired"),
        ("GET", 403, "AccessDenied"),
        ("HEAD", 403, ""),
    ],
)
def test_the_store_is_blamed_and_not_the_file(store, method, status, code):
    store.files.pipe("bucket/e.parquet", EDGES.to_parquet())
    store.fail(asks(method, "e.parquet"), status, code)
    with pytest.raises(ClusterError, match=code or "Forbidden"), expected_failures():
        open_parquet(File.at("s3://bucket/e.parquet"), "e")


@pytest.mark.usefixtures("on_threads")
@pytest.mark.parametrize("name", ["e.csv.gz", "e.zip"])
def test_the_store_is_also_blamed_for_a_failure_in_a_task(store, tmp_path, name, monkeypatch):
    EDGES.to_csv(tmp_path / name, index=False)
    store.files.put_file(tmp_path / name, f"bucket/{name}")
    monkeypatch.setattr(
        "dask_dirembed.runtime.preflight.Requirements.check_all",
        lambda *_: store.fail(asks("GET", name), 400, "ExpiredToken"),
    )
    with pytest.raises(ClusterError, match="ExpiredToken"):
        read_graph(f"s3://bucket/{name}")


def test_a_failure_that_a_library_hides_is_found_and_can_be_pickled():
    class Slow(io.BytesIO):
        def read(self, *_):
            raise TimeoutError("no reply")

    def task():
        try:
            zipfile.ZipFile(Slow(bytes(100)))
        except zipfile.BadZipFile:
            raise InputError("It is damaged.") from None

    with pytest.raises(ClusterError, match="no reply") as raised:
        converting_storage_errors(task)
    assert raised.value.__context__ is None
    assert pickle.loads(pickle.dumps(raised.value)).exit_status == 4


def test_a_damaged_file_is_still_blamed_while_the_caller_handles_a_timeout(store):
    store.files.pipe("bucket/e.parquet", EDGES.to_parquet()[:-9])
    try:
        raise TimeoutError
    except TimeoutError:
        with pytest.raises(InputError, match="damaged"), expected_failures():
            open_parquet(File.at("s3://bucket/e.parquet"), "e")


def test_a_table_whose_log_cannot_be_listed_is_not_read_as_plain_files(store):
    store.files.pipe("bucket/t/e.parquet", EDGES.to_parquet())
    store.fail(asks("GET", "_delta_log"), 400, "ExpiredToken")
    with pytest.raises(ClusterError, match="ExpiredToken"), expected_failures():
        find_files(["s3://bucket/t/e.parquet"])


def test_the_store_is_blamed_for_a_log_that_deltalake_cannot_fetch(store, tmp_path):
    pytest.importorskip("deltalake").write_deltalake(tmp_path, EDGES)
    store.files.put(f"{tmp_path}/", "bucket/t/", recursive=True)
    store.fail(asks("GET", "00.json"), 400, "ExpiredToken")
    with pytest.raises(ClusterError, match="ExpiredToken"), expected_failures():
        find_files(["s3://bucket/t"])


@pytest.mark.parametrize(("status", "kind"), [(503, ClusterError), (404, InputError)])
def test_a_web_servers_503_is_not_a_missing_file(store, status, kind):
    store.fail(lambda _: True, status, "")
    with pytest.raises(kind), expected_failures():
        find_files([f"{store.url}/e.csv"])


def test_an_outage_costs_no_checkpoint(tmp_path):
    def job():
        with locked(f"{tmp_path}/out") as lock, work_directory(lock, None, True, ""):
            (tmp_path / ".out.work/read.checkpoint").touch()
            raise InputError("It is damaged.") from TimeoutError()

    with pytest.raises(ClusterError), expected_failures():
        job()
    assert (tmp_path / ".out.work/read.checkpoint").exists()
