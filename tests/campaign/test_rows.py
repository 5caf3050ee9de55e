"""A row's figures, against scripted diagnoses and torques that can be worked out by hand."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.transform import Rotation

from fsw.ground.campaign.capacity import capacity_used
from fsw.ground.campaign.columns import full_row
from fsw.ground.campaign.dispersions import draw_run
from fsw.ground.campaign.report import make_report
from fsw.ground.campaign.row import fly_row, noise_limit_s
from fsw.ground.campaign.statistics import hourly_rate, proportion, quantile
from hil_configs import load_config, make_config
from hil_configs.loader import config_tables
from hil_configs.schema.faults import COMMON_FAULTS


@pytest.fixture
def row(short, own_stages):
    """Wheel 2 is told to give 0.04 N m, a fifth of its limit, and the fault starts at 1 s."""

    def fly(fault, script=(), **overrides):
        changes = {
            "commands": [{"wheel_torque_nm": [0, 0.04, 0, 0]}],
            "plant.faults": [{"wheel": 2, "at_s": 1, **fault}],
            "fdd": {"kind": "own_stages:Scripted", "options": {"script": list(script)}},
        }
        return full_row(run=1, **fly_row(config_tables(short()), changes | overrides))

    return fly


@pytest.mark.parametrize(
    ("fault", "share"),
    [
        ({"kind": "effectiveness", "value": 0.6}, 0.08),
        ({"kind": "effectiveness", "value": 0.9}, 0.02),
        ({"kind": "bias", "torque_nm": -0.03}, 0.15),
        ({"kind": "stuck", "torque_nm": 0.04}, 0),
        ({"kind": "stuck", "torque_nm": -0.02}, 0.3),
        ({"kind": "dead"}, 0.2),
        ({"kind": "dead", "direction": 1}, 0.2),
        ({"kind": "dead", "direction": -1}, 0),
        ({"kind": "limit", "value": 0.05}, 0.15),
        ({"kind": "limit", "value": 0.5}, 0),
        ({"kind": "friction", "torque_nm": 0.01}, 0.05),
        ({"kind": "reversed"}, 0.4),
        ({"kind": "tach_frozen"}, 0),
    ],
)
def test_the_torque_change_is_what_the_fault_did_to_the_command(row, fault, share):
    flown = row(fault)
    assert flown["torque_change_share"] == pytest.approx(share, abs=1e-12)
    assert (flown["significant_after_s"] is not None) == (share >= 0.05)
    assert flown["step_nm"] == (pytest.approx(0.2 * share) if share else None)


def test_a_ramp_is_no_step_and_counts_once_it_is_large(row):
    flown = row({"kind": "bias", "torque_nm": 0.02, "ramp_s": 1.0})
    assert flown["step_nm"] is flown["noise_limit_s"] is None
    assert flown["significant_after_s"] == pytest.approx(0.45, abs=0.011)  # the window is centred on 0.5 s


def test_what_follows_the_alarm_does_not_make_a_fault_large(row):
    commands = [{"wheel_torque_nm": [0, 0.002, 0, 0]}, {"at_s": 2, "wheel_torque_nm": [0, 0.2, 0, 0]}]
    found = row({"kind": "dead"}, [[1.5, "wheel2", "dead", 0, 0]], commands=commands)
    missed = row({"kind": "dead"}, commands=commands)
    assert (found["torque_change_share"], missed["torque_change_share"]) == pytest.approx((0.01, 1))


def test_a_diagnosis_is_timed_and_sized(row):
    script = [
        [1.05, "wheel2", "bias", 1, 0],
        [1.5, "wheel2", "stuck", 0, 0.1],
        [2.25, "wheel2", "bias", 1, 0.047],
    ]
    flown = row({"kind": "bias", "torque_nm": 0.05}, script)
    assert flown["right_device"] and flown["diagnosed_kind"] == "bias"
    assert (flown["delay_s"], flown["right_kind_after_s"]) == pytest.approx((0.05, 1.25))
    assert (flown["bias_error_nm"], flown["step_nm"]) == pytest.approx((-0.003, 0.05))
    assert flown["noise_limit_s"] == pytest.approx(0.08, abs=0.005)


def test_blaming_another_wheel_too_is_not_right(row):
    script = [[0.5, "wheel1", "dead", 0, 0], [1.2, "wheel2", "dead", 0, 0], [1.3, "wheel3", "dead", 0, 0]]
    flown = row({"kind": "dead"}, script)
    assert not flown["right_device"]
    assert (flown["false_alarms"], flown["healthy_false_alarms"], flown["healthy_s"]) == (2, 1, 1)


def test_the_noise_limit_is_where_a_fitted_ramp_reaches_six_sigma():
    period_s, noise_nms, step_nm = 0.01, 1e-3, 1e-4
    ramp_nms = step_nm * period_s * np.arange(10_000)
    ticks = np.argmax(np.sqrt(np.cumsum(ramp_nms**2)) >= 6 * noise_nms)
    assert noise_limit_s(period_s, noise_nms, step_nm) == pytest.approx(ticks * period_s, rel=0.01)
    assert noise_limit_s(period_s, 0, step_nm) == period_s


def test_capacity_is_judged_at_the_target(short):
    def used(target, **wheels):
        config = short({"wheels.layout": "orthogonal_plus_skew", "commands": [{"point": target}], **wheels})
        speeds = np.array([3000, 3000, 0, 0]) * math.pi / 30
        state = {"attitude_wxyz": [1, 0, 0, 0], "rate_rad_s": [0, 0, 0], "wheel_speed_rad_s": speeds}
        return capacity_used(config, state, lost_wheel=4)

    assert used({"axis": "z", "angle_deg": 0}) == pytest.approx(0.5)
    assert used({"axis": "z", "angle_deg": 45}) == pytest.approx(0.5 * math.sqrt(2))
    three = short({"wheels.layout": "orthogonal", "plant.initial_wheel_speed_rpm": 0})
    assert capacity_used(three, {}, lost_wheel=1) == math.inf


@pytest.mark.parametrize("name", ["pyramid", "cubesat", "six_wheels"])
def test_draws_fill_their_ranges_on_any_spacecraft(name):
    config = load_config(name)
    runs = [make_config(config, draw_run(config, 3, run)) for run in range(1, 201)]
    nominal = np.linalg.eigvalsh(config.spacecraft.inertia_kg_m2)
    starts = Rotation.from_quat([np.roll(run.plant.initial_attitude_wxyz, -1) for run in runs])
    targets = Rotation.from_quat([np.roll(run.commands[0].point.target_wxyz, -1) for run in runs])
    faults = [run.plant.faults[0] for run in runs]
    for values, low, high in [
        ([np.linalg.eigvalsh(run.true_inertia_kg_m2)[0] / nominal[0] for run in runs], 0.9, 1.1),
        ([run.plant.friction_scale for run in runs], 0.5, 1.5),
        ([run.plant.misalignment_deg for run in runs], 0, 2),
        (np.degrees((starts.inv() * targets).magnitude()), 10, 60),
        ([fault.at_s / config.loop.duration_s for fault in faults], 0.02, 0.5),
        ([abs(f.torque_nm) / config.wheels.max_torque_nm for f in faults if f.torque_nm], 0.02, 0.5),
    ]:
        margin = 0.2 * (high - low)
        assert low <= np.min(values) < low + margin and high - margin < np.max(values) <= high
    assert {fault.kind for fault in faults} == set(COMMON_FAULTS)
    assert {fault.wheel for fault in faults} == {None, *range(1, config.wheels.wheel_count + 1)}
    assert all(run.flight() == config.flight() for run in runs)


def test_expectations_of_the_files_own_fault_go_with_it(short):
    config = short({"expect": {"alarms": ["wheel2"], "missed_faults": 0, "false_alarms": 0}})
    assert make_config(config, draw_run(config, 0, 1)).expect.model_dump(exclude_none=True) == {
        "false_alarms": 0
    }
    kept = make_config(config, {"campaign.disperse": ["inertia"]})
    assert make_config(kept, draw_run(kept, 0, 1)).expect == config.expect


def test_one_dispersion_less_leaves_the_other_draws(short):
    everything = draw_run(short(), 1, 7)
    some = draw_run(short({"campaign.disperse": ["friction", "fault"]}), 1, 7)
    assert some == {key: everything[key] for key in ("plant.seed", "plant.friction_scale", "plant.faults")}
    assert draw_run(short(), 7, 1)["plant.seed"] != everything["plant.seed"]


@pytest.mark.parametrize(("count", "total"), [(0, 20), (7, 20), (20, 20), (990, 1000)])
def test_intervals_agree_with_scipy(count, total):
    share = proportion([True] * count + [False] * (total - count))
    assert (share["low"], share["high"]) == pytest.approx(stats.binomtest(count, total).proportion_ci())

    rate = hourly_rate(count, 50)
    assert stats.poisson.cdf(count, 50 * rate["high"]) == pytest.approx(0.025)
    assert (
        rate["low"] == 0
        if count == 0
        else stats.poisson.sf(count - 1, 50 * rate["low"]) == pytest.approx(0.025)
    )

    values = np.random.default_rng(count).random(total)
    median = quantile(values, 0.5)
    assert (median["low"], median["high"]) == tuple(stats.quantile_test(values, p=0.5).confidence_interval())


def test_a_missed_fault_counts_as_the_slowest_and_a_crash_as_a_miss():
    fault = {"fault_kind": "bias", "fault_size": 0.1, "torque_limit_nm": 0.2, "significant_after_s": 0.0}
    found = {
        "outcome": "ok",
        "right_device": True,
        "diagnosed_kind": "bias",
        "final_error_deg": 0.001,
        **fault,
    }
    rows = [
        full_row(run=1, delay_s=0.1, right_kind_after_s=19.0, bias_error_nm=0.009, **found),
        full_row(run=2, delay_s=0.3, right_kind_after_s=21.0, bias_error_nm=-0.011, **found),
        full_row(run=3, delay_s=0.5, capacity_sufficed=False, **found),
        full_row(run=4, outcome="ok", right_device=False, final_error_deg=0.02, **fault),
        full_row(run=5, outcome="crashed", fault_kind="dead"),
        full_row(run=6, outcome="ok", final_error_deg=0.001, healthy_s=7200),
    ]
    report = make_report(rows)
    faults, pointing = report["significant_faults"], report["pointing"]
    counts = [
        (faults[key]["count"], faults[key]["of"])
        for key in ("right_device", "right_kind_in_time", "bias_right")
    ]
    assert counts == [(3, 5), (1, 5), (1, 4)]
    assert (faults["median_delay_s"]["value"], faults["p95_delay_s"]["value"]) == (0.5, None)
    assert (pointing["pointed_after_wheel_fault"]["value"], pointing["short_of_capacity"]) == (0.5, 1)
    assert report["confusion"] == {"bias": {"bias": 3, "none": 1}, "dead": {"none": 1}}
    assert report["false_alarms"]["per_healthy_hour"]["hours"] == 2
    assert [entry["run"] for entry in report["to_look_at"]] == [2, 3, 4, 5]
