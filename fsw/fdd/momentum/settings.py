"""The detector's thresholds and times, derived from the spacecraft's description."""

import math
from statistics import NormalDist

import numpy as np

from drivers.runtime.record import Record, Vector
from fsw.fdd.momentum.windows import LENGTHS, QUICK, WINDOWS, PerWindow
from fsw.model import Model
from hil_configs.habits import DUTY_DRIVE
from hil_configs.schema.config import FlightConfig

NOISE_FLOOR = 0.03  # of the momentum that full torque gives in one tick: no model is better than this
SLOW_TICK_S = 0.05  # in a longer tick, that error grows only as its square root
SHORTEST_WINDOW_S = 0.008  # a faster loop gets no shorter windows, so that its longest still spans seconds
SHORTEST_DWELL_S = 0.25
DWELL_LATENCIES = (4, 10)  # the fewer where the more would pass SLOW_DWELL_S
SLOW_DWELL_S = 1.0
UNWITNESSED_MARGIN = 1.25  # in smallest faults; healthy bearings jump by nearly one
FULL_TORQUE_SHARE = 0.25  # of the top speed, up to which any motor gives its full torque
CLEAR_OF_FRICTION = 2.0  # leaves as much torque again as the friction can explain
IMU_TESTS = 6
BACK_EMF_ERROR = 0.1  # of the torque limit
USUAL_EDGE_ANGLE_RAD = math.tau / 12  # of a Hall tachometer that nobody told us of
MOST_CHANCE = 1e-3  # of a false alarm in one test, whatever rate is allowed
TESTS_PER_WINDOW = 20  # a running mean of white noise wanders by a sigma in a small part of its time constant
SILENT_S, SILENT_TICKS = 0.3, 5
UNDITHERED_STEPS = 1.2


class Settings(Record):
    sigmas: float  # the threshold that gives the stated false-alarm rate
    window_sigmas: PerWindow  # lower for a long window, which makes fewer independent tests
    gain_tolerance: float
    friction_tolerance: float
    silent_s: float
    probe_period_s: float
    retest_s: float
    shortest_window_s: float
    shortest_dwell_s: float
    sparse: int  # the commands are samples from a log, and others came between them
    trusting: int  # the wheels are known to be healthy: learn all, and suspect nothing


class Figures(Record):
    """One wheel's share of the description."""

    index: int
    limit_nm: float
    inertia_kg_m2: float
    top_speed_rad_s: float
    full_torque_share: float  # of the top speed: beyond it a sound motor may run short of voltage or power
    noise_nms: float  # of one momentum sample
    dither_rad_s: float  # the tachometer's noise before it is rounded
    edge_angle_rad: float  # as stated, or as coarse as is usual
    smallest_nm: float  # a smaller change in torque is no fault
    unwitnessed_nm: float  # how much larger it must be for an alarm on the tachometer's word alone
    probe_nm: float
    least_check_nm: float  # with no tachometer to show a rotor break away, a check must be well clear of that
    back_emf_doubt_nm: float  # at the top speed; only a duty drive has any
    felt_along: Vector  # the body's momentum, times this, is what the rotor has gained
    body_inertia_kg_m2: float  # the body turns about as fast as this under the wheel's torque


def fill_settings(settings: Settings, config: FlightConfig, model: Model) -> None:
    table, period_s = config.fdd, model.period_s
    settings.shortest_window_s = max(period_s, SHORTEST_WINDOW_S)

    def threshold(between_s: float) -> float:
        tests_per_hour = 3600 / between_s * (model.wheel_count * WINDOWS + IMU_TESTS)
        return -NormalDist().inv_cdf(min(table.false_alarms_per_hour / tests_per_hour / 2, MOST_CHANCE))

    settings.sigmas = threshold(period_s)
    settings.window_sigmas[:] = [
        threshold(max(period_s, LENGTHS[level] * settings.shortest_window_s / TESTS_PER_WINDOW))
        for level in QUICK
    ]
    settings.gain_tolerance = table.gain_tolerance
    settings.friction_tolerance = table.friction_tolerance
    settings.silent_s = table.silent_s or max(SILENT_S, SILENT_TICKS * period_s)
    settings.probe_period_s = table.probe_period_s or math.inf
    settings.retest_s = config.recovery.retest_s or math.inf
    least_s, most_s = (count * model.latency_s for count in DWELL_LATENCIES)
    settings.shortest_dwell_s = max(SHORTEST_DWELL_S, least_s, min(most_s, SLOW_DWELL_S))


def noise_floor_nms(limit_nm: float, period_s: float) -> float:
    return NOISE_FLOOR * limit_nm * math.sqrt(period_s * min(period_s, SLOW_TICK_S))


def fill_figures(figures: Figures, config: FlightConfig, model: Model, i: int) -> None:
    figures.index = i
    figures.limit_nm = limit_nm = model.max_torque_nm[i]
    figures.inertia_kg_m2 = model.rotor_inertia_kg_m2[i]
    figures.top_speed_rad_s = model.max_speed_rad_s[i]
    figures.full_torque_share = FULL_TORQUE_SHARE
    figures.edge_angle_rad = model.edge_angle_rad[i] or USUAL_EDGE_ANGLE_RAD
    figures.smallest_nm = config.fdd.smallest_fault_share * limit_nm
    figures.unwitnessed_nm = UNWITNESSED_MARGIN * figures.smallest_nm
    figures.back_emf_doubt_nm = BACK_EMF_ERROR * limit_nm * (model.drive[i] == DUTY_DRIVE)
    figures.probe_nm = config.fdd.probe_share * limit_nm
    figures.least_check_nm = (
        CLEAR_OF_FRICTION * model.breakaway_friction_nm[i] * (not model.has_tachometer[i])
    )

    step_rad_s, noise_rad_s = model.speed_resolution_rad_s[i], model.speed_noise_rad_s[i]
    figures.dither_rad_s = math.sqrt(max(noise_rad_s**2 - step_rad_s**2 / 12, 0))
    # Rounding that noise does not dither is not white: it can stay half a step off for as long as it likes.
    dither = min(figures.dither_rad_s / step_rad_s, 2) if step_rad_s else 0
    rounding_rad_s = UNDITHERED_STEPS * step_rad_s * math.exp(-2 * (math.pi * dither) ** 2)
    noise_nms = figures.inertia_kg_m2 * math.hypot(noise_rad_s, rounding_rad_s, model.gyro_noise_rad_s)
    figures.noise_nms = max(noise_nms, noise_floor_nms(limit_nm, model.period_s))

    axis = model.controlled @ model.axes[i]
    figures.felt_along = -axis / max(axis @ axis, 1e-4)
    figures.body_inertia_kg_m2 = 1 / max(float(np.linalg.norm(model.inverse_inertia @ axis)), 1e-100)
