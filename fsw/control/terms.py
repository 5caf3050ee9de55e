"""Terms that the papers' control laws share."""

from drivers.runtime.kernel import kernel
from fsw.model import Model, total_momentum_nms
from fsw.signals import Estimate, Reference, Tick, WheelUse
from fsw.vectors import Vec, add, conjugate, cross, matvec, relative, rotate, sub, vec


@kernel
def tracking_errors(model: Model, estimate: Estimate, reference: Reference) -> tuple[float, Vec, Vec]:
    """The error quaternion's scalar and vector parts, and the rate error, within the controlled axes."""
    error = relative(reference.attitude_wxyz, estimate.attitude_wxyz)
    rate_rad_s = sub(estimate.rate_rad_s, rotate(conjugate(error), reference.rate_rad_s))
    vector = matvec(model.controlled, (error[1], error[2], error[3]))
    return error[0], vector, matvec(model.controlled, rate_rad_s)


@kernel
def gyroscopic_nm(model: Model, use: WheelUse, rate_rad_s: Vec) -> Vec:
    return cross(rate_rad_s, total_momentum_nms(model, rate_rad_s, use.speed_rad_s))


@kernel
def feed_forward_nm(model: Model, estimate: Estimate, use: WheelUse, reference: Reference) -> Vec:
    """What the model says it takes to follow the reference: J a_ref + ω × H."""
    error = relative(reference.attitude_wxyz, estimate.attitude_wxyz)
    acceleration = rotate(conjugate(error), reference.acceleration_rad_s2)
    return add(matvec(model.inertia_kg_m2, acceleration), gyroscopic_nm(model, use, vec(estimate.rate_rad_s)))


@kernel
def was_open(model: Model, tick: Tick, updated_s: float) -> bool:
    """Whether the loop has been open since a stage's last update, which makes its observer's state stale."""
    return tick.time_s - updated_s > tick.elapsed_s + model.period_s / 2
