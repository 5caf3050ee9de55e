"""What both ends of the sockets agree on. Every message is a JSON object with a `version`."""

from hil_configs.errors import InputError

VERSION = 1
TELEMETRY_PORT, COMMANDS_PORT = 5556, 5557
MAX_COMMAND_BYTES = 4096

# The first frame of what is published.
RUN, TELEMETRY, EVENT, SUMMARY = b"run", b"telemetry", b"event", b"summary"


def endpoint_of(address: str | int) -> str:
    """A ZeroMQ endpoint. A bare port, or * for a free one, is on loopback."""
    text = str(address)
    endpoint = f"tcp://127.0.0.1:{text}" if text.isdecimal() or text == "*" else text
    port = endpoint.rpartition(":")[2]
    valid_port = port == "*" or (port.isascii() and port.isdecimal() and len(port) < 6 and int(port) < 65536)
    if not (endpoint.startswith("ipc://") or (endpoint.startswith("tcp://") and valid_port)):
        raise InputError(f"{text!r:.80} is not an address; give a port, tcp://HOST:PORT or ipc://PATH")
    return endpoint.replace("tcp://localhost:", "tcp://127.0.0.1:")


def is_local(endpoint: str) -> bool:
    return endpoint.startswith(("ipc://", "tcp://127.", "tcp://[::1]"))
