"""From what was measured to the config keys that say it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from drivers.serial.stillness import Stillness
from fsw.ground.bench.identify.fit import SHORTEST_LAG_S, Identified
from hil_configs.habits import Figures, stated_habits
from hil_configs.schema.config import Config

ALWAYS = (
    "coulomb_friction_nm",
    "viscous_friction_nm_s",
    "speed_noise_rpm",
    "speed_resolution_rpm",
    "torque_noise_nm",
)
WHERE_SEEN = (
    "stribeck_friction_nm",
    "stribeck_speed_rpm",
    "windage_nm_s2",
    "tachometer_edges",
    "speed_period_s",
    "stall_torque_nm",
    "no_load_speed_rpm",
    "dead_band_nm",
    "braking_share",
)
REACHED_SHARE = 0.9  # of the no-load speed: friction keeps a rotor from the rest
DEAD_SHARE = 0.5  # of the torque limit: the widest dead band that leaves anything to command


def measured_keys(
    config: Config, found: Sequence[Identified], stillness: Stillness | None
) -> dict[str, dict[str, Any]]:
    """A figure that was not measured keeps its present value."""
    assert config.rig is not None
    each = config.wheels.each

    def per_wheel(key: str, present: Any) -> list[float]:
        values = each(present)
        for wheel in found:
            if getattr(wheel, key) is not None:
                values[wheel.wheel - 1] = getattr(wheel, key)
        return _rounded(values)

    wheels: dict[str, Any] = {key: per_wheel(key, getattr(config.wheels, key)) for key in ALWAYS}
    lag_s = each(config.wheels.motor_lag_s)
    if delays_s := [wheel.delay_s - lag_s[wheel.wheel - 1] for wheel in found if wheel.delay_s is not None]:
        wheels["command_delay_s"] = round(max(0.0, float(sum(delays_s) / len(delays_s))), 4)

    stated = stated_habits(config.wheels)
    habits: dict[str, Any] = {key: per_wheel(key, stated[key]) for key in WHERE_SEEN} | _lag_keys(
        stated, found
    )
    habits["tachometer_edges"] = [round(edges) for edges in habits["tachometer_edges"]]
    habits["speed_repeats"] = [period_s > 0 for period_s in habits["speed_period_s"]]
    habits["dead_band_nm"] = _rounded(
        np.minimum(
            habits["dead_band_nm"],
            np.maximum(stated["dead_band_nm"], DEAD_SHARE * each(config.wheels.max_torque_nm)),
        )
    )
    no_load_rpm, top_rpm = np.array(habits["no_load_speed_rpm"]), each(config.wheels.max_speed_rpm)
    if (too_high := (no_load_rpm > 0) & (no_load_rpm <= top_rpm)).any():
        wheels["max_speed_rpm"] = _rounded(np.where(too_high, REACHED_SHARE * no_load_rpm, top_rpm))
    wheels |= {key: values for key, values in habits.items() if values != _rounded(stated[key])}

    signs = [int(sign) for sign in per_wheel("wheel_sign", config.rig.wheel_sign)]
    torque_scale = per_wheel("torque_scale", config.rig.torque_scale)
    tables = {"wheels": wheels, "rig": {"wheel_sign": signs, "torque_scale": torque_scale}}
    if scales := [wheel.body_inertia_scale for wheel in found if wheel.body_inertia_scale]:
        inertia_kg_m2 = np.mean(scales) * np.array(config.spacecraft.inertia_kg_m2)
        tables["spacecraft"] = {"inertia_kg_m2": [_rounded(row) for row in inertia_kg_m2]}
    if stillness:
        figures = {
            "gyro_noise_deg_s": math.degrees(stillness.gyro_noise_rad_s),
            "gyro_bias_deg_s": math.degrees(stillness.bias_sigma_rad_s),
            "accelerometer_noise_m_s2": stillness.accelerometer_noise_m_s2,
        }
        tables["imu"] = {key: float(f"{value:.3g}") for key, value in figures.items()}
    return tables


def _lag_keys(stated: Figures, found: Sequence[Identified]) -> dict[str, list[float]]:
    """The lag becomes a filter's. A stated counting window keeps its part, and a stated PLL is retuned."""
    filter_s, kp, ki = (
        stated[key].copy() for key in ("speed_filter_s", "speed_pll_kp_per_s", "speed_pll_ki_per_s2")
    )
    for wheel in found:
        if wheel.speed_lag_s is None:
            continue
        i = wheel.wheel - 1
        lag_s = max(0.0, wheel.speed_lag_s - stated["count_window_s"][i] / 2)
        if abs(lag_s - filter_s[i] - (kp[i] / ki[i] if kp[i] else 0.0)) < SHORTEST_LAG_S:
            continue  # what is stated is as right as can be told
        if kp[i] and lag_s:
            filter_s[i], ki[i] = 0.0, kp[i] / lag_s
        else:
            filter_s[i], kp[i], ki[i] = lag_s, 0.0, 0.0
    return {
        "speed_filter_s": _rounded(filter_s),
        "speed_pll_kp_per_s": _rounded(kp),
        "speed_pll_ki_per_s2": _rounded(ki),
    }


def _rounded(values: np.ndarray) -> list[float]:
    return [float(f"{value:.4g}") for value in values]
