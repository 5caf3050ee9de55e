"""Serves the page, its data, and its commands, on loopback.

The page polls. A browser allows a server only a few connections, and streams held open by a few tabs would
leave none for the stop button.
"""

import sys
import threading
import time
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from socketserver import TCPServer
from typing import Any
from urllib.parse import parse_qsl, urlsplit

import msgspec

from drivers.runtime.child import Parent
from fsw.ground.console.feed import Feed
from fsw.ground.remote.client import send_command
from fsw.ground.remote.protocol import MAX_COMMAND_BYTES
from hil_configs.errors import InputError

USUAL_PORT = 8750
LOCAL_NAMES = ("127.0.0.1", "localhost", "[::1]")
HERE = Path(__file__).parent
FILES = {
    "/": HERE / "static" / "index.html",
    "/theme.js": HERE.parent / "report" / "theme.js",
    **{f"/{path.name}": path for path in (HERE / "static").iterdir()},
}
TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css"}
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Console(ThreadingHTTPServer):
    """`commands=None` makes a console that only watches. `port=None` takes the usual one, or else any."""

    request_queue_size = 64
    allow_reuse_address = sys.platform != "win32"  # there it would let two consoles share a port

    def __init__(self, telemetry: str, commands: str | None, port: int | None) -> None:
        self.commands = commands
        super().__init__(("127.0.0.1", 0), _Handler, bind_and_activate=False)
        try:
            self._bind([USUAL_PORT, 0] if port is None else [port])
            self.feed = Feed(telemetry)
        except InputError:
            self.server_close()
            raise
        self.url = f"http://127.0.0.1:{self.server_address[1]}/"

    def run(self, finished: threading.Event) -> None:
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()
        try:
            while not finished.is_set():
                self.feed.listen(0.1)
            # Let an open page fetch how the run ended.
            until_s = time.monotonic() + 1.0
            while time.monotonic() < until_s and self.feed.listen(0.05):
                pass
            if self.feed.polled.is_set():
                self.feed.polled.clear()
                self.feed.polled.wait(1.0)
                time.sleep(0.3)
        finally:
            self.shutdown()
            self.server_close()
            self.feed.close()

    def forward(self, command: dict[str, Any]) -> dict[str, Any]:
        """The run's reply. `accepted` is None if there was none."""
        if self.commands is None:
            return {"accepted": None, "text": "this console only watches; start it with --commands"}
        try:
            return send_command(self.commands, {**command, "source": "console"}, 1.5 + 3 * self.feed.period_s)
        except (ConnectionError, InputError) as error:
            return {"accepted": None, "text": str(error)}

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a tab that was closed is no news
            super().handle_error(request, client_address)

    def _bind(self, ports: list[int]) -> None:
        for port in ports:
            self.server_address = ("127.0.0.1", port)
            try:
                TCPServer.server_bind(self)  # HTTPServer's would look our name up, which can hang offline
                return self.server_activate()
            except OSError as error:
                reason = error.strerror
        raise InputError(f"the console cannot use port {port} ({reason}); give another, or 0 for a free one")


class _Handler(BaseHTTPRequestHandler):
    server: Console
    timeout = 10

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        if not self._addressed_to_us():
            self.send_error(HTTPStatus.FORBIDDEN, "Open the console as 127.0.0.1 or localhost")
        elif path == "/state":
            self._send_state(dict(parse_qsl(query)))
        elif path in FILES:
            self._send(FILES[path].read_bytes(), TYPES[FILES[path].suffix])
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def do_POST(self) -> None:
        # A browser names the sending page in Origin, and no page can make it lie.
        if not self._addressed_to_us() or self.headers["Origin"] != f"http://{self.headers['Host']}":
            return self.send_error(HTTPStatus.FORBIDDEN, "Only the console's own page may send commands")
        if urlsplit(self.path).path != "/command":
            return self.send_error(HTTPStatus.NOT_FOUND)
        try:
            size = int(self.headers["Content-Length"] or "")
            if not 0 <= size <= MAX_COMMAND_BYTES or self.headers.get_content_type() != "application/json":
                raise ValueError
            command = msgspec.json.decode(self.rfile.read(size), type=dict[str, Any])
        except (ValueError, RecursionError):
            return self.send_error(HTTPStatus.BAD_REQUEST, "A command is one short JSON object")
        self._send(msgspec.json.encode(self.server.forward(command)), "application/json")

    def log_message(self, format: str, *args: Any) -> None:
        pass

    def _addressed_to_us(self) -> bool:
        """Not so for a page whose own name has been pointed at loopback. A tunnel may change the port."""
        host = self.headers["Host"] or ""
        name, _, port = host.rpartition(":")
        return host in LOCAL_NAMES or (name in LOCAL_NAMES and port.isdecimal())

    def _send_state(self, asked: dict[str, str]) -> None:
        try:
            seen = int(asked.get("samples", 0)), int(asked.get("events", 0))
        except ValueError:
            return self.send_error(HTTPStatus.BAD_REQUEST)
        state = self.server.feed.state(asked.get("run"), *seen)
        state["takes_commands"] = self.server.commands is not None
        self._send(msgspec.json.encode(state), "application/json")

    def _send(self, body: bytes, kind: str) -> None:
        self.send_response(HTTPStatus.OK)
        for name, value in {**HEADERS, "Content-Type": f"{kind}; charset=utf-8"}.items():
            self.send_header(name, value)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


def serve_as_child(parent: Parent, telemetry: str, commands: str, port: int | None) -> None:
    try:
        console = Console(telemetry, commands, port)
    except InputError as error:
        return parent.answer({"error": str(error)})
    parent.answer({"url": console.url})
    console.run(parent.gone)
