"""The plant's two steps, `advance` and `sense`, for wheels with habits."""

import math

import numpy as np

from drivers.rig import Measurements, Truth
from drivers.runtime.kernel import bind, kernel
from hil_configs.habits import SPEED_DRIVE, true_habits
from hil_configs.schema.config import Config
from sim_bridge.plant.bearings import Bearings, apply_friction
from sim_bridge.plant.body import SPEED, Body
from sim_bridge.plant.faults import (
    MotorFaults,
    Schedule,
    SensorFaults,
    find_sensor_faults,
)
from sim_bridge.plant.habits import build
from sim_bridge.plant.habits.drag import Drag, age_bearing, extra_drag_nm
from sim_bridge.plant.habits.drives import Drives, advance_drive, find_demand
from sim_bridge.plant.habits.edges import Edges, pass_edges
from sim_bridge.plant.habits.reports import Reports, report
from sim_bridge.plant.habits.rotors import Rotors, add_shaking, mean_cogging_nm
from sim_bridge.plant.habits.tachometers import Tachometers, follow_rotor, write_register
from sim_bridge.plant.motors import Motors
from sim_bridge.plant.noise import Noise, running_low
from sim_bridge.plant.sensors import Sensors, find_truth, sample_imu
from sim_bridge.plant.stepping import Moving, step_until

Habits = tuple[Drives, Drag, Rotors, Tachometers, Edges, Reports]

RADIANS_PER_STEP = 1 / 3  # of the fastest motion that a torque held over a step must follow
SETTLING_INTERVALS = 8  # of a tachometer's slowest part, for which it has run before time 0


class RealWheels:
    """`advance` and `sense` stand in for the plain plant's kernels, and work on the same records."""

    def __init__(
        self,
        config: Config,
        moving: Moving,
        sensing: tuple[Body, Motors, Sensors, Schedule, SensorFaults, Noise, Truth, Measurements],
    ) -> None:
        body, _, bearings, *_ = moving
        figures = true_habits(config.wheels, config.plant)
        self._random = random = np.random.default_rng([config.plant.seed, 2])  # leaves other noise as it was
        slowest_s = np.max([figures[key] for key in ("speed_period_s", "speed_filter_s", "edge_timeout_s")])
        start_s = -SETTLING_INTERVALS * float(slowest_s)

        rotors = build.make_rotors(figures, body, random)
        tachometers = build.make_tachometers(figures, body, start_s, random)
        edges = build.make_edges(figures, tachometers, random)
        reports = build.make_reports(figures, random)
        drives = build.make_drives(figures, body, tachometers, random)
        drag = build.make_drag(config, figures, body, bearings, random)
        # The Stribeck rise is part of the breakaway figure, not added to it.
        bearings.breakaway_nm = np.maximum(bearings.coulomb_nm, bearings.breakaway_nm - drag.stribeck_nm)
        self._noise = Noise(normals=random.standard_normal(Noise.shapes["normals"]))

        loop_rad_s = math.tau * figures["speed_loop_hz"] * (drives.kind == SPEED_DRIVE)
        detent_rad_s = np.sqrt(rotors.cogging_nm * rotors.cogging_per_turn / body.rotor_inertia_kg_m2)
        back_emf_per_s = drives.stall_nm / np.maximum(drives.no_load_rad_s, 1.0) / body.rotor_inertia_kg_m2
        fastest_rad_s = float(np.max([loop_rad_s, detent_rad_s, back_emf_per_s]))
        self._longest_step_s = RADIANS_PER_STEP / fastest_rad_s if fastest_rad_s else math.inf

        bind(_run_in, body, rotors, tachometers, edges)(start_s)
        habits = (drives, drag, rotors, tachometers, edges, reports)
        self._advance = bind(_advance, *moving, *habits)
        self._sense = bind(_sense, *sensing, *habits, self._noise)

    def advance(self, until_s: float, max_step_s: float) -> bool:
        return self._advance(until_s, min(max_step_s, self._longest_step_s))

    def sense(self) -> bool:
        plant_noise_low, own_noise_low = self._sense()
        if own_noise_low:
            self._random.standard_normal(out=self._noise.normals)
            self._noise.used = 0
        return plant_noise_low


@kernel
def _run_in(body: Body, rotors: Rotors, tachometers: Tachometers, edges: Edges, start_s: float) -> None:
    """The wheels have been turning at their first speed since `start_s`, so their readings have settled."""
    for i in range(body.wheel_count):
        speed_rad_s = body.state[SPEED + i]
        motion = (start_s, rotors.angle_rad[i] + speed_rad_s * start_s, speed_rad_s, 0.0)
        if edges.per_turn[i]:
            pass_edges(edges, i, (start_s, 0.0, 0.0, 0.0), motion)
            edges.direction[i], edges.timed_rad_s[i] = 0, 0.0
            tachometers.window_began_count[i] = edges.count[i]
        follow_rotor(tachometers, edges, i, motion, 0.0)


@kernel
def _advance(
    body: Body,
    motors: Motors,
    bearings: Bearings,
    schedule: Schedule,
    faults: MotorFaults,
    drives: Drives,
    drag: Drag,
    rotors: Rotors,
    tachometers: Tachometers,
    edges: Edges,
    reports: Reports,
    until_s: float,
    max_step_s: float,
) -> bool:
    moving, habits = (
        (body, motors, bearings, schedule, faults),
        (drives, drag, rotors, tachometers, edges, reports),
    )
    return step_until(moving, habits, _drive, _resist, _follow, until_s, max_step_s)


@kernel
def _drive(moving: Moving, habits: Habits, step_s: float) -> None:
    body, motors, drives = moving[0], moving[1], habits[0]
    for i in range(body.wheel_count):
        find_demand(drives, motors, i, body.state[SPEED + i])


@kernel
def _resist(moving: Moving, habits: Habits, step_s: float) -> float:
    body, motors, bearings, _, faults = moving
    drag, rotors = habits[1], habits[2]
    for i in range(body.wheel_count):
        motors.torque_nm[i] += mean_cogging_nm(rotors, i, body.state[SPEED + i], step_s)
        faults.drag_nm[i] += extra_drag_nm(drag, i, body.state[SPEED + i])
    soonest_s = apply_friction(bearings, body, motors, faults)
    for i in range(body.wheel_count):
        rotors.began_rad_s[i] = body.state[SPEED + i]
    return soonest_s


@kernel
def _follow(moving: Moving, habits: Habits, step_s: float) -> None:
    body, motors, _, _, faults = moving
    drives, _drag, rotors, tachometers, edges, reports = habits
    for i in range(body.wheel_count):
        began_rad_s, speed_rad_s = rotors.began_rad_s[i], body.state[SPEED + i]
        advance_drive(drives, motors, faults, i, began_rad_s, step_s)
        motion = (body.time_s, rotors.angle_rad[i], began_rad_s, (speed_rad_s - began_rad_s) / step_s)
        if follow_rotor(tachometers, edges, i, motion, body.time_s + step_s):
            reports.register_nm[i] = drives.winding_nm[i]
        rotors.angle_rad[i] += (began_rad_s + speed_rad_s) / 2 * step_s


@kernel
def _sense(
    body: Body,
    motors: Motors,
    sensors: Sensors,
    schedule: Schedule,
    faults: SensorFaults,
    noise: Noise,
    truth: Truth,
    measurements: Measurements,
    drives: Drives,
    drag: Drag,
    rotors: Rotors,
    tachometers: Tachometers,
    edges: Edges,
    reports: Reports,
    habit_noise: Noise,
) -> tuple[bool, bool]:
    """Returns whether each stock of noise is running low."""
    now_s = body.time_s
    find_truth(body, motors, noise, truth)
    add_shaking(rotors, body, truth)
    find_sensor_faults(schedule, faults, body.wheel_count, now_s)
    sample_imu(sensors, faults, noise, truth, measurements)
    for i in range(body.wheel_count):
        if tachometers.period_s[i] == 0:
            write_register(tachometers, edges, i, now_s)
            reports.register_nm[i] = drives.winding_nm[i]
        report(reports, tachometers, sensors, faults, noise, habit_noise, measurements, i, now_s)
        age_bearing(drag, habit_noise, i, not body.locked[i], now_s)
    drag.aged_s = now_s
    return running_low(noise), running_low(habit_noise)
