import socket

import pytest
import zmq

from drivers.runtime.endpoints import bind_to, connect_to

needs_ipc = pytest.mark.skipif(not zmq.has("ipc"), reason="needs ipc://")


@pytest.fixture
def context():
    context = zmq.Context()
    yield context
    context.destroy(linger=0)


def carries_a_message(context, listener):
    sender = context.socket(zmq.PUSH)
    connect_to(sender, listener.getsockopt_string(zmq.LAST_ENDPOINT))
    sender.send(b"stop")
    return listener.poll(30_000) and listener.recv() == b"stop"


@needs_ipc
def test_a_file_is_never_replaced_by_a_socket(context, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(zmq.ZMQError, match="exists"):
        bind_to(context.socket(zmq.PULL), "ipc://notes")
    assert (tmp_path / "notes").read_text() == "mine"


@needs_ipc
def test_a_live_socket_is_not_taken_over_but_an_abandoned_one_is(context, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with socket.socket(socket.AF_UNIX) as abandoned:
        abandoned.bind("commands")
    first = context.socket(zmq.PULL)
    bind_to(first, "ipc://commands")
    with pytest.raises(zmq.ZMQError, match="in use"):
        bind_to(context.socket(zmq.PULL), "ipc://commands")
    assert carries_a_message(context, first)


def test_the_ipv6_loopback(context):
    try:
        with socket.socket(socket.AF_INET6) as trial:
            trial.bind(("::1", 0))
    except OSError:
        pytest.skip("needs IPv6")
    listener = context.socket(zmq.PULL)
    bind_to(listener, "tcp://[::1]:*")
    assert carries_a_message(context, listener)
