"""A rotor that does not turn: is it only slow to start, is its motor dead, or has its bearing seized?"""

import math

from drivers.runtime.kernel import kernel
from fsw.fdd.momentum.gauge import MOTOR, Step
from fsw.fdd.momentum.probe import LONGEST_DWELL_S
from fsw.fdd.momentum.review import usual_drag_nm
from fsw.fdd.momentum.states import PENDING
from fsw.fdd.momentum.verdict import write_off
from fsw.fdd.momentum.wheel import Wheel
from fsw.signals import FaultKind
from fsw.vectors import clip

TURNING_SIGMAS = 12  # of the noise: a slower rotor may have been at rest all along
COASTING_MARGIN = 3.0  # a rotor that stops this much sooner than its friction would stop it has seized
COASTING_SIGMAS = 8
JERK_SHARE = 0.1  # of the torque limit, for the grip of a sound bearing
TURNING_SHARE = 0.3  # of the motor's torque; a locked rotor passes on less, by the errors of the models
HARDER_PUSH, LONGER_PUSH = 3.0, 1.4  # than one that did not start the rotor
FELT_SIGMAS = 2.0  # little is lost by waiting for a rotor that has seized after all


@kernel
def _was_jerked(wheel: Wheel) -> bool:
    """Both witnesses saw a slow rotor braked by far more than a motor that dies could take away."""
    inquiry = wheel.inquiry
    braking_nm = -math.copysign(1.0, wheel.case.onset_nms) * inquiry.step_nm
    most_nm = COASTING_MARGIN * abs(inquiry.motor_nm) + JERK_SHARE * wheel.figures.limit_nm
    return wheel.change.alike > 0 and braking_nm > most_nm


@kernel
def why_at_rest(wheel: Wheel) -> int:
    """At rest, a dead motor and a locked bearing look alike. How the rotor got there tells them apart."""
    case, figures, noise_nms = wheel.case, wheel.figures, wheel.residual.scale.noise_nms
    if case.braked:
        return FaultKind.SEIZED.value
    if case.motor_kind in (FaultKind.DEAD.value, FaultKind.SEIZED.value):
        return case.motor_kind
    if wheel.motion.jolted or case.motor_kind == FaultKind.FRICTION.value or _was_jerked(wheel):
        return FaultKind.SEIZED.value
    unseen_nms = math.sqrt(figures.edge_angle_rad * figures.limit_nm * figures.inertia_kg_m2)
    if abs(case.onset_nms) < TURNING_SIGMAS * noise_nms + unseen_nms:
        return FaultKind.UNKNOWN.value
    stopping_s = max(0.0, wheel.motion.moved_s - case.onset_s)
    coasted_nms = COASTING_MARGIN * usual_drag_nm(wheel) * stopping_s + COASTING_SIGMAS * noise_nms
    return FaultKind.SEIZED.value if abs(case.onset_nms) > coasted_nms else FaultKind.DEAD.value


@kernel
def _is_felt_to_turn(step: Step) -> bool:
    """The body has felt much of the motor's torque, so a heavy rotor may only be short of its first edge."""
    net_share = 1 + step.felt_nm / step.mean[MOTOR]
    return (
        net_share > TURNING_SHARE
        and (net_share * step.mean[MOTOR]) ** 2 > FELT_SIGMAS**2 * step.felt_variance
    )


@kernel
def judge_at_rest(wheel: Wheel, step: Step) -> int:
    """The rotor has not started. Push harder, for longer, and the other way, before it is written off."""
    probe, inquiry, limit_nm, jolted = wheel.probe, wheel.inquiry, wheel.figures.limit_nm, wheel.motion.jolted
    if probe.level == 0 and abs(probe.amplitude_nm) < limit_nm:
        probe.amplitude_nm = clip(HARDER_PUSH * probe.amplitude_nm, limit_nm)
        return PENDING
    slow_to_start = wheel.case.motor_kind == FaultKind.FRICTION.value or _is_felt_to_turn(step)
    if slow_to_start and not jolted and probe.dwell_s < LONGEST_DWELL_S:
        probe.dwell_s *= LONGER_PUSH
        return PENDING
    if not (probe.turned_round or jolted):
        probe.amplitude_nm, probe.turned_round = -probe.amplitude_nm, 1
        return PENDING
    write_off(wheel)
    if inquiry.seemed != FaultKind.NONE.value and not jolted:
        wheel.rotor.fault.bias_nm = inquiry.held_nm  # too little to turn the rotor
        return inquiry.seemed
    return why_at_rest(wheel)
