"""A mock S3 server (moto) on loopback, which counts requests and the bytes that they transfer."""

import logging
import os
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch


@contextmanager
def counting_store() -> Iterator[tuple[str, Counter[str]]]:
    """Yield an empty folder's URL, and the counts. Child processes inherit the server's address."""
    from moto.moto_server.werkzeug_app import create_backend_app
    from werkzeug import Request, Response
    from werkzeug.serving import make_server

    moto = create_backend_app("s3")
    counts = Counter[str]()
    counting = threading.Lock()

    @Request.application
    def serve(request: Any) -> Response:
        reply = Response.from_app(moto, request.environ, buffered=True)
        with counting:
            counts.update(
                requests=1, fetched=len(reply.get_data()), sent=request.content_length or 0
            )
        return reply

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    moto.test_client().put("/bucket")
    server = make_server("127.0.0.1", 0, serve, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    environment = {key: x for key, x in os.environ.items() if not key.startswith("AWS_")} | {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.server_port}",
        "AWS_ACCESS_KEY_ID": "made-up",
        "AWS_SECRET_ACCESS_KEY": "made-up",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    try:
        with patch.dict(os.environ, environment, clear=True):
            yield "s3://bucket/work", counts
    finally:
        server.shutdown()
