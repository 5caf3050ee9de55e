"""The "habits" dispersion: every wheel gets every habit, each somewhere from a flight wheel's to a hobby motor's."""

from typing import Any

import numpy as np
from numpy.random import Generator

from hil_configs.habits import DUTY_DRIVE, SIZES, preset_figures, stated_habits, true_habits
from hil_configs.schema.base import RAD_S_PER_RPM
from hil_configs.schema.config import Config

COUNTING_SHARE = 0.25  # of the tachometers; the rest time their edges
COUNT_WINDOW_S = 0.1  # a few dozen edges a turn give no usable count in less
PLL_SHARE = 0.5  # of the wheels; the rest have a first-order filter
PLL_KP_PER_S = 2000.0  # a VESC's; ki then sets the lag
REPEATING_SHARE = 0.5  # of the registers; the rest are stamped honestly
HIGHEST_NO_LOAD_SHARE = 2.0  # of the top speed: from here on, back-EMF takes no torque away

KEPT = ("drive", "reports_current")  # these are what kind of wheel it is, and no habit
WHOLE_NUMBERS = ("tachometer_edges", "cogging_per_turn")
# Where the file gives one key of a group, none of the group is drawn.
TOGETHER = (
    ("speed_filter_s", "speed_pll_kp_per_s", "speed_pll_ki_per_s2"),
    ("no_load_speed_rpm", "stall_torque_nm"),
)


def draw_habits(config: Config, random: Generator) -> dict[str, Any]:
    """They go in `[plant]` alone. A single key that the file gives, in either table, keeps its value."""
    wheels, count, kept = config.wheels, config.wheels.wheel_count, _kept_keys(config)
    flight, hobby = preset_figures(wheels, "flight wheel"), preset_figures(wheels, "hobby motor")
    # Each preset has only one of the two limits on torque. At its own end of the range the other takes nothing.
    top_rpm = wheels.each(wheels.max_speed_rpm)
    flight["no_load_speed_rpm"], flight["stall_torque_nm"] = (
        HIGHEST_NO_LOAD_SHARE * top_rpm,
        hobby["stall_torque_nm"],
    )
    hobby["max_power_w"] = wheels.each(wheels.max_torque_nm) * top_rpm * RAD_S_PER_RPM

    drawn: dict[str, Any] = {}
    for key in flight:
        towards_hobby = random.random(count)
        drawn[key] = flight[key] ** (1 - towards_hobby) * hobby[key] ** towards_hobby
    for key in WHOLE_NUMBERS:
        drawn[key] = np.rint(drawn[key]).astype(int)
    drawn["speed_repeats"] = random.random(count) < REPEATING_SHARE
    counts = random.random(count) < COUNTING_SHARE
    if "tachometer_edges" in kept:
        counts &= true_habits(wheels, config.plant)["tachometer_edges"] > 0
    drawn["count_window_s"] = COUNT_WINDOW_S * counts
    has_pll = random.random(count) < PLL_SHARE
    drawn["speed_pll_kp_per_s"] = has_pll * PLL_KP_PER_S
    drawn["speed_pll_ki_per_s2"] = has_pll * PLL_KP_PER_S / drawn["speed_filter_s"]
    drawn["speed_filter_s"] *= ~has_pll

    # A duty is worked out from the motor's constants, so those are known, but for the supply's error.
    stated = stated_habits(wheels)
    for key in ("no_load_speed_rpm", "stall_torque_nm"):
        drawn[key] = np.where(stated["drive"] == DUTY_DRIVE, stated[key], drawn[key])

    return {f"plant.{key}": sizes.tolist() for key, sizes in drawn.items() if key not in kept}


def _kept_keys(config: Config) -> set[str]:
    kept = {key for key in SIZES if (getattr(config.wheels, key), getattr(config.plant, key)) != (None, None)}
    return kept.union(KEPT, *(group for group in TOGETHER if kept.intersection(group)))
