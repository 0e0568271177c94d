"""Files on web servers with various quirks, and in stores that a URL's path does not name."""

import gzip
import re
import tarfile
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pandas as pd
import pytest
from fsspec import AbstractFileSystem

from dask_dirembed import InputError
from dask_dirembed.io.files import File, describe_contents
from tests.io.reading import Read, saved

ROWS = pd.DataFrame({"src": [1, 2, 3], "dst": [2, 3, 1], "weight": [4, 5, 6]})
EDGES = {(1, 2): 4, (2, 3): 5, (3, 1): 6}
CSV = ROWS.to_csv(index=False).encode()
CHANGED = CSV.replace(b"4", b"7")


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        quirks = self.server.quirks
        if (data := self.server.files.get(self.path)) is None:
            self.send_error(403)
            return
        headers = dict(self.server.extra_headers)
        if "compresses" in quirks and "gzip" in self.headers["Accept-Encoding"]:
            data, headers["Content-Encoding"] = gzip.compress(data), "gzip"
        span = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        if span := "no ranges" not in quirks and span:
            data = data[int(span[1]) : int(span[2]) + 1][: 20 if "short" in quirks else None]
        if "no size" not in quirks:
            headers["Content-Length"] = len(data)
        self.send_response(206 if span else 200)
        for header in headers.items():
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(data if self.command == "GET" else b"")

    do_HEAD = do_GET

    def log_message(self, *_):
        pass


@pytest.fixture
def server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files = {"/d/e.csv": CSV, "/d/e.parquet": ROWS.to_parquet()}
        server.quirks, server.extra_headers = "", {}
        server.url = f"http://127.0.0.1:{server.server_port}/d"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize("name", ["e.csv", "e.parquet"])
@pytest.mark.parametrize("quirks", ["", "no ranges", "no ranges, no size", "compresses"])
def test_servers(server, quirks, name):
    server.quirks = quirks
    read = Read(f"{server.url}/{name}")
    assert (read.edges, read.warnings) == (EDGES, "")


def test_a_range_that_is_cut_short(server):
    server.quirks = "short"
    with pytest.raises(InputError, match="Download it"):
        File.at(f"{server.url}/e.csv").read_into(memoryview(bytearray(len(CSV))), 0)


def described(url):
    return describe_contents([File.at(url)])


@pytest.mark.parametrize("header", ["ETag", "Last-Modified", "X-Nothing"])
def test_a_change_that_keeps_the_size(server, header):
    url = f"{server.url}/e.csv"
    server.extra_headers = {header: "1"}
    before = described(url)
    assert described(url) == before
    server.extra_headers, server.files["/d/e.csv"] = {header: "2"}, CHANGED
    assert described(url) != before


def test_a_query_may_choose_the_file_or_only_sign_for_it(server):
    server.extra_headers = {"Last-Modified": "1"}
    server.files = {"/d/e?k=1": CSV, "/d/e?k=2": CSV, "/d/e?k=3": CHANGED}
    first, same, other = (described(f"{server.url}/e?k={k}") for k in (1, 2, 3))
    assert first == same != other


def member(path, data):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("e.csv", data)
    return f"zip://e.csv::{path}"


def test_one_name_in_two_archives(tmp_path):
    urls = [member(tmp_path / "a.zip", CSV), member(tmp_path / "b.zip", CHANGED)]
    assert Read(urls * 2).edges == {(1, 2): 11, (2, 3): 10, (3, 1): 12}
    before = described(urls[0])
    assert described(member(tmp_path / "a.zip", CHANGED)) != before


def test_one_name_on_two_hosts():
    urls = {File(AbstractFileSystem(host=x, port=21), "/e.csv", {}).url for x in "ab"}
    assert urls == {"abstract://a:21/e.csv", "abstract://b:21/e.csv"}


def test_members_of_a_tar_can_be_read_by_parallel_tasks(tmp_path):
    with tarfile.open(tmp_path / "a.tar.gz", "w:gz") as archive:
        for k in range(8):
            rows = "src,dst\n" + "".join(f"{k},{9 + i % 2}\n" for i in range(20_000))
            archive.add(saved(tmp_path, rows), f"{k}.csv")
    edges = Read(f"tar://*.csv::{tmp_path / 'a.tar.gz'}").edges
    assert edges == {(k, i): 10_000 for k in range(8) for i in (9, 10)}
