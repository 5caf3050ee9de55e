"""The `fsw` command in a process of its own, on a real pseudo-terminal, but on the simulated board's clock.

simavr can be slower than a real board. So this file, run in place of `-m fsw`, swaps the clock under the
command and nothing else: whenever it would wait, it asks the test to move the board on instead.
"""

import os
import select
import socket
import struct
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

ROOT = Path(__file__).parents[2]
WAIT, TIME = struct.Struct("dd?"), struct.Struct("d")  # now, until, whether bytes end it; and the time then
LOOK_S = 2e-5  # what each look at the clock costs
AHEAD_S = 3e-4  # the command may get this far ahead of the board


class Command:
    """The test's side. `terminal` and `devices` are the board's."""

    def __init__(self, devices, terminal, folder, *arguments):
        self._devices, self._terminal = devices, terminal
        self._socket, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        self._out, self._err = folder / "out.txt", folder / "err.txt"
        with theirs, self._out.open("w") as out, self._err.open("w") as err:
            self.process = subprocess.Popen(
                [
                    sys.executable,
                    "-P",
                    __file__,
                    str(theirs.fileno()),
                    str(devices.now_s),
                    *map(str, arguments),
                ],
                cwd=folder,
                env={**os.environ, "PYTHONPATH": str(ROOT), "PYTHONUTF8": "1"},
                stdout=out,
                stderr=err,
                pass_fds=[theirs.fileno()],
            )

    def serve(self, until=lambda: False):
        """Until that is so, or the command ends."""
        devices, wire = self._devices, self._terminal.wire
        while not until() and (message := self._socket.recv(WAIT.size)):
            now_s, until_s, ends_on_bytes = WAIT.unpack(message)
            devices.advance(now_s)
            while data := self._terminal.read():
                devices.send(wire, data)
            while devices.now_s < until_s and not (ends_on_bytes and wire.arrived):
                devices.advance(min(until_s, devices.next_event_s))
            self._terminal.follow_wire()
            self._socket.send(TIME.pack(devices.now_s))

    def output(self):
        """Of a command that ends well."""
        self.serve()
        self.process.wait()
        out, err = self._out.read_text(), self._err.read_text()
        assert self.process.returncode == 0, out + err
        return out

    def kill(self):
        self.process.kill()
        self.process.wait()
        self._socket.close()


class _Clock:
    def __init__(self, descriptor, now_s):
        self._socket = socket.socket(fileno=descriptor)
        self._now_s = self._agreed_s = now_s

    def now(self):
        self._now_s += LOOK_S
        if self._now_s > self._agreed_s + AHEAD_S:
            self.sleep(0.0)
        return self._now_s

    def sleep(self, seconds, ends_on_bytes=False):
        self._socket.send(WAIT.pack(self._now_s, self._now_s + seconds, ends_on_bytes))
        self._now_s = self._agreed_s = TIME.unpack(self._socket.recv(TIME.size))[0]

    def select(self, reading, writing, failing, seconds):
        if seconds and not any(select.select(reading, writing, failing, 0)):
            self.sleep(seconds, ends_on_bytes=True)
        return select.select(reading, writing, failing, 0)


def _main():
    clock, real = _Clock(int(sys.argv.pop(1)), float(sys.argv.pop(1))), (time.perf_counter, time.sleep)
    import drivers.serial.port
    import hil_configs.schema.loop  # noqa: F401 (so that fsw.realtime.clock alone is imported under the swap)

    drivers.serial.port.time = SimpleNamespace(perf_counter=clock.now, sleep=clock.sleep)
    drivers.serial.port.select = SimpleNamespace(select=clock.select)
    time.perf_counter, time.sleep = clock.now, clock.sleep
    import fsw.realtime.clock

    time.perf_counter, time.sleep = real
    import fsw.cli

    fsw.cli.main()


if __name__ == "__main__":
    _main()
