"""Carries the rotor forward, and tells the residual what the next reading should show and how far to trust that."""

import math

from drivers.runtime.kernel import kernel
from fsw.drive import LEAD_SIGMAS
from fsw.fdd.momentum.residual import FOLLOWING, Residual, wandering_nm
from fsw.fdd.momentum.rotor import (
    BRAKING,
    DROOP,
    EDGE,
    GAIN,
    LAG,
    LAGS,
    MOST_GAIN_DOUBT,
    OFFSET,
    PARAMETERS,
    WANDER,
    Rotor,
)
from fsw.fdd.momentum.scale import DOUBT_SIGMAS
from fsw.fdd.momentum.settings import Figures
from fsw.fdd.momentum.windows import ACTIVITY, CRAWL, DOUBT, EFFORT, MOMENTUM, REST, TERMS, TIME
from fsw.model import Model
from fsw.vectors import clip
from hil_configs.habits import SPEED_DRIVE

LAG_LENGTHS = (0.0, 2.0, 6.0, 18.0)  # in shortest windows
CATCHING_UP_S = 0.3  # of full torque: the furthest that a speed loop lets its rotor fall behind
EASED_SHARE = 0.85  # of the torque limit: under a larger command, drag may leave it nothing to catch up with
TELLING_SHARE = 0.12  # of the torque limit: a smaller net torque teaches nothing of the motor
# Random walks. Those of a torque are shares of the torque limit.
WANDER_WALK = 1e-4  # per √s
TRAVEL_WALK = 3e-3  # over the whole range of speed
GAIN_WALK = 1e-4  # per √s
DROOP_WALK = 0.7  # over the whole range of speed
LAG_MEMORY_S = 1000.0
LEAST_PUSH = 0.01  # of the torque limit
FINEST_EDGES = 0.3  # of the edge angle: a tachometer is never taken to be finer near rest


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
        + LEAST_PUSH * figures.limit_nm
    )
    per_angle = 2 * push_nm * inertia
    late_nms = (
        inertia * rotor.lagged_nm[1] / math.sqrt(0.5 * figures.edge_angle_rad * per_angle + rotor.spin_nms**2)
    )
    residual.windows.pending[TERMS + EDGE] -= late_nms - rotor.late_nms
    rotor.late_nms = late_nms

    angle_rad = abs(belief.mean[EDGE]) + 3 * math.sqrt(belief.covariance[EDGE, EDGE])
    unseen_squared = per_angle * min(
        figures.edge_angle_rad, max(angle_rad, FINEST_EDGES * figures.edge_angle_rad)
    )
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
def _fall_behind(model: Model, figures: Figures, rotor: Rotor, step_s: float) -> None:
    i, lacking_nm = figures.index, rotor.falling_behind_nm
    most_nms = CATCHING_UP_S * figures.limit_nm + LEAD_SIGMAS * model.speed_ripple_share[i] * abs(
        rotor.spin_nms
    )
    if model.drive[i] == SPEED_DRIVE:  # what has been learned as a weak motor is owed too
        lacking_nm += max(0.0, abs(rotor.command_nm) - abs(rotor.healthy_net_nm))
        most_nms += 2 * math.sqrt(figures.limit_nm * figures.inertia_kg_m2 * model.edge_angle_rad[i])
    rotor.behind_nms = clip(rotor.behind_nms + math.copysign(lacking_nm, rotor.command_nm) * step_s, most_nms)


@kernel
def _let_catch_up(model: Model, figures: Figures, rotor: Rotor, residual: Residual, step_s: float) -> None:
    """A speed loop that has fallen behind makes up for it as soon as the command eases or turns round."""
    if rotor.falling_behind_nm and rotor.behind_nms * rotor.command_nm >= 0:
        _fall_behind(model, figures, rotor, step_s)
    elif model.drive[figures.index] == SPEED_DRIVE:  # it may do so with all that it has left, or with less
        along_nm = math.copysign(1.0, rotor.behind_nms) * rotor.command_nm
        most_nm, least_nm = (
            max(0.0, figures.limit_nm - along_nm),
            max(0.0, EASED_SHARE * figures.limit_nm - along_nm),
        )
        residual.windows.pending[DOUBT] += DOUBT_SIGMAS / 2 * abs(clip(rotor.behind_nms, most_nm * step_s))
        rotor.behind_nms -= clip(rotor.behind_nms, least_nm * step_s)
    else:  # soon over, where there may be no loop at all
        caught_up_nms = clip(rotor.behind_nms, DOUBT_SIGMAS * figures.limit_nm * step_s)
        rotor.behind_nms -= caught_up_nms
        residual.windows.pending[DOUBT] += abs(caught_up_nms)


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
