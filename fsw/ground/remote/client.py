"""Sends one command to a run."""

import json
import time
from collections.abc import Mapping
from typing import Any

import zmq

from drivers.errors import RigUnreachable
from drivers.runtime.endpoints import connect_to
from fsw.ground.remote.protocol import VERSION, endpoint_of
from hil_configs.errors import InputError


def send_command(endpoint: str | int, command: Mapping[str, Any], timeout_s: float = 5.0) -> dict[str, Any]:
    """Returns the run's reply, with `accepted` and `text`. Raises ConnectionError if none comes in time.

    Each command has a connection of its own: it waits behind no other, and a later run never receives it.
    """
    endpoint, deadline_s = endpoint_of(endpoint), time.monotonic() + timeout_s
    socket: zmq.Socket = zmq.Context.instance().socket(zmq.REQ)
    with socket:
        socket.linger, socket.immediate, socket.sndtimeo = 0, 1, round(1000 * timeout_s)
        try:
            connect_to(socket, endpoint)
            socket.send(json.dumps({"version": VERSION, **command}).encode())
        except zmq.Again:
            raise RigUnreachable(f"no run is answering at {endpoint}, so it was not sent") from None
        except zmq.ZMQError as error:
            raise InputError(f"{endpoint}: {error.strerror}; give a port or tcp://HOST:PORT") from None
        if not socket.poll(round(1000 * max(0.1, deadline_s - time.monotonic()))):
            raise RigUnreachable(
                f"the run gave no answer within {timeout_s:.3g} s; the command may still act"
            )
        try:
            reply = json.loads(socket.recv())
        except ValueError:
            reply = None
    if not isinstance(reply, dict) or "accepted" not in reply:
        raise RigUnreachable(f"what answers at {endpoint} is not a run's command socket")
    return reply
