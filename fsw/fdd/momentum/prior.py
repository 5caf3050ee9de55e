"""What is known of a healthy wheel before its first sample."""

import math

import numpy as np

from fsw.fdd.momentum.residual import Residual, begin_residual
from fsw.fdd.momentum.rotor import (
    BRAKING,
    CHATTER,
    CURVE,
    DEAD_BAND,
    DROOP,
    EDGE,
    GAIN,
    KNOTS,
    LAG,
    OFFSET,
    PARAMETERS,
    WANDER,
)
from fsw.fdd.momentum.scale import BY_EFFORT, BY_REST, BY_TIME
from fsw.fdd.momentum.settings import Figures, Settings
from fsw.model import Model
from hil_configs.habits import DUTY_DRIVE

# One sigma of each term. Torques are shares of the torque limit. Where there are two, the second is a duty drive's.
BRAKING_SIGMAS = (0.025, 0.12)
CHATTER_SIGMA, DROOP_SIGMA = 0.015, 0.22
DEAD_BAND_SIGMA, OFFSET_SIGMA = 0.006, 0.001
EDGE_SIGMA = 0.4  # of the angle between edges
LAG_SIGMA_S, LAG_SIGMA_TICKS = 0.03, 0.1
DRAG_SIGMA, TOP_DRAG_SIGMAS = 0.008, (0.05, 0.12)  # at any speed, and more at the top, where windage rules
STATED_DRAG_SIGMA = 0.4  # of the tolerance on the stated drag
NEIGHBOURS = 0.8  # the correlation of the drag at one knot with that at the next
DRIFT_STEP = 0.003  # the most by which one surprise opens the drag up
LEAST_RIPPLE = 2e-5  # of the speed
ROUGH_START = 1.5  # times a typical real wheel's scale, where the figures are only fitted
MOST_WANDER, MOST_EFFORT = 0.04, 0.08  # of the limit, and of the command: more is no noise, but a fault
MOST_GRIP = 0.05  # a wheel that stalled while it was thought healthy must not teach us that stalls are normal


def expect_healthy(
    model: Model,
    settings: Settings,
    figures: Figures,
    residual: Residual,
    leeway: float = 1.0,
    gain_sigma: float = 0.0,
) -> None:
    """`leeway` is larger for rough figures, and `gain_sigma` then replaces the tolerance on the gain."""
    i, limit_nm, belief = figures.index, figures.limit_nm, residual.model
    duty = int(model.drive[i] == DUTY_DRIVE)
    sigmas = np.zeros(PARAMETERS)
    sigmas[GAIN], sigmas[BRAKING] = settings.gain_tolerance / 2, BRAKING_SIGMAS[duty]
    if gain_sigma:
        sigmas[GAIN] = sigmas[BRAKING] = gain_sigma / leeway
    sigmas[CHATTER], sigmas[DROOP] = CHATTER_SIGMA, DROOP_SIGMA / leeway
    sigmas[DEAD_BAND] = DEAD_BAND_SIGMA * limit_nm / math.sqrt(leeway)
    sigmas[OFFSET] = OFFSET_SIGMA * limit_nm * leeway
    sigmas[EDGE] = EDGE_SIGMA * figures.edge_angle_rad / leeway
    sigmas[LAG:] = max(LAG_SIGMA_S, LAG_SIGMA_TICKS * model.period_s) / math.sqrt(leeway)
    belief.size, belief.mean[:], belief.covariance = PARAMETERS, 0, np.diag((leeway * sigmas) ** 2)
    belief.mean[EDGE] = model.edge_angle_rad[i]
    residual.drifting, residual.drift_step_nm = WANDER, DRIFT_STEP * limit_nm

    shares = np.linspace(0, 1, KNOTS) ** 2
    stated_nm = (
        model.coulomb_friction_nm[i] + model.viscous_friction_nm_s[i] * figures.top_speed_rad_s * shares
    )
    knots_nm = limit_nm * (DRAG_SIGMA + TOP_DRAG_SIGMAS[duty] * shares) * math.sqrt(leeway)
    knots_nm += STATED_DRAG_SIGMA * settings.friction_tolerance * stated_nm
    apart = np.abs(np.subtract.outer(np.arange(KNOTS), np.arange(KNOTS)))
    belief.covariance[CURVE:EDGE, CURVE:EDGE] = np.outer(knots_nm, knots_nm) * NEIGHBOURS**apart
    _expect_scale(model, settings, figures, residual, leeway > 1)


def _expect_scale(
    model: Model, settings: Settings, figures: Figures, residual: Residual, fitted: bool
) -> None:
    i, limit_nm = figures.index, figures.limit_nm
    grip_nm, ripple = model.breakaway_friction_nm[i], max(model.speed_ripple_share[i], LEAST_RIPPLE)
    # One sigma by source (noise, time, rest, activity, effort, crawl, speed): at first, at the least, and on a
    # typical real wheel.
    first = np.array([1, 7e-4 * limit_nm, (grip_nm + 0.03 * limit_nm) / 3, 0.01, 1e-3, 0.35, ripple])
    least = np.array([1, 5e-5 * limit_nm, 0.3 * grip_nm + 0.002 * limit_nm, 0.003, 5e-4, 0.03, LEAST_RIPPLE])
    rough = np.array([0, 0.004 * limit_nm, 0.005 * limit_nm, 0.01, 0.01, 0.03, 0.012])
    if fitted:
        first, least = np.maximum(first, ROUGH_START * rough), np.maximum(least, rough)
    sizes, walk = np.array([first, least, rough]), model.torque_noise_nm[i] * math.sqrt(model.period_s)
    begin_residual(residual, settings.shortest_window_s, figures.noise_nms, sizes, walk)
    residual.eager = fitted
    if not fitted:
        residual.scale.most[BY_TIME], residual.scale.most[BY_EFFORT] = (
            (MOST_WANDER * limit_nm) ** 2,
            MOST_EFFORT**2,
        )
    residual.scale.most[BY_REST] = max(grip_nm, MOST_GRIP * limit_nm) ** 2
