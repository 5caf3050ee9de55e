"""Each habit of a real wheel alone, at a hobby motor's size, and all of them together."""

from pathlib import Path

from hil_configs.habits import preset_figures

ACCEPTANCE = Path(__file__).parent / "data" / "acceptance"
# The config, and a time in which a slew of 60° settles.
CRAFTS = {
    "microsat": (ACCEPTANCE / "microsat.toml", 35),
    "cubesat": ("cubesat", 15),
    "table": (ACCEPTANCE / "table.toml", 12),
}
DISPERSE = ["inertia", "friction", "misalignment", "initial_state", "slew", "fault"]

# The keys that take the preset's size, and figures that no preset gives.
ALONE = {
    "edge timing": (["tachometer_edges", "edge_timeout_s"], {}),
    "uneven edges": (["tachometer_edges", "edge_timeout_s", "edge_spacing_error_share"], {}),
    "edge counting": (["tachometer_edges"], {"count_window_s": 0.1}),
    "speed filter": (["speed_filter_s"], {}),
    "pll": ([], {"speed_pll_kp_per_s": 2000, "speed_pll_ki_per_s2": 30000}),
    "slow telemetry": ([], {"speed_period_s": 0.1}),
    "repeated telemetry": ([], {"speed_period_s": 0.1, "speed_repeats": True}),
    "speed ripple": (["speed_ripple_share"], {}),
    "scale error": (["speed_scale_error_share"], {}),
    "speed drive": ([], {"drive": "speed"}),
    "duty drive": (["braking_share", "supply_error_share"], {"drive": "duty"}),
    "falling torque": (["no_load_speed_rpm", "stall_torque_nm"], {}),
    "power limit": (["max_power_w"], {}),
    "quantisation": (["torque_resolution_nm"], {}),
    "dead band": (["dead_band_nm"], {}),
    "cogging": (["cogging_nm", "cogging_per_turn"], {}),
    "stribeck": (["stribeck_friction_nm", "stribeck_speed_rpm"], {}),
    "windage": (["windage_nm_s2"], {}),
    "warm-up": (["cold_drag_share", "warm_up_s"], {}),
    "wandering drag": (["drag_wander_nm", "drag_wander_s"], {}),
    "drag jumps": (["drag_jump_nm", "drag_jump_every_s"], {}),
    "imbalance": (["imbalance_kg_m2"], {}),
}
TOGETHER = {
    "all": {"habits": "hobby motor"},
    "all, speed drive": {"habits": "hobby motor", "drive": "speed"},
    "all, duty drive": {"habits": "hobby motor", "drive": "duty"},
    "flight wheel": {"habits": "flight wheel"},
}


def habit_overrides(config):
    """{name: (overrides when it is stated, overrides when it is not)}. A duty drive is stated in both."""
    sizes = preset_figures(config.wheels, "hobby motor")
    sizes["max_power_w"] = preset_figures(config.wheels, "flight wheel")["max_power_w"]  # only it has one
    cases = {name: {key: sizes[key].tolist() for key in keys} | more for name, (keys, more) in ALONE.items()}
    return {
        name: (
            {f"wheels.{key}": value for key, value in figures.items()},
            {f"{'wheels' if value == 'duty' else 'plant'}.{key}": value for key, value in figures.items()},
        )
        for name, figures in (cases | TOGETHER).items()
    }


def four_slews(craft):
    """Overrides for a healthy flight there and back, twice, in which every wheel passes through zero speed."""
    turns, slew_s = [([1, 2, 3], 40), ("z", 0), ([-3, 1, -2], 40), ("z", 0)], CRAFTS[craft][1]
    return {
        "commands": [
            {"at_s": n * slew_s, "point": {"axis": axis, "angle_deg": angle_deg}}
            for n, (axis, angle_deg) in enumerate(turns)
        ],
        "loop.duration_s": len(turns) * slew_s,
        "plant.faults": [],
        "plant.initial_wheel_speed_rpm": [200, -100, 150, -250],
    }
