"""A run from afar: its telemetry and command sockets."""

from fsw.ground.remote.client import send_command

__all__ = ["send_command"]
