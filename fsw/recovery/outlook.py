"""The outside torque, from the drift of the total momentum, and how long the wheels can go on absorbing it."""

import math

from drivers.runtime.kernel import kernel
from drivers.runtime.record import PerWheel, Record, Vector
from fsw.envelope import Envelope, find_envelope
from fsw.model import Model, total_momentum_nms
from fsw.signals import Estimate, Inspection, Tick, WheelUse
from fsw.vectors import add, conjugate, dot, matvec, norm, rotate, scale, store, sub, vec

NEVER_S = 1e9
INERTIA_ERROR = 0.2
ALIGNMENT_ERROR = 0.05


class Outlook(Record):
    outside_torque_nm: Vector  # in body axes; zero unless it stands out from what a manoeuvre could mimic
    saturation_in_s: float  # at that torque; 1e9 for never


class Ledger(Record):
    interval_s: float
    speed_limit_share: float
    warning_s: float
    warn_under_s: float
    unannounced: int
    noted_s: float
    gained_nms: Vector
    momentum_nms: Vector  # in inertial axes
    body_nms: Vector
    speed_rad_s: PerWheel


@kernel
def look_ahead(
    model: Model,
    tick: Tick,
    estimate: Estimate,
    seen: Inspection,
    use: WheelUse,
    envelope: Envelope,
    ledger: Ledger,
    outlook: Outlook,
) -> bool:
    """Called once each `interval_s`. True if it is time for a warning."""
    step_s, body_nms = tick.time_s - ledger.noted_s, matvec(model.inertia_kg_m2, estimate.rate_rad_s)
    held_nms = total_momentum_nms(model, vec(estimate.rate_rad_s), use.speed_rad_s)
    gained_nms = sub(held_nms, rotate(conjugate(estimate.attitude_wxyz), ledger.momentum_nms))
    turned_nms = norm(estimate.rate_rad_s) * norm(body_nms) * min(step_s, NEVER_S)
    doubt_nms = INERTIA_ERROR * (norm(sub(body_nms, ledger.body_nms)) + turned_nms)
    store(ledger.momentum_nms, rotate(estimate.attitude_wxyz, held_nms))
    doubt_nms += 3 * model.gyro_noise_rad_s * norm(matvec(model.inertia_kg_m2, (1.0, 1.0, 1.0)))
    store(ledger.body_nms, body_nms)
    ledger.noted_s = tick.time_s
    for i in range(model.wheel_count):
        inertia, change_rad_s = model.rotor_inertia_kg_m2[i], use.speed_rad_s[i] - ledger.speed_rad_s[i]
        doubt_nms += inertia * (ALIGNMENT_ERROR * abs(change_rad_s) + 2 * model.speed_noise_rad_s[i])
        ledger.speed_rad_s[i] = use.speed_rad_s[i]
        if seen.unswitchable[i]:  # to the other wheels, a runaway is an outside torque
            held_nms = add(held_nms, scale(-inertia * use.speed_rad_s[i], model.axes[i]))
            gained_nms = add(gained_nms, scale(-inertia * change_rad_s, model.axes[i]))

    gained_nms = matvec(model.controlled, gained_nms)
    steady = norm(sub(gained_nms, ledger.gained_nms)) < 0.5 * norm(gained_nms)  # two intervals must agree
    store(ledger.gained_nms, gained_nms)
    torque_nm = scale(1 / step_s if steady and norm(gained_nms) > doubt_nms else 0.0, gained_nms)
    store(outlook.outside_torque_nm, torque_nm)
    outlook.saturation_in_s = NEVER_S
    if norm(torque_nm) > 0:
        find_envelope(model, use, envelope)
        for face in range(envelope.face_count):
            normal = vec(envelope.normals[face])
            rate_nm = dot(normal, torque_nm)
            room_nms = ledger.speed_limit_share * envelope.momentum_nms[face] - math.copysign(
                1.0, rate_nm
            ) * dot(normal, held_nms)
            if rate_nm != 0:
                outlook.saturation_in_s = min(outlook.saturation_in_s, max(0.0, room_nms) / abs(rate_nm))

    # Warn when the time left falls under the limit, and each time it has fallen to a quarter again.
    if outlook.saturation_in_s < ledger.warn_under_s:
        ledger.warn_under_s, ledger.unannounced = outlook.saturation_in_s / 4, 1
    elif 4 * ledger.warning_s < outlook.saturation_in_s < NEVER_S:
        ledger.warn_under_s = ledger.warning_s
    return ledger.unannounced != 0
