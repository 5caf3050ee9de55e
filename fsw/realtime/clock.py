"""When a tick happens. The loop is handed one of these and cannot tell which."""

import gc
import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress

from hil_configs.schema.loop import Loop

PRIORITY = 40  # below the kernel's interrupt threads, which the serial ports need
SPIN_S, SPIN_WITH_PRIORITY_S = 1.5e-3, 200e-6  # how long before a deadline to stop sleeping
GARBAGE_LIMIT = 5000


class Clock:
    """Lockstep: each tick follows the last at once, and none is ever late."""

    def __init__(self) -> None:
        self.lateness_s = 0.0  # of the tick that `wait` last let through
        self.missed_deadlines = 0

    def prepare(self) -> None:
        """Slow set-up, before the rig starts."""

    def start(self, idle: Callable[[float], None]) -> str | None:
        """Time 0 is now. `idle` is offered each tick's slack. Returns a note if priority was refused."""
        return None

    def wait(self, tick: int) -> int:
        """Wait until `tick` is due. Returns the tick to run, which is a later one if time has run on."""
        return tick

    def stop(self) -> None:
        """Undo `prepare` and `start`."""


class RealTimeClock(Clock):
    """Absolute deadlines on a monotonic clock. Ticks whose time has passed are skipped, not made up for."""

    def __init__(
        self,
        loop: Loop,
        now: Callable[[], float] = time.perf_counter,
        sleep: Callable[[float], None] = time.sleep,
    ) -> None:
        super().__init__()
        self._loop, self._period_s = loop, loop.period_s
        self._now, self._sleep = now, sleep
        self._origin_s = self._spin_s = 0.0
        self._undo: list[Callable[[], None]] = []

    def prepare(self) -> None:
        if self._loop.priority:
            self._keep_cores_awake()
        # Collections happen in a tick's slack only, and need not look at anything made before the run.
        gc.collect()
        gc.freeze()
        self._undo.append(gc.unfreeze)
        if gc.isenabled():
            gc.disable()
            self._undo.append(gc.enable)

    def start(self, idle: Callable[[float], None]) -> str | None:
        self._idle = idle
        note = self._take_priority() if self._loop.priority else None
        # With priority the loop must sleep in every tick, or the kernel throttles it.
        urgent = self._loop.priority and note is None
        self._spin_s = min(SPIN_WITH_PRIORITY_S, self._period_s / 2) if urgent else SPIN_S
        self._origin_s = self._now()
        return note

    def wait(self, tick: int) -> int:
        due_s, now_s = self._origin_s + tick * self._period_s, self._now()
        if now_s > due_s and tick > 0:
            self.missed_deadlines += 1  # the previous tick ran into this one
        elif due_s - now_s > self._period_s / 2 and gc.get_count()[0] > GARBAGE_LIMIT:
            gc.collect()
        if (slack_s := due_s - min(self._spin_s, self._period_s / 2) - self._now()) > 0:
            self._idle(slack_s)
        if (nap_s := due_s - self._spin_s - self._now()) > 0:
            self._sleep(nap_s)
        while (now_s := self._now()) < due_s:
            pass
        skipped = int((now_s - due_s) / self._period_s)
        self.missed_deadlines += skipped
        self.lateness_s = now_s - due_s
        return tick + skipped

    def stop(self) -> None:
        while self._undo:
            with suppress(OSError):
                self._undo.pop()()

    def _keep_cores_awake(self) -> None:
        """A core in a sleep state can take milliseconds to wake. Linux avoids them while this file is open."""
        with suppress(OSError):
            handle = os.open("/dev/cpu_dma_latency", os.O_WRONLY)
            self._undo.append(lambda: os.close(handle))
            os.write(handle, bytes(4))  # 0 µs of wake-up latency

    def _take_priority(self) -> str | None:
        if sys.platform != "linux":
            return "real-time priority needs Linux: ticks may start a few milliseconds late"
        policy, parameters, cores = os.sched_getscheduler(0), os.sched_getparam(0), os.sched_getaffinity(0)
        try:
            os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(PRIORITY))
        except OSError:
            return (
                f"no real-time priority: ticks may start a millisecond late (allow it with `ulimit -r {PRIORITY}`, "
                "or rtprio in /etc/security/limits.conf)"
            )
        # Only a privileged process may clear the reset-on-fork flag again.
        self._undo.append(lambda: os.sched_setscheduler(0, policy | os.SCHED_RESET_ON_FORK, parameters))
        core = max(cores) if self._loop.core is None else self._loop.core
        try:
            os.sched_setaffinity(0, {core})
        except (OSError, OverflowError):
            return f"cannot pin the loop to core {core}; set loop.core to one of {sorted(cores)}"
        self._undo.append(lambda: os.sched_setaffinity(0, cores))
        return None
