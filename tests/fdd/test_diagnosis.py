"""Each kind of fault is found, named and sized. The plant's fault schedule is the expected answer."""

import statistics

import numpy as np
import pytest

MOTOR_FAULTS = [
    {"kind": "effectiveness", "value": 0.4},
    {"kind": "bias", "torque_nm": 0.02},
    {"kind": "bias", "torque_nm": -0.02},
    {"kind": "stuck", "torque_nm": -0.03},
    {"kind": "dead"},
    {"kind": "friction", "torque_nm": 0.02},
    {"kind": "reversed"},
    {"kind": "tach_frozen"},
    {"kind": "silent"},
]
NO_NOISE = {"wheels.speed_noise_rpm": 0, "imu.gyro_noise_deg_s": 0, "imu.attitude_noise_deg": 0}
SITUATIONS = {
    "hold": {},
    "slew": {"hold": False},
    "no noise": {"hold": False, "settings": NO_NOISE},
    "three wheels": {"settings": {"wheels.layout": "orthogonal", "plant.initial_wheel_speed_rpm": 500}},
    "sixteen wheels": {"hold": False, "settings": {"wheels.count": 16, "plant.initial_wheel_speed_rpm": 400}},
    "late motors": {"hold": False, "settings": {"plant.command_delay_s": 0.03, "plant.motor_lag_s": 0.02}},
}


def assert_named(alarm, fault):
    assert (alarm["device"], alarm["kind"]) == (f"wheel{fault['wheel']}", fault["kind"])
    if fault["kind"] == "effectiveness":
        assert alarm["effectiveness"] == pytest.approx(fault["value"], abs=0.05)
    elif fault["kind"] == "friction":
        assert alarm["friction_nm"] == pytest.approx(fault["torque_nm"], abs=0.003, rel=0.05)
    elif "torque_nm" in fault:
        assert alarm["bias_nm"] == pytest.approx(fault["torque_nm"], rel=0.1)


@pytest.mark.parametrize("situation", SITUATIONS)
@pytest.mark.parametrize("fault", MOTOR_FAULTS, ids=lambda fault: fault["kind"])
def test_a_fault_is_named_and_sized(flight, fault, situation):
    fault = fault | {"wheel": 1, "at_s": 4}
    # With sixteen wheels this one crawls through zero speed until 8 s, where a tachometer is not believed, and
    # a fault of 10 % waits for the slew to end.
    crawls = situation == "sixteen wheels" and fault["kind"] in ("bias", "friction")
    alarm = flight(fault, duration_s=30 if crawls else 14, **SITUATIONS[situation]).alarm
    assert 4 <= alarm["at_s"] < (21 if crawls else 9) and alarm["kind"] == fault["kind"]
    assert_named(alarm, fault)


@pytest.mark.parametrize("fault", MOTOR_FAULTS[:7], ids=lambda fault: fault["kind"])
def test_a_ramped_fault_ends_with_its_final_name_and_size(flight, fault):
    fault = fault | {"wheel": 3, "at_s": 4, "ramp_s": 15}
    assert_named(flight(fault, duration_s=55).alarm, fault)


def test_a_smaller_torque_limit_is_not_taken_for_lost_effectiveness(flight):
    flown = flight({"kind": "limit", "wheel": 1, "at_s": 2, "value": 0.3}, hold=False, duration_s=45)
    assert flown.alarm["kind"] == "limit"
    assert flown.alarm["limit_nm"] == pytest.approx(0.3 * 0.2, abs=0.003)
    assert flown.final_error_deg < 0.005


@pytest.mark.parametrize("timing", [{"at_s": 0}, {"at_s": 3}, {"at_s": 3, "ramp_s": 2}])
def test_a_seized_bearing(flight, timing):
    assert flight({"kind": "seized", "wheel": 2} | timing).alarm["kind"] == "seized"


@pytest.mark.parametrize("kind", ["dead", "seized"])
def test_a_rotor_that_never_turned_is_not_guessed_at(flight, kind):
    at_rest = {"plant.initial_wheel_speed_rpm": 0}
    alarm = flight({"kind": kind, "wheel": 1, "at_s": 0}, hold=False, settings=at_rest).alarm
    assert (alarm["device"], alarm["kind"], alarm["effectiveness"]) == ("wheel1", "unknown", 0)
    assert alarm["at_s"] < 0.8  # a Hall tachometer that nobody stated would have shown an edge by then


def test_friction_that_stops_the_rotor_at_once_is_still_named(flight):
    fault = {"kind": "friction", "wheel": 1, "at_s": 2, "torque_nm": 0.09}
    assert_named(flight(fault, duration_s=12, settings={"plant.initial_wheel_speed_rpm": 20}).alarm, fault)


def test_the_stated_sigma_matches_the_scatter_of_the_sizes(flight):
    fault = {"kind": "stuck", "wheel": 2, "at_s": 4, "torque_nm": 0.05}
    alarms = [flight(fault, duration_s=12, settings={"plant.seed": seed}).alarm for seed in range(30)]
    scores = [(alarm["bias_nm"] - 0.05) / alarm["bias_sigma_nm"] for alarm in alarms]
    assert 0.4 < np.sqrt(np.mean(np.square(scores))) < 1.5


@pytest.mark.parametrize(("step_nm", "noise_limit_s"), [(0.02, 0.144), (0.05, 0.078)])
def test_the_delay_is_within_twice_the_noise_limit(flight, step_nm, noise_limit_s):
    fault = {"kind": "bias", "wheel": 2, "at_s": 4, "torque_nm": step_nm}
    delays_s = [
        flight(fault, duration_s=5, settings={"plant.seed": seed}).alarm["at_s"] - 4 for seed in range(11)
    ]
    assert 0.5 * noise_limit_s < statistics.median(delays_s) < 2 * noise_limit_s


def test_the_gyro_tells_a_frozen_tachometer_from_a_dead_motor_when_both_read_constant(flight):
    ideal = NO_NOISE | {"wheels.coulomb_friction_nm": 0, "wheels.viscous_friction_nm_s": 0}
    coarse = ideal | {"wheels.speed_resolution_rpm": 1}
    for kind in ("tach_frozen", "dead"):
        assert (
            flight({"kind": kind, "wheel": 1, "at_s": 2}, hold=False, settings=coarse).alarm["kind"] == kind
        )


def test_a_periodic_probe_finds_a_wheel_that_died_with_nothing_to_do(flight):
    fault = {"kind": "dead", "wheel": 4, "at_s": 1}
    idle = {"wheels.coulomb_friction_nm": 0, "wheels.viscous_friction_nm_s": 0} | NO_NOISE
    assert flight(fault, settings=idle).summary["alarms"] == []
    probed = flight(fault, settings=idle | {"fdd.probe_period_s": 10})
    assert (probed.alarm["device"], probed.alarm["kind"]) == ("wheel4", "dead")
    assert probed.summary["pointing"]["peak_error_after_fault_deg"] < 0.01


def test_open_loop_commands_are_watched_but_never_probed(flight):
    torques_nm = [0.05, -0.03, 0.02, 0.04]
    flown = flight(
        {"kind": "effectiveness", "wheel": 1, "at_s": 2, "value": 0.5},
        duration_s=10,
        settings={"commands": [{"wheel_torque_nm": torques_nm}]},
        sample=lambda loop: loop.rig.commands.torque_nm.tolist(),
    )
    assert all(sent == torques_nm for sent in flown.samples)
    # One steady command cannot tell lost effectiveness from a bias or from friction.
    assert (flown.alarm["device"], flown.alarm["kind"]) == ("wheel1", "unknown")


@pytest.mark.parametrize("estimator", ["mekf", "none"])
def test_a_gyro_bias_is_an_alarm_on_the_imu_alone(flight, estimator):
    fault = {"kind": "gyro_bias", "at_s": 5, "rate_deg_s": [0.05, 0, -0.02]}
    alarm = flight(fault, settings={"estimator.kind": estimator}).alarm
    assert (alarm["device"], alarm["kind"]) == ("imu", "gyro_bias")
    assert alarm["at_s"] < 6
    assert alarm["rate_deg_s"] == pytest.approx([0.05, 0, -0.02], abs=0.003)


def test_imu_alarms_clear(flight):
    for fault in ({"kind": "attitude_lost"}, {"kind": "gyro_bias", "rate_deg_s": 0.5}):
        alarm = flight(fault | {"at_s": 2, "until_s": 8}, duration_s=25).alarm
        assert (alarm["device"], alarm["kind"]) == ("imu", fault["kind"])
        assert alarm["cleared_at_s"] >= 8
