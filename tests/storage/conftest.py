import os
import threading
from collections import Counter

import pytest
import s3fs
from moto.moto_server.werkzeug_app import create_backend_app
from werkzeug import Request, Response
from werkzeug.serving import WSGIRequestHandler, make_server

from dask_dirembed.storage import lock


class Store:
    """A bucket on a moto server in this process, which fails the requests that it is told to."""

    def __init__(self):
        self._moto = create_backend_app("s3")
        self.faults = []
        self.fetched = Counter()

    @Request.application
    def __call__(self, request):
        for applies, status, code, after_doing_it in self.faults:
            if applies(request):
                if after_doing_it:
                    Response.from_app(self._moto, request.environ, buffered=True)
                return Response(
                    f"<Error><Code>{code}</Code><Message>{code}</Message></Error>", status
                )
        reply = Response.from_app(self._moto, request.environ, buffered=True)
        if request.method == "GET" and reply.status_code < 300 and not request.args:
            size = int(reply.headers.get("Content-Range", "").partition("/")[2] or len(reply.data))
            self.fetched[request.path, size] += len(reply.data)
        return reply

    def fail(self, applies, status, code, after_doing_it=False):
        self.faults.append((applies, status, code, after_doing_it))

    def names(self, folder=""):
        root = f"bucket/{folder}".rstrip("/")
        return {key.removeprefix(f"{root}/") for key in self.files.find(root)}


class Quiet(WSGIRequestHandler):
    def log(self, *_):
        pass


def asks(method, part):
    return lambda request: request.method == method and part in request.full_path


def once(applies):
    matched = []
    return lambda request: not matched and applies(request) and not matched.append(request)


@pytest.fixture(scope="module")
def _server():
    store = Store()
    server = make_server("127.0.0.1", 0, store, threaded=True, request_handler=Quiet)
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    store.url = f"http://127.0.0.1:{server.server_port}"
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        for name, value in {
            "ENDPOINT_URL": store.url,
            "ALLOW_HTTP": "true",
            "ACCESS_KEY_ID": "made-up",
            "SECRET_ACCESS_KEY": "made-up",
            "DEFAULT_REGION": "us-east-1",
            "EC2_METADATA_DISABLED": "true",
            "CONFIG_FILE": os.devnull,
            "SHARED_CREDENTIALS_FILE": os.devnull,
            "MAX_ATTEMPTS": "2",
        }.items():
            patch.setenv(f"AWS_{name}", value)
        s3fs.S3FileSystem.clear_instance_cache()
        store.files = s3fs.S3FileSystem(use_listings_cache=False)
        store.files.mkdirs("bucket", exist_ok=True)
        yield store
    s3fs.S3FileSystem.clear_instance_cache()
    server.shutdown()


@pytest.fixture
def store(_server):
    yield _server
    _server.faults.clear()
    _server.fetched.clear()
    for name in _server.names():
        _server.files.rm_file(f"bucket/{name}")


@pytest.fixture(autouse=True)
def _short_waits(monkeypatch):
    monkeypatch.setattr(lock, "_SETTLING_SECONDS", 0.02)
