"""The rotor model: the torque that a command should give, and the momentum that a tachometer should show.

    net torque = fault(motor) − direction · drag

The config gives the motor and the drag. Each way in which a healthy wheel may differ from it is a *term*, with
a parameter that the residual learns. A fault is laid over both, and only a verdict changes it.
"""

import math
from typing import Annotated

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Floats, Record
from fsw.fdd.momentum.belief import Belief, Parameters, clear_row, expected, spread
from fsw.fdd.momentum.history import Cursor
from fsw.fdd.momentum.residual import Residual
from fsw.fdd.momentum.settings import Figures
from fsw.model import Model, available_torque_nm, stated_drag_nm
from fsw.vectors import clip
from hil_configs.habits import SPEED_DRIVE

# The motor's terms.
GAIN = 0  # the error of its torque constant
BRAKING = 1  # more of that, while it slows the rotor
CHATTER = 2  # more of that, while the command jumps about
DEAD_BAND = 3
DROOP = 4  # the share that it fails to give of a command that its speed may not allow
# The bearing's.
OFFSET = 5
WANDER = 6  # the change in drag since the wheel was first seen; only this one drifts with time
CURVE, KNOTS = 7, 8  # the drag beyond the stated one, at speeds that are evenly spaced in √speed
# The tachometer's.
EDGE = 15  # the angle between its edges, if it times them: it is late by as long as that takes to turn
LAG, LAGS = 16, 4  # it lags the rotor by some mix of first-order filters
PARAMETERS = LAG + LAGS

DEAD_BAND_SHARE = 0.02  # of the torque limit: the width that the term is given
STRIBECK_SHARE = 0.004  # of the top speed: below it, friction and cogging are erratic
CLEAR_OF_REST = 0.1  # a lower `Rotor.rest` is clear of that
UNSTATED_DRAG, WINDAGE_SHARE = 0.015, 0.06  # of the torque limit: at any speed, and more at the top
MOST_GAIN_DOUBT = 0.25  # of the command
WEAK_BRAKING = 0.4  # of the command: the most that a sound duty drive lacks while it brakes
TOP_SHARE = 0.99  # of the top speed, where a controller stops pushing

CURVE_STEP = 0.05  # of the distance between two knots
MOVING_SHARE = 0.02  # of the torque limit: under a larger net torque, the speed's changes are real
CHATTER_SHARE = 0.1  # of the torque limit: a command that swings by this much is half chatter
BLUR_SIGMAS = 1.5  # of the noise: nearer to rest, the direction of the drag is in doubt
BEHIND_BY_DROOP, BEHIND_BY_SWING = 0.3, 0.6  # the shares of these that a strained loop fails to follow


class Fault(Record):
    """The motor gives strength · clip(healthy torque, limit_nm) + bias_nm, and the bearing drags more."""

    forward: float  # the strength for positive commands
    backward: float
    limit_nm: float
    bias_nm: float
    drag_nm: float
    unswitchable: int  # the bias acts even without power


class Rotor(Record):
    cursor: Cursor
    fault: Fault
    spin_nms: float  # relative to the body, filtered
    known_drag_nm: float  # beyond the stated; only the neural detector gives one

    # Under the latest command.
    command_nm: float
    power: float
    direction: float  # of the drag: within ±1 near rest
    share: float  # of the top speed
    curve_share: float  # the same, without its noise, for the drag curve
    rest: float  # 1 at zero speed, fading with speed
    stated_drag_nm: float
    drag_nm: float  # of the healthy wheel
    motor_nm: float  # of the healthy wheel
    strength: float  # how much of a change in the command gets through
    net_nm: float  # with the fault
    healthy_net_nm: float
    doubt_nm: float
    falling_behind_nm: float
    behind_nms: float
    hidden_nm: float  # the drag that a speed loop may be hiding
    shows_drag: int  # so it has no speed loop
    unpushed: int  # it is at its top speed
    terms: Parameters

    mean_command_nm: float
    activity_nm: float
    lagged_nm: Annotated[Floats, "f8", (LAGS,)]
    stated_lagged_nm: float
    late_nms: float  # for each radian between the tachometer's edges


@kernel
def clear_fault(fault: Fault) -> None:
    fault.forward = fault.backward = 1.0
    fault.limit_nm, fault.bias_nm, fault.drag_nm, fault.unswitchable = math.inf, 0.0, 0.0, 0


@kernel
def faulty_motor_nm(fault: Fault, motor_nm: float, power: float) -> float:
    strength = fault.forward if motor_nm > 0 else fault.backward
    return strength * clip(motor_nm, fault.limit_nm) + fault.bias_nm * (1.0 if fault.unswitchable else power)


@kernel
def nearest_knots(share: float) -> tuple[int, float]:
    """The lower knot's parameter, and the weight of the one above. Past the top speed, the curve runs on."""
    place = math.sqrt(share) * (KNOTS - 1)
    knot = int(min(place, KNOTS - 2))
    return CURVE + knot, place - knot


@kernel
def extra_drag_nm(belief: Belief, share: float) -> float:
    """The drag that has been learned, beyond the stated one, at this share of the top speed."""
    knot, upper = nearest_knots(share)
    return belief.mean[WANDER] + (1 - upper) * belief.mean[knot] + upper * belief.mean[knot + 1]


@kernel
def drag_sigma_nm(belief: Belief, share: float) -> float:
    """Of `extra_drag_nm`."""
    clear_row(belief)
    knot, upper = nearest_knots(share)
    belief.row[WANDER], belief.row[knot], belief.row[knot + 1] = 1.0, 1 - upper, upper
    return math.sqrt(spread(belief))


@kernel
def learned_lag_s(belief: Belief) -> tuple[float, float]:
    """Of the reading, beyond what is stated, and the sigma of that."""
    clear_row(belief)
    for j in range(LAG, PARAMETERS):
        belief.row[j] = 1.0
    return expected(belief), math.sqrt(spread(belief))


@kernel
def speed_share(figures: Figures, rotor: Rotor) -> float:
    return abs(rotor.spin_nms) / (figures.inertia_kg_m2 * figures.top_speed_rad_s)


@kernel
def _move_along_curve(figures: Figures, rotor: Rotor, blur_nms: float) -> None:
    """In a hold, only in steps: the speed's noise is the residual's too, and in time it would teach a slope."""
    moved_nms = abs(rotor.share - rotor.curve_share) * figures.inertia_kg_m2 * figures.top_speed_rad_s
    if abs(rotor.lagged_nm[LAGS - 1]) > MOVING_SHARE * figures.limit_nm:
        rotor.curve_share = rotor.share
    elif moved_nms > blur_nms:
        knots = abs(math.sqrt(rotor.share) - math.sqrt(rotor.curve_share)) * (KNOTS - 1)
        rotor.curve_share = rotor.share if knots > CURVE_STEP else rotor.curve_share


@kernel
def _find_motor(model: Model, figures: Figures, rotor: Rotor, belief: Belief, blur_nms: float) -> None:
    """Its terms, and its torque in good health."""
    share = rotor.share
    command_nm, limit_nm, terms = rotor.command_nm, figures.limit_nm, rotor.terms
    driving = command_nm * rotor.spin_nms > 0
    terms[DROOP] = rotor.doubt_nm = 0.0
    rotor.unpushed = driving and share > TOP_SHARE
    if driving:
        command_nm = clip(
            command_nm, available_torque_nm(model, figures.index, share * figures.top_speed_rad_s)
        )
        if share > figures.full_torque_share:
            sure = max(
                0.0, min(figures.full_torque_share / share, (1 - share) / (1 - figures.full_torque_share))
            )
            terms[DROOP] = clip(command_nm, sure * limit_nm) - command_nm
        if rotor.unpushed:
            rotor.doubt_nm = abs(command_nm) + rotor.drag_nm
    terms[GAIN] = command_nm
    terms[BRAKING] = 0.0 if driving else command_nm * min(1.0, abs(rotor.spin_nms) / blur_nms)
    if rotor.activity_nm < abs(rotor.mean_command_nm):  # near rest, it is not known which way it turns
        rotor.doubt_nm += (
            min(abs(belief.mean[BRAKING]), MOST_GAIN_DOUBT) * abs(rotor.mean_command_nm) * rotor.rest
        )
    terms[CHATTER] = command_nm * rotor.activity_nm / (rotor.activity_nm + CHATTER_SHARE * limit_nm)
    terms[DEAD_BAND] = -clip(command_nm / (DEAD_BAND_SHARE * limit_nm), 1.0)
    rotor.motor_nm = command_nm
    for j in range(OFFSET):
        rotor.motor_nm += belief.mean[j] * terms[j]


@kernel
def _allow_for_speed_loop(model: Model, figures: Figures, rotor: Rotor, share: float) -> None:
    """A wheel that seems to have no drag may have a speed loop. Near its limit, that can no longer hide the
    drag. The rotor falls behind, and makes up for it later.
    """
    hidden_nm = rotor.stated_drag_nm + (UNSTATED_DRAG + WINDAGE_SHARE * share**2) * figures.limit_nm
    most_nm = available_torque_nm(model, figures.index, share * figures.top_speed_rad_s)
    strained = rotor.terms[DROOP] != 0 or abs(rotor.command_nm) + hidden_nm > most_nm
    rotor.hidden_nm = 0.0 if rotor.shows_drag else hidden_nm
    rotor.falling_behind_nm = 0.0
    if strained and not rotor.shows_drag:
        swing_nm = abs(rotor.command_nm - rotor.mean_command_nm)
        rotor.falling_behind_nm = (
            hidden_nm + BEHIND_BY_DROOP * abs(rotor.terms[DROOP]) + BEHIND_BY_SWING * swing_nm
        )
    rotor.doubt_nm += rotor.falling_behind_nm


@kernel
def find_torque(model: Model, figures: Figures, rotor: Rotor, residual: Residual) -> None:
    """Work out the torques and the terms under `command_nm` and `power`, at the present speed."""
    belief, fault, terms, share = residual.model, rotor.fault, rotor.terms, speed_share(figures, rotor)
    rotor.share = share
    blur_nms = BLUR_SIGMAS * residual.scale.noise_nms
    rest_nms = 2 * blur_nms + STRIBECK_SHARE * figures.inertia_kg_m2 * figures.top_speed_rad_s
    rotor.rest = rest_nms**2 / (rest_nms**2 + rotor.spin_nms**2)
    _find_motor(model, figures, rotor, belief, blur_nms)
    _move_along_curve(figures, rotor, blur_nms)

    rotor.stated_drag_nm = stated_drag_nm(model, figures.index, share * figures.top_speed_rad_s)
    known_nm = rotor.stated_drag_nm + rotor.known_drag_nm
    if model.drive[figures.index] == SPEED_DRIVE:  # its own loop makes up for drag
        known_nm *= 1 - rotor.power
    rotor.drag_nm = known_nm + extra_drag_nm(belief, rotor.curve_share)

    # At rest, dry friction holds against the motor for as long as it can.
    motor_nm, drag_nm = faulty_motor_nm(fault, rotor.motor_nm, rotor.power), rotor.drag_nm + fault.drag_nm
    pushed = clip(motor_nm / max(drag_nm, 1e-9 * figures.limit_nm), 1.0)
    direction = rotor.direction = clip(rotor.spin_nms / blur_nms + pushed, 1.0)

    _allow_for_speed_loop(model, figures, rotor, share)
    terms[OFFSET], terms[WANDER] = rotor.power, -direction
    for j in range(CURVE, EDGE):
        terms[j] = 0.0
    knot, upper = nearest_knots(rotor.curve_share)
    terms[knot], terms[knot + 1] = -direction * (1 - upper), -direction * upper

    offset_nm = belief.mean[OFFSET] * rotor.power
    rotor.healthy_net_nm = rotor.motor_nm + offset_nm - direction * rotor.drag_nm
    rotor.net_nm = motor_nm + offset_nm - direction * drag_nm
    strength = fault.forward if rotor.motor_nm > 0 else fault.backward
    rotor.strength = strength if abs(rotor.motor_nm) < fault.limit_nm else 0.0
