"""One step of an inquiry: when it is over, what the two gauges say of it, and whether the rotor was turning."""

import math

from drivers.runtime.kernel import kernel
from fsw.fdd.momentum import gauge
from fsw.fdd.momentum.body import felt_torque_variance, model_doubt_variance
from fsw.fdd.momentum.gauge import EXCESS, FORGOTTEN, MOTOR, NEAR_REST, QUANTITIES, Step
from fsw.fdd.momentum.probe import COAST, NONE
from fsw.fdd.momentum.residual import torque_variance
from fsw.fdd.momentum.wheel import Detector, Wheel

# What no step measures better than: shares of the torque limit, and of the change in the motor's torque.
FLOOR_SHARE, TACHOMETER_ERROR, GYRO_ERROR = 0.001, 0.01, 0.03
STOPPED_EARLY = 0.3  # of a step: a rotor that has not turned since then was at rest for it
MOST_OF_STEP = 0.7  # and one that may have stopped before then tells too little
LATE_S = 0.1  # by which a rough reading may lag, beyond what has been learned
MOSTLY_NEAR_REST, ALL_BUT_AT_REST = 0.45, 0.65
REST_ERROR = 0.3  # of the drag, near zero speed
STARTING_ERROR = 0.2  # of the motor's torque, in a step for part of which friction held the rotor
USABLE_DWELL = 0.4  # a step that the rotor cuts shorter by stopping tells too little


@kernel
def stopping_s(wheel: Wheel) -> float:
    """A late tachometer does not show the stop, and friction that has ended with it would pass for a bias."""
    rotor, fault, side = wheel.rotor, wheel.rotor.fault, math.copysign(1.0, wheel.rotor.spin_nms)
    offset_nm = fault.drag_nm - side * fault.bias_nm
    slowing_nm = offset_nm - side * wheel.probe.torque_nm
    probing = wheel.probe.kind != NONE and wheel.probe.level > 0
    if not (probing and min(offset_nm, slowing_nm) > wheel.memory.least_nm):
        return math.inf
    late_nms = wheel.memory.rough * LATE_S * max(0.0, -side * rotor.net_nm)
    return (abs(rotor.spin_nms) - late_nms) / slowing_nm


@kernel
def _was_at_rest(detector: Detector, wheel: Wheel, step: Step) -> bool:
    probe, motion, near = wheel.probe, wheel.motion, step.mean[NEAR_REST]
    lasted_s = detector.situation.time_s - probe.began_s
    stopped_early = motion.moved_s <= probe.began_s + STOPPED_EARLY * lasted_s
    if stopped_early or wheel.inquiry.stopping_s < MOST_OF_STEP * lasted_s:
        return True
    # A tachometer that times edges goes on showing a speed for a while after the rotor has stopped.
    braked = probe.kind != NONE and probe.level > 0 and step.mean[MOTOR] * step.mean[gauge.DIRECTION] < 0
    stopped = (braked or probe.kind == COAST) and (motion.at_rest > 0 or near > ALL_BUT_AT_REST)
    waiting = probe.kind == NONE and wheel.inquiry.probed > 0
    return (stopped or waiting) and near > MOSTLY_NEAR_REST


@kernel
def _has_started(detector: Detector, wheel: Wheel, step: Step) -> bool:
    """Late in the step it has stirred the way that it was pushed, too slowly to count as turning."""
    middle_s = (wheel.probe.began_s + detector.situation.time_s) / 2
    push_nm = math.copysign(1.0, wheel.motion.stirred_nms) * step.mean[MOTOR]
    pushed = wheel.probe.kind != NONE and push_nm > wheel.memory.least_nm + abs(wheel.rotor.drag_nm)
    return pushed and wheel.motion.stirred_s > middle_s and not wheel.motion.jolted


@kernel
def read_gauges(detector: Detector, wheel: Wheel, step: Step) -> bool:
    """False while there are too few samples."""
    inquiry, figures = wheel.inquiry, wheel.figures
    by_tachometer, by_gyro = inquiry.by_tachometer, inquiry.by_gyro
    seen, felt = by_tachometer.samples >= 3, by_gyro.samples >= 3
    if not (seen or felt):
        return False
    for j in range(QUANTITIES):
        step.mean[j] = gauge.mean(by_tachometer if seen else by_gyro, j)
    step.at_rest = _was_at_rest(detector, wheel, step)
    started = step.at_rest and _has_started(detector, wheel, step)
    if started:
        step.at_rest, step.mean[gauge.DIRECTION] = 0, math.copysign(1.0, step.mean[MOTOR])

    floor_nm, change_nm = FLOOR_SHARE * figures.limit_nm, abs(step.mean[MOTOR] - inquiry.last_motor_nm)
    floor_nm += REST_ERROR * step.mean[NEAR_REST] * abs(wheel.rotor.drag_nm + wheel.rotor.fault.drag_nm)
    floor_nm += STARTING_ERROR * started * abs(step.mean[MOTOR])
    step.variance = step.felt_variance = math.inf
    if seen:
        step.variance = torque_variance(wheel.residual, gauge.span_s(by_tachometer))
        step.variance += floor_nm**2 + (TACHOMETER_ERROR * change_nm) ** 2
        step.variance += (inquiry.lag_sigma_s * step.mean[gauge.SWING]) ** 2
    if felt:
        step.felt_nm, step.mean[FORGOTTEN] = gauge.mean(by_gyro, EXCESS), gauge.mean(by_gyro, FORGOTTEN)
        step.felt_variance = felt_torque_variance(detector.body, figures, gauge.span_s(by_gyro))
        step.felt_variance += model_doubt_variance(detector.body, figures, gauge.span_s(by_gyro))
        step.felt_variance += floor_nm**2 + (GYRO_ERROR * max(change_nm, abs(step.mean[MOTOR]))) ** 2
    return True


@kernel
def step_is_over(detector: Detector, wheel: Wheel) -> bool:
    """Under a probe, the part of a step in which the rotor turns is kept apart from the part in which it rests."""
    probe, inquiry = wheel.probe, wheel.inquiry
    dwells = (detector.situation.time_s - probe.began_s) / (
        probe.coast_s if probe.kind == COAST else probe.dwell_s
    )
    if probe.kind != NONE and wheel.motion.at_rest and not inquiry.was_at_rest:
        if gauge.span_s(inquiry.by_tachometer) > USABLE_DWELL * probe.dwell_s:
            return True
        gauge.reset(inquiry.by_tachometer)
        gauge.reset(inquiry.by_gyro)
    inquiry.was_at_rest = wheel.motion.at_rest
    return dwells >= 1
