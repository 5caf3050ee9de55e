"""The rotor model: the torque that a command should give, and the momentum that a tachometer should show.

    net torque = fault(motor) − direction · drag

The config gives the motor and the drag. Each way in which a healthy wheel may differ from it is a *term*, with
a parameter that the residual learns. A fault is laid over both, and only a verdict changes it.
"""

import math
from typing import Annotated

import numpy as np

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Floats, Record
from fsw.drive import LEAD_SIGMAS
from fsw.fdd.momentum.belief import Belief, Parameters, clear_row, expected, spread
from fsw.fdd.momentum.history import Cursor
from fsw.fdd.momentum.residual import FOLLOWING, Residual, begin_residual, wandering_nm
from fsw.fdd.momentum.scale import BY_REST, DOUBT_SIGMAS
from fsw.fdd.momentum.settings import Figures, Settings
from fsw.fdd.momentum.windows import ACTIVITY, CRAWL, DOUBT, EFFORT, MOMENTUM, REST, TERMS, TIME
from fsw.model import Model, available_torque_nm, stated_drag_nm
from hil_configs.habits import DUTY_DRIVE, SPEED_DRIVE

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
LAG_LENGTHS = (0.0, 2.0, 6.0, 18.0)  # in shortest windows
PARAMETERS = LAG + LAGS

DEAD_BAND_SHARE = 0.02  # of the torque limit: the width that the term is given
STRIBECK_SHARE = 0.004  # of the top speed: below it, friction and cogging are erratic
CLEAR_OF_REST = 0.1  # a lower `Rotor.rest` is clear of that
UNSTATED_DRAG, WINDAGE_SHARE = 0.015, 0.06  # of the torque limit: at any speed, and more at the top
CATCHING_UP_S = 0.3  # of full torque: the furthest that a speed loop lets its rotor fall behind
TELLING_SHARE = 0.12  # of the torque limit: a smaller net torque teaches nothing of the motor
MOST_GAIN_DOUBT = 0.25  # of the command
TOP_SHARE = 0.99  # of the top speed, where a controller stops pushing

# Random walks. Those of a torque are shares of the torque limit.
WANDER_WALK = 1e-4  # per √s
TRAVEL_WALK = 3e-3  # over the whole range of speed
GAIN_WALK = 1e-4  # per √s
DROOP_WALK = 0.7  # over the whole range of speed
LAG_MEMORY_S = 1000.0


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


def expect_healthy(
    model: Model,
    settings: Settings,
    figures: Figures,
    residual: Residual,
    leeway: float = 1.0,
    gain_sigma: float = 0.0,
) -> None:
    """What is known of a healthy wheel before its first sample. `leeway` is larger for rough figures."""
    i, limit_nm, belief = figures.index, figures.limit_nm, residual.model
    duty = model.drive[i] == DUTY_DRIVE
    sigmas = np.zeros(PARAMETERS)
    sigmas[GAIN], sigmas[BRAKING] = settings.gain_tolerance / 2, 0.12 if duty else 0.025
    sigmas[CHATTER], sigmas[DROOP], sigmas[EDGE] = 0.015, 0.22 / leeway, 0.4 * figures.edge_angle_rad / leeway
    sigmas[DEAD_BAND], sigmas[OFFSET] = 0.006 * limit_nm / math.sqrt(leeway), 0.001 * limit_nm * leeway
    if gain_sigma:
        sigmas[GAIN], sigmas[BRAKING] = gain_sigma / leeway, gain_sigma / leeway
    sigmas[LAG:] = max(0.03, 0.1 * model.period_s) / math.sqrt(leeway)
    belief.size, belief.mean[:], belief.covariance = PARAMETERS, 0, np.diag((leeway * sigmas) ** 2)

    residual.drift_step_nm = 0.003 * limit_nm
    belief.mean[EDGE], residual.drifting = model.edge_angle_rad[i], WANDER

    # Drag is more in doubt at high speed, where windage rules, and alike at neighbouring speeds.
    shares = np.linspace(0, 1, KNOTS) ** 2
    stated_nm = (
        model.coulomb_friction_nm[i] + model.viscous_friction_nm_s[i] * figures.top_speed_rad_s * shares
    )
    knots_nm = limit_nm * (0.008 + (0.12 if duty else 0.05) * shares) * math.sqrt(leeway)
    knots_nm += 0.4 * settings.friction_tolerance * stated_nm
    apart = np.abs(np.subtract.outer(np.arange(KNOTS), np.arange(KNOTS)))
    belief.covariance[CURVE:EDGE, CURVE:EDGE] = np.outer(knots_nm, knots_nm) * 0.8**apart

    grip_nm, ripple = model.breakaway_friction_nm[i], max(model.speed_ripple_share[i], 2e-5)
    # By source: noise, time, rest, activity, effort, crawl, speed.
    first = np.array([1, 7e-4 * limit_nm, (grip_nm + 0.03 * limit_nm) / 3, 0.01, 1e-3, 0.35, ripple])
    least = np.array([1, 5e-5 * limit_nm, 0.3 * grip_nm + 0.002 * limit_nm, 0.003, 5e-4, 0.03, 2e-5])
    rough = np.array([0, 0.004 * limit_nm, 0.005 * limit_nm, 0.01, 0.01, 0.03, 0.012])
    if leeway > 1:
        first, least = np.maximum(first, 1.5 * rough), np.maximum(least, rough)
    walk = model.torque_noise_nm[i] * math.sqrt(model.period_s)
    begin_residual(
        residual, settings.shortest_window_s, figures.noise_nms, np.array([first, least, rough]), walk
    )
    # A wheel that stalled while it was thought healthy must not teach us that stalls are normal.
    residual.scale.most[BY_REST] = max(grip_nm, 0.05 * limit_nm) ** 2


@kernel
def clip(value: float, most: float) -> float:
    return min(most, max(-most, value))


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
    terms[CHATTER] = command_nm * rotor.activity_nm / (rotor.activity_nm + 0.1 * limit_nm)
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
        rotor.falling_behind_nm = hidden_nm + 0.3 * abs(rotor.terms[DROOP]) + 0.6 * swing_nm
    rotor.doubt_nm += rotor.falling_behind_nm


@kernel
def find_torque(model: Model, figures: Figures, rotor: Rotor, residual: Residual) -> None:
    """Work out the torques and the terms under `command_nm` and `power`, at the present speed."""
    belief, fault, terms, share = residual.model, rotor.fault, rotor.terms, speed_share(figures, rotor)
    rotor.share = share
    blur_nms = 1.5 * residual.scale.noise_nms
    rest_nms = 2 * blur_nms + STRIBECK_SHARE * figures.inertia_kg_m2 * figures.top_speed_rad_s
    rotor.rest = rest_nms**2 / (rest_nms**2 + rotor.spin_nms**2)
    _find_motor(model, figures, rotor, belief, blur_nms)

    rotor.stated_drag_nm = stated_drag_nm(model, figures.index, share * figures.top_speed_rad_s)
    known_nm = rotor.stated_drag_nm + rotor.known_drag_nm
    if model.drive[figures.index] == SPEED_DRIVE:  # its own loop makes up for drag
        known_nm *= 1 - rotor.power
    rotor.drag_nm = known_nm + extra_drag_nm(belief, share)

    # At rest, dry friction holds against the motor for as long as it can.
    motor_nm, drag_nm = faulty_motor_nm(fault, rotor.motor_nm, rotor.power), rotor.drag_nm + fault.drag_nm
    pushed = clip(motor_nm / max(drag_nm, 1e-9 * figures.limit_nm), 1.0)
    direction = rotor.direction = clip(rotor.spin_nms / blur_nms + pushed, 1.0)

    _allow_for_speed_loop(model, figures, rotor, share)
    terms[OFFSET], terms[WANDER] = rotor.power, -direction
    for j in range(CURVE, EDGE):
        terms[j] = 0.0
    knot, upper = nearest_knots(share)
    terms[knot], terms[knot + 1] = -direction * (1 - upper), -direction * upper

    offset_nm = belief.mean[OFFSET] * rotor.power
    rotor.healthy_net_nm = rotor.motor_nm + offset_nm - direction * rotor.drag_nm
    rotor.net_nm = motor_nm + offset_nm - direction * drag_nm
    strength = fault.forward if rotor.motor_nm > 0 else fault.backward
    rotor.strength = strength if abs(rotor.motor_nm) < fault.limit_nm else 0.0


@kernel
def _add_lags(model: Model, figures: Figures, rotor: Rotor, residual: Residual, step_s: float) -> None:
    """A reading that lags by τ lacks τ times the net torque, filtered over τ."""
    pending, stated_s = residual.windows.pending, model.speed_lag_s[figures.index]
    for k in range(LAGS):
        weight = step_s / (step_s + LAG_LENGTHS[k] * residual.windows.shortest_s)
        change_nm = weight * (rotor.net_nm - rotor.lagged_nm[k])
        rotor.lagged_nm[k] += change_nm
        pending[TERMS + LAG + k] -= change_nm
    if stated_s > 0:
        change_nm = -math.expm1(-step_s / stated_s) * (rotor.net_nm - rotor.stated_lagged_nm)
        rotor.stated_lagged_nm += change_nm
        pending[MOMENTUM] += stated_s * change_nm


@kernel
def _add_crawl(figures: Figures, rotor: Rotor, residual: Residual, step_s: float) -> None:
    """Between two edges a slow rotor can change its speed unseen, by up to √(2 · angle · acceleration)."""
    belief, scale, inertia = residual.model, residual.scale, figures.inertia_kg_m2
    push_nm = (
        max(abs(rotor.lagged_nm[1]), abs(rotor.lagged_nm[LAGS - 1]))
        + rotor.stated_drag_nm
        + 0.01 * figures.limit_nm
    )
    per_angle = 2 * push_nm * inertia
    late_nms = (
        inertia * rotor.lagged_nm[1] / math.sqrt(0.5 * figures.edge_angle_rad * per_angle + rotor.spin_nms**2)
    )
    residual.windows.pending[TERMS + EDGE] -= late_nms - rotor.late_nms
    rotor.late_nms = late_nms

    angle_rad = abs(belief.mean[EDGE]) + 3 * math.sqrt(belief.covariance[EDGE, EDGE])
    unseen_squared = per_angle * min(figures.edge_angle_rad, max(angle_rad, 0.3 * figures.edge_angle_rad))
    slowness = unseen_squared / (unseen_squared + rotor.spin_nms**2)
    scale.crawl_nms = math.sqrt(unseen_squared * slowness) * slowness**2
    scale.spin_nms, scale.speed_rad_s = rotor.spin_nms, rotor.spin_nms / inertia
    residual.windows.pending[CRAWL] += scale.crawl_nms * step_s


@kernel
def _let_drift(figures: Figures, rotor: Rotor, residual: Residual, step_s: float) -> None:
    covariance, limit_nm = residual.model.covariance, figures.limit_nm
    travel = abs(rotor.net_nm) * step_s / (figures.inertia_kg_m2 * figures.top_speed_rad_s)
    walk_nm = WANDER_WALK * limit_nm + FOLLOWING * wandering_nm(residual)
    covariance[WANDER, WANDER] += walk_nm**2 * step_s + (TRAVEL_WALK * limit_nm) ** 2 * travel
    covariance[GAIN, GAIN] += GAIN_WALK**2 * step_s
    if covariance[DROOP, DROOP] < residual.prior_variance[DROOP]:
        covariance[DROOP, DROOP] += DROOP_WALK**2 * travel
    for j in range(LAG, PARAMETERS):
        covariance[j, j] += (residual.prior_variance[j] - covariance[j, j]) * step_s / LAG_MEMORY_S**2


@kernel
def _add_terms(figures: Figures, rotor: Rotor, residual: Residual, step_s: float, planned: bool) -> None:
    """In a closed loop the command follows the residual's own noise, and would teach a gain of zero. So unless
    the rotor is clearly being sped up or slowed by plan, the motor's terms are taken as they stand.
    """
    pending, belief, limit_nm = residual.windows.pending, residual.model, figures.limit_nm
    telling = planned and abs(rotor.lagged_nm[LAGS - 1]) > TELLING_SHARE * limit_nm
    learned_nm = 0.0
    for j in range(EDGE):
        term = rotor.terms[j]
        if j < OFFSET:
            term *= rotor.strength * (telling or j == DROOP)
        pending[TERMS + j] += term * step_s
        learned_nm += belief.mean[j] * term
    pending[MOMENTUM] -= (rotor.net_nm - learned_nm) * step_s
    if not telling:
        doubt = 2 * math.sqrt(belief.covariance[GAIN, GAIN] + belief.covariance[BRAKING, BRAKING])
        untold_nm = abs(rotor.strength) * max(0.0, abs(rotor.mean_command_nm) - rotor.stated_drag_nm)
        pending[DOUBT] += min(doubt, MOST_GAIN_DOUBT) * untold_nm * step_s


@kernel
def _let_catch_up(model: Model, figures: Figures, rotor: Rotor, residual: Residual, step_s: float) -> None:
    """A speed loop that has fallen behind makes up for it as soon as the command eases or turns round."""
    if rotor.falling_behind_nm and rotor.behind_nms * rotor.command_nm >= 0:
        ripple_nms = model.speed_ripple_share[figures.index] * abs(rotor.spin_nms)
        most_nms = CATCHING_UP_S * figures.limit_nm + LEAD_SIGMAS * ripple_nms
        behind_nms = rotor.behind_nms + math.copysign(rotor.falling_behind_nm, rotor.command_nm) * step_s
        rotor.behind_nms = clip(behind_nms, most_nms)
    else:
        spare_nm, doubt = DOUBT_SIGMAS * figures.limit_nm, 1.0  # soon over, where there may be no loop at all
        if model.drive[figures.index] == SPEED_DRIVE:
            spare_nm = max(0.0, figures.limit_nm - math.copysign(1.0, rotor.behind_nms) * rotor.command_nm)
            doubt = DOUBT_SIGMAS / 2
        caught_up_nms = clip(rotor.behind_nms, spare_nm * step_s)
        rotor.behind_nms -= caught_up_nms
        residual.windows.pending[DOUBT] += doubt * abs(caught_up_nms)


@kernel
def spin_on(
    model: Model, figures: Figures, rotor: Rotor, residual: Residual, step_s: float, planned: bool
) -> None:
    """After `find_torque`: carry the rotor forward, and tell the residual what to expect of the next sample."""
    pending = residual.windows.pending
    _add_terms(figures, rotor, residual, step_s, planned)
    _add_lags(model, figures, rotor, residual, step_s)
    _let_drift(figures, rotor, residual, step_s)

    weight = step_s / (step_s + LAG_LENGTHS[2] * residual.windows.shortest_s)
    swing_nm = abs(rotor.command_nm - rotor.mean_command_nm)
    rotor.mean_command_nm += weight * (rotor.command_nm - rotor.mean_command_nm)
    rotor.activity_nm += weight / 3 * (swing_nm - rotor.activity_nm)

    _add_crawl(figures, rotor, residual, step_s)
    pending[TIME] += step_s
    pending[REST] += rotor.rest * step_s
    pending[ACTIVITY] += abs(rotor.strength) * swing_nm * step_s
    pending[EFFORT] += abs(rotor.strength * rotor.command_nm) * step_s
    pending[DOUBT] += rotor.doubt_nm * step_s
    _let_catch_up(model, figures, rotor, residual, step_s)
    if not (rotor.unpushed and rotor.net_nm * rotor.spin_nms > 0):
        rotor.spin_nms += rotor.net_nm * step_s
