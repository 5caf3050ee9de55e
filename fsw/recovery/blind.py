"""Keeps the predicted speed of a wheel that is flown without its tachometer true to the total momentum.

A prediction drifts with every error in the drag, until the wheels seem full when they are not. But the total
momentum is fixed in space, so what it seems to gain along that wheel's axis is the prediction's error, or else an
outside torque. Such a torque would show across the axis too, and the more does, the less is put down to the wheel.
"""

from drivers.runtime.kernel import kernel
from drivers.runtime.record import PerWheel, PerWheelInt, Record, Vector
from fsw.model import Model, stated_drag_nm, total_momentum_nms
from fsw.recovery.outlook import Outlook
from fsw.signals import Diagnosis, Estimate, FaultKind, Inspection, Outside, Tick, WheelUse
from fsw.vectors import ZERO, add, clip, conjugate, dot, matvec, norm, rotate, scale, store, sub, vec
from hil_configs.habits import SPEED_DRIVE

USUAL_ERROR, MOST_ERROR = 0.3, 2.0  # of the stated drag
CORRECTING_TICKS = 50  # over which the noise of the momentum is averaged


class Blind(Record):
    flown: PerWheelInt  # on its predicted speed

    # Since that last changed.
    momentum_nms: Vector  # as it should be now, in inertial axes
    outside_nm: Vector  # as it was measured before
    dragged_nms: PerWheel
    corrected_nms: PerWheel


@kernel
def is_blind(found: Diagnosis, i: int) -> bool:
    return found.kind[i] == FaultKind.TACH_FROZEN.value or found.kind[i] == FaultKind.SILENT.value


@kernel
def correct_predictions(
    model: Model,
    tick: Tick,
    estimate: Estimate,
    found: Diagnosis,
    outlook: Outlook,
    torquers: Outside,
    use: WheelUse,
    blind: Blind,
    seen: Inspection,
) -> None:
    changed = any_flown = False
    for i in range(model.wheel_count):
        flown = is_blind(found, i) and use.effectiveness[i] != 0 and model.drive[i] != SPEED_DRIVE
        changed, any_flown = changed or flown != blind.flown[i], any_flown or flown
        blind.flown[i], seen.correction_nms[i] = flown, 0.0
    if not (any_flown and model.stores_momentum):
        return

    total_nms = total_momentum_nms(model, vec(estimate.rate_rad_s), use.speed_rad_s)
    if changed or estimate.gyro_lost:  # without a gyro the rate comes from these very speeds
        store(blind.momentum_nms, rotate(estimate.attitude_wxyz, total_nms))
        store(blind.outside_nm, ZERO if norm(torquers.torque_nm) else vec(outlook.outside_torque_nm))
        for i in range(model.wheel_count):
            blind.dragged_nms[i] = blind.corrected_nms[i] = 0.0
        return
    outside_nms = scale(tick.elapsed_s, add(blind.outside_nm, torquers.torque_nm))
    store(blind.momentum_nms, add(blind.momentum_nms, rotate(estimate.attitude_wxyz, outside_nms)))
    missing_nms = sub(rotate(conjugate(estimate.attitude_wxyz), blind.momentum_nms), total_nms)
    missing_nms = matvec(model.controlled, missing_nms)

    for i in range(model.wheel_count):
        blind.dragged_nms[i] += stated_drag_nm(model, i, use.speed_rad_s[i]) * tick.elapsed_s
        if blind.flown[i] and blind.dragged_nms[i] > 0:
            along_nms = dot(model.axes[i], missing_nms)
            across_nms = norm(sub(missing_nms, scale(along_nms, model.axes[i])))
            share = 1 / (1 + (across_nms / (USUAL_ERROR * blind.dragged_nms[i])) ** 2)
            error_nms = clip(share * (blind.corrected_nms[i] + along_nms), MOST_ERROR * blind.dragged_nms[i])
            seen.correction_nms[i] = (error_nms - blind.corrected_nms[i]) / CORRECTING_TICKS
            blind.corrected_nms[i] += seen.correction_nms[i]
