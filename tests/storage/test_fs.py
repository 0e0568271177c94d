import os

import fsspec
import pytest
from fsspec.implementations.arrow import ArrowFSWrapper
from pyarrow.fs import LocalFileSystem

from dask_dirembed import InputError, embed, read_graph
from dask_dirembed.storage import fs
from tests import graphs
from tests.storage.conftest import asks, once


@pytest.mark.parametrize("name", ["run[1]", "run?", "r*"])
@pytest.mark.parametrize("on_a_store", [False, True])
def test_a_path_is_not_a_glob_pattern(store, tmp_path, on_a_store, name):
    root = "s3://bucket/a" if on_a_store else tmp_path.as_posix()
    for folder in (name, "run1", f"{name}-2"):
        fs.write_bytes(f"{root}/{folder}/x", folder.encode())
    fs.copy(f"{root}/{name}/x", f"{root}/{name}/y")
    assert fs.read_bytes(f"{root}/{name}/y") == name.encode()
    assert fs.listing(f"{root}/{name}") == {"x": len(name), "y": len(name)}
    fs.remove(f"{root}/{name}")
    assert set(fs.listing(root)) == {"run1", f"{name}-2"}


def test_a_local_path_is_no_chain_of_urls(tmp_path):
    assert fs.locate(f"{tmp_path}/a::b/c")[1] == f"{tmp_path}/a::b/c"


def test_a_delete_that_fails_temporarily_is_retried(store):
    store.files.pipe({"bucket/a/x": b"1", "bucket/a/y": b"2"})
    store.fail(once(asks("DELETE", "a/y")), 500, "InternalError")
    fs.remove("s3://bucket/a")
    assert not store.names()


def test_a_delete_that_is_refused_raises(store):
    store.files.pipe({"bucket/a/x": b"1", "bucket/a/y": b"2"})
    store.fail(asks("DELETE", "a/y"), 403, "AccessDenied")
    with pytest.raises(OSError, match=r"cannot remove s3://bucket/a \(AccessDenied"):
        fs.remove("s3://bucket/a")


def test_a_delete_that_is_refused_on_a_disk_raises(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError("read-only")

    (tmp_path / "x").touch()
    monkeypatch.setattr(os, "unlink", refuse)
    with pytest.raises(OSError, match=r"cannot remove .*read-only"):
        fs.remove(str(tmp_path))


class Folders(ArrowFSWrapper):
    protocol = "folders"

    def __init__(self):
        super().__init__(LocalFileSystem())


@pytest.mark.parametrize(
    ("url", "reason"),
    [("abfs://box/a", "Azure"), ("folders://{}/a", "not supported"), ("memory://a::b", "chain")],
)
def test_stores_that_cannot_hold_a_job_are_refused(tmp_path, url, reason):
    fsspec.register_implementation("folders", Folders, clobber=True)
    url = url.format(tmp_path)
    for places in ({"out": url}, {"out": tmp_path / "out", "work_dir": url}):
        with pytest.raises(InputError, match=reason):
            embed(graphs.dag(), **places)
    with pytest.raises(InputError, match=reason):
        read_graph(graphs.dag(), work_dir=url)
    assert not list(tmp_path.iterdir())
