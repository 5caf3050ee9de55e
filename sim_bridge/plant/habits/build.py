"""The habits' records from their figures. What differs between two wheels of one make is drawn from the seed."""

import math

import numpy as np
from numpy.random import Generator

from drivers.runtime.record import Floats
from hil_configs.habits import Figures
from hil_configs.schema.base import RAD_S_PER_RPM
from hil_configs.schema.config import Config
from sim_bridge.plant.bearings import Bearings
from sim_bridge.plant.body import SPEED, Body
from sim_bridge.plant.habits.drag import Drag
from sim_bridge.plant.habits.drives import Drives
from sim_bridge.plant.habits.edges import Edges
from sim_bridge.plant.habits.reports import Reports
from sim_bridge.plant.habits.rotors import Rotors
from sim_bridge.plant.habits.tachometers import RIPPLES_PER_TURN, Tachometers


def _off_by(share: Floats, random: Generator) -> Floats:
    """A scale factor at one end of its tolerance."""
    return 1 + share * random.choice([-1, 1], len(share))


def make_rotors(figures: Figures, body: Body, random: Generator) -> Rotors:
    count = body.wheel_count
    heavy_side = np.cross(body.axes, random.standard_normal((count, 3)))
    heavy_side /= np.linalg.norm(heavy_side, axis=1, keepdims=True)
    return Rotors(
        count,
        cogging_nm=figures["cogging_nm"],
        cogging_per_turn=figures["cogging_per_turn"],
        imbalance_kg_m2=figures["imbalance_kg_m2"],
        heavy_side=heavy_side,
        quarter_on=np.cross(body.axes, heavy_side),
        angle_rad=random.uniform(0, math.tau, count),
    )


def make_tachometers(figures: Figures, body: Body, start_s: float, random: Generator) -> Tachometers:
    count, window_s, period_s = body.wheel_count, figures["count_window_s"], figures["speed_period_s"]
    scale = _off_by(figures["speed_scale_error_share"], random)
    speed_rad_s = scale * body.state[SPEED : SPEED + count]
    # A wheel's clock is not in step with the loop's. Its first window is short, and over long before the run.
    first_s = start_s + random.uniform(0, 1, count) * period_s
    return Tachometers(
        count,
        ripple_share=figures["speed_ripple_share"] * math.sqrt(2 / len(RIPPLES_PER_TURN)),
        ripple_phase_rad=random.uniform(0, math.tau, (count, len(RIPPLES_PER_TURN))),
        scale=scale,
        window_s=window_s,
        pll_kp_per_s=figures["speed_pll_kp_per_s"],
        pll_ki_per_s2=figures["speed_pll_ki_per_s2"],
        filter_s=figures["speed_filter_s"],
        period_s=period_s,
        window_ends_s=np.where(window_s > 0, first_s, math.inf),
        register_due_s=np.where(period_s > 0, first_s, math.inf),
        sensed_rad_s=speed_rad_s,
        pll_rad_s=speed_rad_s,
        filtered_rad_s=speed_rad_s,
    )


def make_edges(figures: Figures, tachometers: Tachometers, random: Generator) -> Edges:
    per_turn = figures["tachometer_edges"].astype(int)
    edges = Edges(
        len(per_turn),
        per_turn=per_turn,
        pitch_rad=math.tau / np.maximum(1, per_turn),
        timeout_s=figures["edge_timeout_s"],
    )
    for i, (count, own_random) in enumerate(zip(per_turn, random.spawn(len(per_turn)), strict=True)):
        # A gap lies between two edges, each misplaced evenly within ± this, so its variance is 2 · this² / 3.
        most = math.sqrt(1.5) * figures["edge_spacing_error_share"][i]
        even_rad = edges.pitch_rad[i] * np.arange(count)
        ripple_rad = sum(
            tachometers.ripple_share[i] / order * np.sin(order * even_rad + phase_rad)
            for order, phase_rad in zip(RIPPLES_PER_TURN, tachometers.ripple_phase_rad[i], strict=True)
        )
        misplaced_rad = edges.pitch_rad[i] * own_random.uniform(-most, most, count)
        edges.angle_rad[i, :count] = even_rad + misplaced_rad - ripple_rad
    return edges


def make_reports(figures: Figures, random: Generator) -> Reports:
    scale = _off_by(figures["current_scale_error_share"], random)
    return Reports(
        len(scale),
        repeats=figures["speed_repeats"],
        current_scale=np.where(figures["reports_current"], scale, math.nan),
        current_sigma_nm=figures["current_noise_nm"] * figures["reports_current"],
        taken_s=-math.inf,
    )


def make_drives(figures: Figures, body: Body, tachometers: Tachometers, random: Generator) -> Drives:
    count, bandwidth_rad_s = body.wheel_count, math.tau * figures["speed_loop_hz"]
    return Drives(
        count,
        kind=figures["drive"],
        resolution_nm=figures["torque_resolution_nm"],
        dead_band_nm=figures["dead_band_nm"],
        stall_nm=figures["stall_torque_nm"],
        no_load_rad_s=figures["no_load_speed_rpm"] * RAD_S_PER_RPM,
        max_power_w=figures["max_power_w"],
        supply_scale=_off_by(figures["supply_error_share"], random),
        braking_share=figures["braking_share"],
        speed_scale=tachometers.scale,
        proportional_nm_s=body.rotor_inertia_kg_m2 * bandwidth_rad_s,
        integral_gain_nm=body.rotor_inertia_kg_m2 * bandwidth_rad_s**2 / 4,  # critically damped
        reference_rad_s=tachometers.scale * body.state[SPEED : SPEED + count],
    )


def make_drag(config: Config, figures: Figures, body: Body, bearings: Bearings, random: Generator) -> Drag:
    count, scale = body.wheel_count, config.wheels.each(config.plant.friction_scale)
    return Drag(
        count,
        coulomb_nm=bearings.coulomb_nm,
        viscous_nm_s=body.viscous_nm_s,
        stribeck_nm=scale * figures["stribeck_friction_nm"],
        stribeck_rad_s=figures["stribeck_speed_rpm"] * RAD_S_PER_RPM,
        windage_nm_s2=scale * figures["windage_nm_s2"],
        cold_share=figures["cold_drag_share"],
        warm_up_s=figures["warm_up_s"],
        wander_sigma_nm=scale * figures["drag_wander_nm"],
        wander_s=figures["drag_wander_s"],
        most_jump_nm=scale * figures["drag_jump_nm"],
        jump_every_s=figures["drag_jump_every_s"],
        wander_nm=scale * figures["drag_wander_nm"] * random.standard_normal(count),
        jumps_at_s=figures["drag_jump_every_s"] * random.standard_exponential(count),
    )
