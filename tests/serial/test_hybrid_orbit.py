"""Emulated wheels on a bench fly a simulated body in orbit, whose torquers are simulated too."""

import numpy as np
import pytest

from fsw.ground.orbit.aims import NADIR, aimed, as_wxyz, true_ephemeris
from hil_configs import load_config, make_config

IN_ORBIT = {
    "orbit": {"altitude_km": 500, "inclination_deg": 80},
    "torquers.max_dipole_a_m2": 50,
    "magnetometer.noise_nt": 50,
    "commands": [{"point": {"target": "nadir"}}],
    "loop": {"duration_s": 12, "priority": False},
    "plant.initial_wheel_speed_rpm": 2000,
    "plant.faults": [{"kind": "magnetometer_frozen", "at_s": 6}],
    "expect.final_error_deg": 180,  # this bench's own score knows of no orbit
}


def test_the_torquers_take_momentum_out_of_the_real_wheels(bench):
    config = load_config("bench_hybrid", IN_ORBIT)
    start_wxyz, end_wxyz = as_wxyz(aimed(true_ephemeris(config).at([0, 12]), NADIR))
    config = make_config(config, {"plant.initial_attitude_wxyz": start_wxyz.tolist()})
    flown, impulses_nms = bench(config), []
    summary = flown.fly(
        lambda loop: impulses_nms.append(loop.rig.truth.disturbance_nm * config.loop.period_s)
    )
    assert [(alarm["device"], alarm["kind"]) for alarm in summary["alarms"]] == [
        ("magnetometer", "magnetometer_frozen")
    ]
    assert abs(end_wxyz @ summary["final_state"]["attitude_wxyz"]) > np.cos(np.radians(0.1) / 2)

    speeds_rad_s = summary["final_state"]["wheel_speed_rad_s"]
    gained_nms = 4e-4 * (np.array(speeds_rad_s) - 2000 * np.pi / 30) @ config.wheels.spin_axes
    assert gained_nms[2] < -0.003 and gained_nms[2] == pytest.approx(np.sum(impulses_nms, axis=0)[2], rel=0.2)
