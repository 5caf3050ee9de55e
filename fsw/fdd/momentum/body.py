"""The gyro's side of the story: the body's momentum, against the torque that the wheels should have given.

No tachometer enters this balance but through the small gyroscopic term, so a tachometer that lies leaves it
undisturbed. Each axis learns the outside torque, the errors of inertia and alignment, and the command's delay.
"""

import math
from typing import Annotated

import numpy as np

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Floats, Record, Vector
from fsw.fdd.momentum.belief import assume
from fsw.fdd.momentum.history import Cursor
from fsw.fdd.momentum.residual import (
    FOLLOWING,
    OUTLYING_SIGMAS,
    Residual,
    begin_residual,
    learn,
    model_variance,
    noise_variance,
    surprise_nms,
    take,
    torque_variance,
    value_nms,
    wandering_nm,
    window_for,
)
from fsw.fdd.momentum.settings import Figures, Settings, noise_floor_nms
from fsw.fdd.momentum.windows import (
    ACTIVITY,
    DOUBT,
    EFFORT,
    MOMENTUM,
    NARROW,
    REST,
    TERMS,
    TIME,
    restart,
    within,
)
from fsw.model import Model
from fsw.vectors import Vec, dot, norm, store

OUTSIDE = 0
RESPONSE = 1  # three: the error in this axis's answer to the torque about each axis
LAG, LAGS = 4, 3
LAG_LENGTHS = (0.0, 2.0, 6.0)  # in shortest windows
PARAMETERS = LAG + LAGS

OUTSIDE_WALK = 1e-4  # of the torque limit, per √s
RESPONSE_WALK = 1e-3  # per √s of manoeuvre
UNTOLD_DOUBT = 0.06  # of a torque that teaches nothing
OUTSIDE_STEP = 0.03  # of the torque limit, for each lesson on an outside torque that has come to stay
SHORTEST_STARTLING = 2  # the window; the shorter ones see only noise and vibration
ALIGNED = 0.95  # the cosine between a wheel's axis and a torque that it may have caused
ROUGHLY_ALIGNED = 0.75  # the same, where its tachometer shows the torque too
UNFELT = 1e-3  # an axis with less of a wheel's torque is not asked
TURNING_WEIGHT = 3.0  # no term learns the error of the gyroscopic torque, so it counts for more
HABIT_S = 30.0  # what was learned within this time may yet prove to be a fault
RECENT_S = 3.0  # only what was learned within this time counts against a wheel
PATIENCE_S = 3.0  # for a tachometer to own up, before what the gyro feels is taken for an outside torque
NEW_SHOCK = 1.5  # times what had startled it: patience begins again
# One sigma of what is not known before the first sample.
OUTSIDE_SHARE = 0.1  # of the torque limit
OWN_RESPONSE, CROSS_RESPONSE = 0.06, 0.025  # inertias are good to about 10 %, and axes to 2°
LAG_SIGMA_S, LAG_SIGMA_TICKS = 0.02, 0.1


class Body(Record):
    cursor: Cursor
    axes: Annotated[list[Residual], Residual, (3,)]
    limit_nm: float
    heard: int  # the gyro's samples are recent, and follow on each other
    usual_interval_s: float
    momentum_nms: Vector  # J ω at the last sample
    gyroscopic_nm: Vector
    turning_nm: float  # the most that could be, which errors of inertia are a share of
    surprise_nms: Vector  # of the last sample
    lagged_nm: Annotated[Floats, "f8", (3, LAGS)]
    startled_s: float  # since when it has felt a torque that nothing explains; infinite if it has not
    startled_window: int
    startled_score: float  # the worst of late
    usual: Annotated[Floats, "f8", (3, LAG)]  # the outside torque and the responses, averaged over HABIT_S
    recent: Annotated[Floats, "f8", (3, LAG)]  # and over RECENT_S


def expect_rigid(model: Model, settings: Settings, body: Body) -> None:
    limit_nm = body.limit_nm = float(model.max_torque_nm.max())
    body.cursor.time_s, body.startled_s, body.usual_interval_s = -math.inf, math.inf, model.period_s
    moments = np.diag(model.inertia_kg_m2)
    grip_nm = float(model.breakaway_friction_nm.max())
    for axis, residual in enumerate(body.axes):
        sigmas = np.zeros(len(residual.model.mean))
        sigmas[OUTSIDE], sigmas[LAG:PARAMETERS] = (
            OUTSIDE_SHARE * limit_nm,
            max(LAG_SIGMA_S, LAG_SIGMA_TICKS * model.period_s),
        )
        sigmas[RESPONSE:LAG] = np.where(
            np.arange(3) == axis, OWN_RESPONSE, CROSS_RESPONSE * np.sqrt(moments[axis] / moments)
        )
        residual.drifting = OUTSIDE
        residual.model.size, residual.model.covariance = PARAMETERS, np.diag(sigmas**2)
        noise_nms = model.gyro_noise_rad_s * np.linalg.norm(model.inertia_kg_m2[axis])
        noise_nms = max(noise_nms, noise_floor_nms(limit_nm, model.period_s))
        # One sigma by source (noise, time, rest, activity, effort, crawl, speed): at first, at the least, and
        # with typical real wheels.
        first = np.array([1, 2e-3 * limit_nm, (grip_nm + 0.02 * limit_nm) / 3, 0.01, 2e-3, 0, 0])
        least = np.array([1, 3e-4 * limit_nm, 0.3 * grip_nm + 0.002 * limit_nm, 0.003, 1e-3, 0, 0])
        rough = np.array([0, 0.005 * limit_nm, 0.01 * limit_nm, 0.02, 0.02, 0, 0])
        walk = np.linalg.norm(model.axes[:, axis] * model.torque_noise_nm) * math.sqrt(model.period_s)
        begin_residual(residual, settings.shortest_window_s, noise_nms, np.array([first, least, rough]), walk)


@kernel
def restart_body(body: Body) -> None:
    for axis in range(3):
        restart(body.axes[axis].windows)
        for window in range(NARROW):
            body.axes[axis].scores[window] = 0.0
    body.startled_s = math.inf


@kernel
def forget_response(body: Body, error: float) -> None:
    """The wheels' torque was wrong by this share, and the body may have learned to make up for that."""
    for axis in range(3):
        residual = body.axes[axis]
        for j in range(LAG):
            deviation = math.sqrt(residual.prior_variance[j])
            assume(residual.model, j, 0.0, max(deviation, error) if j == RESPONSE + axis else deviation)
            body.usual[axis, j] = body.recent[axis, j] = 0.0
    restart_body(body)


@kernel
def _add_term(residual: Residual, j: int, amount: float, telling: bool) -> None:
    """What is not to be learned from is taken at its present value."""
    if telling:
        residual.windows.pending[TERMS + j] += amount
    else:
        residual.windows.pending[MOMENTUM] -= residual.model.mean[j] * amount


@kernel
def turn_on(body: Body, torque_nm: Vec, rest: Vec, doubt_nm: float, step_s: float, telling: bool) -> None:
    """Tell each axis what to expect. `rest` is how much of the wheels that are near zero speed it feels.

    A torque is `telling` unless it is mostly the controller's answer to the gyro's own noise, which would mislead.
    """
    size_nm = norm(torque_nm)
    doubt_nm += 0.0 if telling else UNTOLD_DOUBT * size_nm
    for axis in range(3):
        residual = body.axes[axis]
        pending = residual.windows.pending
        pending[MOMENTUM] -= torque_nm[axis] * step_s
        pending[TERMS + OUTSIDE] += step_s
        for other in range(3):
            _add_term(residual, RESPONSE + other, torque_nm[other] * step_s, telling)
            residual.model.covariance[RESPONSE + other, RESPONSE + other] += (
                telling * RESPONSE_WALK**2 * step_s
            )
        for k in range(LAGS):
            weight = step_s / (step_s + LAG_LENGTHS[k] * residual.windows.shortest_s)
            change_nm = weight * (torque_nm[axis] - body.lagged_nm[axis, k])
            body.lagged_nm[axis, k] += change_nm
            _add_term(residual, LAG + k, -change_nm, telling)
        walk_nm = OUTSIDE_WALK * body.limit_nm + FOLLOWING * wandering_nm(residual)
        pending[TIME] += step_s
        pending[REST] += rest[axis] * step_s
        pending[ACTIVITY] += abs(torque_nm[axis] - body.lagged_nm[axis, LAGS - 1]) * step_s
        pending[EFFORT] += (size_nm + TURNING_WEIGHT * body.turning_nm) * step_s
        pending[DOUBT] += doubt_nm * step_s
        residual.model.covariance[OUTSIDE, OUTSIDE] += walk_nm**2 * step_s


@kernel
def _note_startled(body: Body, time_s: float) -> None:
    worst = OUTLYING_SIGMAS
    for axis in range(3):
        for window in range(SHORTEST_STARTLING, NARROW - 1):
            if body.axes[axis].scores[window] > worst:
                worst, body.startled_window = body.axes[axis].scores[window], window
    anew = worst > NEW_SHOCK * body.startled_score and time_s - body.startled_s > PATIENCE_S / 2
    body.startled_score = max(worst, body.startled_score * (1 - body.usual_interval_s / PATIENCE_S))
    body.startled_s = time_s if anew else min(body.startled_s, time_s)
    body.startled_s = body.startled_s if worst > OUTLYING_SIGMAS else math.inf


@kernel
def _note_usual(body: Body, axis: int) -> None:
    slowly, quickly = min(1.0, body.usual_interval_s / HABIT_S), min(1.0, body.usual_interval_s / RECENT_S)
    for j in range(LAG):
        learned = body.axes[axis].model.mean[j]
        body.usual[axis, j] += slowly * (learned - body.usual[axis, j])
        body.recent[axis, j] += quickly * (learned - body.recent[axis, j])


@kernel
def take_rate(body: Body, momentum_nms: Vec, time_s: float, learning: bool, attentive: bool) -> None:
    """What startles the body is not learned for a while, or the gyro would forget it before it was asked."""
    for axis in range(3):
        residual, gained_nms = body.axes[axis], momentum_nms[axis] - body.momentum_nms[axis]
        body.surprise_nms[axis] = surprise_nms(residual, gained_nms)
        take(residual, gained_nms, body.surprise_nms[axis])
        if not learning:  # noise and vibration change with the wheels' speeds all the same
            learn(residual, time_s, False, math.inf, SHORTEST_STARTLING + 1)
        else:
            impatient = time_s - body.startled_s > PATIENCE_S
            residual.drift_step_nm = impatient * OUTSIDE_STEP * body.limit_nm
            calm = not attentive and (impatient or body.startled_s == math.inf)
            learn(residual, time_s, calm, math.inf if calm or impatient else OUTLYING_SIGMAS, NARROW)
            _note_usual(body, axis)
    store(body.momentum_nms, momentum_nms)
    _note_startled(body, time_s)


@kernel
def felt(body: Body, figures: Figures, window: int) -> tuple[float, float]:
    """The momentum that the body says this rotor has gained beyond its model, and the variance of that."""
    felt_nms = variance = 0.0
    for axis in range(3):
        weight, residual = figures.felt_along[axis], body.axes[axis]
        if abs(weight) > UNFELT:
            felt_nms += weight * value_nms(residual, window)
            variance += weight**2 * (noise_variance(residual, window) + model_variance(residual, window))
    return felt_nms, variance if body.heard and variance > 0 else math.inf


@kernel
def residual_nms(body: Body, window: int) -> Vec:
    return value_nms(body.axes[0], window), value_nms(body.axes[1], window), value_nms(body.axes[2], window)


@kernel
def is_along(body: Body, figures: Figures, window: int, cosine: float) -> bool:
    """Whether what the body has felt lies along this wheel's axis."""
    felt_nms = residual_nms(body, window)
    return abs(dot(figures.felt_along, felt_nms)) > cosine * norm(figures.felt_along) * norm(felt_nms)


@kernel
def lately_learned_nm(body: Body, figures: Figures) -> float:
    """What the body has lately put down to an outside torque or to its inertia, though this wheel could give it."""
    learned_nm = 0.0
    for axis in range(3):
        for j in range(LAG):
            term = 1.0 if j == OUTSIDE else body.lagged_nm[j - RESPONSE, LAGS - 1]
            learned_nm += (
                figures.felt_along[axis] * (body.axes[axis].model.mean[j] - body.usual[axis, j]) * term
            )
    return learned_nm


@kernel
def _forgotten_about_nms(body: Body, before: Floats, axis: int, window: int) -> float:
    residual, learned_nms = body.axes[axis], 0.0
    for j in range(LAG):
        learned_nms += (residual.model.mean[j] - before[axis, j]) * within(
            residual.windows, TERMS + j, window
        )
    return learned_nms


@kernel
def forgotten_nms(body: Body, before: Floats, window: int) -> Vec:
    """The same over a window, and about each axis. `before` is `body.usual` or `body.recent`."""
    return (
        _forgotten_about_nms(body, before, 0, window),
        _forgotten_about_nms(body, before, 1, window),
        _forgotten_about_nms(body, before, 2, window),
    )


@kernel
def take_as_outside(body: Body, figures: Figures, felt_nm: float) -> None:
    """What was felt along this wheel's axis has proved not to be its doing."""
    for axis in range(3):
        moved_nm = felt_nm * figures.felt_along[axis] / dot(figures.felt_along, figures.felt_along)
        body.axes[axis].model.mean[OUTSIDE] += moved_nm
        body.usual[axis, OUTSIDE] = body.recent[axis, OUTSIDE] = body.axes[axis].model.mean[OUTSIDE]


@kernel
def felt_surprise_nms(body: Body, figures: Figures) -> float:
    return dot(figures.felt_along, body.surprise_nms)


@kernel
def model_doubt_variance(body: Body, figures: Figures, span_s: float) -> float:
    """Of the felt torque, from what is not known of the body. It grows when the manoeuvre changes."""
    variance = 0.0
    for axis in range(3):
        residual = body.axes[axis]
        window = window_for(residual, span_s)
        if abs(figures.felt_along[axis]) > UNFELT and residual.windows.samples:
            weight = figures.felt_along[axis] / within(residual.windows, TIME, window)
            variance += weight**2 * model_variance(residual, window)
    return variance


@kernel
def felt_torque_variance(body: Body, figures: Figures, span_s: float) -> float:
    variance = 0.0
    for axis in range(3):
        if abs(figures.felt_along[axis]) > UNFELT:
            variance += figures.felt_along[axis] ** 2 * torque_variance(body.axes[axis], span_s)
    return variance if body.heard and variance > 0 else math.inf
