import json
import threading

import pytest

from fsw.ground.bench.opening import open_bench
from fsw.ground.score.pointing import Pointing
from fsw.ground.score.summary import summarise
from fsw.loop import Loop, Watcher
from fsw.realtime.clock import RealTimeClock
from fsw.step import FlightStep
from hil_configs import load_config
from sim_bridge.emulators.hosts import SimulatedHost

WHEELS = {
    "odrive": {},
    "vesc": {"torque_constant_nm_a": 0.01, "pole_pairs": 7},
    "nsp": {"profile": "rw4-12", "address": 0x20},
    "simplefoc": {"torque_constant_nm_a": 0.03},
}


@pytest.fixture(scope="session")
def vectors(shared):
    wheels = json.loads((shared / "devices" / "wheel_vectors.json").read_text())
    for vector in json.loads((shared / "devices" / "imu_vectors.json").read_text())["vectors"]:
        wheels.setdefault(vector["device"], []).append({"name": vector["id"], **vector})
    return wheels


@pytest.fixture(scope="session")
def captures(shared):
    return shared / "devices" / "captures"


@pytest.fixture(scope="session")
def table():
    """table("vesc", ...) is a three-axis table with those makes, repeated to four, and no faults.

    A make may be a table of keys. Ports are named for their devices, and exist only in an emulator.
    """

    def make(*makes, imu="vn100", overrides=None):
        makes = [{"kind": each} if isinstance(each, str) else each for each in makes or WHEELS]
        wheels = [
            {"port": f"port{number}", **WHEELS.get(each["kind"], {}), **each}
            for number, each in enumerate((makes * 4)[:4], 1)
        ]
        imu = {"port": "port5", **({"kind": imu} if isinstance(imu, str) else imu)}
        keys = {"rig.wheels": wheels, "rig.imu": imu, "plant.faults": [], "loop.priority": False}
        keys["wheels.speed_filter_s"] = [0.067 if wheel["kind"] == "vesc" else 0 for wheel in wheels]
        return load_config("bench_vesc", {**keys, "loop.rate_hz": 50, **(overrides or {})})

    return make


class Bench:
    """A virtual rig on a simulated clock, ticked by hand or flown."""

    def __init__(self, config, emulated=None):
        self.config, self.host = config, SimulatedHost(emulated or config)
        self.rig = open_bench(config, virtual=True, armed=False, host=self.host)
        self.measured, self.motors, self.wires = (
            self.rig.measurements,
            self.host.devices.motors,
            self.host.devices.wires,
        )
        self.origin_s, self.time_s = None, 0.0

    def emulator(self, port):
        return self.wires[f"port{port}"].emulator

    def start(self):
        self.rig.start()
        self.origin_s = self.host.now()
        self.rig.read(0.0)
        self.rig.commands.power[:] = 1
        return self

    def ticks(self, seconds, torque_nm=None):
        period_s = self.config.loop.period_s
        if torque_nm is not None:
            self.rig.commands.torque_nm[:] = torque_nm
        for _ in range(round(seconds / period_s)):
            self.rig.write(self.time_s)
            self.time_s = (int((self.host.now() - self.origin_s) / period_s + 1e-6) + 1) * period_s
            self.rig.idle(self.origin_s + self.time_s - self.host.now())
            self.rig.read(self.time_s)
            yield self.time_s

    def run(self, seconds, torque_nm=None):
        for _ in self.ticks(seconds, torque_nm):
            pass
        return self

    def fly(self, each_tick=None):
        config, rig, seen = self.config, self.rig, []

        class Listener(Watcher):
            def event(self, event):
                seen.append(event)

            def tick(self):
                if each_tick:
                    each_tick(loop)

        step = FlightStep(config.flight(), rig.measurements, rig.commands)
        clock = RealTimeClock(config.loop, self.host.now_in_strides, self.host.sleep)
        self.loop = loop = Loop(step, rig, clock, config.commands)
        loop.watchers += [pointing := Pointing(loop, 0.0), Listener()]
        loop.run()
        rig.events += seen
        return summarise(loop, pointing, rig.faults, config.expect)

    @property
    def driven_nm(self):
        return [motor.driven_nm for motor in self.motors]

    def said(self, name):
        return [event.text for event in self.rig.events if event.name == name]


@pytest.fixture(scope="session")
def bench():
    return Bench


@pytest.fixture
def terminals(tmp_path):
    """terminals(config) serves its emulators on real pseudo-terminals, which outlive the program on trial."""
    pytest.importorskip("termios")
    from sim_bridge.emulators.terminals import TerminalServer

    done, threads = threading.Event(), []

    def serve(config):
        server = TerminalServer(config, tmp_path)
        server.devices.begin(server.devices.now_s)
        threads.append(threading.Thread(target=server.serve, args=[done.is_set]))
        threads[-1].start()
        return server

    yield serve
    done.set()
    for thread in threads:
        thread.join()
