"""Wheels that take no torque, or tell no speed. Each trace is turned into one of torques and speeds first."""

import math
from dataclasses import replace

import numpy as np

from fsw.ground.bench.identify.duty import DutyFit
from fsw.ground.bench.identify.fit import Identified, fit_wheel
from fsw.ground.bench.identify.pulses import Trace
from fsw.ground.bench.identify.regression import Regression, Shape
from hil_configs.habits import stated_habits
from hil_configs.schema.base import RAD_S_PER_RPM
from hil_configs.schema.config import Config

TACHOMETER_FIGURES = (
    "speed_noise_rpm",
    "speed_lag_s",
    "speed_period_s",
    "speed_resolution_rpm",
    "tachometer_edges",
)
MOST_NO_LOAD_SHARE = 20.0  # of the top speed: beyond it, back-EMF has not shown


def fit_any_wheel(config: Config, i: int, trace: Trace) -> Identified:
    has_tachometer = config.wheels.each(config.wheels.tachometer)[i]
    if trace.trouble or (has_tachometer and not trace.duties):
        return fit_wheel(config, i, trace)
    if not has_tachometer:  # the speeds are the body's word, so the body cannot check them
        trace = replace(trace, rates=[])
    found = _fit_duty_wheel(config, i, trace) if trace.duties else _fit_by_the_body(config, i, trace)
    if not has_tachometer and found.gain_rad_s2_per_nm is not None:
        _blame_the_mounting(config, found, trace.polarity)
    return found


def _fit_duty_wheel(config: Config, i: int, trace: Trace) -> Identified:
    assert config.rig is not None
    each, pulses = config.wheels.each, config.rig.wheels[i].pulses_per_turn
    inertia_kg_m2, scale = each(config.wheels.inertia_kg_m2)[i], abs(each(config.rig.torque_scale)[i])
    pitch_rad = math.tau / pulses if pulses and each(config.wheels.tachometer)[i] else 0.0
    fit = DutyFit(trace, pitch_rad)
    drive = fit.solve(
        1 / (stated_habits(config.wheels)["no_load_speed_rpm"][i] * RAD_S_PER_RPM), trace.swept_duty
    )
    top_rad_s = each(config.wheels.max_speed_rpm)[i] * RAD_S_PER_RPM
    if drive.stall_rad_s2 <= 0 or drive.duty_per_rad_s * top_rad_s < 1 / MOST_NO_LOAD_SHARE:
        return fit_wheel(config, i, replace(trace, trouble="no back-EMF shows; try a higher --speed-rpm"))

    torques_nm = (inertia_kg_m2 * fit.accelerations_rad_s2(drive)).tolist()
    commands = [
        (time_s, torque_nm) for (time_s, _), torque_nm in zip(trace.commands, torques_nm, strict=True)
    ]
    found = fit_wheel(config, i, replace(trace, commands=commands), pitch_rad)
    assert found.gain_rad_s2_per_nm is not None and found.torque_scale is not None
    stall_nm = drive.stall_rad_s2 * inertia_kg_m2**2 * abs(found.gain_rad_s2_per_nm)
    # These take the place of a torque scale, by which the duty has been divided.
    found.torque_scale = math.copysign(1.0, found.torque_scale)
    found.stall_torque_nm = float(stall_nm * scale)
    found.no_load_speed_rpm = float(scale / drive.duty_per_rad_s / RAD_S_PER_RPM)
    found.braking_share = drive.braking_share
    found.dead_band_nm = float(stall_nm * drive.dead_duty) if trace.swept_duty else None
    if pulses:
        found.tachometer_edges, found.speed_period_s = pulses, 0.0
    return found


def _fit_by_the_body(config: Config, i: int, trace: Trace) -> Identified:
    """A stepper does as it is told, so what the body's answer shows is the body's inertia."""
    times_s, speeds_rad_s = np.array(trace.speeds).T
    fit = Regression(times_s, speeds_rad_s, np.array(trace.commands), 0.0).search(
        ["gain"], Shape(), ["delay_s"]
    )
    found = Identified(i + 1, gain_rad_s2_per_nm=fit.figures["gain"], delay_s=max(0.0, fit.shape.delay_s))
    found.body_inertia_scale = 1 / abs(
        fit.figures["gain"] * config.wheels.each(config.wheels.inertia_kg_m2)[i]
    )
    return found


def _blame_the_mounting(config: Config, found: Identified, polarity: float) -> None:
    """With no speed to count the other way, a wheel that turns the body the wrong way has only its sign to change."""
    assert config.rig is not None
    for name in (*TACHOMETER_FIGURES, "torque_scale"):
        setattr(found, name, None)
    found.reversed = polarity < 0
    found.wheel_sign = float(polarity * config.wheels.each(config.rig.wheel_sign)[found.wheel - 1])
    found.notes = ["measured by the body's response, since it has no tachometer"]
    if found.reversed:
        found.notes.append("REVERSED: it turns the body the wrong way; wheel_sign corrects that")
