"""Emulated devices on pseudo-terminals. POSIX only."""

import gc
import json
import os
import select
import socket
import tempfile
import termios
import time
import tty
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from drivers.errors import RigFailure
from drivers.runtime.child import Parent
from drivers.serial.registry import COMMON_BAUDS
from hil_configs.errors import InputError
from hil_configs.loader import make_config
from hil_configs.schema.config import Config
from hil_configs.schema.faults import Fault
from sim_bridge.emulators.devices import EmulatedDevices
from sim_bridge.emulators.wire import Wire

_BAUD_OF_CODE = {getattr(termios, f"B{baud}", None): baud for baud in COMMON_BAUDS}


class Terminal:
    """Its path is a link that lasts through unplugging, as one in /dev/serial/by-id does."""

    def __init__(self, wire: Wire, path: Path) -> None:
        self.wire, self.path = wire, path
        self.master = self._slave = -1
        self.follow_wire()

    def follow_wire(self) -> None:
        if self.wire.plugged and self.master < 0:
            self.master, self._slave = os.openpty()
            tty.setraw(self._slave)
            os.set_blocking(self.master, False)
            self.path.symlink_to(os.ttyname(self._slave))
        elif not self.wire.plugged:
            self.close()
        data, self.wire.arrived = self.wire.arrived, b""
        if data and self.master >= 0:
            with suppress(BlockingIOError):  # no one is reading
                os.write(self.master, data)

    def read(self) -> bytes:
        self.wire.host_baud = _BAUD_OF_CODE.get(termios.tcgetattr(self._slave)[5], self.wire.baud)
        with suppress(BlockingIOError):
            return os.read(self.master, 4096)
        return b""

    def close(self) -> None:
        if self.master >= 0:
            self.path.unlink()
            os.close(self.master)
            os.close(self._slave)
            self.master = -1


class TerminalServer:
    """`paths` maps each port that the config names to the terminal that stands in for it."""

    def __init__(self, config: Config, folder: Path) -> None:
        self.devices = EmulatedDevices(config, time.perf_counter())
        wires = self.devices.wires
        self._terminals = [Terminal(wire, folder / f"tty{k}") for k, wire in enumerate(wires.values(), 1)]
        self.paths = {port: str(terminal.path) for port, terminal in zip(wires, self._terminals, strict=True)}

    def serve(self, until: Callable[[], bool], control: socket.socket | None = None) -> None:
        """`control` carries the rig's messages in, and the truth out."""
        try:
            while not until():
                plugged = {terminal.master: terminal for terminal in self._terminals if terminal.master >= 0}
                waiting: list[Any] = [*plugged, control] if control else [*plugged]
                ready = select.select(
                    waiting, [], [], max(0.0, self.devices.next_event_s - time.perf_counter())
                )[0]
                self.devices.advance(time.perf_counter())
                for source in ready:
                    if control and source is control:
                        self._obey(control)
                    else:
                        self.devices.send(plugged[source].wire, plugged[source].read())
                for terminal in self._terminals:
                    terminal.follow_wire()
        finally:
            for terminal in self._terminals:
                terminal.close()

    def _obey(self, control: socket.socket) -> None:
        data, sender = control.recvfrom(4096)
        name, argument = json.loads(data)
        with suppress(InputError, OSError):
            if name == "truth":
                control.sendto(self.devices.truth().buffer, sender)
            elif name == "inject":
                self.devices.inject(Fault.model_validate(argument))
            elif name == "clear_faults":
                self.devices.clear_faults(argument)
            elif name == "begin":
                self.devices.begin(argument)


def run(parent: Parent, tables: dict[str, Any]) -> None:
    """The virtual rig's own process."""
    config = make_config(tables)
    with (
        tempfile.TemporaryDirectory(prefix="gyrostat-") as folder,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as control,
    ):
        server = TerminalServer(config, Path(folder))
        control.bind(f"{folder}/devices")
        control.setblocking(False)
        gc.freeze()  # a full collection would silence every device for tens of milliseconds
        if config.loop.priority:  # real devices do not wait for the host's scheduler
            with suppress(AttributeError, OSError):
                os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(30))
        parent.answer({"folder": folder, "paths": server.paths})
        with suppress(RigFailure):  # the rig sees every device go, as if the power were cut
            server.serve(parent.gone.is_set, control)
