"""Four wheels and an IMU at 115200 baud, a port each, at 100 Hz in real time, through pyserial.

python benchmarks/serial_rig.py            a clean line, 1 % of frames corrupted, and a slow adapter
python benchmarks/serial_rig.py shipped    each shipped bench file
python benchmarks/serial_rig.py identified each one with what `fsw identify` finds, then at rest; on a simulated clock
python benchmarks/serial_rig.py soak       many seeds of the corrupted line, on a simulated clock
"""

import sys
import time

from fsw.ground.bench.checks import check_links
from fsw.ground.bench.identify import identify, suggested_keys
from fsw.ground.bench.opening import open_bench
from fsw.ground.session import fly
from fsw.loop import Loop, Watcher
from fsw.realtime.clock import RealTimeClock
from fsw.step import FlightStep
from hil_configs import load_config, make_config, shipped_configs
from sim_bridge.emulators.hosts import SimulatedHost

MAKES = {
    "odrive": {},
    "vesc": {"torque_constant_nm_a": 0.01, "pole_pairs": 7},
    "nsp": {"profile": "rw4-12", "address": 0x20},
    "simplefoc": {"torque_constant_nm_a": 0.03},
}
LINES = {"clean": {}, "1 % corrupted": {"corrupt_share": 0.01}, "16 ms adapter": {"adapter_latency_s": 0.016}}
SLEWS = [{"at_s": 10 * k, "point": {"axis": [0.2, 0.1, 1], "angle_deg": 40 * (1 - k % 2)}} for k in range(3)]
SOAK_SEEDS = 20


def one_of_each(line, **more):
    wheels = [{"kind": kind, "port": kind, **keys} for kind, keys in MAKES.items()]
    keys = {
        "rig.wheels": wheels,
        "wheels.speed_filter_s": [0.067 if kind == "vesc" else 0 for kind in MAKES],
        "rig.virtual": line,
        "plant.faults": [],
        "commands": SLEWS,
        "loop.duration_s": 30,
    }
    return load_config("bench_vesc", keys | more)


class Meter(Watcher):
    def __init__(self, loop):
        self.measured, self.stamps, self.cpu_s = loop.rig.measurements, [], []

    def tick(self):
        self.stamps.append(self.measured.wheel_time_s.tolist())
        self.cpu_s.append(time.process_time())


def lines():
    print(
        f"{'line':16}{'ticks':>7}{'missed':>8}{'late p99, µs':>14}{'speeds, Hz':>12}{'CPU':>6}{'alarms':>8}"
    )
    for name, line in LINES.items():
        meters = []
        summary = fly(
            one_of_each(line),
            virtual_rig=True,
            watchers=[lambda loop, m=meters: m.append(Meter(loop)) or m[0]],
        )
        (meter,), timing, seconds = meters, summary["timing"], summary["sim_time_s"]
        slowest_hz = min(len(set(stamps)) for stamps in zip(*meter.stamps, strict=True)) / seconds
        print(
            f"{name:16}{summary['ticks']:7}{timing['missed_deadlines']:8}{timing['lateness_us']['p99']:14.0f}"
            f"{slowest_hz:12.1f}{(meter.cpu_s[-1] - meter.cpu_s[0]) / seconds:6.0%}{len(summary['alarms']):8}"
        )
    slow = check_links(one_of_each(LINES["16 ms adapter"]), virtual=True)
    print("fsw check:", next(f"{each.text} -> {each.cure}" for each in slow if "round trip" in each.text))


def shipped():
    print(
        f"{'file':18}{'outcome':>8}{'named after, s':>16}{'false':>7}{'settled, s':>12}{'missed':>8}  alarms"
    )
    for name in (name for name in shipped_configs() if name.startswith("bench_")):
        config = load_config(name)
        summary = fly(config, virtual_rig=True)
        alarms, settled_s = summary["alarms"], summary["pointing"]["settle_time_s"] or float("nan")
        after_s = alarms[0]["at_s"] - config.plant.faults[0].at_s if alarms else float("nan")
        print(
            f"{name:18}{summary['outcome']:>8}{after_s:16.2f}{summary['false_alarms']:7}{settled_s:12.1f}"
            f"{summary['timing']['missed_deadlines']:8}  {[(alarm['device'], alarm['kind']) for alarm in alarms]}"
        )


def simulate(config):
    host = SimulatedHost(config)
    rig = open_bench(config, virtual=True, armed=False, host=host)
    step = FlightStep(config.flight(), rig.measurements, rig.commands)
    loop = Loop(step, rig, RealTimeClock(config.loop, host.now_in_strides, host.sleep), config.commands)
    loop.run()
    return loop, host


def identified():
    for name in (name for name in shipped_configs() if name.startswith("bench_")):
        config = load_config(name, {"loop.priority": False})
        sound = make_config(config, {"plant.faults": []})
        found = identify(sound, virtual=True, armed=False, host=SimulatedHost(sound))
        measured, fault = make_config(config, suggested_keys(sound, found)), config.plant.faults[0]
        resting = make_config(measured, {"plant.faults": [], "commands": [], "loop.duration_s": 60})
        flown, rested = (
            [(alarm.device, alarm.kind, round(alarm.at_s, 2)) for alarm in simulate(each)[0].step.alarms]
            for each in (measured, resting)
        )
        print(
            f"{name:18}{fault.device} {fault.kind} at {fault.at_s:g} s: {flown}; a minute at rest: {rested}"
        )


def soak():
    frames = corrupted = alarms = 0
    for seed in range(SOAK_SEEDS):
        config = one_of_each(LINES["1 % corrupted"], **{"plant.seed": seed, "loop.priority": False})
        loop, host = simulate(config)
        step = loop.step
        if step.alarms or loop.ending != "ok":
            print(f"seed {seed}: {loop.ending}, {step.alarms}")
        alarms += len(step.alarms)
        frames += sum(wire.frames for wire in host.devices.wires.values())
        corrupted += sum(wire.corrupted for wire in host.devices.wires.values())
    print(f"{SOAK_SEEDS} runs of 30 s: {corrupted} of {frames} frames corrupted, {alarms} alarms")


if __name__ == "__main__":
    jobs = {"lines": lines, "shipped": shipped, "identified": identified, "soak": soak}
    jobs[sys.argv[1] if sys.argv[1:] else "lines"]()
