"""Which wheels work, which rest and which are tested."""

from drivers.runtime.kernel import kernel
from drivers.runtime.record import PerWheelInt, Record
from fsw.model import Model, stated_drag_nm
from fsw.recovery.crew import Crew, axis_to_point, count_lost_axes, fullness_alone
from fsw.recovery.relapses import Relapses
from fsw.recovery.speeds import Speeds, is_unknown
from fsw.signals import Diagnosis, Duty, FaultKind, Health, Inspection, Probe, WheelUse
from fsw.vectors import ZERO, norm, store, vec

FIT, ON_TRIAL, WORN, LAST_RESORT, UNFIT = range(5)  # in the order in which wheels are called on
LEAST_AUTHORITY = 0.02  # of the torque limit: less is not worth having, even as a last resort
# How full the others would be without a doubtful wheel: over the first it is called on, under the second let go.
CRAMPED_SHARE, ROOMY_SHARE = 0.85, 0.7
UNCANCELLED_SHARE = 0.05  # of a torque that the other wheels cancel, which the body feels all the same


class Roster(Record):
    min_authority_share: float
    max_offset_share: float
    points_one_axis: int  # with two wheels left, unless torquers can stand in for the third
    harmless_nm: float  # a step in torque that does not break a fine hold

    revision: int  # of the diagnosis that was last acted on
    closed_loop: int
    barred: PerWheelInt  # RETIRED by command, or STANDBY, else 0
    grade: PerWheelInt
    resting: PerWheelInt  # set aside, whether or not it is being retested just now
    told_kind: PerWheelInt  # as last announced; -1 after an alarm, when any verdict is news
    told_off: PerWheelInt
    told_duty: PerWheelInt
    unannounced: PerWheelInt  # 1, or 2 if the wheel was off before
    pointing_unannounced: int

    crew: Crew
    relapses: Relapses
    speeds: Speeds


@kernel
def _grade(model: Model, found: Diagnosis, seen: Inspection, use: WheelUse, roster: Roster, i: int) -> int:
    kind, limit_nm, sound = found.kind[i], model.max_torque_nm[i], WORN if roster.relapses.worn[i] else FIT
    if roster.barred[i] or is_unknown(roster.speeds, i):
        return UNFIT
    if found.health[i] == Health.SUSPECT.value or seen.probe[i] >= Probe.DRIVE.value:
        return UNFIT if roster.resting[i] else ON_TRIAL if seen.probe[i] else sound
    if found.health[i] == Health.HEALTHY.value:
        return sound
    offset = (abs(found.bias_nm[i]) + max(0.0, found.friction_nm[i])) / limit_nm
    authority = abs(found.effectiveness[i]) * found.limit_nm[i] / limit_nm - offset
    if not authority > LEAST_AUTHORITY or seen.unswitchable[i]:
        return UNFIT
    if (
        found.effectiveness[i] < 0
        or authority < roster.min_authority_share
        or offset > roster.max_offset_share
    ):
        return LAST_RESORT
    if kind == FaultKind.TACH_FROZEN.value or kind == FaultKind.SILENT.value:
        # Left to run down unseen, its drag would reach the body, and end at a moment that nobody knows.
        upsets = stated_drag_nm(model, i, use.speed_rad_s[i]) > roster.harmless_nm
        return sound if upsets and not roster.resting[i] else LAST_RESORT
    return sound


@kernel
def _keeps_power_open_loop(found: Diagnosis, seen: Inspection, i: int) -> bool:
    """Open-loop commands are sent as given, unless the wheel fights them or its speed is not known."""
    if not seen.active or seen.running_away[i] or found.kind[i] == FaultKind.STUCK.value:
        return False
    return found.kind[i] < FaultKind.SEIZED.value


@kernel
def _pick_crew(model: Model, roster: Roster) -> tuple[int, bool]:
    """Every fit wheel, and of the doubtful ones those that win back an axis or make room for the momentum.

    Returns the number of lost axes, and whether another wheel would still be of use.
    """
    crew, count, doubtful = roster.crew, model.wheel_count, False
    for i in range(count):
        crew.working[i] = roster.grade[i] == FIT
        doubtful |= roster.grade[i] != FIT
    lost = count_lost_axes(model, crew)
    full = fullness_alone(model, crew) if doubtful else 0.0
    for turn in range(ON_TRIAL * count, UNFIT * count):
        grade, i = turn // count, turn % count
        # A wheel on trial keeps its momentum for the moment, so it makes no room by working.
        cramped = grade != ON_TRIAL and full > (CRAMPED_SHARE if roster.resting[i] else ROOMY_SHARE)
        if roster.grade[i] == grade and (lost or cramped):
            crew.working[i] = 1
            lost_with_it = count_lost_axes(model, crew)
            crew.working[i] = lost_with_it < lost or cramped
            lost, full = min(lost, lost_with_it), fullness_alone(model, crew)
    return lost, lost > 0 or full > CRAMPED_SHARE


@kernel
def _duty_at_rest(
    found: Diagnosis, seen: Inspection, roster: Roster, use: WheelUse, i: int, wanting: bool
) -> int:
    """A retest powers the wheel's fault again. Where pointing would feel that, it waits until the wheel is wanted."""
    use.retest_barred[i] = not wanting and UNCANCELLED_SHARE * abs(found.bias_nm[i]) > roster.harmless_nm
    retested = found.health[i] == Health.FAULTY.value and roster.resting[i]
    tested = seen.probe[i] >= Probe.DRIVE.value and not (retested and use.retest_barred[i])
    if roster.barred[i]:
        return roster.barred[i]
    if roster.relapses.worn[i] and not wanting:
        duty = Duty.RETIRED.value
    else:
        duty = Duty.UNDER_TEST.value if tested and not is_unknown(roster.speeds, i) else Duty.SET_ASIDE.value
    roster.resting[i] |= duty != Duty.UNDER_TEST.value
    return duty


@kernel
def assign(model: Model, found: Diagnosis, seen: Inspection, roster: Roster, use: WheelUse) -> None:
    crew = roster.crew
    for i in range(model.wheel_count):
        roster.grade[i] = _grade(model, found, seen, use, roster, i)
    lost, wanting = _pick_crew(model, roster)
    use.lost_axes = lost
    pointed = axis_to_point(model, crew) if lost == 1 and roster.points_one_axis else ZERO
    if pointed != vec(use.pointed_axis):
        use.revision += 1
        roster.pointing_unannounced = norm(pointed) > 0
    store(use.pointed_axis, pointed)

    for i in range(model.wheel_count):
        use.needed[i] = use.retest_barred[i] = 0
        if crew.working[i]:
            crew.working[i] = 0
            use.needed[i] = count_lost_axes(model, crew) > lost
            crew.working[i], roster.resting[i] = 1, 0
            duty = Duty.COMPENSATED.value if found.kind[i] else Duty.IN_USE.value
            use.duty[i] = Duty.UNDER_TEST.value if seen.probe[i] >= Probe.DRIVE.value else duty
        else:
            use.duty[i] = _duty_at_rest(found, seen, roster, use, i, wanting)
        use.power[i] = use.duty[i] <= Duty.UNDER_TEST.value and seen.probe[i] != Probe.COAST.value
        if not roster.closed_loop and seen.active and use.duty[i] < Duty.RETIRED.value:
            use.power[i] = not is_unknown(roster.speeds, i) and (
                _keeps_power_open_loop(found, seen, i) or (use.power[i] and not seen.running_away[i])
            )


@kernel
def has_news(model: Model, found: Diagnosis, roster: Roster, use: WheelUse) -> bool:
    """Mark the wheels whose verdict or fate differs from what was last announced."""
    news = roster.pointing_unannounced != 0
    for i in range(model.wheel_count):
        kind, told, off = found.kind[i], roster.told_kind[i], use.duty[i] >= Duty.SET_ASIDE.value
        news |= (use.duty[i] == Duty.RETIRED.value) != (roster.told_duty[i] == Duty.RETIRED.value)
        if found.health[i] == Health.SUSPECT.value or use.duty[i] == Duty.UNDER_TEST.value:
            roster.told_kind[i] = -1 if kind and not told else told
        elif (kind or told) and (kind != told or off != roster.told_off[i]):
            roster.unannounced[i], roster.told_kind[i], roster.told_off[i] = 1 + roster.told_off[i], kind, off
            news = True
    return news
