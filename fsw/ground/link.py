"""The first release's name for `fsw.ground.remote`. Everywhere else, a link is a serial line."""

from fsw.ground.remote import send_command

__all__ = ["send_command"]
