"""A recording of one wheel, through the flight detector: the same stage, with no gyro and no probe."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.rig import Measurements, WheelCommands
from drivers.runtime.record import Floats
from fsw.fdd import KINDS
from fsw.fdd.momentum import Momentum
from fsw.fdd.momentum.prior import expect_healthy
from fsw.fdd.momentum.rotor import WANDER
from fsw.fdd.momentum.scale import BY_EFFORT
from fsw.fdd.momentum.stage import take_as_described
from fsw.ground.diagnose.fit import HEADROOM, Figures
from fsw.signals import Mode
from fsw.stage import Context
from hil_configs.kinds import find_class
from hil_configs.schema.base import RAD_S_PER_RPM
from hil_configs.schema.config import FlightConfig
from hil_configs.schema.fdd import Fdd

LEEWAY = 6.0  # fitted figures are this much rougher than a datasheet's, and the healthy part refines them
BETWEEN_FILES_PERIODS = 1000
SPARSE_S = 0.5  # rows further apart than this do not hold every command
STALLED_SHARE = 0.25
RUN_TO_RUN = 0.15  # of the friction: one sigma of its change from one file to the next
WANDER_MARGIN = 1.5  # times the range of the drag in the healthy part
WANDER_ROWS, SETTLING_S = 32, 5.0  # how often that is looked at, and from when
LEARNED_MARGIN = (
    0.5  # in smallest faults: less than in flight, since the healthy part has shown how the drag jumps
)
FULL_TORQUE_BEYOND = 1.5  # times the highest healthy speed: up to here, torque that falls short is a fault
WELL_EXPLAINED = 0.8  # what a fit lacks of this share is a lasting doubt in the torque of each command
SHARE_BINS = np.geomspace(1e-3, 1, 301)


@dataclass(frozen=True)
class Trace:
    """One entry for each row. Torques are in the command's unit."""

    unexplained: Floats
    threshold: Floats
    judged: NDArray[np.bool_]


class Playback:
    """`begin` each file, and `play` its rows in order. The healthy ones come first."""

    def __init__(self, figures: Figures, fdd: Fdd | None = None) -> None:
        self._figures, self._context = (
            figures,
            Context(_describe(figures, fdd), Measurements(1), WheelCommands(1, power=1)),
        )
        self._context.goal.mode = Mode.MANUAL
        kind = self._context.config.fdd.kind
        self._stage: Momentum = find_class("fdd", kind if kind == "neural" else "momentum", KINDS)(
            self._context
        )
        self._wheel, self._settings = self._stage.detector.wheels[0], self._stage.settings
        self._settings.silent_s = math.inf  # a gap in a log is no fault of the wheel
        self._settings.sparse = figures.period_s > SPARSE_S
        self._context.model.max_torque_nm[0] = math.inf  # the limit is a yardstick, and clips no command
        self._wheel.figures.full_torque_share = FULL_TORQUE_BEYOND / HEADROOM
        if kind != "neural":
            expect_healthy(
                self._context.model,
                self._settings,
                self._wheel.figures,
                self._wheel.residual,
                LEEWAY,
                0.05 + 0.3 * (1 - figures.explained_share),
            )
        self._origins_s: list[float] = []  # of the file that each alarm was raised in
        self._origin_s: float | None = None
        self._last = (0.0, 0.0)  # time on the detector's clock, and command
        self._shares = np.zeros(len(SHARE_BINS) - 1, dtype=int)
        self._rows = self._judged_rows = 0
        self._wander_range = (math.inf, -math.inf)
        self._learned = b""  # the wheel's record at the end of the healthy part

    @property
    def alarms(self) -> list[dict[str, Any]]:
        alarms = []
        for alarm, origin_s in zip(self._context.alarms, self._origins_s, strict=True):
            fields: dict[str, Any] = {
                "at_s": alarm.at_s,
                "kind": alarm.kind,
                "effectiveness": alarm.effectiveness,
            }
            fields |= {"bias_nm": alarm.bias_nm} | alarm.details
            alarms.append(
                {key: value - origin_s if key.endswith("at_s") else value for key, value in fields.items()}
            )
        return alarms

    @property
    def judged_share(self) -> float:
        """Of the rows under test."""
        return self._judged_rows / self._rows if self._rows else 0.0

    @property
    def smallest_fault_share(self) -> float:
        """The median over the rows under test that were judged."""
        if not self._judged_rows:
            return 1.0
        middle = int(np.searchsorted(np.cumsum(self._shares), self._shares.sum() / 2))
        return float(f"{SHARE_BINS[middle + 1]:.2g}")

    def begin(self, another_file: bool) -> None:
        """After a gap, or on another day. Each tested file is held against the healthy ones, and no other."""
        if another_file and self._learned:
            self._wheel.buffer[:] = self._learned
        self._origin_s = None
        if self._context.standing_alarms or self._wheel.case.phase:
            self._context.standing_alarms.clear()
            self._context.inspection.forgiven[0] = 1
        friction = self._wheel.rotor.stated_drag_nm * bool(self._context.tick.count)
        self._wheel.residual.model.covariance[WANDER, WANDER] += (
            RUN_TO_RUN * max(friction, self._figures.coulomb_friction)
        ) ** 2

    def play(self, time_s: Floats, command: Floats, speed_rad_s: Floats, healthy: bool) -> Trace:
        if self._settings.trusting and not healthy:
            self._end_learning()
        self._settings.trusting = healthy
        if self._origin_s is None and len(time_s):
            self._origin_s = self._last[0] + BETWEEN_FILES_PERIODS * self._figures.period_s - time_s[0]
            self._last = (self._last[0], 0.0)
        # A log that shows no command and exactly no speed is that of a wheel that is switched off.
        # Nor does a wheel that stands still under a large command teach what is healthy.
        off = (command == 0) | (healthy & (np.abs(command) > STALLED_SHARE * self._figures.command_limit))
        speed_rad_s = np.where(off & (speed_rad_s == 0), np.nan, self._figures.sign * speed_rad_s)
        trace = self._run(time_s + (self._origin_s or 0.0), command, speed_rad_s)
        self._origins_s += [self._origin_s or 0.0] * (len(self._context.alarms) - len(self._origins_s))
        if not healthy:
            self._rows, self._judged_rows = (
                self._rows + len(time_s),
                self._judged_rows + int(trace.judged.sum()),
            )
            shares = np.clip(trace.threshold[trace.judged] / self._figures.command_limit, SHARE_BINS[0], 1)
            self._shares += np.histogram(shares, SHARE_BINS)[0]
        return trace

    def _note_wander(self, row_count: int) -> None:
        if row_count * self._figures.period_s > SETTLING_S:
            wander, (low, high) = self._wheel.residual.model.mean.item(WANDER), self._wander_range
            self._wander_range = (min(low, wander), max(high, wander))

    def _end_learning(self) -> None:
        """A model that had to bend far to fit the healthy part is trusted that much less beyond it."""
        residual = self._wheel.residual
        free = residual.prior_variance > 0
        bent = max(1.0, float(np.mean(residual.model.mean[free] ** 2 / residual.prior_variance[free])))
        residual.model.covariance *= bent
        residual.scale.least *= bent
        doubt = max(0.0, WELL_EXPLAINED - self._figures.explained_share)
        residual.scale.least[:, BY_EFFORT] += doubt**2
        residual.scale.size[:, BY_EFFORT] += doubt**2
        low, high = self._wander_range
        self._wheel.memory.usual_wander_nm = WANDER_MARGIN * max(0.0, high - low)
        self._wheel.figures.unwitnessed_nm = LEARNED_MARGIN * self._wheel.figures.smallest_nm
        take_as_described(self._wheel)
        self._learned = bytes(self._wheel.buffer)

    def _run(self, time_s: Floats, command: Floats, speed_rad_s: Floats) -> Trace:
        context, stage, figures = self._context, self._stage, self._figures
        before_s, held = np.append(self._last[0], time_s[:-1]), np.append(self._last[1], command[:-1])
        # A command that moved on between a slow log's rows had partly become the next one.
        held += max(0.0, -figures.delay_s / figures.period_s) * (command - held)
        set_tick, vigilance = context.tick.writer("time_s", "elapsed_s", "count"), stage.vigilance
        sent, speed, stamp_s = (
            array.data
            for array in (
                context.commands.torque_nm,
                context.measurements.wheel_speed_rad_s,
                context.measurements.wheel_time_s,
            )
        )
        seen, rows = vigilance.buffer, bytearray()
        fields = dict(vigilance.dtype.fields or {})
        views = [
            seen[fields[name][1] : fields[name][1] + 8]
            for name in ("unexplained_nm", "smallest_fault_share", "judged")
        ]
        columns = (time_s.tolist(), (time_s - before_s).tolist(), held.tolist(), speed_rad_s.tolist())
        for count, (now_s, elapsed_s, torque, reading) in enumerate(
            zip(*columns, strict=True), context.tick.count + 1
        ):
            set_tick(now_s, elapsed_s, count)
            sent[0], speed[0], stamp_s[0] = torque, reading, now_s
            if stage.update():
                stage.report()
                context.events.clear()
            for view in views:
                rows += view
            if not count % WANDER_ROWS and self._settings.trusting:
                self._note_wander(count)
        if len(time_s):
            self._last = (float(time_s[-1]), float(command[-1]))
        table = np.frombuffer(rows, "f8,f8,i8")
        return Trace(table["f0"], table["f1"] * figures.command_limit, table["f2"] != 0)


def _describe(figures: Figures, fdd: Fdd | None) -> FlightConfig:
    """One wheel on a body that does not turn."""
    wheels = {
        "axes": ["z"],
        "inertia_kg_m2": figures.inertia,
        "max_torque_nm": figures.command_limit,
        "max_speed_rpm": figures.top_speed_rad_s / RAD_S_PER_RPM,
        "coulomb_friction_nm": figures.coulomb_friction,
        "viscous_friction_nm_s": figures.viscous_friction,
        "speed_noise_rpm": figures.speed_noise_rad_s / RAD_S_PER_RPM,
        "speed_resolution_rpm": figures.speed_resolution_rad_s / RAD_S_PER_RPM,
    }
    body = {"inertia_kg_m2": (1e6 * figures.inertia * np.eye(3)).tolist(), "controlled_axes": ["z"]}
    config = FlightConfig.model_validate({"spacecraft": body, "wheels": wheels, "fdd": fdd or Fdd()})
    # A log may be slower, and so later, than any loop that we would fly.
    loop = config.loop.model_copy(update={"rate_hz": 1 / figures.period_s})
    late = config.wheels.model_copy(update={"command_delay_s": max(0.0, figures.delay_s)})
    return config.model_copy(update={"loop": loop, "wheels": late})
