"""ZeroMQ addresses for talking to a child process."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

import zmq

MAX_IPC_PATH = 100  # the operating system's limit, less a margin


@contextmanager
def bound_privately(socket: zmq.Socket) -> Iterator[str]:
    """Bind where no other run can collide: a socket file in a private folder, else a free loopback port."""
    folder = tempfile.mkdtemp(prefix="gyrostat-")
    try:
        usable = zmq.has("ipc") and len(folder.encode()) + len("/socket") < MAX_IPC_PATH
        socket.bind(f"ipc://{folder}/socket" if usable else "tcp://127.0.0.1:*")
        yield socket.getsockopt_string(zmq.LAST_ENDPOINT)
    finally:
        shutil.rmtree(folder, ignore_errors=True)
