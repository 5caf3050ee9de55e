"""A stand-in for a gyro that is lost: the body has whatever momentum the wheels do not.

The filter takes the error of that rate for a gyro's bias, and finds it from the attitude. Each correction is
handed back to the momentum, and a share of it to an outside torque.
"""

import math

from drivers.rig import Measurements
from drivers.runtime.kernel import kernel
from drivers.runtime.record import Record, Vector
from fsw.estimation.error_state import BIAS, Filter, reopen_bias
from fsw.model import Model
from fsw.signals import Allocation, Estimate, Outside, Sensing, Tick, WheelUse
from fsw.vectors import ZERO, Vec, add, conjugate, matvec, norm, rotate, scale, store, sub, turned, vec

SAMPLES_PER_RADIAN = 6.0  # of the filter's bandwidth
FASTEST_RAD_S = 2.0
TORQUE_SHARE = 0.2  # of that bandwidth, at which the outside torque is learned
LEAST_NOISE_RAD = 1e-6
PLAUSIBLE = 4.0  # times its doubt, by which a reading may differ from the speed foreseen
INERTIA_DOUBT = 0.2  # per √s of acceleration


class StandIn(Record):
    momentum_nms: Vector  # of body and wheels
    outside_nm: Vector
    gyro_bias_rad_s: Vector  # kept for the gyro's return
    bias_variance: float
    since_s: float


@kernel
def _wheels_nms(model: Model, use: WheelUse) -> Vec:
    """Ideal torquers count too: their "speed" is the integral of their torque."""
    momentum_nms = ZERO
    for i in range(model.wheel_count):
        momentum_nms = add(
            momentum_nms, scale(model.rotor_inertia_kg_m2[i] * use.speed_rad_s[i], model.axes[i])
        )
    return momentum_nms


@kernel
def note_momentum(model: Model, use: WheelUse, stand_in: StandIn, estimate: Estimate, time_s: float) -> None:
    """While the gyro answers. The estimate and the wheels' speeds are both those of the tick at `time_s`."""
    store(
        stand_in.momentum_nms, add(matvec(model.inertia_kg_m2, estimate.rate_rad_s), _wheels_nms(model, use))
    )
    stand_in.since_s = time_s


@kernel
def _turn_on(model: Model, stand_in: StandIn, estimate: Estimate, step_s: float) -> None:
    """The momentum stays where it is in space, while the body turns."""
    rate_rad_s = vec(estimate.rate_rad_s)
    held_nms = (
        vec(stand_in.momentum_nms) if model.stores_momentum else matvec(model.inertia_kg_m2, rate_rad_s)
    )
    step = turned((1.0, 0.0, 0.0, 0.0), scale(step_s, rate_rad_s))
    store(stand_in.momentum_nms, add(stand_in.momentum_nms, sub(rotate(conjugate(step), held_nms), held_nms)))


@kernel
def take_over(
    model: Model, stand_in: StandIn, own: Filter, estimate: Estimate, time_s: float, doubt_rad_s: float
) -> None:
    _turn_on(model, stand_in, estimate, time_s - stand_in.since_s)
    store(stand_in.outside_nm, ZERO)
    store(stand_in.gyro_bias_rad_s, estimate.gyro_bias_rad_s)
    stand_in.bias_variance, stand_in.since_s = own.covariance[BIAS, BIAS], time_s
    reopen_bias(own, stand_in.bias_variance + doubt_rad_s**2)


@kernel
def hand_back(model: Model, stand_in: StandIn, own: Filter, estimate: Estimate, time_s: float) -> None:
    store(estimate.gyro_bias_rad_s, stand_in.gyro_bias_rad_s)
    reopen_bias(own, stand_in.bias_variance + model.gyro_drift_rad_s_sqrt_s**2 * (time_s - stand_in.since_s))


@kernel
def tachometer_noise_rad_s(model: Model) -> float:
    variance = 0.0
    for i in range(model.wheel_count):
        noise_nms = model.rotor_inertia_kg_m2[i] * model.speed_noise_rad_s[i]
        variance += (noise_nms * norm(matvec(model.inverse_inertia, model.axes[i]))) ** 2
    return math.sqrt(variance)


@kernel
def _wheels_now_nms(
    model: Model, tick: Tick, measured: Measurements, use: WheelUse, allocation: Allocation
) -> Vec:
    """The speeds in `use` are free of spikes, but a tick old. A new reading near them brings them up to date."""
    momentum_nms = ZERO
    for i in range(model.wheel_count):
        inertia_kg_m2 = model.rotor_inertia_kg_m2[i]
        net_nm = use.effectiveness[i] * allocation.torque_nm[i] + use.bias_nm[i]
        spin_nms = inertia_kg_m2 * use.speed_rad_s[i] + (
            net_nm * tick.elapsed_s if math.isfinite(net_nm) else 0.0
        )
        doubt_nms = (abs(net_nm) + model.breakaway_friction_nm[i]) * tick.elapsed_s
        noise_nms = inertia_kg_m2 * model.speed_noise_rad_s[i] + 1e-12
        surprise_nms = inertia_kg_m2 * measured.wheel_speed_rad_s[i] - spin_nms
        is_new = tick.time_s - measured.wheel_time_s[i] < tick.elapsed_s / 4
        if is_new and abs(surprise_nms) < PLAUSIBLE * (doubt_nms + noise_nms):
            spin_nms += surprise_nms * doubt_nms**2 / (doubt_nms**2 + noise_nms**2)
        momentum_nms = add(momentum_nms, scale(spin_nms, model.axes[i]))
    return momentum_nms


@kernel
def rate_from_wheels(
    model: Model,
    tick: Tick,
    measured: Measurements,
    use: WheelUse,
    allocation: Allocation,
    sensing: Sensing,
    outside: Outside,
    stand_in: StandIn,
    own: Filter,
    estimate: Estimate,
    given_nm: Vec,
) -> Vec:
    """What a sound gyro would read. `given_nm` has acted on the body since the last tick."""
    step_s = tick.elapsed_s
    bandwidth_rad_s = min(FASTEST_RAD_S, 1 / (SAMPLES_PER_RADIAN * sensing.attitude_interval_s))
    found_nms = matvec(model.inertia_kg_m2, sub(stand_in.gyro_bias_rad_s, estimate.gyro_bias_rad_s))
    store(estimate.gyro_bias_rad_s, stand_in.gyro_bias_rad_s)
    store(stand_in.outside_nm, add(stand_in.outside_nm, scale(TORQUE_SHARE * bandwidth_rad_s, found_nms)))

    _turn_on(model, stand_in, estimate, step_s)
    gained_nms = add(found_nms, scale(step_s, add(stand_in.outside_nm, outside.torque_nm)))
    store(stand_in.momentum_nms, add(stand_in.momentum_nms, gained_nms))

    wheels_nms = _wheels_now_nms(model, tick, measured, use, allocation)
    noise_rad = max(norm(sensing.attitude_noise_rad), LEAST_NOISE_RAD)
    walk = noise_rad**2 * sensing.attitude_interval_s * bandwidth_rad_s**4
    walk += (tachometer_noise_rad_s(model) * bandwidth_rad_s) ** 2 * step_s
    walk += (INERTIA_DOUBT * norm(matvec(model.inverse_inertia, given_nm))) ** 2
    for axis in range(BIAS, BIAS + 3):
        own.covariance[axis, axis] += walk * step_s
    return add(
        matvec(model.inverse_inertia, sub(stand_in.momentum_nms, wheels_nms)), stand_in.gyro_bias_rad_s
    )
