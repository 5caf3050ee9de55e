"""Which wheels work, which rest and which are tested."""

import math

from drivers.runtime.kernel import kernel
from drivers.runtime.record import PerWheel, PerWheelInt, Record
from fsw.model import Model, stated_drag_nm
from fsw.recovery.blind import is_blind
from fsw.recovery.crew import Crew, axis_to_point, count_lost_axes, fullness_alone, fullness_without
from fsw.recovery.relapses import Relapses
from fsw.recovery.speeds import Speeds, is_unknown
from fsw.signals import Diagnosis, Duty, FaultKind, Health, Inspection, Probe, Tick, WheelUse
from fsw.vectors import ZERO, norm, store, vec

FIT, ON_TRIAL, WORN, LAST_RESORT, UNFIT = range(5)  # in the order in which wheels are called on
READMITTING_SHARE = 0.05  # of the torque limit: a wheel near a bound must not come and go as it is sized
LEAST_AUTHORITY = 0.02  # of the torque limit: less is not worth having, even as a last resort
# How full the others would be without a doubtful wheel: over the first it is called on, under the second let go.
CRAMPED_SHARE, ROOMY_SHARE = 0.85, 0.7
FULL_SHARE = 0.93  # a little less than guidance lets them hold at rest
OBEYING = 0.3, 0.5  # the effectiveness under which a wheel makes no room any more, and over which it does
# Nor does a rotor that stays under the first share of its top speed with the second of its torque limit.
STILL_SHARE, STALLED_SHARE = 0.002, 0.5
STRAYING_SHARE = 0.6  # of its limit: the net torque on a faulty rotor that is out of use for a probe
# The shares of a fault that the body feels in a retest. Friction is cancelled worse: its grip breaks unannounced.
UNCANCELLED_BIAS, UNCANCELLED_FRICTION = 0.05, 0.25
FLYWHEEL_DRAGS = 2.0  # times its stated drag: a motor stuck at more is only switched on in spells
REPAYMENT = 4.0  # times what a retest gave a stuck rotor, which its drag must take before the next
LIFELESS_KINDS = (FaultKind.STUCK.value, FaultKind.DEAD.value, FaultKind.UNKNOWN.value)
MOST_DOUBLINGS = 6  # of that, one for each retest that it fails
LEAST_DRAG_SHARE = 0.01  # of the torque limit, so that there is a next one even if no drag is stated


class Roster(Record):
    min_authority_share: float
    max_offset_share: float
    points_one_axis: int  # with two wheels left, unless torquers can stand in for the third
    harmless_nm: float  # a step in torque that does not break a fine hold
    look_s: float  # the longest time until the roster is drawn up again

    revision: int  # of the diagnosis that was last acted on
    closed_loop: int
    wanting: int  # an axis is lost or the wheels are nearly full, so one more would be of use
    barred: PerWheelInt  # RETIRED by command, or STANDBY, else 0
    grade: PerWheelInt
    resting: PerWheelInt  # set aside, whether or not it is being retested just now
    retests: PerWheelInt  # while it was wanted
    owed_nms: PerWheel  # for the last of them
    reached_rad_s: PerWheel  # the highest speed in it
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
    limit_nm, sound = model.max_torque_nm[i], WORN if roster.relapses.worn[i] else FIT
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
    margin = READMITTING_SHARE * roster.resting[i]
    if (
        found.effectiveness[i] < 0
        or authority < roster.min_authority_share + margin
        or offset > roster.max_offset_share - margin
    ):
        return LAST_RESORT
    if is_blind(found, i):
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
def _is_needed(
    model: Model, found: Diagnosis, seen: Inspection, use: WheelUse, roster: Roster, i: int, lost: int
) -> bool:
    """Whether the others would lose an axis while this wheel is probed, or run out of room."""
    crew = roster.crew
    crew.working[i] = 0
    loses_axis = count_lost_axes(model, crew) > lost
    crew.working[i] = 1
    stray_nms = STRAYING_SHARE * model.max_torque_nm[i] * roster.look_s * (found.kind[i] != 0)
    full = fullness_without(model, crew, i, stray_nms)
    gain = abs(found.effectiveness[i])
    obeys = gain + 2 * found.effectiveness_sigma[i] > OBEYING[0] if use.needed[i] else gain > OBEYING[1]
    still = seen.pinned[i] != 0 and abs(use.speed_rad_s[i]) < STILL_SHARE * model.max_speed_rad_s[i]
    stalled = still and abs(found.delivered_nm[i]) > STALLED_SHARE * gain * model.max_torque_nm[i]
    obeys &= seen.probe[i] != Probe.COAST.value and not stalled
    return loses_axis or (obeys and full > (ROOMY_SHARE if use.needed[i] else CRAMPED_SHARE))


@kernel
def _pick_crew(model: Model, found: Diagnosis, seen: Inspection, roster: Roster, use: WheelUse) -> None:
    """Every fit wheel, and of the doubtful ones those that win back an axis or make room for the momentum."""
    crew, count = roster.crew, model.wheel_count
    for i in range(count):
        crew.working[i] = roster.grade[i] <= ON_TRIAL
    lost, full = count_lost_axes(model, crew), fullness_alone(model, crew)
    for turn in range(WORN * count, UNFIT * count):
        grade, i = turn // count, turn % count
        cramped = full > (CRAMPED_SHARE if roster.resting[i] else ROOMY_SHARE)
        if roster.grade[i] == grade and (lost or cramped):
            crew.working[i] = 1
            lost_with_it = count_lost_axes(model, crew)
            crew.working[i] = lost_with_it < lost or cramped
            lost, full = min(lost, lost_with_it), fullness_alone(model, crew)
    use.lost_axes = lost
    roster.wanting = lost > 0 or full > (ROOMY_SHARE if roster.wanting else CRAMPED_SHARE)

    for i in range(count):
        if roster.grade[i] == ON_TRIAL and not _is_needed(model, found, seen, use, roster, i, lost):
            crew.working[i] = 0
            fullness_alone(model, crew)
    for i in range(count):
        use.needed[i] = crew.working[i] != 0 and _is_needed(model, found, seen, use, roster, i, lost)


@kernel
def count_retest(model: Model, tick: Tick, found: Diagnosis, use: WheelUse, roster: Roster, i: int) -> None:
    """What the rotor is seen to gain counts too: a motor that was sized at its top speed seems to have no bias."""
    retested = roster.resting[i] and roster.wanting and use.duty[i] == Duty.UNDER_TEST.value
    speed_rad_s = abs(use.speed_rad_s[i])
    gained_nms = model.rotor_inertia_kg_m2[i] * (speed_rad_s - roster.reached_rad_s[i])
    roster.reached_rad_s[i] = max(speed_rad_s, roster.reached_rad_s[i] * retested)
    if retested:
        expected_nms = abs(found.bias_nm[i]) * tick.elapsed_s * (found.health[i] == Health.FAULTY.value)
        gained_nms = max(expected_nms, gained_nms * (found.kind[i] in LIFELESS_KINDS))
        roster.retests[i] += roster.owed_nms[i] == 0 and gained_nms > 0
        roster.owed_nms[i] += REPAYMENT * 2.0 ** min(roster.retests[i] - 1, MOST_DOUBLINGS) * gained_nms
    elif roster.owed_nms[i] > 0:
        drag_nm = max(stated_drag_nm(model, i, use.speed_rad_s[i]), LEAST_DRAG_SHARE * model.max_torque_nm[i])
        roster.owed_nms[i] = max(0.0, roster.owed_nms[i] - drag_nm * tick.elapsed_s)


@kernel
def _duty_at_rest(found: Diagnosis, seen: Inspection, roster: Roster, use: WheelUse, i: int) -> int:
    """A retest powers the wheel's fault again. Where pointing would feel that, it waits until the wheel is wanted.

    Then the others have no room, or no axis, for what a stuck motor gains in it, so the rotor is let run down between.
    """
    felt_nm = UNCANCELLED_BIAS * abs(found.bias_nm[i]) + UNCANCELLED_FRICTION * max(0.0, found.friction_nm[i])
    owing = roster.owed_nms[i] > 0 and not seen.probe[i]
    use.retest_barred[i] = owing if roster.wanting else felt_nm > roster.harmless_nm
    retested = found.health[i] == Health.FAULTY.value and roster.resting[i]
    tested = seen.probe[i] >= Probe.DRIVE.value and not (retested and use.retest_barred[i])
    if roster.barred[i]:
        return roster.barred[i]
    if roster.relapses.worn[i] and not roster.wanting:
        duty = Duty.RETIRED.value
    else:
        duty = Duty.UNDER_TEST.value if tested and not is_unknown(roster.speeds, i) else Duty.SET_ASIDE.value
    roster.resting[i] |= duty != Duty.UNDER_TEST.value
    return duty


@kernel
def _is_flywheel(model: Model, found: Diagnosis, roster: Roster, use: WheelUse, i: int) -> bool:
    """A stuck motor keeps its rotor turning, with momentum that the others have no room for.

    One that is stuck at about its drag is simply left on. A stronger one is on only while the others are cramped.
    """
    stuck = found.kind[i] == FaultKind.STUCK.value and found.health[i] == Health.FAULTY.value
    crew, speed_rad_s, top_rad_s = roster.crew, use.speed_rad_s[i], CRAMPED_SHARE * model.max_speed_rad_s[i]
    pushes_nm = found.bias_nm[i] * math.copysign(1.0, speed_rad_s)
    helps = roster.wanting != 0 and crew.share_in_the_end > crew.share_now and not use.lost_axes
    if pushes_nm >= FLYWHEEL_DRAGS * stated_drag_nm(model, i, top_rad_s):
        helps &= crew.share_now > CRAMPED_SHARE and crew.share_in_the_end > FULL_SHARE
        top_rad_s -= pushes_nm * (roster.look_s + model.latency_s) / model.rotor_inertia_kg_m2[i]
    return stuck and helps and pushes_nm > 0 and abs(speed_rad_s) < top_rad_s


@kernel
def assign(model: Model, found: Diagnosis, seen: Inspection, roster: Roster, use: WheelUse) -> None:
    crew = roster.crew
    for i in range(model.wheel_count):
        roster.grade[i] = _grade(model, found, seen, use, roster, i)
    _pick_crew(model, found, seen, roster, use)
    pointed = axis_to_point(model, crew) if use.lost_axes == 1 and roster.points_one_axis else ZERO
    if pointed != vec(use.pointed_axis):
        use.revision += 1
        roster.pointing_unannounced = norm(pointed) > 0
    store(use.pointed_axis, pointed)

    for i in range(model.wheel_count):
        use.retest_barred[i] = 0
        if crew.working[i]:
            roster.resting[i], roster.retests[i], roster.owed_nms[i] = 0, 0, 0.0
            duty = Duty.COMPENSATED.value if found.kind[i] else Duty.IN_USE.value
            use.duty[i] = Duty.UNDER_TEST.value if seen.probe[i] >= Probe.DRIVE.value else duty
        else:
            use.duty[i] = _duty_at_rest(found, seen, roster, use, i)
        coasting = use.duty[i] == Duty.UNDER_TEST.value and seen.probe[i] == Probe.COAST.value
        if (
            crew.working[i] and not found.kind[i]
        ):  # nothing makes up for its drag, which mere doubt is not worth
            coasting &= stated_drag_nm(model, i, use.speed_rad_s[i]) <= roster.harmless_nm
        use.power[i] = use.duty[i] <= Duty.UNDER_TEST.value and not coasting
        if roster.closed_loop and use.duty[i] == Duty.SET_ASIDE.value and not is_unknown(roster.speeds, i):
            use.power[i] = _is_flywheel(model, found, roster, use, i)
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
