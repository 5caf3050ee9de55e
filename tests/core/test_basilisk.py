import numpy as np
import pytest

from hil_configs import ConfigError
from sim_bridge.plant.engines import make_plant

pytest.importorskip("Basilisk", reason="needs the basilisk extra")


def test_both_engines_agree_through_faults_delay_and_disturbances(scenario):
    faults = [
        {"kind": "effectiveness", "wheel": 1, "at_s": 1, "value": 0.4, "ramp_s": 1},
        {"kind": "stuck", "wheel": 2, "at_s": 2, "torque_nm": -0.05},
        {"kind": "friction", "wheel": 3, "at_s": 3, "torque_nm": 0.02, "until_s": 4},
        {"kind": "reversed", "wheel": 4, "at_s": 4},
    ]
    changes = {
        "plant.faults": faults,
        "plant.initial_rate_deg_s": [50, -30, 20],  # over half a turn, so that Basilisk's MRP switches
        "plant.initial_attitude_wxyz": [-0.5, 0.5, 0.5, -0.5],
        "plant.disturbance_nm": [0.01, 0, -0.02],
        "wheels.command_delay_s": 0.02,
        "wheels.motor_lag_s": 0.05,
        "loop.rate_hz": 50,
    }
    plants = [make_plant(scenario("microsat", changes), engine) for engine in ("builtin", "basilisk")]
    for tick, torques in enumerate(np.random.default_rng(0).uniform(-0.3, 0.3, (400, 4))):
        for plant in plants:
            plant.commands.torque_nm = torques
            plant.command(tick / 50)
            plant.advance((tick + 1) / 50)
            plant.sense()
    ours, theirs = (plant.truth.as_dict() for plant in plants)
    for name in ours:
        assert theirs[name] == pytest.approx(ours[name], abs=1e-8), name


@pytest.mark.parametrize(
    ("override", "named"),
    [
        ("wheels.breakaway_friction_nm=0.004", "breakaway_friction_nm"),
        ("plant.drag_curve_rpm_nm=[[0, 0.001]]", "plant.drag_curve_rpm_nm"),
        ("wheels.command_delay_s=0.015", "command_delay_s"),
        ('spacecraft.controlled_axes=["z"]', "controlled_axes"),
        ('plant.faults=[{kind="seized", wheel=1, at_s=1}]', "seized"),
        ("loop.rate_hz=300", "loop.rate_hz"),
    ],
)
def test_what_basilisk_cannot_honour_is_refused_by_name(scenario, override, named):
    with pytest.raises(ConfigError, match=named):
        make_plant(scenario("microsat", [override]), "basilisk")
