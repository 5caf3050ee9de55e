"""The rate controller and the reference governor, flown by the loop."""

import json
import math
import time
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from drivers.runtime.kernel import bind
from fsw.ground import planner, session
from fsw.ground.replay import replay
from fsw.ground.reproduce.history import fly_recorded
from fsw.ground.reproduce.moradi_2017 import MILDER_FAULTS, cost
from fsw.guidance.governor import Governor
from fsw.guidance.governor.spline import Spline, evaluate
from fsw.loop import Watcher
from fsw.step import FlightStep
from hil_configs import ConfigError, load_config, make_config
from hil_configs.schema.commands import Command

SAMPLE = Path(__file__).parent.parent / "samples" / "plan-command-v1.json"
ONE_PLAN = {"guidance.governor.replan_every_s": 0}
PAPER = {"guidance.governor.mode": "paper"}


def left_deg_s(summary):
    return math.degrees(math.hypot(*summary["final_state"]["rate_rad_s"]))


def named(run, name):
    return [event for event in run.events if event.name == name]


def test_the_law_makes_each_rate_decay_at_its_own_gain():
    gains = [0.1, 0.2, 0.05]
    healthy = {"guidance.kind": "step", "plant.faults": [], "loop.rate_hz": 100, "loop.duration_s": 20}
    run = fly_recorded("moradi_2017", healthy | {"controller.rate.gain_per_s": gains})
    expected = np.radians([10, -10, 5]) * np.exp(-np.outer(run.time_s, gains))
    assert run["truth.rate_rad_s"] == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize("name", ["pyramid", "cubesat", "six_wheels"])
@pytest.mark.parametrize("guidance", ["slew", "governor"])
def test_the_kind_alone_gives_a_loop_that_points(name, guidance):
    run = fly_recorded(
        name, {"controller.kind": "rate", "guidance.kind": guidance, "plant.faults": []}, every=999
    )
    assert run.summary["pointing"]["final_error_deg"] < 0.05
    assert run.summary["false_alarms"] == 0


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"controller.rate.gain_per_s": 20}, "gain_per_s.*keep it under 7"),
        ({"controller.rate.attitude_gain_per_s": 1}, "attitude_gain_per_s"),
        ({"controller.kind": "tracking"}, 'controller.kind = "rate"'),
        ({"spacecraft.inertia_kg_m2": np.diag([449.5] * 3).tolist()}, "symmetric about"),
        ({"spacecraft.inertia_kg_m2": np.diag([300, 300, 500]).tolist()}, "symmetric about"),
        ({"guidance.governor.diagnosis.limit_share": [1, 0.01]}, "2 values for 3 wheels"),
        ({"guidance.governor.diagnosis": None, **PAPER}, "give its diagnosis"),
    ],
)
def test_what_cannot_work_is_refused(overrides, message):
    with pytest.raises(ConfigError, match=message):
        fly_recorded("moradi_2017", overrides)


@pytest.mark.parametrize(("settle_s", "kept"), [(180, 10), (100, 10), (99, 9), (12, 1)])
def test_the_spline_is_scipys(settle_s, kept):
    knots, spline = np.random.default_rng(0).normal(size=(10, 3)), Spline()
    spline.fit(5, 10, settle_s, knots)
    ends = ("natural", "clamped")
    theirs = CubicSpline([*range(5, 5 + 10 * kept, 10), settle_s], [*knots[:kept], [0, 0, 0]], bc_type=ends)
    ours = bind(evaluate, spline)
    for time_s in np.linspace(5, settle_s + 20, 97):
        expected = [theirs(min(time_s, settle_s), order) for order in (0, 1)]
        assert np.array(ours(time_s)) == pytest.approx(np.array(expected), abs=1e-12)


def test_only_the_worst_case_plan_reaches_rest_and_the_plant_agrees_with_its_cost():
    run = fly_recorded("moradi_2017", PAPER)
    assert left_deg_s(run.summary) <= 0.01 and cost(run) <= 760
    assert named(run, "plan_taken")[0].data["cost"] == pytest.approx(cost(run), rel=1e-4)
    trusting = {"guidance.governor.diagnosis.worst_share": 1, "guidance.governor.diagnosis.worst_delay_s": 0}
    for overrides in (PAPER | trusting, {"guidance.kind": "step"}):
        assert left_deg_s(fly_recorded("moradi_2017", overrides).summary) > 0.5


def test_the_genetic_algorithm_reaches_rest_and_then_lowers_the_cost():
    run = fly_recorded("moradi_2017_paper", {"guidance.governor.genetic.generations": 25})
    costs = [each for each in named(run, "plan_taken")[0].data["generation_costs"] if each]
    assert left_deg_s(run.summary) <= 0.01
    assert costs == sorted(costs, reverse=True) and cost(run) < min(5944, costs[0] / 2)


def test_causal_mode_covers_the_milder_faults():
    for fault in MILDER_FAULTS[::25]:
        run = fly_recorded("moradi_2017", ONE_PLAN | fault, telemetry=["reference"])
        assert left_deg_s(run.summary) <= 0.01
        assert not run["reference.rate_rad_s"][run.time_s < 10].any()


def test_an_actuator_that_is_far_better_than_feared_is_not_led_astray():
    run = fly_recorded("moradi_2017", ONE_PLAN | {"plant.faults.1.value": 0.3})
    assert left_deg_s(run.summary) <= 0.01 and cost(run) < 900


def test_replanning_makes_up_for_a_wrong_inertia():
    wrong = {"plant.inertia_kg_m2": np.diag([430, 275, 312.5]).tolist()}
    assert left_deg_s(fly_recorded("moradi_2017", wrong | ONE_PLAN).summary) > 0.05
    assert left_deg_s(fly_recorded("moradi_2017", wrong).summary) <= 0.01


def test_a_weak_axis_that_turns_alone_is_stopped_too():
    spinning = {"plant.initial_rate_deg_s": [0, 0, 2], "loop.rate_hz": 50}
    assert left_deg_s(fly_recorded("moradi_2017", spinning, every=999).summary) <= 0.01


def test_a_later_command_ends_the_plan():
    commands = [{"detumble": True}, {"at_s": 20, "point": {"axis": "x", "angle_deg": 0}}]
    run = fly_recorded("moradi_2017", {"commands": commands, "loop.duration_s": 60}, telemetry=["reference"])
    assert max(event.time_s for event in named(run, "plan_requested")) == 10
    assert run.summary["final_mode"] == "point"


@pytest.fixture
def wheel_off():
    """The wheels' scenario, with wheel 3 switched off by hand, so that no detector is involved."""
    commands = [{"detumble": True}, {"at_s": 5, "wheel_off": 3}]
    return load_config("moradi_2017_wheels", {"commands": commands, "plant.faults": [], "fdd.kind": "none"})


def test_on_wheels_the_detectors_own_diagnosis_is_planned_for():
    run = fly_recorded("moradi_2017_wheels")
    assert [alarm["device"] for alarm in run.summary["alarms"]] == ["wheel3"]
    assert left_deg_s(run.summary) <= 0.01 and not named(run, "rest_impossible")
    assert left_deg_s(fly_recorded("moradi_2017_wheels", {"guidance.kind": "step"}).summary) > 1


def test_an_uncertain_estimate_is_taken_at_its_worst(wheel_off):
    step = FlightStep(wheel_off)
    use, governor = step.context.wheel_use, Governor(step.context)
    use.effectiveness[:], use.effectiveness_sigma[:], use.max_torque_nm[:] = (
        [-1, 0.5, 0.1],
        [0, 0.1, 0.1],
        [20, 50, 50],
    )
    governor.report()
    assert step.events[-1].data["request"]["torque_nm"] == pytest.approx([20, 10, 0])


def test_wheels_that_cannot_hold_the_momentum_are_reported_once(wheel_off):
    run = fly_recorded(wheel_off, {"wheels.inertia_kg_m2": 0.048})
    (warning,) = named(run, "rest_impossible")
    momentum_nms = np.linalg.norm(np.radians([10, -10, 5]) * [449.5, 264.6, 312.5])
    least_deg_s = math.degrees((momentum_nms - 0.97 * 30 * math.sqrt(3)) / 449.5)
    assert warning.data == {"verdict": "no_capacity", "residual_deg_s": pytest.approx(least_deg_s, rel=1e-3)}
    assert left_deg_s(run.summary) > least_deg_s and not named(run, "plan_taken")


def test_a_plan_that_comes_late_is_asked_for_again_and_the_log_replays(tmp_path, monkeypatch):
    class Slow(planner.LockstepPlanner):
        """Takes 3 s of the loop's time."""

        waiting = None

        def event(self, event):
            self.waiting = event if event.name == "plan_requested" else self.waiting

        def tick(self):
            if self.waiting and self._loop.time_s >= self.waiting.time_s + 3:
                super().event(self.waiting)
                self.waiting = None

    monkeypatch.setattr(planner, "LockstepPlanner", Slow)
    outcomes = []

    class Plans(Watcher):
        def command(self, time_s, command, source, outcome):
            if command.plan and "spline" in command.plan.model_extra:
                outcomes.append(outcome.accepted)

    config = load_config("moradi_2017")
    summary = session.fly(config, in_process=True, log=tmp_path / "run.mcap", watchers=[lambda loop: Plans()])
    assert outcomes[:2] == [False, True] and left_deg_s(summary) <= 0.01
    monkeypatch.setattr(planner, "LockstepPlanner", None)
    assert replay(tmp_path / "run.mcap")["identical"]


def test_another_process_plans_while_the_loop_damps_the_rates(monkeypatch):
    """The loop is paced by hand, so that the test does not depend on the machine's speed."""
    waits = []

    class Paced(planner.RealTimePlanner):
        def tick(self):
            if round(self._loop.time_s, 1) in (0.5, 10.5):
                waits.append(self._loop.step.commands.torque_nm.copy())
                while self._answers.empty():
                    time.sleep(0.01)
                super().tick()

    in_lockstep = fly_recorded("moradi_2017", ONE_PLAN)
    monkeypatch.setattr(planner, "LockstepPlanner", Paced)
    apart = fly_recorded("moradi_2017", ONE_PLAN)
    assert len(waits) == 2 and waits[1][0] < -1
    assert apart.summary["final_state"] == in_lockstep.summary["final_state"]


def test_a_stored_plan_still_flies_and_one_not_asked_for_is_refused(monkeypatch):
    stored = json.loads(SAMPLE.read_text())
    nothing = {"request": 1, "verdict": "rest", "residual_deg_s": 0}
    commands = [
        {"detumble": True},
        {"at_s": 1, "plan": nothing},
        {**stored, "at_s": 5},
        {"at_s": 10.05, "plan": {**stored["plan"], "verdict": "soon"}},
        {**stored, "at_s": 10.1},
    ]
    monkeypatch.setattr(planner, "LockstepPlanner", lambda loop: Watcher())
    run = fly_recorded(make_config(load_config("moradi_2017"), {"commands": commands}))
    assert Command(**stored).plan.request == 2
    unasked, malformed = (event for event in named(run, "command") if "refused" in event.text)
    assert unasked.time_s == 5 and "verdict" in malformed.text
    assert left_deg_s(run.summary) <= 0.01
