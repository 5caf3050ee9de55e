"""ZeroMQ addresses: those that a user gives, and private ones for talking to a child process."""

import errno
import os
import shutil
import socket as sockets
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

import zmq

MAX_IPC_PATH = 100  # the operating system's limit, less a margin


def bind_to(socket: zmq.Socket, endpoint: str) -> None:
    """Raises ZMQError. Left to itself, ZeroMQ replaces whatever is at an ipc:// path."""
    path = endpoint.removeprefix("ipc://")
    if path != endpoint and os.path.lexists(path):
        if not stat.S_ISSOCK(os.lstat(path).st_mode):
            raise zmq.ZMQError(errno.EEXIST)
        if _is_listened_to(path):
            raise zmq.ZMQError(errno.EADDRINUSE)
    socket.ipv6 = "://[" in endpoint
    socket.bind(endpoint)


def connect_to(socket: zmq.Socket, endpoint: str) -> None:
    socket.ipv6 = "://[" in endpoint
    socket.connect(endpoint)


def _is_listened_to(path: str) -> bool:
    """Only a refusal shows that the socket was left by a process that has gone."""
    with sockets.socket(sockets.AF_UNIX) as knock:
        knock.setblocking(False)
        return knock.connect_ex(path) != errno.ECONNREFUSED


@contextmanager
def bound_privately(socket: zmq.Socket) -> Iterator[str]:
    """Bind where no other run can collide: a socket file in a private folder, else a free loopback port."""
    folder = tempfile.mkdtemp(prefix="gyrostat-")
    try:
        usable = (
            os.name == "posix" and zmq.has("ipc") and len(folder.encode()) + len("/socket") < MAX_IPC_PATH
        )
        socket.bind(f"ipc://{folder}/socket" if usable else "tcp://127.0.0.1:*")
        yield socket.getsockopt_string(zmq.LAST_ENDPOINT)
    finally:
        shutil.rmtree(folder, ignore_errors=True)
