"""The outside torque, from the drift of the total momentum, and how long the wheels can go on absorbing it.

The momentum is compared with a mark, for as long as it takes the gain to stand out from all that could mimic it.
So a large torque is measured in seconds, and one that takes hours to fill the wheels in minutes.
"""

import math

from drivers.runtime.kernel import kernel
from drivers.runtime.record import PerWheel, Quaternion, Record, Vector
from fsw.decision import Decision, decide
from fsw.envelope import Envelope, find_envelope, fullness
from fsw.model import Model, stated_drag_nm, total_momentum_nms
from fsw.signals import Diagnosis, Estimate, FaultKind, Health, Inspection, Tick, WheelUse
from fsw.vectors import (
    ZERO,
    Vec,
    add,
    conjugate,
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

NEVER_S = 1e9
INERTIA_ERROR = 0.2
ALIGNMENT_ERROR = 0.05
CLEAR_SIGMAS = 20.0  # of the noise, for a gain that gives the torque to within a tenth
AGREEMENT = 0.5  # two measurements in a row may differ by this share, for the torque to count as steady
LONGEST_TURN_RAD = 0.3  # after this, a torque that is fixed in the body has pushed too many ways
WARN_AGAIN_SHARE = 0.25  # of the time that was left at the last warning
LAST_WARNING_S = 10.0  # a later one would leave nobody time to act


class Outlook(Record):
    outside_torque_nm: Vector  # in body axes; zero unless it stands out from what a manoeuvre could mimic
    saturation_in_s: float  # at that torque; 1e9 for never
    fullness: float  # the share of their top speed at which the usable wheels would hold the body at rest


class Ledger(Record):
    interval_s: float
    longest_span_s: float
    resting_share: float
    moving_share: float
    noise_nms: float
    warning_s: float
    patience_s: float  # in which the detector finds a wheel that only mimics an outside torque

    noted_s: float
    warn_under_s: float
    steady_s: float  # for so long the torque has stood, with no wheel under suspicion
    unannounced: int
    full: Decision
    measured_nm: Vector  # the last measurement, steady or not
    envelope: Envelope

    # The mark.
    marked_s: float
    attitude_wxyz: Quaternion
    momentum_nms: Vector  # in inertial axes
    body_nms: Vector
    speed_rad_s: PerWheel
    turned_nms: float  # the body's own momentum, times the angle through which it has turned since


@kernel
def _gain_and_doubt_nms(
    model: Model,
    estimate: Estimate,
    found: Diagnosis,
    seen: Inspection,
    use: WheelUse,
    ledger: Ledger,
    total_nms: Vec,
    span_s: float,
) -> tuple[Vec, float]:
    """Since the mark."""
    gained_nms = sub(total_nms, rotate(conjugate(estimate.attitude_wxyz), ledger.momentum_nms))
    changed_nms = norm(sub(matvec(model.inertia_kg_m2, estimate.rate_rad_s), ledger.body_nms))
    turn_rad = norm(rotation_vector(relative(ledger.attitude_wxyz, estimate.attitude_wxyz)))
    doubt_nms = INERTIA_ERROR * (changed_nms + ledger.turned_nms)
    doubt_nms += CLEAR_SIGMAS * math.hypot(ledger.noise_nms, model.attitude_noise_rad * norm(total_nms))
    for i in range(model.wheel_count):
        inertia_kg_m2, speed_rad_s = model.rotor_inertia_kg_m2[i], use.speed_rad_s[i]
        change_rad_s = speed_rad_s - ledger.speed_rad_s[i]
        doubt_nms += ALIGNMENT_ERROR * inertia_kg_m2 * (abs(change_rad_s) + turn_rad * abs(speed_rad_s))
        if found.kind[i] >= FaultKind.TACH_FROZEN.value or not model.has_tachometer[i]:
            doubt_nms += stated_drag_nm(model, i, speed_rad_s) * span_s
        if seen.unswitchable[i]:  # to the other wheels, a runaway is an outside torque
            gained_nms = add(gained_nms, scale(-inertia_kg_m2 * change_rad_s, model.axes[i]))
    return matvec(model.controlled, gained_nms), doubt_nms


@kernel
def _measure_torque(
    model: Model,
    tick: Tick,
    estimate: Estimate,
    found: Diagnosis,
    seen: Inspection,
    use: WheelUse,
    ledger: Ledger,
    outlook: Outlook,
    total_nms: Vec,
) -> None:
    span_s, body_nms = tick.time_s - ledger.marked_s, matvec(model.inertia_kg_m2, estimate.rate_rad_s)
    ledger.turned_nms += norm(estimate.rate_rad_s) * norm(body_nms) * ledger.interval_s
    gained_nms, doubt_nms = _gain_and_doubt_nms(model, estimate, found, seen, use, ledger, total_nms, span_s)
    if span_s > ledger.longest_span_s or norm(gained_nms) <= doubt_nms < AGREEMENT * span_s * norm(
        ledger.measured_nm
    ):
        store(ledger.measured_nm, ZERO)
        store(outlook.outside_torque_nm, ZERO)
    elif norm(gained_nms) > doubt_nms:
        torque_nm = scale(1 / span_s, gained_nms)
        steady = norm(sub(torque_nm, ledger.measured_nm)) < AGREEMENT * norm(torque_nm)
        store(ledger.measured_nm, torque_nm)
        store(outlook.outside_torque_nm, torque_nm if steady else ZERO)
    elif norm(rotation_vector(relative(ledger.attitude_wxyz, estimate.attitude_wxyz))) < LONGEST_TURN_RAD:
        return
    ledger.marked_s, ledger.turned_nms = tick.time_s, 0.0
    store(ledger.attitude_wxyz, estimate.attitude_wxyz)
    store(ledger.momentum_nms, rotate(estimate.attitude_wxyz, total_nms))
    store(ledger.body_nms, body_nms)
    for i in range(model.wheel_count):
        ledger.speed_rad_s[i] = use.speed_rad_s[i]


@kernel
def _time_left_s(ledger: Ledger, held_nms: Vec, torque_nm: Vec) -> float:
    envelope, left_s = ledger.envelope, NEVER_S
    for face in range(envelope.face_count):
        rate_nm, along_nms = dot(envelope.normals[face], torque_nm), dot(envelope.normals[face], held_nms)
        if rate_nm != 0:
            room_nms = (
                ledger.resting_share * envelope.momentum_nms[face] - math.copysign(1.0, rate_nm) * along_nms
            )
            left_s = min(left_s, max(0.0, room_nms) / abs(rate_nm))
    return left_s


@kernel
def _suspicions(model: Model, found: Diagnosis) -> tuple[bool, bool]:
    """Whether any wheel is a suspect, and whether one is whose speed is only reckoned from its commands."""
    suspected = unmeasured = False
    for i in range(model.wheel_count):
        if found.health[i] == Health.SUSPECT.value:
            suspected, unmeasured = True, unmeasured or not model.has_tachometer[i]
    return suspected, unmeasured


@kernel
def look_ahead(
    model: Model,
    tick: Tick,
    estimate: Estimate,
    found: Diagnosis,
    seen: Inspection,
    use: WheelUse,
    ledger: Ledger,
    outlook: Outlook,
    closed_loop: bool,
) -> bool:
    """Called once each `interval_s`. True if there is something to announce."""
    ledger.noted_s = tick.time_s
    now_nms = in_the_end_nms = total_nms = total_momentum_nms(
        model, vec(estimate.rate_rad_s), use.speed_rad_s
    )
    _measure_torque(model, tick, estimate, found, seen, use, ledger, outlook, total_nms)
    for i in range(model.wheel_count):
        spin_nms = model.rotor_inertia_kg_m2[i] * use.speed_rad_s[i]
        now_nms = sub(now_nms, scale(spin_nms * (use.effectiveness[i] == 0), model.axes[i]))
        in_the_end_nms = sub(in_the_end_nms, scale(spin_nms * seen.unswitchable[i], model.axes[i]))
    find_envelope(model, use, ledger.envelope)
    outlook.fullness = fullness(ledger.envelope, now_nms)
    outlook.saturation_in_s = _time_left_s(ledger, in_the_end_nms, vec(outlook.outside_torque_nm))

    suspected, unmeasured = _suspicions(model, found)
    steady = norm(outlook.outside_torque_nm) > 0 and not suspected
    ledger.steady_s = ledger.steady_s + ledger.interval_s if steady else 0.0
    if outlook.saturation_in_s < ledger.warn_under_s and ledger.steady_s > ledger.patience_s:
        again_s = WARN_AGAIN_SHARE * outlook.saturation_in_s
        ledger.warn_under_s, ledger.unannounced = again_s * (again_s > LAST_WARNING_S), 1
    elif ledger.warning_s / WARN_AGAIN_SHARE < outlook.saturation_in_s < NEVER_S:
        ledger.warn_under_s = ledger.warning_s
    most_share = (
        (ledger.resting_share + ledger.moving_share) / 2 if ledger.full.taken else ledger.moving_share
    )
    full = ledger.full.taken != 0 if unmeasured else closed_loop and outlook.fullness > most_share
    changed = decide(ledger.full, full, ledger.interval_s)
    return changed or ledger.unannounced != 0
