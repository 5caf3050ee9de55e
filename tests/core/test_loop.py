"""The loop and its clock, on simulated time."""

import os
import signal
import time

import numpy as np
import pytest

from fsw.loop import Loop, Watcher
from fsw.realtime.clock import Clock, RealTimeClock
from fsw.realtime.timing import Timing
from fsw.step import FlightStep
from hil_configs.schema.commands import Command
from sim_bridge.in_process import InProcessRig


class FakeTime:
    def __init__(self):
        self.now_s = 1000.0

    def now(self):
        self.now_s += 1e-5
        return self.now_s

    def sleep(self, seconds):
        self.now_s += seconds + 1e-4  # a sleep always runs over


class Spy(Watcher):
    def __init__(self, each_tick=lambda: None):
        self.tick, self.events = each_tick, []

    def event(self, event):
        self.events.append(event)


class ObservedRig(InProcessRig):
    closed = False

    def close(self):
        self.closed = True


@pytest.fixture
def make_loop(scenario):
    def make_loop(fake_time=None, duration_s=2):
        config = scenario(
            "microsat", {"loop.duration_s": duration_s, "loop.priority": False, "fdd.kind": "none"}
        )
        rig = ObservedRig(config)
        clock = RealTimeClock(config.loop, fake_time.now, fake_time.sleep) if fake_time else Clock()
        return Loop(FlightStep(config, rig.measurements, rig.commands), rig, clock, config.commands)

    return make_loop


def assert_stopped(loop):
    assert loop.rig.closed and not loop.rig.commands.torque_nm.any() and not loop.rig.commands.power.any()


def test_deadlines_are_absolute_and_an_overrun_is_skipped_not_made_up(make_loop):
    fake, starts = FakeTime(), []
    loop = make_loop(fake)

    def work():
        starts.append((loop.time_s, fake.now_s))
        fake.now_s += 0.0355 if loop.time_s == 0.5 else 0.004

    loop.watchers.append(spy := Spy(work))
    loop.run()
    nominal, actual = np.array(starts).T
    assert np.round(nominal * 100).tolist() == [*range(51), *range(53, 200)]
    assert np.delete(actual - actual[0] - nominal, 51) == pytest.approx(0, abs=1e-4)
    assert loop.timing.summary()["missed_deadlines"] == 3  # the long tick, and the two that it displaced
    assert loop.timing.summary()["lateness_us"]["max"] == pytest.approx(25_500, abs=200)
    assert [event.name for event in spy.events].count("overrun") == 1
    assert loop.ending == "ok"
    assert_stopped(loop)


def test_sustained_overruns_lead_to_safe_mode(make_loop):
    fake = FakeTime()
    loop = make_loop(fake, duration_s=5)
    loop.watchers.append(Spy(lambda: fake.sleep(0.025)))
    loop.run()
    assert loop.ending == "safe_mode" and "lower loop.rate_hz" in loop.reason


def test_an_exception_stops_the_wheels_and_is_reported(make_loop):
    loop = make_loop()
    loop.watchers += [Spy(lambda: 1 / (loop.ticks - 50)), spy := Spy()]
    loop.run()
    assert (loop.ending, loop.ticks) == ("failed", 50) and "ZeroDivisionError" in loop.reason
    assert "Traceback" in spy.events[-1].data["traceback"]
    assert_stopped(loop)


def test_even_system_exit_stops_the_wheels(make_loop):
    def leave():
        raise SystemExit

    loop = make_loop()
    loop.watchers.append(Spy(leave))
    with pytest.raises(SystemExit):
        loop.run()
    assert_stopped(loop)


@pytest.mark.skipif(os.name == "nt", reason="POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
@pytest.mark.parametrize("hang", [False, True], ids=["running", "hung"])
def test_a_signal_stops_the_wheels_and_a_second_cannot_cut_that_short(make_loop, name, hang):
    loop, number = make_loop(), getattr(signal, name)
    before, stop = signal.getsignal(number), loop.rig.stop

    def interrupt():
        if loop.ticks == 30:
            signal.raise_signal(number)
            while hang:
                time.sleep(0.01)

    loop.rig.stop = lambda: (signal.raise_signal(number), stop())
    loop.watchers.append(Spy(interrupt))
    loop.run()
    assert (loop.ending, loop.reason, loop.ticks) == ("interrupted", f"interrupted by {name}", 30)
    assert signal.getsignal(number) == before
    assert_stopped(loop)


def test_the_sender_of_a_command_learns_how_it_ended(make_loop):
    loop, outcomes = make_loop(), []
    for command in (Command(safe=True), Command(detumble=True), Command(wheel_off=7), Command(resume=True)):
        loop.submit(command, "test", outcomes.append)
    loop.run()
    assert [outcome.accepted for outcome in outcomes] == [True, False, False, True]


def test_percentiles_agree_with_numpy():
    timing, seconds = Timing(), np.random.default_rng(0).lognormal(-11, 1, 5000)
    for step_s in seconds:
        timing.add(step_s, 0.0, 0)
    expected = dict(zip(("p50", "p99", "max"), 1e6 * np.percentile(seconds, [50, 99, 100]), strict=True))
    assert timing.summary()["step_us"] == pytest.approx(expected, rel=0.02)
    assert timing.summary()["lateness_us"]["max"] == 0
