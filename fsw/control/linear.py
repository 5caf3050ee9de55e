"""A control law near rest, on one axis of the sampled spacecraft: is it stable, and how noisy?

With s = (z − 1)/T, the body obeys ω = u/s and θ = (1 + sT/2) u/s², where u is the acceleration that was
commanded, after the delay and the motor's lag. Delay makes the order of the loop too high for a root
finder, so its roots inside the unit circle are counted by the argument principle.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from drivers.runtime.kernel import bind
from fsw.control.tracking import default_bandwidth_rad_s
from fsw.envelope import Envelope, find_envelope
from fsw.model import Model
from fsw.stage import Context

# A default stays stable at these loop gains. A quarter is what an unnoticed dead wheel leaves a pyramid.
LOOP_GAINS = (0.25, 1.0, 2.5)
NOISE_SHARE = 0.04  # of the weakest acceleration, which sensor noise may take up under a default
RAW_NOISE_SHARE = 0.12  # the same during a slew, when the estimator smooths the attitude far less
LARGEST_STEP_RAD = math.pi / 2  # with no guidance, a default can brake a turn this large


class Law(NamedTuple):
    """own · u = −(of_angle · θ + of_rate · ω): polynomials in s, the highest power first."""

    own: Any
    of_angle: Any
    of_rate: Any


class SampledAxis:
    def __init__(self, model: Model) -> None:
        period_s, lag_s = model.period_s, model.motor_lag_s.max()
        ticks, part = divmod(model.command_delay_s / period_s, 1)
        # Fine enough for the slowest pole, and for the turning of the delay.
        even = np.linspace(0, math.pi, 200 + 20 * int(ticks))
        self._phase = phase = np.union1d(np.geomspace(1e-10, math.pi, 1500), even)
        self._period_s, self._s = period_s, np.expm1(1j * phase) / period_s
        back = np.exp(-1j * phase)
        self._actuator = np.exp(-1j * phase * ticks) * (1 - part + part * back)
        if lag_s > 0:  # the mean, over a period, of a first-order lag
            pole = math.exp(-period_s / lag_s)
            self._actuator *= 1 - (1 - pole) * lag_s / period_s * (1 - back) / (1 - pole * back)

    def is_stable(self, law: Law, loop_gain: float = 1.0) -> bool:
        values = self._characteristic(law, loop_gain)
        if not (np.isfinite(values).all() and values[0].real > 0):
            return False
        half_turns = np.angle(values[1:] / values[:-1]).sum() / math.pi
        return round(half_turns) == len(law.own) + 1

    def noise_rad_s2(self, law: Law, attitude_rad: float, gyro_rad_s: float, filtered: bool) -> float:
        """The RMS command for white noise on the sensors; `filtered` by a settled Kalman filter, or not."""
        s, angle_from_attitude, angle_from_gyro = self._s[1:], 1.0, 0.0
        if filtered and attitude_rad > 0:
            ratio = max(gyro_rad_s * self._period_s / attitude_rad, 1e-3)
            corner_rad_s = ratio / (1 + ratio) / self._period_s
            angle_from_attitude, angle_from_gyro = corner_rad_s / (s + corner_rad_s), 1 / (s + corner_rad_s)
        of_angle, of_rate = np.polyval(law.of_angle, s), np.polyval(law.of_rate, s)
        power = np.abs(attitude_rad * of_angle * angle_from_attitude) ** 2
        power += np.abs(gyro_rad_s * (of_angle * angle_from_gyro + of_rate)) ** 2
        power *= np.abs(s * s / self._characteristic(law, 1.0)[1:]) ** 2
        return math.sqrt(np.trapezoid(power, self._phase[1:]) / math.pi)

    def _characteristic(self, law: Law, loop_gain: float) -> Any:
        s = self._s
        with np.errstate(all="ignore"):
            felt = np.polyval(law.of_angle, s) * (1 + s * self._period_s / 2) + np.polyval(law.of_rate, s) * s
            return np.polyval(law.own, s) * s * s + loop_gain * self._actuator * felt


class Design:
    """What a controller needs to know to derive its gains and to check them."""

    def __init__(self, context: Context, use_model: bool, spread: Any = None) -> None:
        """`spread` is the torque that the allocator makes of a demand, if that is not the demand itself."""
        self._context, model, envelope = context, context.model, Envelope()
        bind(find_envelope, model, context.wheel_use, envelope)()
        self.axis = SampledAxis(model)
        self.torque_nm = envelope.weakest_torque_nm
        self.acceleration_rad_s2 = envelope.weakest_acceleration_rad_s2
        self._fastest_rad_s = default_bandwidth_rad_s(model, envelope)
        # The papers' gains are scalars. With the model, a gain is that of the heaviest axis, and the
        # others get less in proportion to their inertia.
        inertia = model.controlled @ model.inertia_kg_m2 @ model.controlled
        self.weight = inertia / np.linalg.eigvalsh(inertia)[-1] if use_model else model.controlled.copy()
        response = model.inverse_inertia @ (self.weight if spread is None else spread @ self.weight)
        # Acceleration for a unit of gain, on each principal axis; the largest last.
        self.mobilities = np.sort(np.linalg.eigvals(response).real)[-model.controlled_count :]

    def slope_rad_s(self, bandwidth_rad_s: float) -> float:
        """The rate asked for per radian of error. With no guidance, it has to leave room to brake."""
        if self._context.config.guidance.kind == "step":
            return min(bandwidth_rad_s / 2, math.sqrt(self.acceleration_rad_s2 / LARGEST_STEP_RAD))
        return bandwidth_rad_s / 2

    def bandwidth_rad_s(self, law_at: Callable[[float], Law]) -> float:
        """The highest at which `law_at(bandwidth)` has its gain margin and is quiet enough."""
        model = self._context.model
        sigmas = model.attitude_noise_rad, model.gyro_noise_rad_s
        allowances = ((self._context.config.estimator.kind != "none", NOISE_SHARE), (False, RAW_NOISE_SHARE))
        for bandwidth_rad_s in self._fastest_rad_s * 0.9 ** np.arange(60):
            law = law_at(bandwidth_rad_s)
            quiet = all(
                self.axis.noise_rad_s2(law, *sigmas, filtered) <= share * self.acceleration_rad_s2
                for filtered, share in allowances
            )
            if quiet and all(self.axis.is_stable(law, gain) for gain in LOOP_GAINS):
                break
        return float(bandwidth_rad_s)

    def is_stable(self, laws: Iterable[Law]) -> bool:
        return all(map(self.axis.is_stable, laws))

    def unstable(self, keys: str) -> str:
        """How a message about gains that fail `is_stable` begins."""
        loop, model = self._context.config.loop, self._context.model
        late_s = model.latency_s - model.period_s
        delay = f" with {late_s:.3g} s of command delay and motor lag" if late_s > 1e-12 else ""
        return f"controller.{keys}: unstable at {loop.rate_hz:g} Hz{delay}"


def highest(is_stable: Callable[[float], bool], unstable: float) -> float:
    """Where stability ends on the way up to `unstable`; 0 if nothing below it is stable."""
    stable = next((value for value in unstable * 0.5 ** np.arange(1, 60) if is_stable(value)), 0.0)
    unstable = 2 * stable
    for _ in range(12):
        middle = (stable + unstable) / 2
        stable, unstable = (middle, unstable) if is_stable(middle) else (stable, middle)
    return float(stable)
