"""What the detector and recovery cost a tick, with their reports: `python benchmarks/fdd_speed.py`.

A run is repeatable, so each tick's time is the least of several runs. That leaves out the machine's pauses.
"""

import time

import numpy as np

from fsw.step import FlightStep
from hil_configs import load_config
from sim_bridge.plant import Plant

REPEATS = 5
CASES = {
    "healthy": {"plant.faults": []},
    "a wheel sticks": {},
    "neural, healthy": {"plant.faults": [], "fdd.kind": "neural"},
    "16 wheels, one sticks": {"wheels.count": 16, "plant.initial_wheel_speed_rpm": 400},
}


class Timed:
    """Stands in for two stages, and runs them as the step would."""

    def __init__(self, stages):
        self.stages, self.times_ns = stages, []

    def update(self):
        began_ns = time.perf_counter_ns()
        for stage in self.stages:
            if stage.update():
                stage.report()
        self.times_ns.append(time.perf_counter_ns() - began_ns)


def times_us(config):
    plant = Plant(config)
    step = FlightStep(config, plant.measurements, plant.commands)
    timed = Timed(step._sensing[-2:])  # with no orbit, they are the last two
    step._joined_sensing = [*step._sensing[:-2], timed, step._modes]
    for tick in range(config.loop.ticks):
        time_s = tick * config.loop.period_s
        plant.advance(time_s)
        plant.sense()
        step.update(time_s, config.commands if tick == 0 else ())
        plant.command(time_s)
    return np.array(timed.times_ns) / 1e3


def main():
    for name, overrides in CASES.items():
        config = load_config("pyramid", overrides)
        least_us = np.min([times_us(config) for _ in range(REPEATS)], axis=0)
        print(f"{name:24} median {np.median(least_us):5.2f} µs   worst tick {least_us.max():5.1f} µs")


if __name__ == "__main__":
    main()
