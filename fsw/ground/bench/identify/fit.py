"""A wheel's figures from its trace. A term is kept only if the trace shows it clearly.

A rotor alone cannot tell torque from inertia, so the config's inertia is taken as right.
"""

import math
from copy import copy
from dataclasses import dataclass, field, replace

import numpy as np

from fsw.ground.bench.identify.body import body_lead_s, find_mounting
from fsw.ground.bench.identify.noise import split_noise
from fsw.ground.bench.identify.pulses import Trace, body_response
from fsw.ground.bench.identify.readings import find_period_s, find_resolution_rad_s, without_repeats
from fsw.ground.bench.identify.regression import FINEST_PITCH_RAD, Fit, Regression, Shape
from hil_configs.schema.base import RAD_S_PER_RPM
from hil_configs.schema.config import Config

CLEAR_SIGMAS = 4.0
SHORTEST_LAG_S = 0.005  # a shorter one rounds a corner no more than Hall edges do, and counts as a delay
ROUNDS = 3  # each gives the next a better true speed and better weights
SAW_TOOTH_SHARE = 0.3  # of the readings, equal to the one before
MEDIAN_SIGMAS = 0.6745  # the median size of a normal error
COARSE_PITCH_RAD = math.tau / 12  # assumed at first, so that no reading near rest can mislead
STOPPING_PITCHES = 12
SMALLEST_DRAG_SHARE = 0.25  # of the Coulomb friction: a smaller term is more likely the model's own error


@dataclass
class Identified:
    """None stands for a figure that could not be measured. Names shared with the config mean the same."""

    wheel: int
    reversed: bool | None = None  # in its motor or its mounting, against what the config says
    gain_rad_s2_per_nm: float | None = None
    torque_scale: float | None = None
    wheel_sign: float | None = None
    coulomb_friction_nm: float | None = None
    viscous_friction_nm_s: float | None = None
    speed_noise_rpm: float | None = None
    delay_s: float | None = None  # of the command, motor lag included
    speed_lag_s: float | None = None  # of a new reading
    speed_period_s: float | None = None  # 0: every request gets a new reading
    speed_resolution_rpm: float | None = None
    tachometer_edges: int | None = None  # roughly, from how late it reads near rest
    torque_noise_nm: float | None = None
    stribeck_friction_nm: float | None = None
    stribeck_speed_rpm: float | None = None
    windage_nm_s2: float | None = None
    notes: list[str] = field(default_factory=list)
    stall_torque_nm: float | None = None  # these four are of a duty drive
    no_load_speed_rpm: float | None = None
    dead_band_nm: float | None = None
    braking_share: float | None = None
    body_inertia_scale: float | None = None  # true over stated, from a stepper


def fit_wheel(config: Config, i: int, trace: Trace, pitch_rad: float = 0.0) -> Identified:
    """`pitch_rad` is between the tachometer's pulses, where that is known."""
    assert config.rig is not None
    found, each = Identified(i + 1), config.wheels.each
    if trace.trouble:
        found.notes.append(f"NOT MEASURED: {trace.trouble}")
        return found
    inertia_kg_m2 = float(each(config.wheels.inertia_kg_m2)[i])
    regression = _look_at_readings(config, i, trace, found)
    regression.known |= {"edges": pitch_rad} if pitch_rad else {}
    fit = _fit_timing(regression)
    fit = _fit_friction(regression, fit, each(config.wheels.viscous_friction_nm_s)[i] / inertia_kg_m2)
    _note_friction(fit, inertia_kg_m2, found)
    _note_noise(regression, fit, inertia_kg_m2, config.loop.period_s, found)
    if "edges" in fit.figures:
        found.tachometer_edges = max(1, round(math.tau / fit.figures["edges"]))

    gain, mounting = fit.figures["gain"], find_mounting(config, i, trace, found.notes)
    delay_s, lead_s = fit.shape.delay_s, 0.0
    if mounting:
        lead_s = body_lead_s(config, i, trace, regression.grid_s, regression.modelled_rad_s, delay_s)
        lead_s *= lead_s > config.loop.period_s  # the stamps of two devices agree no better
    found.delay_s = max(0.0, delay_s - lead_s + float(each(config.wheels.motor_lag_s)[i]))
    found.speed_lag_s = fit.shape.lag_s + lead_s
    if mounting:  # the body's recoil adds to the speed that the tachometer sees
        gain *= 1 + config.wheels.spin_axes[i] @ body_response(config, i)
        found.wheel_sign = float(mounting * each(config.rig.wheel_sign)[i])
    found.gain_rad_s2_per_nm = float(gain)
    found.torque_scale = float(gain * inertia_kg_m2 * each(config.rig.torque_scale)[i])
    found.reversed = bool(gain < 0 or mounting < 0)
    if gain < 0:
        found.notes.append(
            "REVERSED: positive torque lowers its speed reading; the sign of torque_scale corrects that"
        )
    if not 0.7 < abs(gain * inertia_kg_m2) < 1.4:
        found.notes.append(
            "its gain is far from the config's; check the torque constant, pole pairs and inertia"
        )
    return found


def _look_at_readings(config: Config, i: int, trace: Trace, found: Identified) -> Regression:
    (times_s, speeds_rad_s), commands = np.array(trace.speeds).T, np.array(trace.commands)
    torques_nm = commands[np.maximum(0, np.searchsorted(commands[:, 0], times_s) - 1), 1]
    resolution_rad_s = find_resolution_rad_s(speeds_rad_s, torques_nm)
    found.speed_resolution_rpm = resolution_rad_s / RAD_S_PER_RPM
    found.speed_period_s = find_period_s(times_s, speeds_rad_s, torques_nm, resolution_rad_s)
    if found.speed_period_s:
        times_s, speeds_rad_s = without_repeats(times_s, speeds_rad_s)
    regression = Regression(times_s, speeds_rad_s, commands, config.wheels.each(config.wheels.motor_lag_s)[i])
    # Where a coasting wheel mostly reads the same, rounding makes a slow saw-tooth.
    regression.seeks_walk = not resolution_rad_s or bool(
        np.mean(np.diff(speeds_rad_s) == 0) < SAW_TOOTH_SHARE
    )
    return regression


def _is_clear(fit: Fit, term: str, least: float = 0.0) -> bool:
    return fit.figures[term] > max(least, CLEAR_SIGMAS * fit.sigmas[term])


def _terms(fit: Fit) -> list[str]:
    return [term for term in fit.figures if term not in ("start", "settling")]


def _fit_timing(regression: Regression) -> Fit:
    """The delay, the lag and the Hall edges."""
    plain, both = ["gain", "coulomb", "viscous"], ["delay_s", "lag_s"]
    fit, pitch_rad = regression.search(plain, Shape(), both), COARSE_PITCH_RAD
    edges = [] if "edges" in regression.known else ["edges"]
    for _ in range(ROUNDS):
        regression.refine(fit, pitch_rad)
        fit = regression.search([*plain, *edges], fit.shape, both)
        pitch_rad = max(0.0, fit.figures.get("edges", 0.0))
    if edges and not _is_clear(fit, "edges", FINEST_PITCH_RAD):
        regression.refine(regression.solve(plain, fit.shape), 0.0)
        fit = regression.search(plain, fit.shape, both)
    unlagged = regression.search(_terms(fit), Shape(fit.shape.delay_s + fit.shape.lag_s), ["delay_s"])
    # Friction turns with the true speed, which so far is the lagged fit's, and would take its side.
    rival = copy(regression)
    rival.follow(unlagged, max(0.0, (unlagged.figures | regression.known).get("edges", 0.0)))
    unlagged = rival.search(_terms(fit), unlagged.shape, ["delay_s"])
    if fit.shape.lag_s < SHORTEST_LAG_S or unlagged.misfit < fit.misfit + CLEAR_SIGMAS**2:
        fit = unlagged
    regression.refine(fit, max(0.0, fit.figures.get("edges", 0.0)))
    return regression.solve(_terms(fit), fit.shape)


def _fit_friction(regression: Regression, fit: Fit, stated_viscous_per_s: float) -> Fit:
    fastest_rad_s = float(np.abs(regression.true_rad_s).max())
    least_rad_s2 = SMALLEST_DRAG_SHARE * abs(fit.figures["coulomb"])
    start = replace(fit.shape, stribeck_rad_s=fastest_rad_s / 20)
    least = {"stribeck": least_rad_s2, "windage": least_rad_s2 / fastest_rad_s**2}
    # The noise is what the fullest model leaves: a missing term would pass for noise, and so hide itself.
    fullest = regression.search([*_terms(fit), *least], start, ["stribeck_rad_s"])
    regression.refine(fullest, max(0.0, fit.figures.get("edges", 0.0)))
    fit = regression.solve(_terms(fit), fit.shape)
    trials = [
        regression.solve([*_terms(fit), "windage"], fit.shape),
        regression.search([*_terms(fit), "stribeck"], start, ["stribeck_rad_s"]),
        regression.search([*_terms(fit), *least], start, ["stribeck_rad_s"]),
    ]
    # Over its last few pulses a stopping rotor's reading falls off by itself, as if by a Stribeck rise.
    unfollowed_rad_s = math.sqrt(
        2 * STOPPING_PITCHES * regression.known.get("edges", 0.0) * abs(fit.figures["coulomb"])
    )
    sound = [
        trial
        for trial in trials
        if all(_is_clear(trial, term, least[term]) for term in trial.figures.keys() & least.keys())
        and _is_clear(trial, "coulomb")
        and _is_clear(trial, "viscous")
        and ("stribeck" not in trial.figures or trial.shape.stribeck_rad_s > unfollowed_rad_s)
    ]
    if sound:
        return min(sound, key=lambda trial: trial.misfit + CLEAR_SIGMAS**2 * len(trial.figures))
    if _is_clear(fit, "viscous") and fit.figures["coulomb"] > 0:
        return fit
    regression.known["viscous"] = stated_viscous_per_s
    return regression.solve([term for term in _terms(fit) if term != "viscous"], fit.shape)


def _note_friction(fit: Fit, inertia_kg_m2: float, found: Identified) -> None:
    torques = {term: size * inertia_kg_m2 for term, size in fit.figures.items()}
    found.coulomb_friction_nm = max(0.0, torques["coulomb"])
    found.viscous_friction_nm_s, found.windage_nm_s2 = torques.get("viscous"), torques.get("windage")
    if "stribeck" in torques:
        found.stribeck_friction_nm = max(0.0, torques["stribeck"])
        found.stribeck_speed_rpm = fit.shape.stribeck_rad_s / RAD_S_PER_RPM
    if "viscous" not in torques:
        found.notes.append(
            "viscous friction does not show at these speeds, and is left; try a higher --speed-rpm"
        )


def _note_noise(
    regression: Regression, fit: Fit, inertia_kg_m2: float, tick_s: float, found: Identified
) -> None:
    # Differences take out what the model misses slowly, and the median a stray sample.
    noise_rpm = np.median(np.abs(np.diff(fit.residuals_rad_s))) / MEDIAN_SIGMAS / 2**0.5 / RAD_S_PER_RPM
    found.speed_noise_rpm = math.sqrt(max(0.0, noise_rpm**2 - (found.speed_resolution_rpm or 0.0) ** 2 / 12))
    interval_s = regression.interval_s
    walk_rad_s = split_noise(fit.residuals_rad_s, fit.shape.lag_s / interval_s).walk_rad_s
    if walk_rad_s and regression.seeks_walk:
        found.torque_noise_nm = inertia_kg_m2 * walk_rad_s / math.sqrt(interval_s * tick_s)
    else:
        found.notes.append("torque noise does not show behind the tachometer's, and is left")
