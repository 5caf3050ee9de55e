"""Guidance at the limits of the wheels: their momentum, their torque, and a rate that is not to be passed."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

from fsw.decision import Decision, decide
from fsw.ground.session import fly
from fsw.loop import Watcher
from hil_configs import load_config

RESTING_SHARE = 0.97 * 0.98  # of the top speed: the allocator's limit, less guidance's reserve
EXACT = {"plant.faults": [], "plant.misalignment_deg": 0}


class Flown(Watcher):
    def __init__(self, config):
        self.config, self.names, self._rows = config, [], []
        self.summary = fly(config, in_process=True, watchers=[self._watch])
        self.rates_deg_s, self.torques_nm = (np.array(column) for column in zip(*self._rows, strict=True))
        self.concerns = [concern["name"] for concern in self.summary["concerns"]]

    def _watch(self, loop):
        self._rig = loop.rig
        return self

    def tick(self):
        rate_deg_s = np.degrees(np.linalg.norm(self._rig.truth.rate_rad_s))
        self._rows.append((rate_deg_s, self._rig.commands.torque_nm.copy()))

    def event(self, event):
        self.names.append(event.name)


def least_error_deg(config):
    """Searches the wheel speeds that hold all the momentum for those that are nearest to the target's."""
    axes, start = (
        config.wheels.spin_axes,
        np.array(config.plant.initial_wheel_speed_rpm) / config.wheels.max_speed_rpm,
    )
    size = np.linalg.norm(start @ axes)
    wanted = (
        Rotation.from_quat(config.commands[0].point.target_wxyz, scalar_first=True).inv().apply(start @ axes)
    )
    best = minimize(
        lambda shares: -shares @ axes @ wanted / size**2,
        start,
        bounds=[(-RESTING_SHARE, RESTING_SHARE)] * len(axes),
        constraints={"type": "eq", "fun": lambda shares: np.linalg.norm(shares @ axes) - size},
        tol=1e-12,
    )
    return np.degrees(np.arccos(min(1.0, -best.fun)))


@pytest.mark.parametrize(
    ("craft", "changes", "speeds_rpm", "axis"),
    [
        ("cubesat", {}, [5800, 5600, 5900, 5700], [1, 2, 3]),
        ("cubesat", {"wheels.layout": "orthogonal", "loop.rate_hz": 2}, [5900, -5000, 3000], [0, 1, 1]),
        ("pyramid", {"loop.rate_hz": 5}, [5400, 5200, -5300, -5400], [1, 0.3, 1]),
        ("six_wheels", {"loop.rate_hz": 2, "loop.duration_s": 900}, [4500] * 6, [1, 1, 0.5]),
    ],
)
def test_it_stops_at_the_nearest_attitude_that_the_wheels_can_hold(craft, changes, speeds_rpm, axis):
    slew = {
        "commands": [{"point": {"axis": axis, "angle_deg": 40}}],
        "plant.initial_wheel_speed_rpm": speeds_rpm,
    }
    flown = Flown(load_config(craft, EXACT | {"loop.duration_s": 300} | changes | slew))
    assert least_error_deg(flown.config) > 5
    assert flown.summary["pointing"]["final_error_deg"] == pytest.approx(
        least_error_deg(flown.config), abs=0.5
    )
    assert flown.summary["final_rate_deg_s"] < 0.05 and flown.names.count("stopping_short") == 1
    assert flown.concerns == ["target_not_reached", "wheels_full"]


def test_it_goes_on_when_the_momentum_allows():
    changes = {
        "plant.initial_wheel_speed_rpm": 5500,
        "plant.disturbance_nm": [0, 0, -5e-5],
        "loop.duration_s": 150,
    }
    flown = Flown(
        load_config("cubesat", EXACT | changes | {"commands.1.point": {"axis": "x", "angle_deg": 25}})
    )
    assert [name for name in flown.names if name in ("stopping_short", "target_in_reach")] == [
        "stopping_short",
        "target_in_reach",
    ]
    assert flown.summary["pointing"]["final_error_deg"] < 0.01 and flown.concerns == []


def test_each_target_that_is_out_of_reach_is_told_of():
    slews = [
        {"at_s": 30 * n, "point": {"axis": "x", "angle_deg": angle}} for n, angle in enumerate((25, -30, 2))
    ]
    changes = {"plant.initial_wheel_speed_rpm": 5500, "commands": slews, "loop.duration_s": 90}
    flown = Flown(load_config("cubesat", EXACT | changes))
    assert (flown.names.count("stopping_short"), flown.names.count("target_in_reach"), flown.concerns) == (
        2,
        1,
        [],
    )


def test_it_stops_where_the_way_is_barred_though_the_target_itself_could_be_held():
    """Both ends are at corners of the wheels' cube, and H is too long for the edge between them."""
    changes = {
        "wheels.layout": "orthogonal",
        "plant.initial_wheel_speed_rpm": [5500] * 3,
        "loop.duration_s": 100,
    }
    flown = Flown(
        load_config("cubesat", EXACT | changes | {"commands.1.point": {"axis": "z", "angle_deg": 90}})
    )
    assert flown.summary["final_rate_deg_s"] < 0.05 and flown.summary["peak_error_deg"] < 90.1
    assert "on the way there" in flown.summary["concerns"][1]["text"]


def test_a_tip_off_that_fits_only_a_corner_of_the_envelope_is_brought_to_rest():
    changes = {
        "wheels.layout": "orthogonal",
        "plant.initial_wheel_speed_rpm": 0,
        "commands": [{"detumble": True}],
    }
    one_wheel_deg_s = np.degrees(2.5e-5 * 6500 * np.pi / 30 / 0.042)
    changes |= {"plant.initial_rate_deg_s": [1.5 * one_wheel_deg_s, 0, 0], "loop.duration_s": 120}
    flown = Flown(load_config("cubesat", EXACT | changes))
    assert flown.summary["final_rate_deg_s"] < 0.05 and flown.concerns == []


def test_a_tumble_far_beyond_the_wheels_torque_loses_energy_until_it_spins_about_the_major_axis():
    changes = {"loop.rate_hz": 2, "loop.duration_s": 1500, "commands": [{"detumble": True}]}
    changes |= {"spacecraft.inertia_kg_m2": np.diag([40, 50, 20]).tolist(), "wheels.max_torque_nm": 0.1}
    changes |= {"plant.initial_wheel_speed_rpm": 0, "plant.initial_rate_deg_s": [40, 25, 30]}
    flown = Flown(load_config("pyramid", EXACT | changes))
    inertia_kg_m2, wheels = flown.config.true_inertia_kg_m2, flown.config.wheels
    momentum_nms = np.linalg.norm(inertia_kg_m2 @ np.radians([40, 25, 30]))
    held_nms = np.abs(wheels.spin_axes[:, 1]).sum() * 0.02 * RESTING_SHARE * 6000 * np.pi / 30
    slowest_deg_s = np.degrees((momentum_nms - held_nms) / inertia_kg_m2[1, 1])
    assert flown.summary["final_rate_deg_s"] == pytest.approx(slowest_deg_s, rel=0.1)


def two_wheels(craft, rate_hz, speeds_rpm, axis, angle_deg, duration_s, changes=None):
    commands = [{"wheel_off": 2}, {"wheel_off": 3}, {"point": {"axis": axis, "angle_deg": angle_deg}}]
    flight = {
        "loop.rate_hz": rate_hz,
        "loop.duration_s": duration_s,
        "commands": commands,
        "plant.faults": [],
    }
    flight["plant.initial_wheel_speed_rpm"] = [speeds_rpm[0], 0, 0, speeds_rpm[1]]
    return Flown(load_config(craft, flight | (changes or {})))


@pytest.mark.parametrize(
    ("craft", "rate_hz", "speeds_rpm", "duration_s"),
    [
        ("cubesat", 1, (3000, -4000), 600),
        ("cubesat", 2, (-2000, 5000), 600),
        ("pyramid", 1, (2500, -2500), 3000),
    ],
)
def test_two_laden_wheels_creep_to_the_target_without_a_tumble(craft, rate_hz, speeds_rpm, duration_s):
    flown = two_wheels(craft, rate_hz, speeds_rpm, [1, -1, 0], 15, duration_s)
    assert flown.summary["final_axis_error_deg"] < 0.2 and flown.summary["final_rate_deg_s"] < 0.05
    assert flown.rates_deg_s.max() < 5


def test_two_laden_wheels_rest_as_near_to_the_target_as_they_can():
    """At rest H lies in the wheels' plane, so the pointed axis z can come no nearer to H than to that plane."""
    flown = two_wheels("cubesat", 2, (3000, 3000), "y", 30, 600, EXACT)
    axes = flown.config.wheels.spin_axes
    along, normal = axes[0] + axes[3], np.cross(axes[0], axes[3])
    along, normal = along / np.linalg.norm(along), normal / np.linalg.norm(normal)
    target = Rotation.from_euler("y", 30, degrees=True).apply([0, 0, 1])
    least_deg = np.degrees(np.arcsin(abs(normal[2])) - np.arccos(abs(target @ along)))
    assert least_deg > 10 and flown.summary["final_axis_error_deg"] == pytest.approx(least_deg, abs=0.5)
    assert flown.summary["final_rate_deg_s"] < 0.05 and flown.names.count("pointing_given_up") == 1


def test_a_lone_wheel_on_a_principal_axis_still_takes_the_nutation_out():
    changes = {"wheels.layout": "orthogonal", "commands": [{"wheel_off": 2}, {"wheel_off": 3}]}
    changes |= {"plant.initial_wheel_speed_rpm": [1000, 0, 0], "plant.initial_rate_deg_s": [0, 2, 2]}
    flown = Flown(load_config("cubesat", EXACT | changes | {"loop.rate_hz": 5, "loop.duration_s": 900}))
    assert flown.summary["final_rate_deg_s"] < 0.25


def test_one_wheel_turns_the_body_until_it_can_hold_all_the_momentum():
    faults = [{"kind": "dead", "wheel": wheel, "at_s": 1} for wheel in (1, 2, 3)]
    changes = {
        "plant.faults": faults,
        "plant.initial_wheel_speed_rpm": [900, 300, -200, 500],
        "loop.duration_s": 350,
    }
    flown = Flown(load_config("cubesat", changes))
    assert flown.rates_deg_s.max() > 2 and flown.summary["final_rate_deg_s"] < 0.05


@pytest.mark.parametrize(
    ("name", "settled_s"), [("microsat", 20.63), ("dead_in_slew", 26.6), ("weak_then_friction", 23.3)]
)
def test_braking_is_smooth_and_costs_no_time(scenario, name, settled_s):
    """The times are those of a law that brakes along its curve at any price in chatter."""
    flown = Flown(scenario(name, {"loop.duration_s": 30}))
    settle_s = flown.summary["pointing"]["settle_time_s"]
    braking_nm = flown.torques_nm[flown.rates_deg_s.argmax() : round(100 * settle_s)]
    assert np.sqrt(np.mean(np.diff(braking_nm, axis=0) ** 2, axis=0)).max() < 0.015 * 0.2
    assert settle_s <= settled_s


@pytest.mark.parametrize(("target_deg_s", "caught"), [([0.3, 0.6, 0.8], True), ([0, 0, 2], False)])
def test_the_rate_limit_holds_on_a_moving_target(scenario, target_deg_s, caught):
    changes = {
        "commands.1.point.rate_deg_s": target_deg_s,
        "guidance.max_rate_deg_s": 1.5,
        "loop.rate_hz": 20,
    }
    flown = Flown(scenario("microsat", changes))
    assert flown.rates_deg_s.max() == pytest.approx(1.5, abs=0.02)
    assert (flown.concerns == []) == caught


def test_a_decision_that_is_pushed_to_and_fro_changes_only_a_few_times():
    decision = Decision(first_patience_s=1.0)
    changes = [tick for tick in range(10_000) if decide(decision, tick // 50 % 2 == 0, 0.125)]
    assert changes == [8, 66, 132]  # after 1, 2 and 4 s of a case that lasts 6 s
