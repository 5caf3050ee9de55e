"""The experiment: take one wheel up, down through its starting speed and back, coasting on the way.

Each pulse ends on a measured speed, so a wrong gain or sign cannot make it run away. What goes one way is
undone the other way, which brings a free table back to about where it began. A duty drive is also swept
slowly through zero, which shows its dead band. With no tachometer, the body's rate stands for the speed.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from drivers.errors import RigFailure, RigUnreachable
from drivers.runtime.quaternions import inverse, rotated
from drivers.runtime.record import Floats
from drivers.serial.rig import SerialRig
from hil_configs.habits import DUTY_DRIVE, stated_habits
from hil_configs.schema.base import RAD_S_PER_RPM
from hil_configs.schema.config import Config
from hil_configs.schema.spacecraft import orthonormal_basis

TORQUE_SHARE = 0.5
SPEED_SHARE = 0.3
LEVELS = (0.25, 1.0, 0.25, -0.25, -1.0, -0.25)  # of the peak change of speed, each followed by a coast
LONGEST_RAMP_S = 2.0
PLANNED_TURN_RAD = math.radians(20)
STALE_S = 0.5
RUN_DOWN_SHARES = (0.02, 0.001)  # of the top speed: from above a bearing's Stribeck rise, to nearly rest
LONGEST_RUN_DOWN_S = 4.0
SWEEP_S = 2.0  # for the duty to change by that of a pulse
SWEEP_LEVELS = (0.3, -0.3, 0.0)  # of the peak change of speed: where the sweep turns round
PATIENCE = 8  # times a pulse's planned length
DUTY_PATIENCE = 40  # since many such drives hardly brake


@dataclass
class Trace:
    commands: list[tuple[float, float]] = field(default_factory=list)  # time, torque
    speeds: list[tuple[float, float]] = field(default_factory=list)  # time, speed
    rates: list[list[float]] = field(default_factory=list)  # time, then the body's rate
    trouble: str | None = None
    polarity: float = 1.0  # of the speed that a positive command gives
    duties: list[float] = field(
        default_factory=list
    )  # with each command of a duty drive; NaN while it coasts
    swept_duty: float = 0.0  # how far from zero the sweep went, both ways
    motion: list[list[float]] = field(
        default_factory=list
    )  # time, rate, up, every wheel's time, and its speed


class _GaveUp(Exception):
    """This wheel cannot be measured, but the next may be."""


def body_response(config: Config, i: int) -> Floats:
    """The change in a free body's rate for each rad/s that wheel i gains."""
    basis, wheels = orthonormal_basis(config.spacecraft.controlled_axes), config.wheels
    inertia = basis @ np.array(config.spacecraft.inertia_kg_m2) @ basis.T
    momentum = basis @ wheels.spin_axes[i] * wheels.each(wheels.inertia_kg_m2)[i]
    return -basis.T @ np.linalg.solve(inertia, momentum)


class Pulser:
    def __init__(self, config: Config, rig: SerialRig, speed_rpm: float | None) -> None:
        self._config, self._rig, self._speed_rpm = config, rig, speed_rpm
        self._period_s = config.loop.period_s
        self._coast_s = max(0.7, 20 * self._period_s)
        self._origin_s, self._time_s = rig.host.now(), 0.0
        self._i, self._trace = 0, Trace()
        self._allowed_rad_s = (-math.inf, math.inf)
        self._stated = stated_habits(config.wheels)
        self._is_duty = False
        self._speed_per_rate: Floats | None = None  # for a wheel with no tachometer
        rig.read(0.0)

    def run(self, i: int) -> Trace:
        wheels, rig = self._config.wheels, self._rig
        self._i, self._trace = i, Trace()
        torque_nm = TORQUE_SHARE * wheels.each(wheels.max_torque_nm)[i]
        acceleration_rad_s2 = torque_nm / wheels.each(wheels.inertia_kg_m2)[i]
        top_rad_s = wheels.each(wheels.max_speed_rpm)[i] * RAD_S_PER_RPM
        peak_rad_s = self._peak_rad_s(i, acceleration_rad_s2, top_rad_s)
        # A pulse lasts long enough to end near its mark, however quick the wheel.
        ramp_s = max(peak_rad_s / acceleration_rad_s2, 0.3, 20 * self._period_s)
        torque_nm *= peak_rad_s / acceleration_rad_s2 / ramp_s
        self._is_duty = bool(self._stated["drive"][i] == DUTY_DRIVE)
        limit_s = (DUTY_PATIENCE if self._is_duty else PATIENCE) * ramp_s
        least_rad_s = wheels.each(wheels.least_speed_rpm)[i] * RAD_S_PER_RPM
        rig.commands.power[:] = np.arange(wheels.wheel_count) == i
        try:
            self._choose_tachometer()
            began_rad_s = self._speed_rad_s
            start_rad_s = max(began_rad_s, least_rad_s + 1.5 * peak_rad_s) if least_rad_s else began_rad_s
            reach_rad_s = 2 * peak_rad_s + 0.02 * top_rad_s
            self._allowed_rad_s = began_rad_s - reach_rad_s, start_rad_s + reach_rad_s
            if abs(start_rad_s) + 1.5 * peak_rad_s > top_rad_s:
                raise _GaveUp("it is already near its speed limit; let it run down first")
            self._hold(0.0, 2.0, lambda: bool(rig.wheels[i].enabled) or self._is_duty)
            self._hold(0.0, 0.2)
            if least_rad_s:
                self._reach(start_rad_s, torque_nm, limit_s * start_rad_s / peak_rad_s)
            polarity = self._trace.polarity = self._find_polarity(torque_nm, 0.2 * peak_rad_s, ramp_s)
            for level in LEVELS:
                self._reach(start_rad_s + polarity * level * peak_rad_s, polarity * torque_nm, limit_s)
                self._hold(0.0, self._coast_s)
            from_rad_s, to_rad_s = (share * top_rad_s for share in RUN_DOWN_SHARES)
            from_rad_s = min(from_rad_s, LEVELS[0] * peak_rad_s)
            if abs(start_rad_s) < from_rad_s and self._is_duty:
                self._sweep(torque_nm / self._stated["stall_torque_nm"][i], peak_rad_s)
            # The pulses cross zero too fast to show the friction there.
            if abs(start_rad_s) < from_rad_s and self._speed_per_rate is None:
                self._reach(polarity * from_rad_s, polarity * torque_nm, limit_s)
                self._hold(0.0, LONGEST_RUN_DOWN_S, lambda: polarity * self._speed_rad_s < to_rad_s)
            self._reach(start_rad_s, polarity * torque_nm, limit_s)
        except _GaveUp as reason:
            self._trace.trouble = str(reason)
        return self._trace

    @property
    def _speed_rad_s(self) -> float:
        measured = self._rig.measurements
        if self._speed_per_rate is not None:
            return float(measured.rate_rad_s @ self._speed_per_rate)
        return float(measured.wheel_speed_rad_s[self._i])

    def _choose_tachometer(self) -> None:
        wheels, response = self._config.wheels, body_response(self._config, self._i)
        self._speed_per_rate = None
        if not wheels.each(wheels.tachometer)[self._i]:
            if not response.any():
                raise _GaveUp("it has no tachometer, and the table cannot turn about its axis")
            self._speed_per_rate = response / (response @ response)

    def _peak_rad_s(self, i: int, acceleration_rad_s2: float, top_rad_s: float) -> float:
        if self._speed_rpm is not None:
            return self._speed_rpm * RAD_S_PER_RPM
        peak_rad_s = min(SPEED_SHARE * top_rad_s, LONGEST_RAMP_S * acceleration_rad_s2)
        response = np.linalg.norm(body_response(self._config, i)) if self._rig.imu else 0.0
        while (
            response * peak_rad_s * (1.5 * self._coast_s + peak_rad_s / acceleration_rad_s2)
            > PLANNED_TURN_RAD
        ):
            peak_rad_s *= 0.95
        return float(peak_rad_s)

    def _find_polarity(self, torque_nm: float, change_rad_s: float, ramp_s: float) -> float:
        before_rad_s = self._speed_rad_s
        if not self._hold(
            torque_nm, 2 * ramp_s, lambda: abs(self._speed_rad_s - before_rad_s) > change_rad_s
        ):
            raise _GaveUp(
                f"{torque_nm:.3g} N m hardly moves it; check the motor, its sensor and "
                + ("wheels.stall_torque_nm" if self._is_duty else "the torque constant")
            )
        return math.copysign(1.0, self._speed_rad_s - before_rad_s)

    def _reach(self, target_rad_s: float, raising_nm: float, limit_s: float) -> None:
        direction = math.copysign(1.0, target_rad_s - self._speed_rad_s)
        if not self._hold(
            direction * raising_nm, limit_s, lambda: direction * (self._speed_rad_s - target_rad_s) >= 0
        ):
            raise _GaveUp(
                f"it does not reach {target_rad_s / RAD_S_PER_RPM:.0f} rpm; try a lower --speed-rpm"
            )

    def _sweep(self, pulse_duty: float, peak_rad_s: float) -> None:
        duty, direction, turning_points = 0.0, 1.0, []
        for level in SWEEP_LEVELS:
            while direction * (self._trace.polarity * self._speed_rad_s - level * peak_rad_s) < 0:
                duty += direction * pulse_duty * self._period_s / SWEEP_S
                if abs(duty) > 1:
                    raise _GaveUp("it stops following its duty; check the motor and its sensor")
                self._tick(0.0, duty)
            direction = -direction
            turning_points.append(abs(duty))
        self._trace.swept_duty = min(turning_points[:2])

    def _duty_for(self, torque_nm: float) -> float:
        """By the config's figures, which need only be near."""
        wheels, i = self._config.wheels, self._i
        no_load_rpm, least_rpm = self._stated["no_load_speed_rpm"][i], wheels.each(wheels.least_speed_rpm)[i]
        duty = torque_nm / self._stated["stall_torque_nm"][i]
        duty += self._trace.polarity * self._speed_rad_s / (no_load_rpm * RAD_S_PER_RPM)
        return float(min(1.0, max(least_rpm / no_load_rpm if least_rpm else -1.0, duty)))

    def _hold(self, torque_nm: float, seconds: float, done: Callable[[], bool] = lambda: False) -> bool:
        until_s = self._time_s + seconds
        while not done():
            if self._time_s >= until_s:
                return False
            self._tick(torque_nm, self._duty_for(torque_nm) if self._is_duty and torque_nm else math.nan)
        return True

    def _up(self) -> Sequence[float]:
        measured = self._rig.measurements
        if self._config.imu.attitude_from == "gravity":
            return (measured.specific_force_m_s2 / np.linalg.norm(measured.specific_force_m_s2)).tolist()
        return rotated(inverse(measured.attitude_wxyz.tolist()), self._config.spacecraft.up)

    def _tick(self, torque_nm: float, duty: float) -> None:
        rig, trace, i, measured = self._rig, self._trace, self._i, self._rig.measurements
        if self._is_duty:  # only a motor that is off truly coasts
            rig.commands.power[i] = not math.isnan(duty)
            trace.duties.append(duty if rig.wheels[i].enabled else math.nan)
        rig.commands.torque_nm[:], rig.commands.setpoint[i] = rig.commands.power * torque_nm, duty
        trace.commands.append((rig.host.now() - self._origin_s, torque_nm))
        rig.write(self._time_s)
        rig.idle(self._period_s - (rig.host.now() - self._origin_s) % self._period_s)
        self._time_s = rig.host.now() - self._origin_s
        rig.read(self._time_s)
        sampled_s = float(measured.wheel_time_s[i] if self._speed_per_rate is None else measured.rate_time_s)
        if not trace.speeds or sampled_s > trace.speeds[-1][0]:
            trace.speeds.append((sampled_s, self._speed_rad_s))
        if rig.imu and (not trace.rates or measured.rate_time_s > trace.rates[-1][0]):
            trace.rates.append([measured.rate_time_s, *measured.rate_rad_s])
            trace.motion.append(
                [*trace.rates[-1], *self._up(), *measured.wheel_time_s, *measured.wheel_speed_rad_s]
            )

        name = rig.describe(rig.wheels[i])
        if measured.wheel_error[i]:
            raise _GaveUp(rig.wheels[i].error_text)
        if not rig.wheels[i].connected or trace.commands[-1][0] - sampled_s > STALE_S + 3 * self._period_s:
            raise RigUnreachable(f"{name}: its speed readings have stopped; check the cable")
        if not self._allowed_rad_s[0] < self._speed_rad_s < self._allowed_rad_s[1]:
            raise RigFailure(
                f"{name}: it ran past the planned speed; check the torque constant and pole pairs"
            )
