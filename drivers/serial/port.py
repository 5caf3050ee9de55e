"""Serial ports that never block, and the computer that they are on."""

import errno
import os
import select
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, Protocol

import serial

MAX_READ_BYTES = 8192
MAX_UNSENT_BYTES = 4096
POLL_S = 0.0005  # for ports that cannot be waited on

# pyserial lets OSError, termios.error and others through, besides its own.
_ANY_FAILURE = Exception


class PortError(OSError):
    """The message says what is wrong with the port, and the cure."""


class Port(Protocol):
    low_latency: bool
    unsent: bytes

    def read(self) -> bytes: ...
    def write(self, data: bytes) -> None: ...
    def close(self) -> None: ...


class SerialPort:
    """A device path, a COM port or a pyserial URL, opened exclusively."""

    def __init__(self, name: str, baud: int) -> None:
        # Other URL handlers refuse a write time-out, or take 0 for one that has expired.
        write_timeout = 0 if "://" not in name or name.startswith(("socket:", "hwgrep:", "spy:")) else None
        try:
            self._serial: Any = serial.serial_for_url(
                name, baud, timeout=0, write_timeout=write_timeout, exclusive=True
            )
        except _ANY_FAILURE as error:
            raise PortError(_explain(name, error)) from None
        self.unsent = self._being_sent = b""
        self.descriptor: int | None = None
        with suppress(_ANY_FAILURE):
            self.descriptor = self._serial.fileno()
        self.low_latency = False
        with suppress(_ANY_FAILURE):  # only some adapters have it, and only on Linux
            self._serial.set_low_latency_mode(True)
            self.low_latency = True

    def read(self) -> bytes:
        try:
            data = more = self._serial.read(MAX_READ_BYTES)
            while more and self.descriptor is None and len(data) < MAX_READ_BYTES:
                more = self._serial.read(MAX_READ_BYTES)  # some URL handlers give a byte at a time
                data += more
        except _ANY_FAILURE as error:
            raise PortError(f"cannot be read ({error})") from None
        return bytes(data)

    def write(self, data: bytes) -> None:
        """Send what the port takes now, and keep the rest for the next call."""
        self.unsent += data
        try:
            if self.unsent and self._has_room():
                self._being_sent = self.unsent  # Windows may read it after the call has returned
                self.unsent = self.unsent[self._serial.write(self._being_sent) :]
        except _ANY_FAILURE as error:
            raise PortError(f"cannot be written ({error})") from None
        if len(self.unsent) > MAX_UNSENT_BYTES:
            raise PortError("has stopped taking data")

    def _has_room(self) -> bool:
        # A non-blocking write to a full port spins for ever on POSIX; on Windows only one may be under way.
        if self.descriptor is not None:
            return bool(select.select([], [self.descriptor], [], 0)[1])
        return not getattr(self._serial, "out_waiting", 0)

    def close(self) -> None:
        with suppress(_ANY_FAILURE):
            if self._serial.out_waiting:  # closing would wait for a stuck adapter
                self._serial.reset_output_buffer()
        with suppress(_ANY_FAILURE):
            self._serial.close()


def _explain(name: str, error: Exception) -> str:
    code, text = getattr(error, "errno", None), str(error)
    if code in (errno.EAGAIN, errno.EBUSY) or "PermissionError(13" in text:  # the last is Windows' "in use"
        return (
            "the port is in use by another program; stop the other fsw, terminal or vendor tool "
            "(just after plugging in, ModemManager may hold it for a while)"
        )
    if code in (errno.EACCES, errno.EPERM):
        return "permission denied; join the group that owns the port (often dialout), then log in again"
    if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO) or "FileNotFoundError" in text:
        return (
            "no such port; plug the device in and correct `port` "
            "(`python -m serial.tools.list_ports -v` lists them), or try --virtual-rig"
        )
    return f"cannot be opened as a serial port ({text.replace(name, 'it')}); correct `port` or `baud`"


class Host:
    """The clock and the ports of this computer. Tests put a simulated one in its place."""

    def now(self) -> float:
        return time.perf_counter()  # monotonic() moves in steps of 16 ms on Windows

    def open(self, name: str, baud: int) -> Port:
        return SerialPort(name, baud)

    def describe(self, name: str) -> str:
        return name

    def reopen(self, old: Port | None, name: str, baud: int) -> Future[Port]:
        """Opening and closing can take seconds, so during a run another thread does it."""
        opened: Future[Port] = Future()

        def work() -> None:
            try:
                if old is not None:
                    old.close()
                opened.set_result(self.open(name, baud))
            except PortError as error:
                opened.set_exception(error)

        threading.Thread(target=work, daemon=True).start()
        return opened

    def wait(self, ports: Sequence[Any], seconds: float) -> Sequence[Port]:
        """Sleep until bytes arrive, `seconds` at most. Returns the ports that may have some."""
        descriptors = [port.descriptor for port in ports]
        if not ports or None in descriptors or os.name != "posix":
            time.sleep(min(seconds, POLL_S))
            return ports
        ready = select.select(descriptors, [], [], seconds)[0]
        return [port for port in ports if port.descriptor in ready]
