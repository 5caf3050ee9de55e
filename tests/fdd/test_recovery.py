"""What is done about a fault."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fsw.ground.session import fly
from fsw.signals import Duty
from fsw.stage import Stage
from hil_configs import load_config

TARGET = Rotation.from_rotvec(np.radians(40) * np.array([1, 2, 3]) / np.sqrt(14))


def texts(flown):
    return [event.text for event in flown.named("diagnosis")]


def axis_errors_deg(flown):
    attitude = Rotation.from_quat(flown.summary["final_state"]["attitude_wxyz"], scalar_first=True)
    return np.degrees(np.arccos(np.clip(np.sum(attitude.as_matrix() * TARGET.as_matrix(), axis=0), -1, 1)))


def final_rate_deg_s(flown):
    return np.degrees(np.linalg.norm(flown.summary["final_state"]["rate_rad_s"]))


def test_a_weak_wheel_is_kept_and_a_second_fault_is_named(flight, scenario):
    faults = [fault.model_dump(exclude_none=True) for fault in scenario("weak_then_friction").plant.faults]
    flown = flight(*faults, hold=False, duration_s=120, sample=lambda loop: loop.rig.truth.motor_torque_nm[0])
    assert [(alarm["device"], alarm["kind"]) for alarm in flown.summary["alarms"]] == [
        ("wheel1", "effectiveness"),
        ("wheel4", "friction"),
    ]
    assert np.abs(flown.samples[1500:2000]).mean() > 0.03  # wheel 1 helps to brake the slew
    assert flown.context.wheel_use.duty[0] == Duty.COMPENSATED
    assert flown.final_error_deg < 0.005


def test_a_second_fault_on_the_same_wheel_is_sized_and_announced(flight):
    weak = {"kind": "effectiveness", "wheel": 1, "at_s": 4, "value": 0.5}
    flown = flight(weak, {"kind": "friction", "wheel": 1, "at_s": 20, "torque_nm": 0.01}, duration_s=30)
    assert flown.alarm["effectiveness"] == pytest.approx(0.5, abs=0.05)
    assert flown.alarm["friction_nm"] == pytest.approx(0.01, abs=0.002)
    assert [event.device for event in flown.named("friction_rising")] == ["wheel1"]


def test_friction_that_comes_and_goes_is_one_alarm_and_pointing_holds(flight):
    spells = [
        {"kind": "friction", "wheel": 2, "at_s": at_s, "until_s": at_s + 2, "torque_nm": 0.02}
        for at_s in (3, 7, 11, 15)
    ]
    flown = flight(*spells, duration_s=35)
    assert flown.alarm["device"] == "wheel2" and flown.alarm["cleared_at_s"] > 17
    assert flown.summary["pointing"]["peak_error_after_fault_deg"] < 0.01


def test_a_wheel_that_fights_is_switched_off(flight):
    flown = flight({"kind": "stuck", "wheel": 2, "at_s": 3, "torque_nm": 0.1}, duration_s=12)
    assert len(texts(flown)) == 1 and texts(flown)[0].startswith("wheel 2 stuck at +0.")
    assert texts(flown)[0].endswith(" N m: switched off")
    assert flown.loop.rig.truth.motor_torque_nm[1] == 0
    assert flown.summary["pointing"]["peak_error_after_fault_deg"] < 0.02


def test_a_wheel_that_runs_away_in_idle_mode_is_switched_off(flight):
    settings = {"commands": [{"idle": True}], "plant.initial_wheel_speed_rpm": [2500, -2500, 2500, -2500]}
    flown = flight(
        {"kind": "stuck", "wheel": 1, "at_s": 1, "torque_nm": 0.1}, duration_s=60, settings=settings
    )
    assert flown.summary["peak_wheel_speed_rpm"] < 3200


def test_a_wheel_that_no_switch_stops_is_cancelled_by_the_others(flight):
    fault = {"kind": "stuck", "wheel": 1, "at_s": 3, "torque_nm": 0.05, "survives_power_off": True}
    flown = flight(fault, duration_s=40)
    assert flown.alarm["bias_nm"] == pytest.approx(0.05, rel=0.1)
    assert "does not stop it" in texts(flown)[0] and flown.named("saturation_ahead")
    assert flown.final_error_deg < 0.005


@pytest.mark.parametrize("kind", ["tach_frozen", "silent", "reversed"])
@pytest.mark.parametrize("layout", ["pyramid", "orthogonal"])
def test_a_doubtful_wheel_is_flown_only_if_it_is_needed(flight, kind, layout):
    settings = {"wheels.layout": layout, "plant.initial_wheel_speed_rpm": 300}
    flown = flight({"kind": kind, "wheel": 3, "at_s": 3}, hold=False, duration_s=70, settings=settings)
    assert flown.alarm["kind"] == kind
    assert flown.context.wheel_use.power[2] == (layout == "orthogonal")
    assert flown.final_error_deg < 0.005


@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "dead"},
        {"kind": "stuck", "torque_nm": 0.03},
        {"kind": "seized"},
        {"kind": "tach_frozen"},
        {"kind": "silent"},
    ],
    ids=lambda fault: fault["kind"],
)
def test_a_wheel_that_recovers_is_readmitted(flight, fault):
    flown = flight(fault | {"wheel": 2, "at_s": 2, "until_s": 10}, duration_s=25)
    assert flown.alarm["kind"] == fault["kind"] and flown.alarm["cleared_at_s"] > 10
    assert texts(flown)[-1] == "wheel 2 is well again: readmitted"
    assert flown.context.wheel_use.duty[1] == Duty.IN_USE


def test_a_wheel_that_keeps_relapsing_is_retired_until_it_is_readmitted_by_command(flight):
    faults = [
        {"kind": "stuck", "wheel": 2, "torque_nm": 0.03, "at_s": 2 + 15 * n, "until_s": 8 + 15 * n}
        for n in range(4)
    ]
    settings = {
        "recovery.max_readmissions": 2,
        "recovery.retest_s": 4,
        "commands": [{"at_s": 70, "readmit": 2}],
    }
    flown = flight(*faults, duration_s=75, settings=settings, sample=lambda loop: loop.rig.commands.power[1])
    assert len(flown.summary["alarms"]) == 3
    assert "until it is readmitted by command" in texts(flown)[-1]
    assert not any(flown.samples[3600:7000]) and all(flown.samples[7001:])


def test_an_operator_can_switch_a_wheel_off(flight):
    flown = flight(
        settings={"commands": [{"at_s": 1, "wheel_off": 3}]}, sample=lambda loop: loop.rig.commands.power[2]
    )
    assert all(flown.samples[:100]) and not any(flown.samples[100:])
    assert flown.summary["alarms"] == [] and flown.final_error_deg < 0.005


def test_a_standby_wheel_is_switched_on_by_the_first_alarm(flight):
    flown = flight(
        {"kind": "dead", "wheel": 1, "at_s": 3},
        hold=False,
        duration_s=60,
        settings={"wheels.standby": [4]},
        sample=lambda loop: loop.rig.commands.power[3],
    )
    assert flown.samples.index(1) == round(100 * flown.alarm["at_s"])
    assert flown.final_error_deg < 0.005


def test_a_retired_wheel_is_called_back_when_the_others_run_out_of_room(flight):
    gaps = [{"kind": "silent", "wheel": 2, "at_s": at_s, "until_s": at_s + 1} for at_s in (1, 4, 7, 10)]
    settings = {
        "plant.disturbance_nm": [0, 0, 0.1],
        "plant.initial_wheel_speed_rpm": 1500,
        "loop.rate_hz": 20,
    }
    flown = flight(*gaps, duration_s=130, settings=settings)
    (retired,), (recalled,) = flown.named("wheel_retired"), flown.named("wheel_recalled")
    assert retired.time_s < 12 and recalled.time_s > 20
    assert flown.context.wheel_use.lost_axes == 0 and flown.final_error_deg < 0.005


def test_a_wheel_that_an_operator_switched_off_is_not_called_back(flight):
    settings = {"commands": [{"wheel_off": 3}]}
    flown = flight(
        {"kind": "stuck", "wheel": 1, "at_s": 2, "torque_nm": 0.05}, duration_s=15, settings=settings
    )
    assert flown.summary["final_mode"] == "degraded" and not flown.context.wheel_use.power[2]


@pytest.mark.parametrize("wanted", [False, True])
def test_a_retest_that_would_break_a_fine_hold_waits_until_the_wheel_is_wanted(flight, wanted):
    stuck = {"kind": "stuck", "wheel": 2, "at_s": 5, "until_s": 100, "torque_nm": 0.15}
    settings = {"loop.rate_hz": 1, "commands": [{"at_s": 200, "wheel_off": 4}] * wanted}
    flown = flight(stuck, duration_s=900, settings=settings, sample=lambda loop: loop.rig.commands.power[1])
    assert not any(flown.samples[100:200])
    assert flown.samples[-1] == wanted and flown.summary["final_mode"] == "point"


@pytest.mark.parametrize(
    ("layout", "rate_hz", "speeds_rpm", "fault"),
    [
        ("orthogonal", 5, [300, 200, 2200], {"kind": "bias", "torque_nm": -4e-4}),
        ("orthogonal", 1, [1000, -2000, 3000], {"kind": "bias", "torque_nm": 2e-4}),
        ("pyramid", 2, [4500, 4000, 4800, 4400], {"kind": "silent"}),
        ("pyramid", 1, [-4000, -4100, -4000, 1000], {"kind": "friction", "torque_nm": 3e-4}),
        ("pyramid", 20, [4500, 4000, 4800, 4400], {"kind": "silent"}),
    ],
)
def test_recovery_does_no_worse_than_no_detector(layout, rate_hz, speeds_rpm, fault):
    changes = {"wheels.layout": layout, "plant.initial_wheel_speed_rpm": speeds_rpm, "commands": []}
    changes |= {
        "loop.rate_hz": rate_hz,
        "loop.duration_s": 250,
        "plant.faults": [fault | {"wheel": 3, "at_s": 60}],
    }
    diagnosed, blind = (
        fly(load_config("cubesat", changes | {"fdd.kind": kind}), in_process=True)
        for kind in ("momentum", "none")
    )
    peak_deg, blind_deg = (run["pointing"]["peak_error_after_fault_deg"] for run in (diagnosed, blind))
    assert diagnosed["alarms"] and peak_deg <= 1.25 * blind_deg + 0.05


def test_a_motor_stuck_at_its_drag_is_left_on_while_the_others_have_no_room():
    changes = {
        "commands": [],
        "plant.initial_wheel_speed_rpm": [-4800, -400, -300, -4300],
        "loop.duration_s": 200,
    }
    changes["plant.faults"] = [{"kind": "stuck", "wheel": 1, "at_s": 10, "torque_nm": -6e-5}]
    summary = fly(load_config("cubesat", changes), in_process=True)
    assert [alarm["kind"] for alarm in summary["alarms"]] == ["stuck"]
    assert summary["pointing"]["peak_error_after_fault_deg"] < 0.3 and summary["concerns"] == []


def test_retests_let_a_stuck_rotor_run_down_while_an_axis_is_lost(flight):
    stuck = {"kind": "stuck", "wheel": 1, "at_s": 5, "torque_nm": 0.1}
    flown = flight(
        stuck,
        duration_s=3000,
        settings={"loop.rate_hz": 2, "commands": [{"wheel_off": 2}]},
        sample=lambda loop: (loop.step.context.wheel_use.duty[0], loop.rig.truth.wheel_speed_rad_s[0]),
    )
    duties, speeds_rad_s = np.transpose(flown.samples)
    retests = np.flatnonzero((duties[1:] == Duty.UNDER_TEST) & (duties[:-1] == Duty.SET_ASIDE))
    assert len(retests) >= 3 and np.all(np.diff(speeds_rad_s[retests[:3]]) < 0)


@pytest.mark.parametrize("outside_nm", [0, 1e-3])
def test_the_predicted_speed_of_a_silent_wheel_does_not_drift(flight, outside_nm):
    settings = {"loop.rate_hz": 5, "wheels.layout": "orthogonal", "plant.initial_wheel_speed_rpm": 2000}
    flown = flight(
        {"kind": "silent", "wheel": 3, "at_s": 900},
        {"kind": "friction", "wheel": 3, "at_s": 910, "torque_nm": 0.002},
        duration_s=2900,
        settings=settings | {"plant.disturbance_nm": [0, 0, outside_nm]},
    )
    error_rad_s = flown.context.wheel_use.speed_rad_s[2] - flown.loop.rig.truth.wheel_speed_rad_s[2]
    assert abs(error_rad_s) < 20  # the unseen friction alone is worth 200 rad/s


def test_a_soft_loop_frees_wheels_that_stick_at_zero_speed():
    errors_deg = [
        fly(
            load_config("cubesat", {"loop.rate_hz": 1, "loop.duration_s": 400, "plant.seed": seed}),
            in_process=True,
        )["pointing"]["final_error_deg"]
        for seed in range(11, 19)
    ]
    assert np.mean(errors_deg) < 0.3


def test_a_torque_that_takes_hours_to_fill_the_wheels_is_warned_of_in_time():
    changes = {"commands": [], "plant.faults": [], "plant.disturbance_nm": [0, 0, 2e-6], "loop.rate_hz": 2}
    config = load_config(
        "cubesat", changes | {"plant.initial_wheel_speed_rpm": 5000, "loop.duration_s": 4000}
    )
    room_nms = 4 / np.sqrt(3) * 2.5e-5 * (0.95 * 6500 - 5000) * np.pi / 30
    events = fly(config, in_process=True)["events"]
    assert events["saturation_ahead"]["first_s"] == pytest.approx(room_nms / 2e-6 - 600, abs=120)


def two_dead(first, second):
    return {"kind": "dead", "wheel": first, "at_s": 0.3}, {"kind": "dead", "wheel": second, "at_s": 1.5}


@pytest.mark.parametrize(
    ("dead", "wanted", "pointed"), [((1, 2), "z", 2), ((1, 2), "y", 1), ((2, 4), "z", 0)]
)
def test_two_wheels_point_one_axis_and_come_to_rest(flight, dead, wanted, pointed):
    settings = {"recovery.pointed_axis": wanted, "plant.initial_wheel_speed_rpm": [100, -100, 100, -100]}
    flown = flight(*two_dead(*dead), hold=False, duration_s=350, settings=settings)
    assert flown.summary["final_mode"] == "degraded"
    assert axis_errors_deg(flown)[pointed] < 0.01 and final_rate_deg_s(flown) < 0.02
    (event,) = flown.named("pointing_reduced")
    assert f"axis {'xyz'[pointed]} pointed" in event.text
    assert ("cannot point" in event.text) == ("xyz"[pointed] != wanted)


def test_two_wheels_give_up_some_pointing_to_stop_a_roll(flight):
    settings = {
        "plant.initial_wheel_speed_rpm": [300, 300, 500, 600],
        "plant.friction_scale": [1.5, 1.5, 1, 1],
    }
    flown = flight(*two_dead(1, 2), hold=False, duration_s=500, settings=settings)
    (event,) = flown.named("pointing_given_up")
    assert axis_errors_deg(flown)[2] == pytest.approx(event.data["tilt_deg"], abs=5)
    assert final_rate_deg_s(flown) < 0.02


def test_rising_friction_is_warned_of_before_it_is_a_fault(flight):
    flown = flight(
        {"kind": "friction", "wheel": 3, "at_s": 5, "ramp_s": 300, "torque_nm": 0.01}, duration_s=200
    )
    (warning,) = flown.named("friction_rising")
    assert (
        (flown.alarm["device"], flown.alarm["kind"]) == (warning.device, "friction") == ("wheel3", "friction")
    )
    assert warning.time_s < flown.alarm["at_s"] - 20


def test_the_time_left_to_saturation_comes_true(flight):
    settings = {"plant.disturbance_nm": [0, 0, 0.1], "plant.initial_wheel_speed_rpm": 3000}
    flown = flight(duration_s=160, settings=settings, sample=lambda loop: loop.rig.truth.rate_rad_s[2])
    saturated_s = np.argmax(np.abs(flown.samples) > 1e-3) / 100
    warning = flown.named("saturation_ahead")[0]
    assert warning.time_s < 20
    assert warning.time_s + warning.data["time_left_s"] == pytest.approx(saturated_s, rel=0.05)
    assert warning.data["torque_nm"] == pytest.approx([0, 0, 0.1], abs=0.005)


class Oracle(Stage):
    """A user's own detector, which is simply told."""

    def update(self):
        if self.context.tick.count == 301:
            self.context.diagnose(2, "effectiveness", effectiveness=0.5)
            self.context.diagnose(3, "dead")


def test_recovery_acts_on_any_detector(flight, monkeypatch):
    monkeypatch.setattr("fsw.fdd.none.NoDetector", Oracle)
    faults = (
        {"kind": "effectiveness", "wheel": 2, "at_s": 3, "value": 0.5},
        {"kind": "dead", "wheel": 3, "at_s": 3},
    )
    flown = flight(*faults, hold=False, duration_s=60, settings={"fdd.kind": "none"})
    assert texts(flown) == [
        "wheel 2 delivers 50 % of its command: compensated and kept",
        "wheel 3 dead: switched off",
    ]
    assert flown.context.wheel_use.effectiveness.tolist() == [1, 0.5, 0, 1]
    assert flown.final_error_deg < 0.005


def test_holding_the_start_is_as_smooth_as_holding_a_commanded_attitude(flight):
    def demand_rms(commands):
        flown = flight(
            duration_s=10,
            settings={"commands": commands},
            sample=lambda loop: loop.step.context.demand.torque_nm.copy(),
        )
        return np.sqrt(np.mean(np.square(flown.samples[100:])))

    assert demand_rms([]) < 1.1 * demand_rms([{"point": {"attitude_wxyz": [1, 0, 0, 0]}}])
