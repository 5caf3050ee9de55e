"""Active disturbance rejection, after Song and Qin 2014. Each axis has:

    differentiator   v₁ ← v₁ + T v₂        v₂ ← v₂ + T fhan(v₁ − set point, v₂, r₁, T)
    control          u = J (−fhan(v₁ − z₁, v₂ − z₂, r₂, h₂) − z₃)
    observer         z₁ ← z₁ + T (z₂ + 3 ω_o ε)                  ε = measured angle − z₁
                     z₂ ← z₂ + T (z₃ + f + J⁻¹ u + 3 ω_o² ε)     with the u that the wheels could give
                     z₃ ← z₃ + T ω_o³ ε

The angles v₁ and z₁ are quaternions here and their differences rotation vectors, so any slew can be flown.
With `small_angles` they add as three separate numbers, as in the paper.
"""

import math

from drivers.runtime.kernel import bind, kernel
from drivers.runtime.record import Quaternion, Record, Vector
from fsw.control.linear import Design, Law, highest
from fsw.control.terms import gyroscopic_nm, was_open
from fsw.model import Model
from fsw.signals import Allocation, Demand, Estimate, Goal, Mode, Reference, Tick, WheelUse
from fsw.stage import Context, Stage
from fsw.vectors import (
    ZERO,
    Quat,
    Vec,
    add,
    conjugate,
    matvec,
    relative,
    rotate,
    rotation_vector,
    scale,
    store,
    sub,
    turned,
    vec,
)
from hil_configs.errors import ConfigError

LEVEL = (1.0, 0.0, 0.0, 0.0)
OBSERVER_RATIO = 6.0  # of the observer's bandwidth to the feedback's, by default
FEEDBACK_SHARE = 0.5  # of the weakest acceleration, on each axis
DIFFERENTIATOR_SHARE = 0.3


class Gains(Record):
    use_model: int
    small_angles: int
    observer_rad_s: float
    feedback_rad_s2: float
    horizon_s: float
    differentiates: int
    starts_on_set_point: int
    differentiator_rad_s2: float
    orbit_rate_rad_s: float


class Extended(Record):
    smoothed_wxyz: Quaternion  # v₁
    smoothed_rad_s: Vector  # v₂
    attitude_wxyz: Quaternion  # z₁
    rate_rad_s: Vector  # z₂
    disturbance_rad_s2: Vector  # z₃


class Memory(Record):
    updated_s: float
    surprise_rad: Vector  # ε
    smoothed_rad_s2: Vector


class Adrc(Stage):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        state = context.telemetry["adrc"] = Extended(smoothed_wxyz=LEVEL, attitude_wxyz=LEVEL)
        signals = (context.tick, context.estimate, context.wheel_use, context.goal, context.reference)
        own = (_gains(context), Memory(updated_s=-math.inf), state)
        self.update = bind(_update, context.model, *signals, context.allocation, *own, context.demand)


def _law(horizon_s: float, observer_rad_s: float) -> Law:
    """Near rest, fhan is a PD law with a double pole at 1/h₂."""
    kp, kd, w = horizon_s**-2, 2 / horizon_s, observer_rad_s
    own = [1, 3 * w + kd, 3 * w * w + 3 * w * kd + kp, 0]
    return Law(own, [3 * w * kp + 3 * w * w * kd + w**3, 3 * w * w * kp + w**3 * kd, w**3 * kp], [0])


def _gains(context: Context) -> Gains:
    given, design = context.config.controller.adrc, Design(context, use_model=True)
    bandwidth_rad_s = design.bandwidth_rad_s(lambda w: _law(1 / w, OBSERVER_RATIO * w))
    horizon_s = given.feedback_horizon_s or 1 / bandwidth_rad_s
    observer_rad_s = given.observer_bandwidth_rad_s or OBSERVER_RATIO * bandwidth_rad_s
    if not design.axis.is_stable(_law(horizon_s, observer_rad_s)):
        limit_rad_s = highest(lambda w: design.axis.is_stable(_law(horizon_s, w)), observer_rad_s)
        if limit_rad_s < OBSERVER_RATIO * bandwidth_rad_s and given.feedback_horizon_s:
            key, cure = "feedback_horizon_s", "lengthen it"
        else:
            key, cure = "observer_bandwidth_rad_s", f"keep it under {limit_rad_s:.3g}"
        raise ConfigError(f"{design.unstable(f'adrc.{key}')}; {cure}, or raise loop.rate_hz")
    # Guidance other than a step has already shaped the path, which is the differentiator's job.
    differentiator = given.differentiator or (
        "from_attitude" if context.config.guidance.kind == "step" else "off"
    )
    most_rad_s2 = design.acceleration_rad_s2
    return Gains(
        use_model=given.use_model,
        small_angles=given.small_angles,
        observer_rad_s=observer_rad_s,
        feedback_rad_s2=given.feedback_acceleration_rad_s2 or FEEDBACK_SHARE * most_rad_s2,
        horizon_s=horizon_s,
        differentiates=differentiator != "off",
        starts_on_set_point=differentiator == "from_set_point",
        differentiator_rad_s2=given.differentiator_acceleration_rad_s2 or DIFFERENTIATOR_SHARE * most_rad_s2,
        orbit_rate_rad_s=given.orbit_rate_rad_s,
    )


@kernel
def fhan(x1: float, x2: float, r: float, h: float) -> float:
    """Han's function: the acceleration, at most r, that brings (x1, x2) to rest soonest in steps of h."""
    d, y = r * h, x1 + h * x2
    braking = math.copysign((math.sqrt(d * d + 8 * r * abs(y)) - d) / 2, y)
    a = x2 + (braking if abs(y) > h * d else y / h)
    return -r * min(1.0, max(-1.0, a / d))


@kernel
def _fhan_each(x1: Vec, x2: Vec, r: float, h: float) -> Vec:
    return fhan(x1[0], x2[0], r, h), fhan(x1[1], x2[1], r, h), fhan(x1[2], x2[2], r, h)


@kernel
def _angles(q: Quat) -> Vec:
    return rotation_vector(relative(LEVEL, q))


@kernel
def _plus(gains: Gains, q: Quat, turn_rad: Vec) -> Quat:
    return turned(LEVEL, add(_angles(q), turn_rad)) if gains.small_angles else turned(q, turn_rad)


@kernel
def _minus(gains: Gains, q: Quat, origin: Quat) -> Vec:
    return sub(_angles(q), _angles(origin)) if gains.small_angles else rotation_vector(relative(origin, q))


@kernel
def _orbital_nm(model: Model, gains: Gains, state: Extended) -> Vec:
    """The orbit-rate terms of an Earth-pointing body at small angles, with its pitch axis along y."""
    n, inertia = gains.orbit_rate_rad_s, model.inertia_kg_m2
    angles = _angles(state.attitude_wxyz)
    coupling = n * (inertia[1, 1] - inertia[0, 0] - inertia[2, 2])
    return (
        -n * n * (inertia[1, 1] - inertia[2, 2]) * angles[0] - coupling * state.rate_rad_s[2],
        0.0,
        -n * n * (inertia[1, 1] - inertia[0, 0]) * angles[2] + coupling * state.rate_rad_s[0],
    )


@kernel
def _advance(
    model: Model, step_s: float, use: WheelUse, given_nm: Vec, gains: Gains, memory: Memory, state: Extended
) -> None:
    """The last tick's equations. After an overrun the model runs for longer, but corrects no harder."""
    w, rate_rad_s = gains.observer_rad_s, vec(state.rate_rad_s)
    correction = scale(model.period_s * w, memory.surprise_rad)
    torque_nm = add(given_nm, _orbital_nm(model, gains, state)) if gains.orbit_rate_rad_s else given_nm
    if gains.use_model:
        torque_nm = sub(torque_nm, gyroscopic_nm(model, use, rate_rad_s))
    acceleration = add(state.disturbance_rad_s2, matvec(model.inverse_inertia, torque_nm))
    mean_rad_s = add(rate_rad_s, scale((step_s - model.period_s) / 2, acceleration))
    turn_rad = add(scale(step_s, mean_rad_s), scale(3.0, correction))
    store(state.attitude_wxyz, _plus(gains, state.attitude_wxyz, turn_rad))
    store(state.rate_rad_s, add(rate_rad_s, add(scale(step_s, acceleration), scale(3 * w, correction))))
    store(state.disturbance_rad_s2, add(state.disturbance_rad_s2, scale(w * w, correction)))

    store(state.smoothed_wxyz, _plus(gains, state.smoothed_wxyz, scale(step_s, state.smoothed_rad_s)))
    store(state.smoothed_rad_s, add(state.smoothed_rad_s, scale(model.period_s, memory.smoothed_rad_s2)))


@kernel
def _differentiate(model: Model, reference: Reference, gains: Gains, state: Extended) -> Vec:
    """The acceleration that takes (v₁, v₂) to the set point."""
    offset = relative(reference.attitude_wxyz, state.smoothed_wxyz)
    closing_rad_s = sub(state.smoothed_rad_s, rotate(conjugate(offset), reference.rate_rad_s))
    offset_rad = matvec(model.controlled, _minus(gains, state.smoothed_wxyz, reference.attitude_wxyz))
    acceleration = _fhan_each(offset_rad, closing_rad_s, gains.differentiator_rad_s2, model.period_s)
    return matvec(
        model.controlled, add(acceleration, rotate(conjugate(offset), reference.acceleration_rad_s2))
    )


@kernel
def _update(
    model: Model,
    tick: Tick,
    estimate: Estimate,
    use: WheelUse,
    goal: Goal,
    reference: Reference,
    allocation: Allocation,
    gains: Gains,
    memory: Memory,
    state: Extended,
    demand: Demand,
) -> None:
    starting = was_open(model, tick, memory.updated_s)
    memory.updated_s = tick.time_s
    if starting:
        store(state.attitude_wxyz, estimate.attitude_wxyz)
        store(state.rate_rad_s, estimate.rate_rad_s)
        store(state.disturbance_rad_s2, ZERO)
    else:
        given_nm = sub(demand.torque_nm, allocation.shortfall_nm)
        _advance(model, tick.elapsed_s, use, given_nm, gains, memory, state)
    store(memory.surprise_rad, _minus(gains, estimate.attitude_wxyz, state.attitude_wxyz))

    follows = not gains.differentiates or goal.mode == Mode.DETUMBLE.value
    if follows or (starting and gains.starts_on_set_point):
        store(state.smoothed_wxyz, reference.attitude_wxyz)
        store(state.smoothed_rad_s, reference.rate_rad_s)
    elif starting:
        store(state.smoothed_wxyz, estimate.attitude_wxyz)
        store(state.smoothed_rad_s, matvec(model.controlled, estimate.rate_rad_s))
    wanted = vec(reference.acceleration_rad_s2) if follows else _differentiate(model, reference, gains, state)
    store(memory.smoothed_rad_s2, wanted)

    error = relative(state.attitude_wxyz, state.smoothed_wxyz)
    error_rad = matvec(model.controlled, _minus(gains, state.smoothed_wxyz, state.attitude_wxyz))
    error_rad_s = matvec(model.controlled, sub(rotate(error, state.smoothed_rad_s), state.rate_rad_s))
    feedback = _fhan_each(error_rad, error_rad_s, gains.feedback_rad_s2, gains.horizon_s)
    acceleration = scale(-1.0, add(feedback, state.disturbance_rad_s2))
    torque_nm = ZERO
    if gains.use_model:
        acceleration = add(acceleration, rotate(error, wanted))
        torque_nm = gyroscopic_nm(model, use, vec(state.rate_rad_s))
    torque_nm = add(torque_nm, matvec(model.inertia_kg_m2, matvec(model.controlled, acceleration)))
    store(demand.torque_nm, matvec(model.controlled, torque_nm))
