"""The torque that each motor delivers, from differenced wheel speed, beside the torque it was asked for.

The papers take delivered torque as given. This is how their detectors get it from a tachometer.
"""

import math

import numpy as np

from drivers.rig import Measurements, WheelCommands
from drivers.runtime.kernel import kernel
from drivers.runtime.record import PerWheel, PerWheelInt, Record
from fsw.model import Model, friction_nm
from fsw.signals import Estimate, Tick
from fsw.vectors import dot

NOISE_SHARE = 0.01  # of a wheel's torque: the tachometer's noise that the default window leaves
WINDOW_LATENCIES = 20  # so that a late reversal of full torque shows as a tenth of it


class Gauge(Record):
    """Both torques are averaged over `window_s`."""

    window_s: float
    commanded_nm: PerWheel
    delivered_nm: PerWheel
    fresh: PerWheelInt  # they were updated in this tick
    silent: PerWheelInt

    sampled_s: PerWheel
    momentum_nms: PerWheel
    impulse_nms: PerWheel  # commanded since the last sample


def make_gauge(model: Model, window_s: float | None = None) -> Gauge:
    if window_s is None:
        quiet_s = model.rotor_inertia_kg_m2 * model.speed_noise_rad_s / (NOISE_SHARE * model.max_torque_nm)
        window_s = max(WINDOW_LATENCIES * model.latency_s, quiet_s.max())
    return Gauge(model.wheel_count, window_s=window_s, sampled_s=-math.inf)


def doubt_nm(model: Model, gauge: Gauge) -> np.ndarray:
    """How far a healthy wheel's two torques may differ: noise, late commands and wrongly modelled friction."""
    window_s = max(gauge.window_s, model.period_s)
    tachometer_nm = math.sqrt(2) * model.rotor_inertia_kg_m2 * model.speed_noise_rad_s / window_s
    noise_nm = np.hypot(tachometer_nm, model.torque_noise_nm * math.sqrt(model.period_s / window_s))
    late_nm = 2 * model.max_torque_nm * min(1.0, (model.latency_s - model.period_s) / window_s)
    drag_nm = model.breakaway_friction_nm + model.viscous_friction_nm_s * model.max_speed_rad_s
    return 5 * noise_nm + late_nm + drag_nm


@kernel
def _average(gauge: Gauge, i: int, commanded_nm: float, delivered_nm: float, span_s: float) -> None:
    weight = span_s / (span_s + gauge.window_s)
    gauge.commanded_nm[i] += weight * (commanded_nm - gauge.commanded_nm[i])
    gauge.delivered_nm[i] += weight * (delivered_nm - gauge.delivered_nm[i])
    gauge.fresh[i] = 1


@kernel
def read_gauge(
    model: Model, tick: Tick, measured: Measurements, estimate: Estimate, last: WheelCommands, gauge: Gauge
) -> None:
    for i in range(model.wheel_count):
        gauge.fresh[i] = gauge.silent[i] = 0
        gauge.impulse_nms[i] += last.torque_nm[i] * tick.elapsed_s
        speed_rad_s, span_s = measured.wheel_speed_rad_s[i], measured.wheel_time_s[i] - gauge.sampled_s[i]
        if not (span_s > 0 and math.isfinite(speed_rad_s + measured.wheel_time_s[i])):
            gauge.silent[i] = tick.time_s - max(0.0, gauge.sampled_s[i]) > model.imu_timeout_s
            if gauge.silent[i]:  # a rig gives such a wheel no torque
                _average(gauge, i, last.torque_nm[i], 0.0, model.period_s)
            continue

        carried_rad_s = model.stores_momentum * dot(model.axes[i], estimate.rate_rad_s)
        momentum_nms = model.rotor_inertia_kg_m2[i] * (speed_rad_s + carried_rad_s)
        since_nms = last.torque_nm[i] * (tick.time_s - measured.wheel_time_s[i])
        if span_s < model.imu_timeout_s / 2:  # across a longer gap, commands may have been lost too
            delivered_nm = (momentum_nms - gauge.momentum_nms[i]) / span_s
            delivered_nm += friction_nm(model, i, speed_rad_s)
            # Cut off alike on the way out and back, a spike in the reading cancels itself.
            noise_nm = model.rotor_inertia_kg_m2[i] * model.speed_noise_rad_s[i] / span_s
            most_nm = 3 * model.max_torque_nm[i] + 10 * noise_nm
            commanded_nm = (gauge.impulse_nms[i] - since_nms) / span_s
            _average(gauge, i, commanded_nm, min(most_nm, max(-most_nm, delivered_nm)), span_s)
        gauge.sampled_s[i], gauge.momentum_nms[i] = measured.wheel_time_s[i], momentum_nms
        gauge.impulse_nms[i] = since_nms
