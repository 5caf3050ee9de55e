"""Each wheel's habits as numbers: single keys, over a preset, over no habit at all."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil_configs.schema.base import RAD_S_PER_RPM
from hil_configs.schema.habits import DRIVES, Habits
from hil_configs.schema.spacecraft import Wheels

Figures = dict[
    str, NDArray[np.float64]
]  # by key, with an entry for each wheel; a drive is its place in DRIVES

TORQUE_DRIVE, SPEED_DRIVE, DUTY_DRIVE = range(len(DRIVES))
SHORTEST_INTERVAL_S = 1e-4  # no firmware reports faster, and the plant would crawl


class Sizes(NamedTuple):
    """`unset` holds with no preset. Sizes are multiples of `unit`, a figure of the wheel itself."""

    unset: float
    flight_wheel: float
    hobby_motor: float
    unit: str = "one"


# docs/habits.md says where each size comes from.
SIZES = {
    "tachometer_edges": Sizes(0, 24, 42),
    "edge_timeout_s": Sizes(0.5, 1.0, 0.25),
    "edge_spacing_error_share": Sizes(0, 0.002, 0.03),
    "count_window_s": Sizes(0, 0, 0),
    "speed_ripple_share": Sizes(0, 0.001, 0.025),
    "speed_scale_error_share": Sizes(0, 0.0005, 0.01),
    "speed_filter_s": Sizes(0, 0.01, 0.05),
    "speed_pll_kp_per_s": Sizes(0, 0, 0),
    "speed_pll_ki_per_s2": Sizes(0, 0, 0),
    "speed_period_s": Sizes(0, 0.1, 0.02),
    "speed_repeats": Sizes(False, False, True),
    "reports_current": Sizes(False, False, False),
    "current_noise_nm": Sizes(0, 0.002, 0.01, "torque"),
    "current_scale_error_share": Sizes(0, 0.01, 0.05),
    "drive": Sizes(TORQUE_DRIVE, TORQUE_DRIVE, TORQUE_DRIVE),
    "speed_loop_hz": Sizes(5, 2, 5),
    "braking_share": Sizes(1, 0.95, 0.7),
    "supply_error_share": Sizes(0, 0.005, 0.03),
    "no_load_speed_rpm": Sizes(0, 0, 1.2, "speed"),
    "stall_torque_nm": Sizes(0, 0, 2, "torque"),
    "max_power_w": Sizes(0, 0.7, 0, "power"),
    "torque_resolution_nm": Sizes(0, 1 / 2047, 1 / 511, "torque"),
    "dead_band_nm": Sizes(0, 0.0005, 0.01, "torque"),
    "cogging_nm": Sizes(0, 0.002, 0.02, "torque"),
    "cogging_per_turn": Sizes(84, 24, 84),
    "imbalance_kg_m2": Sizes(0, 4e-5, 6e-4, "inertia"),
    "stribeck_friction_nm": Sizes(0, 0.003, 0.015, "torque"),
    "stribeck_speed_rpm": Sizes(0.01, 0.003, 0.01, "speed"),
    "windage_nm_s2": Sizes(0, 0.005, 0.08, "torque per speed squared"),
    "cold_drag_share": Sizes(0, 0.2, 0.5),
    "warm_up_s": Sizes(300, 1200, 120),
    "drag_wander_nm": Sizes(0, 0.001, 0.007, "torque"),
    "drag_wander_s": Sizes(10, 60, 5),
    "drag_jump_nm": Sizes(0, 0.005, 0.015, "torque"),
    "drag_jump_every_s": Sizes(120, 600, 60),
}


def preset_figures(wheels: Wheels, preset: str | None) -> Figures:
    torque_nm, speed_rpm = wheels.each(wheels.max_torque_nm), wheels.each(wheels.max_speed_rpm)
    units = {
        "one": wheels.each(1.0),
        "torque": torque_nm,
        "speed": speed_rpm,
        "inertia": wheels.each(wheels.inertia_kg_m2),
        "power": torque_nm * speed_rpm * RAD_S_PER_RPM,
        "torque per speed squared": torque_nm / (speed_rpm * RAD_S_PER_RPM) ** 2,
    }
    column = "unset" if preset in (None, "none") else str(preset).replace(" ", "_")
    return {key: getattr(sizes, column) * units[sizes.unit] for key, sizes in SIZES.items()}


def stated_habits(wheels: Wheels) -> Figures:
    """What the flight code is told."""
    return _resolve(wheels, wheels.habits, wheels)


def true_habits(wheels: Wheels, plant: Habits) -> Figures:
    """What the plant has: its own keys, else the stated ones, else its own preset, else the stated one."""
    return _resolve(wheels, plant.habits or wheels.habits, wheels, plant)


def _resolve(wheels: Wheels, preset: str | None, *tables: Habits) -> Figures:
    figures = preset_figures(wheels, preset)
    for table in tables:
        for key in SIZES:
            if (value := getattr(table, key)) is not None:
                if key == "drive":
                    value = [DRIVES.index(name) for name in np.atleast_1d(value)]
                figures[key] = wheels.each(value)
    # The torque–speed line needs both of its ends, and a duty drive needs the line.
    ends = ("no_load_speed_rpm", "stall_torque_nm")
    has_line = (figures["drive"] == DUTY_DRIVE) | (figures[ends[0]] > 0) | (figures[ends[1]] > 0)
    typical = preset_figures(wheels, "hobby motor")
    for key in ends:
        figures[key] = np.where(has_line & (figures[key] == 0), typical[key], figures[key])
    figures["speed_period_s"] = np.maximum(figures["speed_period_s"], figures["count_window_s"])
    return figures


def check_habits(table: str, wheels: Wheels, figures: Figures) -> None:
    """Raise ValueError if the figures contradict each other, or the wheel."""
    torque_nm, no_load_rpm = wheels.each(wheels.max_torque_nm), figures["no_load_speed_rpm"]
    wrong = {
        "count_window_s: there are no edges to count; give tachometer_edges": (
            (figures["count_window_s"] > 0) & (figures["tachometer_edges"] == 0)
        ),
        "speed_pll_kp_per_s: a PLL has two gains; give speed_pll_ki_per_s2 as well, or make both 0": (
            (figures["speed_pll_kp_per_s"] > 0) != (figures["speed_pll_ki_per_s2"] > 0)
        ),
        "no_load_speed_rpm: the motor could not reach wheels.max_speed_rpm; raise the one or lower the other": (
            (no_load_rpm > 0) & (no_load_rpm <= wheels.each(wheels.max_speed_rpm))
        ),
        "imbalance_kg_m2: is over a tenth of the rotor's inertia; check its units (1 g cm² is 1e-7 kg m²)": (
            figures["imbalance_kg_m2"] > wheels.each(wheels.inertia_kg_m2) / 10
        ),
    }
    for key in ("dead_band_nm", "torque_resolution_nm"):
        wrong[f"{key}: is not below wheels.max_torque_nm; check its units"] = figures[key] >= torque_nm
    for key in ("count_window_s", "speed_period_s"):
        too_short = (figures[key] > 0) & (figures[key] < SHORTEST_INTERVAL_S)
        wrong[f"{key}: is under {SHORTEST_INTERVAL_S:g} s; write 0 for none"] = too_short
    for message, on_wheel in wrong.items():
        if on_wheel.any():
            raise ValueError(f"{table}.{message} (wheel {on_wheel.argmax() + 1})")


def check_least_speeds(wheels: Wheels, stated: Figures) -> None:
    least_rpm = wheels.each(wheels.least_speed_rpm)
    if ((least_rpm > 0) & (stated["drive"] != DUTY_DRIVE)).any():
        raise ValueError(
            'wheels.least_speed_rpm: is for a one-way ESC, whose drive is "duty"; write 0 for others'
        )
    if (least_rpm >= wheels.each(wheels.max_speed_rpm)).any():
        raise ValueError("wheels.least_speed_rpm: is not below max_speed_rpm; lower it")


def check_drives(stated: Figures, true: Figures) -> None:
    """Only a speed loop can hide behind a torque command."""
    for wheel, (told, real) in enumerate(zip(stated["drive"], true["drive"], strict=True), 1):
        if told != real and (told, real) != (TORQUE_DRIVE, SPEED_DRIVE):
            raise ValueError(
                f"plant.drive: wheel {wheel} has a {DRIVES[int(real)]} drive, but would be sent a "
                f'{DRIVES[int(told)]} command; state it, with wheels.drive = "{DRIVES[int(real)]}"'
            )
