"""The detector's tick: each wheel's way down the chain, and what the rest of the step is told."""

import math

from drivers.rig import Measurements, WheelCommands
from drivers.runtime.kernel import kernel
from fsw.fdd.momentum.belief import copy_belief
from fsw.fdd.momentum.body import restart_body
from fsw.fdd.momentum.calibration import calibrate, note_answer
from fsw.fdd.momentum.follow import advance, follow_gyro, follow_tachometer
from fsw.fdd.momentum.history import remember
from fsw.fdd.momentum.inquiry import inquire, open_inquiry, raise_alarm_within
from fsw.fdd.momentum.load import take_current
from fsw.fdd.momentum.loss import follow_loss
from fsw.fdd.momentum.probe import (
    NONE,
    begin_check,
    can_be_probed,
    find_spare_torque,
    run_check,
    set_level,
)
from fsw.fdd.momentum.publish import Vigilance, note_vigilance, publish
from fsw.fdd.momentum.residual import OUTLYING_SIGMAS, learn
from fsw.fdd.momentum.review import review
from fsw.fdd.momentum.sample import Sample, take_reading
from fsw.fdd.momentum.states import BLIND, CHECK, INQUIRY, NO_CAUSE, PENDING, WATCHED, Cause, Trigger, after
from fsw.fdd.momentum.suspect import has_grown, is_in_doubt, is_surely_frozen, suspect, suspect_by_body
from fsw.fdd.momentum.verdict import LONGEST_WAIT, conclude, go_blind, write_off
from fsw.fdd.momentum.wheel import LOAD, Detector, Wheel
from fsw.fdd.momentum.windows import NARROW
from fsw.model import Model
from fsw.signals import (
    Allocation,
    Diagnosis,
    Estimate,
    FaultKind,
    Goal,
    Inspection,
    Mode,
    Outside,
    Reference,
    Tick,
    WheelUse,
)
from fsw.vectors import dot, matvec, norm
from hil_configs.habits import SPEED_DRIVE

POWER_UP_S = 0.1  # a wheel's controller may need this long before it drives again
NOISE_LEVEL = 3  # the windows up to this level see little but noise
LIVE_SAMPLES = 10  # before a tachometer counts as back
MANOEUVRE_SHARE = 0.2  # of one wheel's torque: a reference that asks for more is slewing
LONGEST_ATTENTION_S = 20.0  # for so long an inquiry keeps the body's model from learning
PATIENCE, FIRST_PATIENCE = 4, 12  # missed samples; more while the tachometer's pace is not yet known


@kernel
def _take_stock(model: Model, tick: Tick, goal: Goal, reference: Reference, detector: Detector) -> bool:
    """Fills in the situation. False if an inquiry needs the body's model to stay as it is."""
    situation, acceleration, learning = detector.situation, reference.acceleration_rad_s2, True
    situation.time_s, situation.safe = tick.time_s, goal.mode == Mode.SAFE.value
    situation.closed_loop = Mode.DETUMBLE.value <= goal.mode <= Mode.DEGRADED.value
    torque_nm, slowing = (
        norm(matvec(model.inertia_kg_m2, acceleration)),
        -dot(acceleration, reference.rate_rad_s),
    )
    situation.manoeuvring = torque_nm > MANOEUVRE_SHARE * detector.body.limit_nm
    if situation.manoeuvring:
        situation.slewing_until_s = tick.time_s + detector.settings.shortest_dwell_s
    situation.telling = tick.time_s < situation.slewing_until_s or not situation.closed_loop
    situation.braking_left_s = math.inf
    if situation.manoeuvring and slowing > 0:
        situation.braking_left_s = slowing / dot(acceleration, acceleration)
    situation.probes = situation.unsized = 0
    for i in range(detector.count):
        wheel = detector.wheels[i]
        situation.probes += wheel.probe.kind != NONE
        if wheel.case.phase == INQUIRY:
            situation.unsized |= wheel.case.alarmed
            learning &= (
                wheel.probe.kind == NONE and tick.time_s - wheel.inquiry.opened_s > LONGEST_ATTENTION_S
            )
    return learning


@kernel
def _note_power(model: Model, tick: Tick, detector: Detector, wheel: Wheel, powered: bool) -> None:
    """Nothing is judged while a controller starts up, or in safe mode, where a driver may brake."""
    motion = wheel.motion
    if not powered:
        motion.unpowered_s = tick.time_s
    just_on = powered and tick.count > 2 and tick.time_s - motion.unpowered_s < 1.5 * tick.elapsed_s
    if just_on or detector.situation.safe:
        motion.blank_until_s = tick.time_s + POWER_UP_S + model.command_delay_s


@kernel
def _check_alive(
    model: Model, detector: Detector, wheel: Wheel, sample: int, powered: bool, error: bool
) -> int:
    """A verdict that needs no inquiry, or PENDING. Time is counted in ticks: the loop itself may stall."""
    tachometer, case = wheel.tachometer, wheel.case
    case.error_s = case.error_s + model.period_s if error and powered and case.phase != BLIND else 0.0
    if case.error_s > 2 * POWER_UP_S and (case.kind != FaultKind.DEAD.value or case.phase == INQUIRY):
        write_off(wheel)
        return FaultKind.DEAD.value
    if not model.has_tachometer[wheel.figures.index]:
        return PENDING
    if sample == Sample.NONE.value and case.kind != FaultKind.SILENT.value:
        tachometer.quiet_s = tachometer.quiet_s + model.period_s if powered else 0.0
        patience = PATIENCE if tachometer.changes + tachometer.repeats > 2 else FIRST_PATIENCE
        if tachometer.quiet_s > max(detector.settings.silent_s, patience * tachometer.usual_interval_s):
            return FaultKind.SILENT.value
    elif tachometer.repeats > 2 and powered and case.phase != BLIND and is_surely_frozen(detector, wheel):
        return FaultKind.TACH_FROZEN.value
    return PENDING


@kernel
def _is_back(wheel: Wheel, sample: int) -> bool:
    silent = wheel.case.kind == FaultKind.SILENT.value
    wheel.tachometer.changes += silent and sample != Sample.NONE.value and wheel.tachometer.repeats > 0
    return wheel.tachometer.changes >= LIVE_SAMPLES


@kernel
def _may_have_seized(detector: Detector, use: WheelUse, wheel: Wheel) -> bool:
    """A wheel that was taken out of use, and was being braked by something, has come to rest."""
    rested_s = detector.situation.time_s - wheel.motion.moved_s
    unused = use.effectiveness[wheel.figures.index] == 0
    return wheel.case.braked > 0 and unused and rested_s > wheel.probe.dwell_s


@kernel
def _check_in_time(model: Model, detector: Detector, use: WheelUse, wheel: Wheel) -> int:
    """Starts, flies and ends a check. Returns a Cause if only a whole inquiry will do."""
    case, probe, situation, fault = wheel.case, wheel.probe, detector.situation, wheel.rotor.fault
    allowed = can_be_probed(detector, use, wheel)
    if case.phase == WATCHED:
        idle = use.effectiveness[wheel.figures.index] == 0 and fault.forward == fault.bias_nm == 0
        if (
            not allowed
            or situation.probes
            or use.needed[wheel.figures.index]
            or use.retest_barred[wheel.figures.index]
            or (situation.manoeuvring and not idle)
        ):
            return NO_CAUSE
        # A gain that is still falling would pass a short check.
        unsettled = case.motor_kind in (FaultKind.UNKNOWN.value, FaultKind.EFFECTIVENESS.value)
        if (unsettled and fault.forward != 0) or _may_have_seized(detector, use, wheel):
            return Cause.QUESTION.value
        find_spare_torque(model, use, wheel)
        begin_check(wheel, situation.time_s)
        case.phase = after(case.phase, Trigger.CHECK_DUE.value)
    if run_check(use, wheel, situation.time_s) or not allowed:
        case.phase, probe.kind = after(case.phase, Trigger.CHECK_DONE.value), NONE
        probe.check_wait_s = min(2 * probe.check_wait_s, LONGEST_WAIT * detector.settings.retest_s)
        probe.check_s = situation.time_s + (
            probe.check_wait_s if case.alarmed else detector.settings.probe_period_s
        )
    return NO_CAUSE


@kernel
def _follow_setpoint(wheel: Wheel, setpoint_rad_s: float) -> None:
    """A stepper turns as it is told, or not at all."""
    if wheel.case.kind != FaultKind.DEAD.value or wheel.case.phase == INQUIRY:
        wheel.rotor.spin_nms = wheel.figures.inertia_kg_m2 * setpoint_rad_s


@kernel
def _is_stepper_under_check(model: Model, wheel: Wheel) -> bool:
    """A dead one that moves the body again is well: a whole inquiry would only swing the body about."""
    was_dead = wheel.case.phase == CHECK and wheel.case.kind == FaultKind.DEAD.value
    return was_dead and model.drive[wheel.figures.index] == SPEED_DRIVE


@kernel
def _step_wheel(
    model: Model,
    estimate: Estimate,
    use: WheelUse,
    detector: Detector,
    wheel: Wheel,
    sample: int,
    verdict: int,
) -> None:
    """Do what the wheel's phase asks, unless there is a verdict already."""
    case, time_s, cause, step_nm = wheel.case, detector.situation.time_s, NO_CAUSE, 0.0
    if case.phase == BLIND and _is_back(wheel, sample):
        wheel.motion.heard, case.phase = 0, after(case.phase, Trigger.SPEED_BACK.value)
        if case.motor_kind == FaultKind.NONE.value:
            verdict = FaultKind.NONE.value
        else:
            cause = Cause.QUESTION.value
    wheel.change.waiting &= case.phase <= CHECK
    wheel.lead.open &= case.phase <= CHECK
    if case.phase == BLIND:
        advance(model, detector, wheel, time_s)
    elif not model.has_tachometer[wheel.figures.index]:
        advance(model, detector, wheel, time_s)
        wheel.motion.moved_s, wheel.memory.review_s = time_s, math.inf
        if case.phase != INQUIRY:
            cause, step_nm = suspect_by_body(detector, wheel)
        if cause != NO_CAUSE and verdict == PENDING and _is_stepper_under_check(model, wheel):
            verdict = FaultKind.NONE.value
    elif sample != Sample.NONE.value and follow_tachometer(model, estimate, detector, wheel, sample):
        if case.phase != INQUIRY:
            cause, step_nm = suspect(model, detector, use, wheel)
        if case.phase != INQUIRY and cause == NO_CAUSE:
            waiting = wheel.change.waiting = is_in_doubt(wheel, time_s) or wheel.lead.open > 0
            # With no second witness, a change that passed for the longer windows' noise would be lost.
            learn(
                wheel.residual,
                time_s,
                not (waiting or wheel.change.denied),
                OUTLYING_SIGMAS if waiting else math.inf,
                NOISE_LEVEL if waiting and not detector.body.heard else NARROW,
            )
        elif not case.alarmed:  # the doubt may come of noise that has grown
            learn(wheel.residual, time_s, False, math.inf, NOISE_LEVEL)
            if (
                cause == NO_CAUSE
                and not wheel.inquiry.probed
                and (has_grown(detector, wheel) or follow_loss(detector, wheel))
            ):
                raise_alarm_within(wheel, wheel.change.torque_nm)

    if verdict == PENDING and case.phase == INQUIRY:
        verdict = inquire(model, detector, use, wheel)
    elif verdict == PENDING and cause == NO_CAUSE and case.phase != BLIND and not detector.situation.safe:
        if case.phase == CHECK or time_s >= wheel.probe.check_s or _may_have_seized(detector, use, wheel):
            cause = _check_in_time(model, detector, use, wheel)
        if case.phase == WATCHED and cause == NO_CAUSE and time_s >= wheel.memory.review_s:
            can_probe = can_be_probed(detector, use, wheel)
            cause = review(
                model, detector, wheel, can_probe, can_probe and not use.needed[wheel.figures.index]
            )

    if verdict >= FaultKind.TACH_FROZEN.value:
        go_blind(wheel, verdict)
    elif verdict != PENDING:
        conclude(detector, wheel, verdict)
    elif cause != NO_CAUSE:
        open_inquiry(model, detector, use, wheel, cause, step_nm)


@kernel
def watch(
    model: Model,
    tick: Tick,
    measured: Measurements,
    commands: WheelCommands,
    estimate: Estimate,
    goal: Goal,
    reference: Reference,
    use: WheelUse,
    allocation: Allocation,
    outside: Outside,
    detector: Detector,
    found: Diagnosis,
    seen: Inspection,
    vigilance: Vigilance,
) -> bool:
    """True if there is news."""
    news = False
    if not seen.active:
        return news
    if found.imu_kind != detector.imu_kind:  # a gyro that has jumped is no witness to what came before
        detector.imu_kind = found.imu_kind
        restart_body(detector.body)
    remember(model, tick, commands, detector.history)
    follow_gyro(model, measured, outside, detector, _take_stock(model, tick, goal, reference, detector))
    for i in range(model.wheel_count):
        wheel, powered = detector.wheels[i], commands.power[i] != 0
        wheel.rotor.spin_nms += seen.correction_nms[i]
        _note_power(model, tick, detector, wheel, powered)
        sample = take_reading(
            wheel.figures, wheel.tachometer, measured.wheel_time_s[i], measured.wheel_speed_rad_s[i]
        )
        verdict = _check_alive(model, detector, wheel, sample, powered, measured.wheel_error[i] != 0)
        if seen.forgiven[i]:
            copy_belief(wheel.memory.sound, wheel.residual.model)
            seen.forgiven[i] = wheel.case.alarmed = wheel.case.doubts_tachometer = wheel.motion.heard = 0
            wheel.motion.blank_until_s = tick.time_s + POWER_UP_S + model.command_delay_s
            verdict = FaultKind.NONE.value
        detector.situation.probes -= wheel.probe.kind != NONE
        _step_wheel(model, estimate, use, detector, wheel, sample, verdict)
        detector.situation.probes += wheel.probe.kind != NONE
        if wheel.case.phase == INQUIRY and wheel.probe.kind != NONE:
            set_level(wheel, use.needed[i] != 0, allocation.torque_nm[i])
        if sample >= Sample.FRESH.value and not detector.calibrated and detector.count > 1:
            note_answer(wheel)
            calibrate(detector, wheel)
        reported_nm = measured.wheel_torque_nm[i]
        if sample >= Sample.FRESH.value and math.isfinite(reported_nm):
            calm = wheel.case.phase == WATCHED and not (wheel.case.alarmed or wheel.change.waiting)
            wheel.case.news |= LOAD * take_current(
                wheel.figures, wheel.rotor, wheel.load, tick.time_s, reported_nm, calm
            )
        if (
            not model.has_tachometer[i]
            and model.drive[i] == SPEED_DRIVE
            and math.isfinite(commands.setpoint[i])
        ):
            _follow_setpoint(wheel, commands.setpoint[i])
        publish(detector, wheel, commands, found, seen)
        note_vigilance(detector, wheel, sample, vigilance)
        news |= wheel.case.news != 0
    return news
