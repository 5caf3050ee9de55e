"""The screen as a stage: the rig's measurements in, and a copy that can be trusted out.

It holds back a sensor that has frozen, takes a jump and a latency off the attitude, and a scale error off the
rate. While the IMU is as described, the copy is the original. Alarms are for fsw/fdd/imu.py to raise.
"""

import math

import numpy as np

from drivers.rig import Measurements, WheelCommands
from drivers.runtime.kernel import bind, kernel
from drivers.runtime.record import Record
from fsw.model import Model, total_momentum_nms
from fsw.sensing.attitude import Attitude, screen_attitude
from fsw.sensing.calibration import (
    LATENCY,
    LATENCY_DOUBT_S,
    LEAST_SCALE_DOUBT,
    SCALE,
    STATES,
    Calibration,
    latency_doubt_s,
)
from fsw.sensing.gyro import Gyro, expected_rad_s2, screen_gyro
from fsw.sensing.track import Track, extend
from fsw.signals import Estimate, Goal, Mode, Reference, Sensing, Tick, WheelUse
from fsw.stage import Context, Outcome, Stage
from fsw.vectors import ZERO, add, norm, store, vec

NOISE_FLOOR = 1e-6  # rad, or rad/s
GRIP_SHARE = 0.3  # of a wheel's dry friction, by which the model of it is commonly wrong
MOST_NUTATION_RAD = 0.3  # between samples
PLANNED_S = 1.0  # over which a planned acceleration is forgotten
REVIEW_S = 10.0  # between looks at what has been measured
WORTH_TELLING = 2.5  # times the stated noise
LEAST_TOLD_DEG = 1e-3  # or degrees a second
LEAST_TOLD_S = 0.05
SURE_SAMPLES = 50
SURE_LATENCY_SHARE = 0.05


class Sieve(Record):
    gyro: Gyro
    attitude: Attitude
    track: Track
    calibration: Calibration
    nutation_per_nms: float  # rad/s, at most
    planned_rad_s2: float
    review_s: float
    overruled: int


class Screen(Stage):
    def __init__(self, context: Context, raw: Measurements, screened: Measurements) -> None:
        super().__init__(context)
        model, imu, sensing = context.model, context.config.imu, context.sensing
        self._sieve = sieve = Sieve(review_s=REVIEW_S)
        _, middle, lightest = np.linalg.eigvalsh(model.inverse_inertia)
        sieve.nutation_per_nms = math.sqrt(max(0.0, middle * lightest))
        gyro, attitude, calibration = sieve.gyro, sieve.attitude, sieve.calibration
        gyro.stamp_s = gyro.passed_s = attitude.stamp_s = attitude.compared_s = -math.inf
        gyro.grip_rad_s2 = GRIP_SHARE * model.breakaway_friction_nm.max() * model.inverse_inertia.max()
        attitude.jumps.offset_wxyz[0] = 1
        for scatter, stated in (
            (gyro.scatter, model.gyro_noise_rad_s),
            (attitude.scatter, sensing.attitude_noise_rad),
        ):
            scatter.stated[:] = scatter.sigma[:] = stated
            scatter.floor = NOISE_FLOOR

        sensing.gyro_scale_doubt = math.hypot(
            imu.gyro_scale_error_share, math.radians(imu.gyro_misalignment_deg)
        )
        calibration.stated_scale_doubt = sensing.gyro_scale_doubt
        calibration.bias_doubt_rad_s = model.gyro_bias_rad_s
        calibration.stated_latency_s = calibration.mean[LATENCY] = imu.attitude_latency_s
        calibration.covariance[LATENCY, LATENCY] = LATENCY_DOUBT_S**2
        scales = np.arange(SCALE, STATES)
        calibration.covariance[scales, scales] = max(sensing.gyro_scale_doubt, LEAST_SCALE_DOUBT) ** 2

        self._told: set[str] = set()
        context.telemetry["sensing"] = sensing
        inputs = (model, context.tick, raw, context.commands, context.wheel_use, context.estimate)
        self.update = bind(_update, *inputs, context.goal, context.reference, sieve, sensing, screened)

    def trust_attitude(self) -> Outcome:
        jumps = self._sieve.attitude.jumps
        if jumps.offset_wxyz[0] == 1:
            return Outcome(False, "the attitude sensor is believed already")
        jumps.offset_wxyz[:] = 1, 0, 0, 0
        self.context.sensing.revision += 1
        return Outcome(True, "the attitude sensor is believed as it reads")

    def report(self) -> None:
        """Say which key of the description is wrong, once the right figure is known well."""
        imu, sensing, sieve = self.context.config.imu, self.context.sensing, self._sieve
        noises = {"gyro_noise_deg_s": sieve.gyro.scatter, "attitude_noise_deg": sieve.attitude.scatter}
        for key, scatter in noises.items():
            sigma_deg, stated_deg = math.degrees(max(scatter.sigma)), math.degrees(max(scatter.stated))
            if scatter.weight >= SURE_SAMPLES and sigma_deg > max(WORTH_TELLING * stated_deg, LEAST_TOLD_DEG):
                self._tell(
                    key,
                    sigma_deg,
                    f"the {'gyro' if 'gyro' in key else 'attitude sensor'} is noisier than stated",
                )
        calibration, latency_s = sieve.calibration, sensing.attitude_latency_s
        error_s = abs(latency_s - imu.attitude_latency_s)
        if (
            calibration.covariance[LATENCY, LATENCY] < (SURE_LATENCY_SHARE * error_s) ** 2
            and error_s > LEAST_TOLD_S
        ):
            self._tell("attitude_latency_s", latency_s, "the attitude does not come when stated")
        error = float(np.abs(sieve.track.scale_error).max())
        if error > WORTH_TELLING * max(calibration.stated_scale_doubt, LEAST_SCALE_DOUBT / 2):
            self._tell(
                "gyro_scale_error_share", error, "the gyro's scale or axes are further out than stated"
            )

    def _tell(self, key: str, value: float, finding: str) -> None:
        if key not in self._told:
            self._told.add(key)
            value = float(f"{value:.2g}")
            text = f"{finding}, which is allowed for: imu.{key} = {value:g} would fit"
            self.context.emit(
                "warning", "model_mismatch", text, "imu", key=f"imu.{key}", value=value, wheels=[]
            )


@kernel
def _copy_the_rest(model: Model, raw: Measurements, screened: Measurements) -> None:
    for i in range(model.wheel_count):
        screened.wheel_speed_rad_s[i] = raw.wheel_speed_rad_s[i]
        screened.wheel_time_s[i] = raw.wheel_time_s[i]
        screened.wheel_error[i], screened.wheel_torque_nm[i] = raw.wheel_error[i], raw.wheel_torque_nm[i]
    store(screened.specific_force_m_s2, raw.specific_force_m_s2)
    store(screened.field_t, raw.field_t)
    store(screened.sun_unit, raw.sun_unit)
    screened.specific_force_time_s = raw.specific_force_time_s
    screened.field_time_s, screened.sun_time_s = raw.field_time_s, raw.sun_time_s


@kernel
def _update(
    model: Model,
    tick: Tick,
    raw: Measurements,
    commands: WheelCommands,
    use: WheelUse,
    estimate: Estimate,
    goal: Goal,
    reference: Reference,
    sieve: Sieve,
    sensing: Sensing,
    screened: Measurements,
) -> bool:
    """True when it is time to review the figures."""
    gyro, track, calibration = sieve.gyro, sieve.track, sieve.calibration
    _copy_the_rest(model, raw, screened)
    expected = expected_rad_s2(model, commands, use, estimate)
    expected = expected if math.isfinite(norm(expected)) else ZERO
    screen_gyro(model, raw, expected, gyro, track, calibration, sensing, screened)
    if estimate.gyro_lost and gyro.passed_s < tick.time_s - tick.elapsed_s:
        extend(track, tick.time_s - tick.elapsed_s, add(estimate.rate_rad_s, estimate.gyro_bias_rad_s), 0.0)
    # A nutation that the gyro samples too seldom adds up to a false turn, which is no fault of its scale.
    momentum_nms = total_momentum_nms(model, vec(estimate.rate_rad_s), use.speed_rad_s)
    gyro.manoeuvring &= (
        norm(momentum_nms) * sieve.nutation_per_nms * sensing.gyro_interval_s < MOST_NUTATION_RAD
    )
    screen_attitude(model, raw, estimate, gyro, track, calibration, sieve.attitude, sensing, screened)

    # Only a planned acceleration can excuse the gyro: a new bias makes the controller accelerate too.
    planned_rad_s2 = norm(expected if goal.mode == Mode.MANUAL.value else vec(reference.acceleration_rad_s2))
    fading = max(0.0, 1 - tick.elapsed_s / PLANNED_S)
    sieve.planned_rad_s2 = max(planned_rad_s2 * (goal.mode != Mode.IDLE.value), fading * sieve.planned_rad_s2)
    swing_rad_s2 = 0.0 if estimate.gyro_lost else min(gyro.swing_rad_s2, sieve.planned_rad_s2)
    sensing.latency_doubt_rad_s = (
        latency_doubt_s(calibration, sensing) * swing_rad_s2 + sieve.attitude.slid_rad_s
    )
    sieve.attitude.slid_rad_s *= fading
    overruled = gyro.scatter.overruled + sieve.attitude.scatter.overruled
    sensing.revision += overruled != sieve.overruled
    sieve.overruled = overruled
    if tick.time_s < sieve.review_s:
        return False
    sieve.review_s = tick.time_s + REVIEW_S
    return True
