import queue
import sys
import uuid

import pytest

from dask_dirembed.runtime.comm import local_socket
from dask_dirembed.runtime.comm.local_socket import LocalConnection, LocalListener

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs abstract sockets")


@pytest.fixture
def listener():
    name, arrived = uuid.uuid4().hex, queue.Queue()
    opened = LocalListener(name, lambda *message: arrived.put(message))
    yield name, arrived
    opened.close()


def test_messages_of_any_size_arrive_in_order(listener):
    name, arrived = listener
    connection, messages = LocalConnection.to(name), [b"", b"x", bytes(range(256)) * 100_000]
    for step, message in enumerate(messages):
        connection.send(step, 7, [b"head", message], lambda: None)
    connection.close()
    assert [arrived.get(timeout=20) for _ in messages] == [
        (step, 7, [b"head", message]) for step, message in enumerate(messages)
    ]


def test_there_is_no_local_connection_to_another_machine_or_user(listener, monkeypatch):
    assert LocalConnection.to(uuid.uuid4().hex) is None
    monkeypatch.setattr(local_socket.os, "geteuid", lambda: -5)
    assert LocalConnection.to(listener[0]) is None
