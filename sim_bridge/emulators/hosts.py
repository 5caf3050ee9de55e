"""Two places for emulated devices: behind pseudo-terminals in real time, or in this process on their own clock."""

import json
import os
import socket
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from drivers.errors import RigUnreachable
from drivers.rig import Truth
from drivers.runtime.child import Child
from drivers.serial.port import Host, Port, PortError, SerialPort
from hil_configs.errors import InputError
from hil_configs.loader import config_tables
from hil_configs.schema.config import Config
from hil_configs.schema.faults import Fault
from sim_bridge.emulators.devices import EmulatedDevices, emulator_class
from sim_bridge.emulators.wire import Wire


class TerminalHost(Host):
    """Ports are opened by pyserial as ever, but they are the emulators' terminals, never those named."""

    def __init__(self, config: Config) -> None:
        assert config.rig is not None
        if os.name != "posix":
            raise InputError("--virtual-rig needs pseudo-terminals; use Linux, macOS or WSL")
        for device in config.rig.devices.values():
            emulator_class(device.kind)
        self._config = config
        self._child: Child | None = None
        self._control: socket.socket | None = None
        self._paths: dict[str, str] = {}

    def power_up(self) -> None:
        if self._child is not None:
            return
        self._child = Child("sim_bridge.emulators.terminals:run", tables=config_tables(self._config))
        if (ready := self._child.answer()) is None:
            raise RigUnreachable("the virtual rig's process ended while starting; its error is above")
        self._paths = ready["paths"]
        self._control = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._control.bind(f"{ready['folder']}/rig")
        self._control.connect(f"{ready['folder']}/devices")
        self._control.setblocking(False)

    def power_down(self) -> None:
        if self._control is not None:
            self._control.close()
        if self._child is not None:
            self._child.close(patience_s=5.0)
        self._child = self._control = None

    def open(self, name: str, baud: int) -> Port:
        return SerialPort(self._paths[name], baud)

    def describe(self, name: str) -> str:
        return f"virtual {name}"

    def begin(self, origin_s: float) -> None:
        self._tell("begin", origin_s)

    def inject(self, fault: Fault) -> None:
        self._tell("inject", fault.model_dump(mode="json", exclude_none=True))

    def clear_faults(self, device: str) -> None:
        self._tell("clear_faults", device)

    def fetch_truth(self, truth: Truth) -> None:
        """Takes the answer to the last call, so the truth is a tick old, like the wheels' samples."""
        with suppress(OSError):
            while self._control is not None:
                self._control.recv_into(truth.buffer)
        self._tell("truth", None)

    def _tell(self, name: str, argument: Any) -> None:
        with suppress(OSError):
            if self._control is not None:
                self._control.send(json.dumps([name, argument]).encode())


class SimulatedPort:
    low_latency, unsent = False, b""

    def __init__(self, devices: EmulatedDevices, wire: Wire) -> None:
        self._devices, self.wire = devices, wire

    def read(self) -> bytes:
        if not self.wire.plugged:
            raise PortError("cannot be read (unplugged)")
        data, self.wire.arrived = self.wire.arrived, b""
        return data

    def write(self, data: bytes) -> None:
        self._devices.send(self.wire, data)

    def close(self) -> None:
        pass


class SimulatedHost(Host):
    """Time passes only while the caller waits, so a run is repeatable and needs no fast machine."""

    def __init__(self, config: Config) -> None:
        self.devices = EmulatedDevices(config, now_s=0.0)
        self.begin, self.inject = self.devices.begin, self.devices.inject
        self.clear_faults = self.devices.clear_faults

    def power_up(self) -> None:
        pass

    def power_down(self) -> None:
        pass

    def now(self) -> float:
        self.sleep(1e-6)
        return self.devices.now_s

    def now_in_strides(self) -> float:
        """For the loop's clock, which spins on it until a deadline."""
        self.sleep(5e-5)
        return self.devices.now_s

    def sleep(self, seconds: float) -> None:
        self.devices.advance(self.devices.now_s + seconds)

    def open(self, name: str, baud: int) -> Port:
        wire = self.devices.wires[name]
        if not wire.plugged:
            raise PortError("no such port")
        wire.host_baud, wire.arrived = baud, b""
        self.devices.open(wire)
        return SimulatedPort(self.devices, wire)

    def reopen(self, old: Port | None, name: str, baud: int) -> Future[Port]:
        opened: Future[Port] = Future()
        try:
            opened.set_result(self.open(name, baud))
        except PortError as error:
            opened.set_exception(error)
        return opened

    def wait(self, ports: Sequence[Any], seconds: float) -> Sequence[Port]:
        until_s = self.devices.now_s + seconds
        while not (ready := [port for port in ports if port.wire.arrived or not port.wire.plugged]):
            if self.devices.now_s >= until_s:
                break
            self.devices.advance(min(until_s, self.devices.next_event_s))
        return ready

    def fetch_truth(self, truth: Truth) -> None:
        truth.buffer[:] = self.devices.truth().buffer
