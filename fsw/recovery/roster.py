"""Which wheels work, which rest and which are tested."""

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Matrix, PerWheel, PerWheelInt, Record, Vector
from fsw.model import Model
from fsw.signals import Diagnosis, Duty, FaultKind, Health, Inspection, Probe, WheelUse
from fsw.vectors import ZERO, Vec, cross, dot, matvec, norm, store, vec

FIT, ON_TRIAL, LAST_RESORT, UNFIT = range(4)
LEAST_AUTHORITY = 0.02  # of the torque limit: less is not worth having, even as a last resort
LEAST_POINTABLE = 0.15  # under this, moving an axis would roll the body many times as fast


class Roster(Record):
    min_authority_share: float
    max_offset_share: float
    max_readmissions: int
    least_spread: float  # an axis is lost when the usable axes' mean square tilt towards it is less

    revision: int  # of the diagnosis that was last acted on
    closed_loop: int
    barred: PerWheelInt  # RETIRED or STANDBY, else 0
    grade: PerWheelInt
    working: PerWheelInt
    resting: PerWheelInt  # set aside, whether or not it is being retested just now
    readmissions: PerWheelInt
    told_kind: PerWheelInt  # as last announced; -1 after an alarm, when any verdict is news
    told_off: PerWheelInt
    unannounced: PerWheelInt  # 1, or 2 if the wheel was off before
    pointing_unannounced: int
    planned_nm: PerWheel
    reading_rad_s: PerWheel
    read_s: PerWheel
    spread: Matrix
    wanted_axis: Vector  # to be pointed with two wheels left; zero for whichever suits them


@kernel
def count_lost_axes(model: Model, roster: Roster) -> int:
    """The eigenvalues of mean(g gᵀ) under `least_spread`, by the signs of a factorisation's pivots."""
    m, working = roster.spread, 0
    for i in range(model.wheel_count):
        working += roster.working[i]
    for row in range(3):
        for column in range(3):
            m[row, column] = (row == column) * (1 - roster.least_spread) - model.controlled[row, column]
    for i in range(model.wheel_count):
        if roster.working[i]:
            axis = matvec(model.controlled, model.axes[i])
            for row in range(3):
                for column in range(3):
                    m[row, column] += axis[row] * axis[column] / working
    lost = 0
    for k in range(3):
        lost += m[k, k] < 0
        for row in range(k + 1, 3):
            for column in range(k + 1, 3):
                m[row, column] -= m[row, k] * m[k, column] / m[k, k]
    return lost


@kernel
def _grade(model: Model, found: Diagnosis, seen: Inspection, roster: Roster, i: int) -> int:
    kind, limit_nm = found.kind[i], model.max_torque_nm[i]
    if roster.barred[i]:
        return UNFIT
    if found.health[i] == Health.SUSPECT.value or seen.probe[i] >= Probe.DRIVE.value:
        return UNFIT if roster.resting[i] else ON_TRIAL if seen.probe[i] else FIT
    if found.health[i] == Health.HEALTHY.value:
        return FIT
    offset = (abs(found.bias_nm[i]) + max(0.0, found.friction_nm[i])) / limit_nm
    authority = abs(found.effectiveness[i]) * found.limit_nm[i] / limit_nm - offset
    if not authority > LEAST_AUTHORITY or seen.unswitchable[i]:
        return UNFIT
    blind = kind == FaultKind.TACH_FROZEN.value or kind == FaultKind.SILENT.value
    if (
        blind
        or found.effectiveness[i] < 0
        or authority < roster.min_authority_share
        or offset > roster.max_offset_share
    ):
        return LAST_RESORT
    return FIT


@kernel
def _keeps_power_open_loop(found: Diagnosis, seen: Inspection, i: int) -> bool:
    """Open-loop commands are sent as given, unless the wheel fights them or its speed is not known."""
    if not seen.active or seen.running_away[i] or found.kind[i] == FaultKind.STUCK.value:
        return False
    return found.kind[i] < FaultKind.SEIZED.value


@kernel
def _axis_to_point(model: Model, roster: Roster) -> Vec:
    """The wanted axis if the working wheels can point it; else z if they do so well; else the best of x, y, z."""
    normal = ZERO
    for i in range(model.wheel_count):
        for j in range(i):
            across = cross(model.axes[i], model.axes[j])
            if roster.working[i] and roster.working[j] and norm(across) > norm(normal):
                normal = across
    best, best_merit = ZERO, 0.0
    for axis in (vec(roster.wanted_axis), (0.0, 0.0, 1.0), (1.0, 0.0, 0.0), (0.0, 1.0, 0.0)):
        rolling = matvec(model.inertia_kg_m2, axis)
        merit = abs(dot(normal, rolling)) / (norm(normal) * norm(rolling)) if norm(axis) else 0.0
        if merit > (LEAST_POINTABLE if axis == vec(roster.wanted_axis) else 0.5):
            return axis
        if merit > best_merit:
            best, best_merit = axis, merit
    return best


@kernel
def assign(model: Model, found: Diagnosis, seen: Inspection, roster: Roster, use: WheelUse) -> None:
    """Use every fit wheel, and of the doubtful ones those that win back an axis."""
    count = model.wheel_count
    for i in range(count):
        roster.grade[i] = _grade(model, found, seen, roster, i)
        roster.working[i] = roster.grade[i] == FIT
    lost = count_lost_axes(model, roster)
    for grade in (ON_TRIAL, LAST_RESORT):
        for i in range(count):
            if lost and roster.grade[i] == grade:
                roster.working[i] = 1
                with_it = count_lost_axes(model, roster)
                roster.working[i], lost = with_it < lost, min(lost, with_it)
    use.lost_axes = lost
    pointed = _axis_to_point(model, roster) if lost == 1 and model.controlled_count == 3 else ZERO
    if pointed != vec(use.pointed_axis):
        use.revision += 1
        roster.pointing_unannounced = norm(pointed) > 0
    store(use.pointed_axis, pointed)

    for i in range(count):
        use.needed[i], tested = 0, seen.probe[i] >= Probe.DRIVE.value
        if roster.working[i]:
            roster.working[i] = 0
            use.needed[i] = count_lost_axes(model, roster) > lost
            roster.working[i] = 1
            roster.readmissions[i] += roster.resting[i]
            roster.resting[i] = 0
            duty = Duty.COMPENSATED.value if found.kind[i] else Duty.IN_USE.value
        else:
            if not tested and not roster.barred[i]:
                if not roster.resting[i] and not lost and roster.readmissions[i] >= roster.max_readmissions:
                    roster.barred[i] = Duty.RETIRED.value
                roster.resting[i] = 1
            duty = roster.barred[i] if roster.barred[i] else Duty.SET_ASIDE.value
        use.duty[i] = Duty.UNDER_TEST.value if tested and not roster.barred[i] else duty
        use.power[i] = use.duty[i] <= Duty.UNDER_TEST.value and seen.probe[i] != Probe.COAST.value
        if not roster.closed_loop and seen.active and not roster.barred[i]:
            use.power[i] = _keeps_power_open_loop(found, seen, i) or (
                use.power[i] and not seen.running_away[i]
            )


@kernel
def has_news(model: Model, found: Diagnosis, roster: Roster, use: WheelUse) -> bool:
    """Mark the wheels whose verdict or fate differs from what was last announced."""
    news = roster.pointing_unannounced != 0
    for i in range(model.wheel_count):
        kind, told, off = found.kind[i], roster.told_kind[i], use.duty[i] >= Duty.SET_ASIDE.value
        if found.health[i] == Health.SUSPECT.value or use.duty[i] == Duty.UNDER_TEST.value:
            roster.told_kind[i] = -1 if kind and not told else told
        elif (kind or told) and (kind != told or off != roster.told_off[i]):
            roster.unannounced[i], roster.told_kind[i], roster.told_off[i] = 1 + roster.told_off[i], kind, off
            news = True
    return news
