"""Probes: the commands that tell one fault from another, and when pointing can spare them.

Three levels of torque tell gain from bias and show a motor that clips; a fourth tries the other direction. A
moment without power then tells bias, which goes with the power, from friction, which stays. The other wheels
cancel all of it through the null space. A wheel that the body cannot do without is only dithered.
"""

import math

from drivers.runtime.kernel import kernel
from fsw import signals
from fsw.fdd.momentum.body import felt_torque_variance
from fsw.fdd.momentum.gauge import EXCESS, MOTOR
from fsw.fdd.momentum.residual import torque_variance
from fsw.fdd.momentum.rotor import CLEAR_OF_REST, faulty_motor_nm, learned_lag_s
from fsw.fdd.momentum.wheel import Detector, Wheel
from fsw.model import Model
from fsw.signals import Duty, FaultKind, WheelUse
from fsw.vectors import clip

NONE, NUDGE, DRIVE, COAST = (kind.value for kind in signals.Probe)

LEVELS = (1.0, 0.5, 0.0, -1.0)  # of the amplitude; the last, of the smallest amplitude
DITHER = (0.4, -0.8, 0.8, -0.4)  # it has no mean
NO_LOSS = (1.0, 0.5, 1.0, 0.0)  # of the controller's command, to a needed wheel that hardly heeds it
COASTING = len(LEVELS)

DWELL_ACCURACY = 0.004  # of the torque limit: one sigma of the torque measured over one dwell
SIZE_ACCURACY = 0.012  # or of the fault, if that is more
DWELL_GROWTH, WORTH_WAITING = 1.2, 1.15  # a longer dwell must gain this much precision
LONGEST_DWELL_S = 1.5
DWELL_LAGS = DWELL_SAMPLES = 5
SPEED_SHARE = 0.05  # of the top speed, which one level may add
# The turn that a probe may give the body. A needed wheel's is less, since the controller's answer adds to it.
HARMLESS_RAD, NEEDED_HARMLESS_RAD = math.radians(0.05), math.radians(0.015)
UNCANCELLED_LATENCIES = 3.0  # for so long, in effect, the body feels a probe that the others cancel
FELT_SHARE, CANCELLED_SHARE = 0.3, 2.0  # of the fault: for a probe that the body feels, or hardly does
COAST_LATENCIES = 2.0  # a fault acted for this long before the controller could answer it
BRAKING_DWELLS = 12  # a slew with less braking left has no reserve for a wheel's absence
STRAINED = 0.7  # of its limit: a bias or friction could not undo most of such a command
HELPFUL = 0.3  # of its command: a wheel that gives less is no loss
LARGEST_SIZE = 0.4  # of the torque limit: a larger fault is sized no more roughly than this one
OVERSHOOT = 1.2  # of a command at which the motor may clip
OUTRUNNING = 2.5  # times a fault that slows the rotor
ROOM_UP_TO = 0.9  # of the top speed
# The push on a rotor at rest.
RISING_SAMPLES, RISING_DWELLS = 8, 0.8  # it comes up to the amplitude in the shorter of these
FIRST_PUSH = 1 / 3  # of the amplitude: the step before, which did not start the rotor
STIRRING_SIGMAS = 5.0  # of the tachometer's noise
RUNNING = 1.5  # times the push that started the rotor, to keep it going


@kernel
def choose_dwell(model: Model, detector: Detector, wheel: Wheel, by_gyro: bool) -> None:
    """As short as lets the two witnesses measure the torque."""
    lag_s = model.speed_lag_s[wheel.figures.index] + learned_lag_s(wheel.residual.model)[0]
    dwell_s = max(detector.settings.shortest_dwell_s, min(LONGEST_DWELL_S, DWELL_LAGS * lag_s))
    between_s = max(wheel.tachometer.usual_interval_s, wheel.tachometer.refresh_s * wheel.tachometer.repeated)
    dwell_s = max(dwell_s, DWELL_SAMPLES * between_s)
    accuracy_nm = max(
        DWELL_ACCURACY * wheel.figures.limit_nm,
        SIZE_ACCURACY * min(abs(wheel.inquiry.step_nm), LARGEST_SIZE * wheel.figures.limit_nm),
    )
    before = 0.0
    while dwell_s < LONGEST_DWELL_S:
        precision = 1 / torque_variance(wheel.residual, dwell_s)
        precision += by_gyro / felt_torque_variance(detector.body, wheel.figures, dwell_s)
        if precision * accuracy_nm**2 > 1 or precision < WORTH_WAITING * before:
            break
        dwell_s, before = DWELL_GROWTH * dwell_s, precision
    wheel.probe.dwell_s = dwell_s


@kernel
def find_spare_torque(model: Model, use: WheelUse, wheel: Wheel) -> None:
    """A probe may turn the body a little, or less than the fault itself does."""
    figures, probe = wheel.figures, wheel.probe
    needed = use.needed[figures.index]
    felt_s = probe.dwell_s / 2 if needed else UNCANCELLED_LATENCIES * model.latency_s
    harmless_nm = (NEEDED_HARMLESS_RAD if needed else HARMLESS_RAD) * figures.body_inertia_kg_m2 / felt_s**2
    fault_nm = max(abs(wheel.inquiry.step_nm), wheel.inquiry.worst_nm * needed)
    spare_nm = max(harmless_nm, fault_nm * (FELT_SHARE if needed else CANCELLED_SHARE))
    capacity_nms = figures.inertia_kg_m2 * figures.top_speed_rad_s
    probe.most_nm = min(figures.probe_nm, spare_nm, SPEED_SHARE * capacity_nms / probe.dwell_s)


@kernel
def find_coast(model: Model, use: WheelUse, wheel: Wheel) -> None:
    """While a needed wheel coasts, nothing makes up for its drag."""
    probe, drag_nm = wheel.probe, abs(wheel.rotor.drag_nm) + abs(wheel.inquiry.step_nm)
    probe.coast_s = probe.dwell_s
    if use.needed[wheel.figures.index]:
        harmless_s = math.sqrt(2 * NEEDED_HARMLESS_RAD * wheel.figures.body_inertia_kg_m2 / drag_nm)
        shortest_s = max(COAST_LATENCIES * model.latency_s, wheel.memory.rough * min(probe.dwell_s, 1.0) / 2)
        probe.coast_s = min(probe.dwell_s, max(harmless_s, shortest_s))


@kernel
def can_be_probed(detector: Detector, use: WheelUse, wheel: Wheel) -> bool:
    """At all, as the spacecraft is being flown."""
    flown = detector.situation.closed_loop > 0 and use.duty[wheel.figures.index] < Duty.RETIRED.value
    return flown and wheel.figures.probe_nm > 0


@kernel
def _is_no_help(wheel: Wheel) -> bool:
    rotor = wheel.rotor
    given_nm = faulty_motor_nm(rotor.fault, rotor.motor_nm, 1.0) - rotor.direction * rotor.fault.drag_nm
    return wheel.case.alarmed > 0 and given_nm * rotor.motor_nm < HELPFUL * rotor.motor_nm**2


@kernel
def can_be_spared(detector: Detector, use: WheelUse, wheel: Wheel) -> bool:
    """Just now. Doubt about a wheel that may be sound waits for the slew to end."""
    situation = detector.situation
    if _is_no_help(wheel):
        return True
    if situation.probes:
        return False
    if not (wheel.case.alarmed or wheel.inquiry.pressing):
        return not situation.manoeuvring
    if use.effectiveness[wheel.figures.index] == 0:
        return True
    if situation.manoeuvring and wheel.rotor.rest > CLEAR_OF_REST / 2 and not wheel.motion.at_rest:
        return False  # a probe would keep it near zero speed, where it tells least
    return situation.braking_left_s > BRAKING_DWELLS * wheel.probe.dwell_s


@kernel
def _roomier_side(wheel: Wheel) -> float:
    """Away from zero speed, unless the top speed is nearer."""
    share = wheel.rotor.spin_nms / (wheel.figures.inertia_kg_m2 * wheel.figures.top_speed_rad_s)
    return math.copysign(1.0, share if abs(share) < 0.5 else -share)


@kernel
def begin_round(wheel: Wheel) -> None:
    """The first level is a little above the command that failed, where a motor that clips will show it."""
    probe, inquiry, figures = wheel.probe, wheel.inquiry, wheel.figures
    size_nm = max(probe.most_nm, OVERSHOOT * abs(inquiry.motor_nm), abs(probe.amplitude_nm))
    size_nm, side = max(size_nm, OVERSHOOT * wheel.motion.peak_command_nm), _roomier_side(wheel)
    fault = wheel.rotor.fault
    if inquiry.rounds or wheel.case.motor_kind == FaultKind.FRICTION.value:  # it must gain speed to coast on
        size_nm = max(size_nm, OUTRUNNING * (fault.drag_nm - side * fault.bias_nm))
    has_room = abs(wheel.rotor.spin_nms) < ROOM_UP_TO * figures.inertia_kg_m2 * figures.top_speed_rad_s
    if abs(inquiry.motor_nm) > probe.most_nm and has_room and inquiry.rounds == 0:
        side = inquiry.motor_nm  # go on with the work that the wheel was doing
    if wheel.motion.at_rest and wheel.rotor.motor_nm:
        side = wheel.rotor.motor_nm  # if it starts, it does what the controller wants
    probe.no_loss = 0
    probe.amplitude_nm, probe.level = math.copysign(min(size_nm, figures.limit_nm), side), 0


@kernel
def _stirs(wheel: Wheel) -> bool:
    """By its latest reading alone: to be sure that it turns takes several, and the body feels each."""
    spin_nms = wheel.figures.inertia_kg_m2 * wheel.tachometer.reading_rad_s
    return abs(spin_nms) > STIRRING_SIGMAS * wheel.residual.scale.noise_nms


@kernel
def _push_nm(wheel: Wheel, first_nm: float) -> float:
    """On a rotor at rest. It rises, so that little is left over when the bearing lets go."""
    probe = wheel.probe
    rising_s = min(RISING_SAMPLES * wheel.tachometer.usual_interval_s, RISING_DWELLS * probe.dwell_s)
    risen = (wheel.tachometer.stamp_s - probe.began_s) / rising_s
    return first_nm + min(1.0, max(0.0, risen)) * (probe.amplitude_nm - first_nm)


@kernel
def _spared_level_nm(wheel: Wheel, starting: bool) -> float:
    probe, share = wheel.probe, LEVELS[wheel.probe.level]
    if not starting:
        reverse_nm = math.copysign(probe.most_nm, probe.amplitude_nm)
        return share * (probe.amplitude_nm if share >= 0 else reverse_nm)
    if not _stirs(wheel):
        return _push_nm(wheel, FIRST_PUSH * probe.amplitude_nm)
    held_nm = max(abs(wheel.rotor.command_nm), probe.most_nm)
    probe.amplitude_nm = clip(probe.amplitude_nm, RUNNING * held_nm)
    return clip(probe.amplitude_nm, held_nm)


@kernel
def _strains_in_vain(wheel: Wheel) -> bool:
    """By the guess at its fault, and by the latest step too, since a guess may fit badly."""
    asked_nm, excess_nm = wheel.inquiry.step.mean[MOTOR], wheel.inquiry.step.mean[EXCESS]
    strained = min(abs(asked_nm), abs(wheel.rotor.motor_nm)) > STRAINED * wheel.figures.limit_nm
    return strained and _is_no_help(wheel) and (asked_nm + excess_nm) / asked_nm < HELPFUL


@kernel
def _needed_level_nm(wheel: Wheel, starting: bool, allocated_nm: float) -> float:
    """It never works against the controller by more than pointing can spare, unless the rotor stands still."""
    probe = wheel.probe
    if starting and not _stirs(wheel):
        if allocated_nm * probe.amplitude_nm > probe.amplitude_nm**2:  # the controller pushes harder
            probe.amplitude_nm = allocated_nm
        return _push_nm(wheel, allocated_nm)
    probe.no_loss |= _strains_in_vain(wheel)
    if probe.no_loss:
        return NO_LOSS[probe.level] * allocated_nm
    return clip(allocated_nm, wheel.figures.limit_nm - probe.most_nm) + DITHER[probe.level] * probe.most_nm


@kernel
def set_level(wheel: Wheel, needed: bool, allocated_nm: float) -> None:
    probe = wheel.probe
    starting = probe.level == 0 and wheel.motion.at_rest > 0 and wheel.motion.moved_s <= probe.began_s
    if probe.level == COASTING:
        probe.kind, probe.torque_nm = COAST, 0.0
    elif needed:
        probe.kind, probe.torque_nm = DRIVE, _needed_level_nm(wheel, starting, allocated_nm)
    else:
        probe.kind, probe.torque_nm = DRIVE, _spared_level_nm(wheel, starting)


@kernel
def begin_check(wheel: Wheel, time_s: float) -> None:
    wheel.probe.began_s, wheel.probe.amplitude_nm = time_s, _roomier_side(wheel) * wheel.probe.most_nm


@kernel
def run_check(use: WheelUse, wheel: Wheel, time_s: float) -> bool:
    """A short probe under the standing verdict, which a wheel that has changed contradicts. True when done."""
    probe, fault, i = wheel.probe, wheel.rotor.fault, wheel.figures.index
    clips, dwells = wheel.case.motor_kind == FaultKind.LIMIT.value, (time_s - probe.began_s) / probe.dwell_s
    if use.effectiveness[i] != 0 and not clips:
        probe.kind = NUDGE
        probe.torque_nm = math.copysign(min(1.0, abs(use.effectiveness[i])), 1 - dwells) * probe.amplitude_nm
        return dwells >= 2
    size_nm = probe.most_nm + (OVERSHOOT * fault.limit_nm if clips else max(0.0, fault.drag_nm))
    size_nm = max(size_nm, wheel.figures.least_check_nm)
    probe.kind = DRIVE
    probe.torque_nm = clip(math.copysign(size_nm, probe.amplitude_nm), wheel.figures.limit_nm)
    return dwells >= 1
