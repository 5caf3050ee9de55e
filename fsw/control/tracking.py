"""The default controller: feed-forward, a PD law, and an observer of the torque that the model lacks.

    a = a_ref + 2ζω_n (ω_ref − f(e) − ω̂) − d̂        f(e) = ω_n e / 2ζ, or less where braking limits it
    torque = J a + ω × H

The observer (ω̂, d̂) is driven by the torque that the allocator could give, so nothing winds up. With
two wheels left, the torque is the one that they can give which moves the pointed axis as the law asks.

While a wheel is under suspicion, its torque is only guessed at, and each step of a probe would upset a slow loop as
much as the fault did. So the observer then runs as fast as the loop allows, at the price of more noise.
"""

import math

import numpy as np

from drivers.runtime.kernel import bind, kernel
from drivers.runtime.record import Floats, Record, Vector
from fsw.control.terms import was_open
from fsw.envelope import Envelope, find_envelope
from fsw.model import Model, stated_drag_nm, total_momentum_nms
from fsw.signals import Allocation, Demand, Diagnosis, Estimate, Health, Reference, Tick, WheelUse
from fsw.stage import Context, Stage
from fsw.vectors import (
    ZERO,
    Vec,
    add,
    conjugate,
    cross,
    dot,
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

LINEAR_RANGE_RAD = math.radians(0.05)  # an error this small must not saturate the wheels
NOISE_SHARE = 0.03  # of the weakest torque, which sensor noise may take up
DEFAULT_LAG_RAD = 0.1  # phase lost to latency at the bandwidth
MOST_LAG_RAD = 0.35
# A slow loop needs all the stiffness that it can have, or friction rules it. It can afford more lag, since what
# its description may leave out is a smaller part of its latency.
SLOW_LAG_RAD, UNSTATED_LATENCY_S = 0.3, 0.2
SMOOTHING = 8.0  # times the bandwidth: the error is filtered here, lest its noise shake the motors
# Where the gyro's noise makes the torque step by so much, the feedback is filtered while the reference accelerates.
NOISY_SHARE, SLEWING_SHARE = 0.004, 0.2  # of the weakest acceleration
QUIET_LAG_RAD = 0.25  # at the bandwidth, of that filter and the latency together
DAMPING_SHARE = 0.25  # of the observer's bandwidth while guidance damps, lest it answer the nutation
# The alert observer: times its usual bandwidth, and the phase that it may lose in a period and the delays. It knows
# that a command is held for a period, but not that it comes late, so a stated delay counts several times.
MOST_ALERTNESS, ALERT_LAG_RAD, DELAY_WEIGHT = 4.0, 1.5, 4.0
ODD_DRAG_SHARE = 0.005  # of the torque limit, beyond twice the stated drag
CALMING_LATENCIES = 25  # in which it slows down again, so that it has settled on the verdict
BRAKING_SHARE = 0.4  # of the weakest acceleration, on which a large error's approach may count


class Law(Record):
    bandwidth_rad_s: float
    damping: float
    observer_rad_s: float
    alert_rad_s: float  # the observer's, while a wheel is under suspicion
    quiet_s: float  # the feedback's time constant in a slew

    alertness: float  # from 0 to 1
    wheel_revision: int
    updated_s: float
    gyroscopic_nm: Vector
    error_rad: Vector
    feedback_rad_s2: Vector
    rate_rad_s: Vector
    unexplained_rad_s2: Vector


class Tracking(Stage):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        model, gains, envelope = context.model, context.config.controller.tracking, Envelope()
        bind(find_envelope, model, context.wheel_use, envelope)()
        highest_rad_s = MOST_LAG_RAD / model.latency_s / max(gains.damping, 1 / gains.damping)
        bandwidth_rad_s = gains.bandwidth_rad_s or default_bandwidth_rad_s(model, envelope, gains.damping)
        observer_rad_s = alert_rad_s = gains.observer_bandwidth_rad_s
        if observer_rad_s is None:
            observer_rad_s = min(2 * bandwidth_rad_s, MOST_LAG_RAD / model.latency_s)
            alert_rad_s = _alert_rad_s(model, envelope, bandwidth_rad_s, observer_rad_s)
        for key, value, highest in (
            ("bandwidth_rad_s", bandwidth_rad_s, highest_rad_s),
            ("observer_bandwidth_rad_s", observer_rad_s, MOST_LAG_RAD / model.latency_s),
        ):
            if value > highest:
                raise ConfigError(
                    f"controller.tracking.{key}: {value:.3g} would ring or diverge with {model.latency_s:.3g} s "
                    f"of latency; keep it under {highest:.3g}, or raise loop.rate_hz"
                )
        law = Law(
            bandwidth_rad_s=bandwidth_rad_s,
            damping=gains.damping,
            observer_rad_s=observer_rad_s,
            alert_rad_s=alert_rad_s,
            quiet_s=_quiet_s(model, envelope, bandwidth_rad_s, observer_rad_s),
            wheel_revision=-1,
            updated_s=-math.inf,
        )
        self.update = bind(
            _update,
            model,
            context.tick,
            context.estimate,
            context.diagnosis,
            context.wheel_use,
            context.reference,
            context.allocation,
            envelope,
            law,
            context.demand,
        )


def default_bandwidth_rad_s(model: Model, envelope: Envelope, damping: float = 1.0) -> float:
    """As fast as latency, saturation and sensor noise allow."""
    acceleration = envelope.weakest_acceleration_rad_s2
    slow_rad_s = SLOW_LAG_RAD / (model.latency_s + UNSTATED_LATENCY_S) / max(damping, 1 / damping)
    highest = min(
        max(DEFAULT_LAG_RAD / model.latency_s, slow_rad_s), math.sqrt(acceleration / LINEAR_RANGE_RAD)
    )
    bandwidths = highest * np.geomspace(1, 1e-3, 100)
    quiet = _noise_rad_s2(model, bandwidths, 2 * bandwidths) <= NOISE_SHARE * acceleration
    return float(bandwidths[quiet].max(initial=bandwidths[-1]))


def _alert_rad_s(model: Model, envelope: Envelope, bandwidth_rad_s: float, usual_rad_s: float) -> float:
    delay_s = DELAY_WEIGHT * (model.latency_s - model.period_s) + UNSTATED_LATENCY_S
    observers = usual_rad_s * np.linspace(1, MOST_ALERTNESS, 50)
    noise = _noise_rad_s2(model, np.full_like(observers, bandwidth_rad_s), observers)
    quiet = noise <= NOISE_SHARE * envelope.weakest_acceleration_rad_s2
    stable = observers * (model.period_s + delay_s) <= ALERT_LAG_RAD
    return float(observers[quiet & stable].max(initial=usual_rad_s))


def _quiet_s(model: Model, envelope: Envelope, bandwidth_rad_s: float, observer_rad_s: float) -> float:
    step_rad_s2 = (
        model.gyro_noise_rad_s * model.period_s * observer_rad_s * (4 * bandwidth_rad_s + observer_rad_s)
    )
    noisy = step_rad_s2 > NOISY_SHARE * envelope.weakest_acceleration_rad_s2
    return noisy * max(0.0, QUIET_LAG_RAD / bandwidth_rad_s - model.latency_s)


def _noise_rad_s2(model: Model, bandwidths: Floats, observers: Floats) -> Floats:
    """The observer passes a share of the gyro's noise; attitude noise is mostly filtered by the estimator."""
    passed_rad_s = np.sqrt(1.25 * observers * model.period_s) * model.gyro_noise_rad_s
    return np.hypot(
        (2 * bandwidths + observers / 2) * passed_rad_s, 0.3 * bandwidths**2 * model.attitude_noise_rad
    )


def stiffness_nm_rad(context: Context) -> float:
    """The torque for each radian of error, about the lightest axis. Other laws' default gains are no stiffer."""
    model, envelope = context.model, Envelope()
    bind(find_envelope, model, context.wheel_use, envelope)()
    bandwidth_rad_s = context.config.controller.tracking.bandwidth_rad_s or default_bandwidth_rad_s(
        model, envelope
    )
    return bandwidth_rad_s**2 / float(np.linalg.norm(model.inverse_inertia, 2))


@kernel
def _observe(
    model: Model, tick: Tick, estimate: Estimate, given_nm: Vector, bandwidth_rad_s: float, law: Law
) -> None:
    step_s = tick.elapsed_s
    if bandwidth_rad_s == 0 or was_open(model, tick, law.updated_s):
        store(law.rate_rad_s, estimate.rate_rad_s)
        store(law.unexplained_rad_s2, ZERO)
    else:
        modelled = matvec(model.inverse_inertia, sub(given_nm, law.gyroscopic_nm))
        predicted = add(law.rate_rad_s, scale(step_s, add(modelled, law.unexplained_rad_s2)))
        surprise = matvec(model.controlled, sub(estimate.rate_rad_s, predicted))
        pole = math.exp(-bandwidth_rad_s * step_s)  # a double pole, stable after any overrun
        store(law.rate_rad_s, add(predicted, scale(1 - pole * pole, surprise)))
        store(law.unexplained_rad_s2, add(law.unexplained_rad_s2, scale((1 - pole) ** 2 / step_s, surprise)))
    law.updated_s = tick.time_s


@kernel
def _is_doubted(model: Model, found: Diagnosis, use: WheelUse, i: int) -> bool:
    """A suspect, or a wheel that will soon be one: a slow fault is first learned as drag."""
    if found.health[i] != Health.HEALTHY.value:
        return found.health[i] == Health.SUSPECT.value
    usual_nm = stated_drag_nm(model, i, use.speed_rad_s[i]) + ODD_DRAG_SHARE * model.max_torque_nm[i]
    return found.friction_nm[i] > usual_nm


@kernel
def _observer_bandwidth_rad_s(model: Model, tick: Tick, found: Diagnosis, use: WheelUse, law: Law) -> float:
    if law.alert_rad_s == law.observer_rad_s:
        return law.observer_rad_s
    law.alertness = max(0.0, law.alertness - tick.elapsed_s / (CALMING_LATENCIES * model.latency_s))
    for i in range(model.wheel_count):
        if _is_doubted(model, found, use, i):
            law.alertness = 1.0
    return law.observer_rad_s + law.alertness * (law.alert_rad_s - law.observer_rad_s)


@kernel
def _quieten(tick: Tick, law: Law, feedback_rad_s2: Vec, slewing: bool) -> None:
    weight = 1 - math.exp(-tick.elapsed_s / law.quiet_s) if slewing and law.quiet_s else 1.0
    store(
        law.feedback_rad_s2,
        add(law.feedback_rad_s2, scale(weight, sub(feedback_rad_s2, law.feedback_rad_s2))),
    )


@kernel
def _hand_over(model: Model, use: WheelUse, law: Law) -> None:
    """What the diagnosis has taken into the model leaves the observer, or the wheels would make up for it twice."""
    left_rad_s2 = sub(law.unexplained_rad_s2, matvec(model.inverse_inertia, use.explained_nm))
    blamed_rad_s2 = matvec(model.inverse_inertia, use.blamed_nm)
    if norm(blamed_rad_s2) > 0:
        learned_share = dot(left_rad_s2, blamed_rad_s2) / dot(blamed_rad_s2, blamed_rad_s2)
        left_rad_s2 = sub(left_rad_s2, scale(min(1.0, max(0.0, learned_share)), blamed_rad_s2))
    store(law.unexplained_rad_s2, left_rad_s2)


@kernel
def _update(
    model: Model,
    tick: Tick,
    estimate: Estimate,
    found: Diagnosis,
    use: WheelUse,
    reference: Reference,
    allocation: Allocation,
    envelope: Envelope,
    law: Law,
    demand: Demand,
) -> None:
    if law.wheel_revision != use.revision:
        law.wheel_revision = use.revision
        find_envelope(model, use, envelope)
    running = not was_open(model, tick, law.updated_s)
    smoothing = 1 - math.exp(-SMOOTHING * law.bandwidth_rad_s * (tick.time_s - law.updated_s))
    damping = reference.damping_tick == tick.count
    observer_rad_s = _observer_bandwidth_rad_s(model, tick, found, use, law)
    if damping:
        observer_rad_s = DAMPING_SHARE * law.observer_rad_s
    _observe(model, tick, estimate, sub(demand.torque_nm, allocation.shortfall_nm), observer_rad_s, law)
    if law.observer_rad_s:
        _hand_over(model, use, law)
    rate_rad_s = vec(estimate.rate_rad_s if damping else law.rate_rad_s)

    error = relative(reference.attitude_wxyz, estimate.attitude_wxyz)
    fresh_rad = sub(matvec(model.controlled, rotation_vector(error)), law.error_rad)
    error_rad = add(law.error_rad, scale(smoothing, fresh_rad))
    store(law.error_rad, error_rad)
    reference_rad_s = rotate(conjugate(error), reference.rate_rad_s)
    reference_rad_s2 = rotate(conjugate(error), reference.acceleration_rad_s2)

    gain = law.bandwidth_rad_s / (2 * law.damping)
    if norm(error_rad) > 0:
        gain = min(
            gain, math.sqrt(2 * BRAKING_SHARE * envelope.weakest_acceleration_rad_s2 / norm(error_rad))
        )
    rate_error_rad_s = sub(sub(reference_rad_s, scale(gain, error_rad)), rate_rad_s)
    feedback = sub(scale(2 * law.damping * law.bandwidth_rad_s, rate_error_rad_s), law.unexplained_rad_s2)
    slewing = norm(reference_rad_s2) > SLEWING_SHARE * envelope.weakest_acceleration_rad_s2
    _quieten(tick, law, feedback, slewing and running and not damping)
    acceleration = matvec(model.controlled, add(reference_rad_s2, law.feedback_rad_s2))

    store(law.gyroscopic_nm, cross(rate_rad_s, total_momentum_nms(model, rate_rad_s, use.speed_rad_s)))
    torque_nm = add(matvec(model.inertia_kg_m2, acceleration), law.gyroscopic_nm)
    store(demand.torque_nm, matvec(model.controlled, matvec(envelope.steered, torque_nm)))
