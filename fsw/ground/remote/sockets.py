"""The run's end of the sockets. Nothing here waits for a peer."""

import secrets
from contextlib import ExitStack, suppress
from typing import Any

import msgspec
import zmq

from drivers.runtime.endpoints import bind_to, bound_privately
from fsw.ground.plain import as_plain
from fsw.ground.remote.protocol import MAX_COMMAND_BYTES, VERSION, endpoint_of
from hil_configs.errors import InputError

BACKLOG = 200  # messages kept for a slow peer; the rest are dropped
_NOW, _MORE_NOW = int(zmq.DONTWAIT), int(zmq.DONTWAIT | zmq.SNDMORE)


class Sockets:
    """Both sockets, bound nowhere until asked."""

    def __init__(self) -> None:
        self.run_id = secrets.token_hex(6)
        self.encode = msgspec.json.Encoder(enc_hook=as_plain).encode
        self._stack = ExitStack()
        self._context = zmq.Context()
        self.telemetry, self.commands = self._socket(zmq.PUB), self._socket(zmq.ROUTER)

    def bind(self, socket: zmq.Socket, address: str | int, option: str) -> str:
        try:
            bind_to(socket, endpoint_of(address))
        except zmq.ZMQError as error:
            reason = zmq.strerror(error.errno or 0)
            raise InputError(
                f"{option} {address}: {reason}; give another port or path, or * for a free port"
            ) from None
        return socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def bind_privately(self, socket: zmq.Socket) -> str:
        return self._stack.enter_context(bound_privately(socket))

    def publish(self, topic: bytes, body: dict[str, Any]) -> None:
        self._send(self.telemetry, [topic], body)

    def reply(self, route: list[bytes], body: dict[str, Any]) -> None:
        self._send(self.commands, route, body)

    def close(self) -> None:
        self._context.destroy(linger=300)  # long enough for the last acknowledgement and the summary
        self._stack.close()

    def _send(self, socket: zmq.Socket, frames: list[bytes], body: dict[str, Any]) -> None:
        data = self.encode({"version": VERSION, "run": self.run_id, **body})
        with suppress(zmq.Again):
            for frame in frames:
                socket.send(frame, _MORE_NOW)
            socket.send(data, _NOW)

    def _socket(self, kind: int) -> zmq.Socket:
        socket = self._context.socket(kind)
        socket.sndhwm, socket.rcvhwm, socket.maxmsgsize = BACKLOG, BACKLOG, 16 * MAX_COMMAND_BYTES
        # With a ZAP domain, ZeroMQ turns away peers that speak its first protocol. That one has no
        # greeting, so the HTTP request of any web page could pass for it.
        socket.zap_domain = b"gyrostat"
        return socket
