"""The loop's speed on the microsat with the default stages, each figure beside a yardstick from the same run.

    python benchmarks/loop.py [tick] [stages] [bridge] [realtime] [scaling] [startup]

With no argument it runs all six, in about seven minutes. It needs Linux and the basilisk extra. `tick` and
`stages` give ratios of interleaved times, which a busy machine blurs; the others need a quiet one.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

import zmq

from drivers.runtime.child import Child, Parent
from drivers.runtime.endpoints import bound_privately
from fsw.ground.session import fly
from fsw.loop import Loop, Watcher
from fsw.realtime.clock import RealTimeClock
from fsw.realtime.timing import Timing
from hil_configs import Config, load_config

SCENARIOS = Path(__file__).parent.parent / "tests" / "data" / "acceptance"
MICROSAT = SCENARIOS / "microsat.toml"
ROUNDS = 5


def cpu_s() -> float:
    """Ours, and that of the child processes that have ended."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def tick(folder: Path) -> None:
    import basilisk_chain

    def ours_s(config: Config, log: Path | bool) -> float:
        began_s = cpu_s()
        assert fly(config, in_process=True, log=log, overwrite=True)["outcome"] == "ok"
        return cpu_s() - began_s

    # The microsat's own 120 s, so that the slew has its true share; with the log, long enough to spread the
    # start of the writer's process thin. Our set-up and scoring are counted, Basilisk's set-up is not.
    short, long = load_config(MICROSAT), load_config(MICROSAT, {"loop.duration_s": 1200})
    ours_s(short, False)
    rounds = [
        (
            basilisk_chain.cpu_seconds(short) / short.loop.ticks,
            ours_s(short, False) / short.loop.ticks,
            ours_s(long, folder / "tick.mcap") / long.loop.ticks,
        )
        for _ in range(ROUNDS)
    ]
    theirs = median(row[0] for row in rounds)
    print(f"CPU per tick: Basilisk {1e6 * theirs:.1f} µs")
    for column, title in enumerate(("ours", "with the log, its writer's process included"), 1):
        ratios = sorted(row[column] / row[0] for row in rounds)
        us = 1e6 * median(row[column] for row in rounds)
        print(f"  {title}: {us:.1f} µs, {median(ratios):.2f} times ({ratios[0]:.2f} to {ratios[-1]:.2f})")


def stages(folder: Path) -> None:
    """Where an unlogged tick goes: each part's median wall time, less that of timing it."""
    spans_s: defaultdict[str, list[float]] = defaultdict(list)

    def timed(title: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            began_s = time.perf_counter()
            result = function(*arguments)
            spans_s[title].append(time.perf_counter() - began_s)
            return result

        return call

    def time_each_part(loop: Loop) -> Watcher:
        step, rig, watcher = loop.step, loop.rig, Watcher()
        step._joined_sensing, step._joined_steering = [*step._sensing, step._modes], step._steering
        for stage in (*step._sensing, step._modes, *step._steering, step._limits):
            stage.update = timed(type(stage).__name__, stage.update)
        rig.read, rig.write = timed("plant, read", rig.read), timed("plant, write", rig.write)
        watcher.tick = timed("nothing", int)
        return watcher

    for _ in range(ROUNDS):
        fly(load_config(MICROSAT), in_process=True, watchers=[time_each_part])
    overhead_s = median(spans_s.pop("nothing"))
    parts_s = {title: median(spans) - overhead_s for title, spans in spans_s.items()}
    for title, span_s in sorted(parts_s.items(), key=lambda part: -part[1]):
        print(f"{title:16}{1e6 * span_s:6.2f} µs{span_s / sum(parts_s.values()):6.0%}")


def echo(parent: Parent) -> None:
    with zmq.Context() as context, context.socket(zmq.REP) as socket, bound_privately(socket) as endpoint:
        parent.answer(endpoint)
        while message := socket.recv():
            socket.send(message)
        socket.send(b"")


def round_trip_s(count: int) -> float:
    child = Child("loop:echo")
    with zmq.Context() as context, context.socket(zmq.REQ) as socket:
        socket.connect(child.answer())
        for index in range(count + 1):
            if index == 1:
                began_s = time.perf_counter()
            socket.send(bytes(100))
            socket.recv()
        spent_s = time.perf_counter() - began_s
        socket.send(b"")
        socket.recv()
    child.close()
    return spent_s / count


class Stopwatch(Watcher):
    """Wall time from the first tick to the last."""

    first_s = last_s = 0.0

    def __call__(self, loop: Loop) -> Watcher:
        return self

    def tick(self) -> None:
        self.last_s = time.perf_counter()
        self.first_s = self.first_s or self.last_s


def bridge(folder: Path) -> None:
    def lockstep_s(config: Config) -> float:
        fly(config, watchers=[watch := Stopwatch()])
        return (watch.last_s - watch.first_s) / (config.loop.ticks - 1)

    config = load_config(MICROSAT)
    rounds = [(round_trip_s(config.loop.ticks), lockstep_s(config)) for _ in range(ROUNDS)]
    bare, ours = (1e6 * median(column) for column in zip(*rounds, strict=True))
    print(f"Lockstep tick {ours:.1f} µs; bare REQ/REP round trip {bare:.1f} µs ({ours / bare:.2f} times)")


def bare_loop(config: Config) -> dict:
    """Our clock with nothing to do: what the machine allows."""
    clock, timing, due = RealTimeClock(config.loop), Timing(), 0
    clock.prepare()
    clock.start(lambda seconds: None)
    while (due := clock.wait(due)) < config.loop.ticks:
        timing.add(0.0, clock.lateness_s, clock.missed_deadlines)
        due += 1
    clock.stop()
    return timing.summary()


def stolen_ms() -> float:
    """Time so far in which a hypervisor ran something else on our cores."""
    return 1e3 * int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def realtime(folder: Path) -> None:
    def flight(config: Config) -> dict:
        summary = fly(config, realtime=True, log=folder / "realtime.mcap", overwrite=True)
        alarmed = [alarm["device"] for alarm in summary["alarms"]]
        assert summary["outcome"] == "ok" and alarmed == ["wheel2"], summary
        return summary["timing"]

    print(
        f"{'1 kHz for 60 s, µs':34}{'step p99':>9}{'max':>8}{'late p99':>10}{'max':>8}{'missed':>8}{'stolen ms':>11}"
    )
    for priority in (True, False):
        changes = {"loop.rate_hz": 1000, "loop.duration_s": 60, "loop.priority": priority}
        config = load_config(SCENARIOS / "dead_in_slew.toml", changes)
        for title, run in (("dead_in_slew, log", flight), ("bare loop", bare_loop)):
            before_ms, timing = stolen_ms(), run(config)
            step, late = timing["step_us"], timing["lateness_us"]
            print(
                f"  {title + (', priority' if priority else ', no priority'):32}{step['p99']:9.0f}{step['max']:8.0f}"
                f"{late['p99']:10.0f}{late['max']:8.0f}{timing['missed_deadlines']:8}{stolen_ms() - before_ms:11.0f}",
                flush=True,
            )
    if resource.getrlimit(resource.RLIMIT_RTPRIO)[0] == 0 and os.geteuid() != 0:
        print("  This user may not take real-time priority, so the first two rows are without it too.")


def command(folder: Path, *arguments: str) -> tuple[float, float]:
    """Wall time, and the peak memory in MB of the largest process, of one `fsw` command."""
    began_s = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "fsw", *arguments], cwd=folder, stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - began_s, usage.ru_maxrss / 1024


def scaling(folder: Path) -> None:
    (start_s, _), (short_s, short_mb), (long_s, long_mb) = (
        command(folder, "run", str(MICROSAT), "--in-process", "--set", f"loop.duration_s={duration_s}")
        for duration_s in (0.01, 1200, 12000)
    )
    print(
        f"Logged runs of 1,200 and 12,000 s: {short_mb:.0f} and {long_mb:.0f} MB; {short_s:.1f} and {long_s:.1f} s"
    )
    print(
        f"  less {start_s:.1f} s of start-up, {(long_s - start_s) / (short_s - start_s):.1f} times the time"
    )


def startup(folder: Path) -> None:
    for arguments in (["--help"], ["run", "pyramid"]):
        print(
            f"fsw {' '.join(arguments)}: {median(command(folder, *arguments)[0] for _ in range(ROUNDS)):.2f} s"
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (startup, scaling, tick, stages, bridge, realtime)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"unknown: {', '.join(unknown)}\n{__doc__}")
    with tempfile.TemporaryDirectory() as scratch:
        for name in sys.argv[1:] or parts:
            parts[name](Path(scratch))
