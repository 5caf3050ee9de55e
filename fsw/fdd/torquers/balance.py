"""A Kalman filter on the momentum of body and wheels, which only outside torques change.

    dH/dt = (Σ gainᵢ mᵢ aᵢ + residual dipole) × B + steady torque + gravity gradient − ω × H

It is linear in each torquer's gain, the residual dipole and the steady torque. It also learns the error of the
inertia, which in a tumble would hide all else. No wheel's fault enters it: a wheel only moves momentum about.
"""

import math
from typing import Annotated

from drivers.rig import Measurements, WheelCommands
from drivers.runtime.kernel import kernel
from drivers.runtime.record import Floats, Matrix, PerWheel, Quaternion, Record, Vector
from fsw.magnetic.signals import Rods, TorquerHealth
from fsw.model import Model, total_momentum_nms
from fsw.signals import Estimate, Sensing, Tick, WheelUse
from fsw.vectors import ZERO, Vec, add, clip, conjugate, cross, dot, norm, rotate, scale, store, turned, vec
from hil_configs.schema.orbit import MAX_TORQUERS

# The state: H in the body's axes, the residual dipole, the steady torque, the inertia's error, and the gains.
DIPOLE, STEADY, INERTIA, GAIN = 3, 6, 9, 15
MOST_STATES = GAIN + MAX_TORQUERS

# A smaller dipole is mostly an answer to the very noise that is in the measurement, and would mislead.
TELLING_SHARE = 0.2
TELLING_SIGMAS = 20.0  # of the gyro's noise: at a slower rate, the inertia's error is lost in it
PLAUSIBLE_SHARE = 0.005  # of the top speed
PLAUSIBLE_SIGMAS = 5.0
CREEP_RAD_S = 1.0  # a slower rotor's Hall edges come too seldom for its reading to follow it
ROUGHEST = 9.0  # the most that one surprise counts for
CALMING_SHARE = 0.1  # the roughness falls more slowly than it rises
ROUGHNESS_WEIGHT = 0.02

# One sigma of what is not modelled, for each update.
TURN_DOUBT = 0.005  # of the momentum's swing: the gyro's scale, and the integration
TICK_DOUBT = 0.02  # the same, for each radian that the body turns in a tick
WHEEL_DOUBT = 0.04  # of a change in a wheel's momentum: its axis and its inertia
TORQUE_DOUBT = 0.03  # of the torquers' effect: the field, and their lag
RATE_DOUBT = 5e-4  # of the momentum, in each measurement of it
NOISE_FLOOR_S = 0.1  # of the typical torque, for sensors that are said to have no noise
WITHOUT_GYRO = 10.0  # times the gyro's noise
# And for each √s, as shares of a torquer's limit and of their typical torque.
MOMENTUM_WALK = 0.005
DIPOLE_WALK = 5e-5
STEADY_WALK = 2e-4
GAIN_WALK = 5e-3  # so that an idle torquer is in doubt again after half an hour
MOST_GAIN_DOUBT = 0.3


class Balance(Record):
    size: int
    typical_nm: float
    most_inertia_error: Annotated[Floats, "f8", (GAIN - INERTIA,)]
    roughness: float  # times the variances that the description gives, as measured
    mean: Annotated[Floats, "f8", (MOST_STATES,)]
    covariance: Annotated[Floats, "f8", (MOST_STATES, MOST_STATES)]
    row: Annotated[Floats, "f8", (MOST_STATES,)]
    column: Annotated[Floats, "f8", (MOST_STATES,)]
    corner: Matrix

    # Since the last update, in the axes that the body had then.
    span_s: float
    turn_wxyz: Quaternion
    effects: Annotated[Floats, "f8", (MOST_STATES, 3)]  # on H, of a unit of each state
    known_nms: Vector
    per_dipole: Matrix  # at the last tick: the torque of a unit dipole along each axis
    rate_rad_s: Vector
    # A tick before: the same but for its noise, which the measurement does not share.
    earlier_rate_rad_s: Vector
    speed_rad_s: PerWheel  # now
    creep_rad_s: PerWheel  # one sigma more of it, near rest
    last_speed_rad_s: PerWheel
    surprise: Vector  # of the last update, in sigmas
    surprise_nms: Vector


@kernel
def reopen(own: Balance, state: int, mean: float, sigma: float) -> None:
    for j in range(own.size):
        own.covariance[state, j] = own.covariance[j, state] = 0.0
    own.mean[state], own.covariance[state, state] = mean, sigma * sigma


@kernel
def read_speeds(
    model: Model, tick: Tick, measured: Measurements, commands: WheelCommands, use: WheelUse, own: Balance
) -> None:
    """The readings themselves where they are plausible. The detector's speeds lean on its model of the motor."""
    for i in range(model.wheel_count):
        is_new = tick.time_s - measured.wheel_time_s[i] < model.period_s / 2 and not model.speed_lag_s[i]
        near_rad_s = (
            PLAUSIBLE_SHARE * model.max_speed_rad_s[i] + PLAUSIBLE_SIGMAS * model.speed_noise_rad_s[i]
        )
        plausible = is_new and abs(measured.wheel_speed_rad_s[i] - use.speed_rad_s[i]) < near_rad_s
        own.speed_rad_s[i] = measured.wheel_speed_rad_s[i] if plausible else use.speed_rad_s[i]
        own.creep_rad_s[i] = commands.power[i] * max(0.0, CREEP_RAD_S - abs(own.speed_rad_s[i]))


@kernel
def restart_sums(model: Model, own: Balance, field_t: Vec) -> None:
    own.span_s = 0.0
    store(own.turn_wxyz, (1.0, 0.0, 0.0, 0.0))
    store(own.known_nms, ZERO)
    for j in range(own.size):
        store(own.effects[j], ZERO)
    for axis in range(3):
        store(own.per_dipole[axis], cross((1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2)), field_t))
    for i in range(model.wheel_count):
        own.last_speed_rad_s[i] = own.speed_rad_s[i]


@kernel
def cancelling_a_m2(rods: Rods, found: TorquerHealth, i: int) -> float:
    """The command that cancels the residual dipole. It is steady, so it cannot tell a gain from that dipole."""
    return -found.sign[i] * dot(rods.axes[i], found.residual_a_m2)


@kernel
def add_tick(
    rods: Rods,
    commands: WheelCommands,
    found: TorquerHealth,
    own: Balance,
    rate_rad_s: Vec,
    field_t: Vec,
    known_nm: Vec,
    step_s: float,
) -> None:
    coning_rad = scale(step_s * step_s / 12, cross(own.rate_rad_s, rate_rad_s))
    turn = turned(own.turn_wxyz, add(scale(step_s / 2, add(own.rate_rad_s, rate_rad_s)), coning_rad))
    store(own.turn_wxyz, turn)
    store(own.earlier_rate_rad_s, own.rate_rad_s)
    store(own.rate_rad_s, rate_rad_s)
    store(own.known_nms, add(own.known_nms, scale(step_s, rotate(turn, known_nm))))
    own.span_s += step_s
    field_t = rotate(turn, field_t)
    for axis in range(3):
        along = rotate(turn, (1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2)))
        torque = cross(along, field_t)
        gained = scale(step_s / 2, add(torque, own.per_dipole[axis]))
        store(own.per_dipole[axis], torque)
        store(own.effects[DIPOLE + axis], add(own.effects[DIPOLE + axis], gained))
        store(own.effects[STEADY + axis], add(own.effects[STEADY + axis], scale(step_s, along)))
        for i in range(rods.count):
            usual_a_m2 = commands.torquer_power[i] * cancelling_a_m2(rods, found, i)
            extra_a_m2 = commands.dipole_a_m2[i] - usual_a_m2
            if not found.probe[i] and abs(extra_a_m2) < TELLING_SHARE * rods.max_dipole_a_m2[i]:
                usual_a_m2, extra_a_m2 = commands.dipole_a_m2[i], 0.0
            store(
                own.effects[GAIN + i],
                add(own.effects[GAIN + i], scale(extra_a_m2 * rods.axes[i, axis], gained)),
            )
            store(
                own.known_nms,
                add(own.known_nms, scale(found.sign[i] * usual_a_m2 * rods.axes[i, axis], gained)),
            )


@kernel
def _carried(own: Balance, values: Floats) -> Vec:
    """The momentum's part of F times a column."""
    momentum = vec(values)
    for j in range(DIPOLE, own.size):
        momentum = add(momentum, scale(values[j], own.effects[j]))
    return rotate(conjugate(own.turn_wxyz), momentum)


@kernel
def predict(model: Model, sensing: Sensing, rods: Rods, own: Balance) -> None:
    p, x, span_s = own.covariance, own.mean, own.span_s
    store(x, add(_carried(own, x), rotate(conjugate(own.turn_wxyz), own.known_nms)))
    for j in range(own.size):  # P Fᵀ, and then by symmetry F P Fᵀ
        store(p[j], _carried(own, p[j]))
    for axis in range(3):
        for j in range(own.size):
            own.column[j] = p[j, axis]
        for j in range(DIPOLE, own.size):
            p[axis, j] = own.column[j]
        store(own.corner[axis], _carried(own, own.column))
    for axis in range(3):
        store(p[axis], own.corner[axis])

    turn_rad, momentum_nms = span_s * norm(own.rate_rad_s), vec(x)
    plain = (MOMENTUM_WALK * rods.typical_nm) ** 2 * span_s
    for i in range(rods.count):
        plain += (TORQUE_DOUBT * norm(own.effects[GAIN + i])) ** 2
        p[GAIN + i, GAIN + i] += GAIN_WALK**2 * span_s * (p[GAIN + i, GAIN + i] < MOST_GAIN_DOUBT**2)
    for i in range(model.wheel_count):
        moved_rad_s = abs(own.speed_rad_s[i] - own.last_speed_rad_s[i]) + turn_rad * abs(own.speed_rad_s[i])
        moved_rad_s = max(0.0, moved_rad_s - 2 * model.speed_noise_rad_s[i])
        plain += (WHEEL_DOUBT * model.rotor_inertia_kg_m2[i] * moved_rad_s) ** 2
    # An error in the turn swings the momentum, and leaves its size alone.
    swing = (
        (TURN_DOUBT + 3 * sensing.gyro_scale_doubt + TICK_DOUBT * turn_rad * model.period_s / span_s)
        * turn_rad
    ) ** 2
    swing += 4 * sensing.gyro_noise_rad_s**2 * sensing.gyro_interval_s * span_s
    for axis in range(3):
        p[axis, axis] += own.roughness * plain + swing * dot(momentum_nms, momentum_nms)
        for other in range(3):
            p[axis, other] -= swing * momentum_nms[axis] * momentum_nms[other]
        p[DIPOLE + axis, DIPOLE + axis] += (DIPOLE_WALK * rods.max_dipole_a_m2[0]) ** 2 * span_s
        p[STEADY + axis, STEADY + axis] += (STEADY_WALK * rods.typical_nm) ** 2 * span_s


@kernel
def _pose(model: Model, sensing: Sensing, estimate: Estimate, own: Balance, axis: int) -> tuple[float, float]:
    """One axis of the measurement: its row and P times that. Returns its surprise and the variance of that."""
    rate_rad_s, row = vec(estimate.rate_rad_s), own.row
    for j in range(own.size):
        row[j] = j == axis
    # The error's diagonal, and then its products, each named after the axis that it lacks.
    for other in range(3):
        row[INERTIA + (axis if other == axis else 6 - axis - other)] = -own.earlier_rate_rad_s[other]
    noise_rad_s = sensing.gyro_noise_rad_s * (WITHOUT_GYRO if estimate.gyro_lost else 1.0)
    variance = (noise_rad_s * norm(model.inertia_kg_m2[axis])) ** 2 + (RATE_DOUBT * norm(own.mean)) ** 2
    for i in range(model.wheel_count):
        speed_variance = (
            model.speed_noise_rad_s[i] ** 2 + (model.speed_ripple_share[i] * own.speed_rad_s[i]) ** 2
        )
        speed_variance += own.creep_rad_s[i] ** 2
        variance += (model.rotor_inertia_kg_m2[i] * model.axes[i, axis]) ** 2 * speed_variance
    variance = own.roughness * (variance + (NOISE_FLOOR_S * own.typical_nm) ** 2)
    surprise_nms = total_momentum_nms(model, rate_rad_s, own.speed_rad_s)[axis]
    for k in range(INERTIA, GAIN):
        surprise_nms -= row[k] * own.mean[k]
        row[k] *= norm(rate_rad_s) > TELLING_SIGMAS * noise_rad_s
    surprise_nms -= own.mean[axis]
    for j in range(own.size):
        own.column[j] = own.covariance[j, axis]
        for k in range(INERTIA, GAIN):
            own.column[j] += own.covariance[j, k] * row[k]
        variance += row[j] * own.column[j]
    return surprise_nms, variance


@kernel
def compare(model: Model, sensing: Sensing, estimate: Estimate, own: Balance) -> None:
    for axis in range(3):
        surprise_nms, variance = _pose(model, sensing, estimate, own, axis)
        own.surprise_nms[axis], own.surprise[axis] = surprise_nms, surprise_nms / math.sqrt(variance)
    # The description is a floor. Surprises that run at more than twice their variance raise it.
    excess = min(dot(own.surprise, own.surprise) / 3, ROUGHEST) / 2 - 1
    own.roughness = max(
        1.0, own.roughness * (1 + ROUGHNESS_WEIGHT * (excess if excess > 0 else CALMING_SHARE * excess))
    )


@kernel
def correct(model: Model, sensing: Sensing, estimate: Estimate, own: Balance) -> None:
    for axis in range(3):
        surprise_nms, variance = _pose(model, sensing, estimate, own, axis)
        for j in range(own.size):
            weight = own.column[j] / variance
            own.mean[j] += weight * surprise_nms
            for k in range(own.size):
                own.covariance[j, k] -= weight * own.column[k]
    for k in range(INERTIA, GAIN):
        own.mean[k] = clip(own.mean[k], own.most_inertia_error[k - INERTIA])
