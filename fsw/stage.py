"""What a stage of the flight step is, and what it may see."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from drivers.events import Event, Severity
from drivers.rig import Measurements, WheelCommands
from drivers.runtime.record import Record
from fsw.model import make_model
from fsw.signals import (
    Allocation,
    Demand,
    Diagnosis,
    Estimate,
    FaultKind,
    Goal,
    Health,
    Inspection,
    Outside,
    Reference,
    Sensing,
    Tick,
    WheelUse,
)
from hil_configs.schema.commands import Plan
from hil_configs.schema.config import FlightConfig

__all__ = ["Context", "Outcome", "Stage"]

PLAN_REQUESTED = "plan_requested"  # the event by which guidance asks its planner, with the data `request`

IMPLIED_EFFECTIVENESS = {
    FaultKind.UNKNOWN: 0.0,
    FaultKind.STUCK: 0.0,
    FaultKind.DEAD: 0.0,
    FaultKind.SEIZED: 0.0,
    FaultKind.REVERSED: -1.0,
}


@dataclass
class Alarm:
    """`at_s` is when it was raised; the rest is the latest diagnosis."""

    device: str
    at_s: float
    kind: str = "unknown"
    effectiveness: float | None = None
    bias_nm: float | None = None
    details: dict[str, Any] = field(default_factory=dict)  # further figures, merged into the summary


class Outcome(NamedTuple):
    """How a command ended."""

    accepted: bool
    text: str


class Context:
    """Everything a stage may read or write. It holds no truth and does no I/O."""

    def __init__(self, config: FlightConfig, measurements: Measurements, commands: WheelCommands) -> None:
        count = config.wheels.wheel_count
        self.config = config
        self.model = make_model(config)
        self.tick = Tick()
        self.measurements = measurements
        self.sensing = Sensing(
            gyro_noise_rad_s=self.model.gyro_noise_rad_s,
            gyro_interval_s=self.model.period_s,
            attitude_noise_rad=np.radians(config.imu.attitude_noise_deg),
            attitude_interval_s=max(self.model.period_s, 1 / (config.imu.attitude_rate_hz or np.inf)),
            attitude_latency_s=config.imu.attitude_latency_s,
        )
        self.estimate = Estimate(attitude_wxyz=(1, 0, 0, 0), start_attitude_wxyz=(1, 0, 0, 0))
        self.diagnosis = Diagnosis(count, effectiveness=1, limit_nm=self.model.max_torque_nm)
        self.inspection = Inspection(count)
        self.wheel_use = WheelUse(count, power=1, effectiveness=1, max_torque_nm=self.model.max_torque_nm)
        self.goal = Goal(count, attitude_wxyz=(1, 0, 0, 0))
        self.reference = Reference(attitude_wxyz=(1, 0, 0, 0))
        self.demand = Demand()
        self.outside = Outside()
        self.allocation = Allocation(count)
        self.commands = commands
        self.alarms: list[Alarm] = []
        self.standing_alarms: dict[str, Alarm] = {}  # by device: those not yet cleared
        self.events: list[Event] = []
        # Logged under these names. A stage adds its own when it is made.
        self.telemetry: dict[str, Record] = {
            "estimate": self.estimate,
            "diagnosis": self.diagnosis,
            "wheel_use": self.wheel_use,
            "goal": self.goal,
            "reference": self.reference,
            "demand": self.demand,
            "allocation": self.allocation,
        }

    def emit(self, severity: Severity, name: str, text: str, device: str | None = None, **data: Any) -> None:
        self.events.append(Event(self.tick.time_s, severity, name, text, device, data))

    def alarm(self, device: str, text: str) -> Alarm:
        """The standing alarm on a device, raised now with an event if there is none."""
        if device not in self.standing_alarms:
            self.standing_alarms[device] = Alarm(device, self.tick.time_s)
            self.alarms.append(self.standing_alarms[device])
            self.diagnosis.revision += 1
            self.emit("warning", "alarm", text, device)
        return self.standing_alarms[device]

    def clear_alarm(self, device: str) -> None:
        """The alarm keeps its last diagnosis. A relapse raises a new one."""
        if alarm := self.standing_alarms.pop(device, None):
            alarm.details["cleared_at_s"] = self.tick.time_s

    def diagnose(
        self,
        wheel: int,
        kind: str,
        *,
        effectiveness: float | None = None,
        bias_nm: float = 0.0,
        friction_nm: float = 0.0,
        limit_nm: float | None = None,
    ) -> None:
        """Give a verdict on a wheel, numbered from 1: a fault kind, "unknown", or "none" once it is well.

        This fills `diagnosis` and raises, updates or clears the wheel's alarm. Without an `effectiveness`,
        the kind implies one; an "unknown" fault then counts as 0, so that the wheel is switched off.
        """
        found, i, device = self.diagnosis, wheel - 1, f"wheel{wheel}"
        if not 0 <= i < self.model.wheel_count:
            raise ValueError(f"there is no wheel {wheel}; wheels are numbered 1 to {self.model.wheel_count}")
        if kind.upper() not in FaultKind.__members__:
            raise ValueError(
                f"no fault is called {kind!r}; choose from {', '.join(FaultKind.__members__).lower()}"
            )
        code = FaultKind[kind.upper()]
        if effectiveness is None:
            effectiveness = IMPLIED_EFFECTIVENESS.get(code, 1.0)
        found.kind[i], found.health[i] = code, Health.FAULTY if code else Health.HEALTHY
        found.effectiveness[i], found.bias_nm[i], found.friction_nm[i] = effectiveness, bias_nm, friction_nm
        found.limit_nm[i] = self.model.max_torque_nm[i] if limit_nm is None else limit_nm
        found.revision += 1
        if code == FaultKind.NONE:
            self.clear_alarm(device)
        else:
            alarm = self.alarm(device, f"wheel {wheel} is at fault")
            alarm.kind, alarm.effectiveness, alarm.bias_nm = kind.lower(), effectiveness, bias_nm


class Stage:
    """Made once with the context, which is when it compiles and checks its gains; then updated each tick.

    Define `update` as a method, or assign a bound kernel to it. When `update` returns something true,
    the step calls `report`, which is the place for events and other rare work in Python.
    """

    update: Callable[[], Any]
    # For guidance that needs work too slow for a tick: a "module:function" that is given the flight config, and
    # returns a function from a request to a plan, both as JSON. It runs outside the step (fsw/ground/planner.py).
    planner: str | None = None

    def __init__(self, context: Context) -> None:
        self.context = context

    def report(self) -> None:
        """Follow up on what `update` flagged."""

    def take_plan(self, plan: Plan) -> Outcome:
        """The planner's answer. It comes as a command, which is logged, so that a replay needs no planner."""
        return Outcome(False, "this guidance follows no plans")

    def close(self) -> None:
        """Release anything that outlives the run."""
