"""The one interface between the loop and whatever it flies: serial devices, a plant, or both."""

import math
from abc import ABC, abstractmethod
from typing import Annotated, Any

from drivers.events import Event
from drivers.runtime.record import Floats, Integers, PerWheel, PerWheelInt, Quaternion, Record, Vector
from hil_configs.errors import InputError
from hil_configs.schema.base import MAX_WHEELS
from hil_configs.schema.faults import Fault
from hil_configs.schema.orbit import MAX_TORQUERS

PerTorquer = Annotated[Floats, "f8", (MAX_TORQUERS,)]
PerTorquerInt = Annotated[Integers, "i8", (MAX_TORQUERS,)]


class Measurements(Record):
    """The latest sample of each sensor, in body axes and SI, with the loop time at which it was taken.

    Missing data keeps its old value and its old time: a sample is new only if its time has advanced.
    A time of NaN means that no sample has arrived yet.
    """

    attitude_wxyz: Quaternion
    attitude_time_s: float
    rate_rad_s: Vector
    rate_time_s: float
    wheel_speed_rad_s: PerWheel
    wheel_time_s: PerWheel
    wheel_error: PerWheelInt  # not zero while the wheel's own controller reports that it cannot drive
    wheel_torque_nm: PerWheel  # torque constant × reported current, sampled with the speed; NaN if none
    specific_force_m_s2: Vector  # from an accelerometer: at rest, 1 g upwards
    specific_force_time_s: float
    field_t: Vector  # from a magnetometer
    field_time_s: float
    sun_unit: Vector  # from a sun sensor, which gives no sample in the dark
    sun_time_s: float

    def __init__(self, wheel_count: int) -> None:
        unknown = (
            "attitude_time_s",
            "rate_time_s",
            "wheel_time_s",
            "wheel_torque_nm",
            "specific_force_time_s",
            "field_time_s",
            "sun_time_s",
        )
        super().__init__(wheel_count, **dict.fromkeys(unknown, math.nan))


class WheelCommands(Record):
    """Motor torque on each rotor, and each wheel's power switch. An unpowered wheel coasts.

    `setpoint` is that torque as the wheel's drive takes it: a speed in rad/s, a duty from -1 to 1, or a
    torque that gets past a dead band. Where it is NaN, the wheel is given `torque_nm`. Magnetorquers
    take a dipole along their axes, and have power switches too.
    """

    torque_nm: PerWheel
    power: PerWheelInt
    setpoint: PerWheel
    dipole_a_m2: PerTorquer
    torquer_power: PerTorquerInt

    def __init__(self, wheel_count: int = MAX_WHEELS, /, **values: Any) -> None:
        super().__init__(wheel_count, **{"setpoint": math.nan} | values)


class Truth(Record):
    """What a plant really did. It goes to the log and to scoring, never to flight code."""

    time_s: float
    attitude_wxyz: Quaternion
    rate_rad_s: Vector
    wheel_speed_rad_s: PerWheel
    motor_torque_nm: PerWheel  # delivered just before time_s, without friction
    disturbance_nm: Vector


class Rig(ABC):
    """The loop calls `start`, then `read` and `write` once a tick, then `stop` and `close`.

    Making a rig opens nothing. `stop` and `close` are called on every way out, even if `start` failed.
    """

    def __init__(self, wheel_count: int) -> None:
        self.measurements = Measurements(wheel_count)
        self.commands = WheelCommands(wheel_count)
        self.truth: Truth | None = None
        self.faults: list[Fault] | None = None  # the scheduled faults that act here; None: all of them
        self.may_hide_faults = False  # it may have others, so an alarm cannot be called false
        self.events: list[Event] = []  # the rig appends; the loop empties

    @abstractmethod
    def start(self) -> None:
        """Connect and get ready for the first tick, which follows at once, at loop time 0."""

    @abstractmethod
    def read(self, time_s: float) -> None:
        """Bring `measurements` and `truth` up to date for the tick that is due at `time_s`."""

    @abstractmethod
    def write(self, time_s: float) -> None:
        """Send `commands`, which hold until the next `write`."""

    @abstractmethod
    def stop(self) -> None:
        """Leave every wheel and torquer without torque. Report trouble in `events`; do not raise."""

    @abstractmethod
    def close(self) -> None:
        """Release ports, sockets and processes."""

    def idle(self, seconds: float) -> None:  # noqa: B027
        """Use up to this much of a real-time tick's slack, to serve ports. May return early."""

    def inject(self, fault: Fault) -> None:
        """Add a fault during the run, or raise InputError."""
        raise InputError("this rig cannot inject faults")

    def clear_faults(self, device: str) -> None:
        """End the active faults of a device, such as "wheel2" or "imu", now, or raise InputError."""
        raise InputError("this rig cannot inject faults")
