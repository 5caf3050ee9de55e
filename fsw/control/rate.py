"""The rate controller of Moradi, Alikhani and Fathi Jegarkandi (2017): feedback linearisation.

    torque = J (a_ref − k (ω − ω_d)) + ω × H

The paper controls the rate alone. So that it can point too, ω_d is the reference's rate less a term in the
attitude error, which is zero while detumbling.
"""

import math

import numpy as np

from drivers.runtime.kernel import bind, kernel
from drivers.runtime.record import Record, Vector
from fsw.control.terms import gyroscopic_nm
from fsw.control.tracking import default_bandwidth_rad_s
from fsw.envelope import Envelope, find_envelope
from fsw.model import Model
from fsw.signals import Demand, Estimate, Goal, Mode, Reference, WheelUse
from fsw.stage import Context, Stage
from fsw.vectors import (
    Vec,
    add,
    conjugate,
    matvec,
    norm,
    relative,
    rotate,
    rotation_vector,
    scale,
    store,
    sub,
    vec,
)
from hil_configs.errors import ConfigError

MOST_LAG_RAD = 0.7  # phase lost to latency at the gain
NOISE_SHARE = 0.05  # of the weakest torque, which gyro noise may take up


class RateLaw(Record):
    gain_per_s: Vector
    attitude_gain_per_s: float
    braking_rad_s2: float
    cancels_pointing: int
    cancels_detumbling: int


class Rate(Stage):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        inputs = context.model, context.estimate, context.wheel_use, context.goal, context.reference
        self.update = bind(_update, *inputs, make_rate_law(context), context.demand)


def make_rate_law(context: Context) -> RateLaw:
    model, gains, envelope = context.model, context.config.controller.rate, Envelope()
    bind(find_envelope, model, context.wheel_use, envelope)()
    acceleration = envelope.weakest_acceleration_rad_s2
    quiet_per_s = NOISE_SHARE * acceleration / model.gyro_noise_rad_s if model.gyro_noise_rad_s else math.inf
    gain_per_s = np.array(gains.gain_per_s or min(2 * default_bandwidth_rad_s(model, envelope), quiet_per_s))
    attitude_per_s = gain_per_s.min() / 4 if gains.attitude_gain_per_s is None else gains.attitude_gain_per_s
    if gain_per_s.max() > (highest := MOST_LAG_RAD / model.latency_s):
        raise ConfigError(
            f"controller.rate.gain_per_s: {gain_per_s.max():.3g} would ring or diverge with {model.latency_s:.3g} s "
            f"of latency; keep it under {highest:.3g}, or raise loop.rate_hz"
        )
    if attitude_per_s > gain_per_s.min():
        raise ConfigError(
            f"controller.rate.attitude_gain_per_s: {attitude_per_s:.3g} would outrun the rate loop and ring; "
            f"keep it under gain_per_s, {gain_per_s.min():.3g}"
        )
    # With a wheel lost, it is ω × H that turns the momentum towards the others: cancelling it would stop that.
    detumbling = not model.stores_momentum if gains.cancel_coupling is None else gains.cancel_coupling
    return RateLaw(
        gain_per_s=gain_per_s,
        attitude_gain_per_s=attitude_per_s,
        braking_rad_s2=0.4 * acceleration,
        cancels_pointing=int(gains.cancel_coupling is not False),
        cancels_detumbling=int(detumbling),
    )


@kernel
def tracking_torque_nm(model: Model, gain_per_s: Vector, error_rad_s: Vec, wanted_rad_s2: Vec) -> Vec:
    """The law without its last term."""
    damping = gain_per_s[0] * error_rad_s[0], gain_per_s[1] * error_rad_s[1], gain_per_s[2] * error_rad_s[2]
    return matvec(model.inertia_kg_m2, sub(wanted_rad_s2, damping))


@kernel
def _update(
    model: Model,
    estimate: Estimate,
    use: WheelUse,
    goal: Goal,
    reference: Reference,
    law: RateLaw,
    demand: Demand,
) -> None:
    rate_rad_s = vec(estimate.rate_rad_s)
    error = relative(reference.attitude_wxyz, estimate.attitude_wxyz)
    error_rad = matvec(model.controlled, rotation_vector(error))
    gain = law.attitude_gain_per_s
    if norm(error_rad) > 0:
        gain = min(gain, math.sqrt(2 * law.braking_rad_s2 / norm(error_rad)))
    wanted_rad_s = sub(rotate(conjugate(error), reference.rate_rad_s), scale(gain, error_rad))
    wanted_rad_s2 = rotate(conjugate(error), reference.acceleration_rad_s2)

    error_rad_s = matvec(model.controlled, sub(rate_rad_s, wanted_rad_s))
    torque_nm = tracking_torque_nm(model, law.gain_per_s, error_rad_s, wanted_rad_s2)
    if law.cancels_detumbling if goal.mode == Mode.DETUMBLE.value else law.cancels_pointing:
        torque_nm = add(torque_nm, gyroscopic_nm(model, use, rate_rad_s))
    store(demand.torque_nm, matvec(model.controlled, torque_nm))
