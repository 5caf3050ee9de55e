"""Moradi, Alikhani and Fathi Jegarkandi 2017: the reference governor."""

import math
import time
from itertools import product
from typing import Any

import numpy as np

from drivers.errors import RigFailure
from fsw.ground.reproduce.history import History, fly_recorded, shipped
from fsw.ground.reproduce.results import (
    Figure,
    Panel,
    Reproduction,
    Row,
    at_least,
    at_most,
    columns,
    exactly,
    per_axis,
    within_percent,
)
from fsw.ground.runner import Failure, Runner

CITATION = (
    "R. Moradi, A. Alikhani and M. Fathi Jegarkandi, Reducing the effects of inaccurate fault estimation in "
    "spacecraft stabilization, J. Aerosp. Technol. Manag. 9(4), 453–460, 2017."
)
CAVEATS = (
    "The paper's inertia is misprinted, and it gives no final time: ours are assumed, and the costs rest on them.",
    "The default solver, causal mode and the flights on wheels are our own, and say nothing of the paper.",
)
COST_PERCENT = 10  # within which the cost of a random search counts as reproduced
REST_DEG_S = 0.01  # the paper's equation 34
WORST_ONSET_S = 5.0
NO_GOVERNOR = {"guidance.kind": "step"}
FAST = {"guidance.governor.solver": "least_squares"}
BRIEF = {"guidance.governor.genetic.generations": 14}  # as many as the paper ran
LATE = {"plant.faults.1.at_s": 10}
ONE_PLAN = {"guidance.governor.replan_every_s": 0}
TRUSTING = {"guidance.governor.diagnosis.worst_share": 1, "guidance.governor.diagnosis.worst_delay_s": 0}
# Every real fault from the worst case to the one reported: 21 sizes, and 6 times of onset.
MILDER_FAULTS = [
    {"plant.faults.1.value": share, "plant.faults.1.at_s": at_s}
    for share, at_s in product(np.geomspace(1e-4, 1e-2, 21).tolist(), range(5, 11))
]


def reproduce() -> Reproduction:
    thrusters, wheels = _thrusters(), _wheels()
    rows = thrusters.rows + _coverage() + wheels.rows
    return Reproduction(CITATION, rows, thrusters.figures + wheels.figures, CAVEATS)


def _thrusters() -> Reproduction:
    late_fast = fly_recorded("moradi_2017_paper", FAST | LATE)  # first, so that no timed run compiles
    trusting, _ = _timed("moradi_2017_paper", BRIEF | TRUSTING)
    ungoverned = fly_recorded("moradi_2017", NO_GOVERNOR)
    genetic, genetic_s = _timed("moradi_2017_paper", {})
    fast, fast_s = _timed("moradi_2017_paper", FAST)
    causal, _ = _timed("moradi_2017", ONE_PLAN)
    late_genetic = fly_recorded("moradi_2017_paper", BRIEF | LATE)
    costs = next(event.data["generation_costs"] for event in genetic.events if event.name == "plan_taken")
    rest = at_most(REST_DEG_S)
    rows = [
        Row("Trusting the diagnosis: final rate, °/s", "fails", _left_deg_s(trusting), at_least(0.5)),
        Row("No governor: final rate, °/s", None, _left_deg_s(ungoverned), at_least(0.5)),
        Row("Genetic algorithm: final rate, °/s", "converges", _left_deg_s(genetic), rest),
        _published_cost("of the first plan to reach rest", 8758, next(filter(None, costs), None)),
        _published_cost("after 14 generations", 5944, costs[14]),
        Row("Genetic algorithm: cost as flown, after 200 generations", None, cost(genetic), at_most(1500)),
        Row("Genetic algorithm: processor time, flight included, s", None, genetic_s, at_most(60)),
        Row("Default solver: final rate, °/s", None, _left_deg_s(fast), rest),
        Row("Default solver: cost as flown", None, cost(fast), at_most(760)),
        Row("Default solver: processor time, flight included, s", None, fast_s, at_most(5)),
        Row(
            "The fault 5 s later, 14 generations: final rate, °/s",
            "converges",
            _left_deg_s(late_genetic),
            claim=rest,
        ),
        Row("The fault 5 s later, default solver: final rate, °/s", None, _left_deg_s(late_fast)),
        Row("Causal mode: final rate, °/s", None, _left_deg_s(causal), rest),
        Row("Causal mode: cost as flown", None, cost(causal), at_most(800)),
    ]
    by_generation = {"best": np.array(costs, dtype=float)}
    search = Panel("Cost", np.arange(len(costs), dtype=float), by_generation, "generation", logarithmic=True)
    figures = [
        Figure("Case 1: trusting the diagnosis", _panels(trusting)),
        Figure("Case 2: the worst case, by the genetic algorithm", [*_panels(genetic), search]),
        Figure("Causal mode, by the default solver", _panels(causal)),
    ]
    return Reproduction(CITATION, rows, figures)


def _published_cost(when: str, published: float, measured: float | None) -> Row:
    claim = within_percent(published, COST_PERCENT)
    return Row(f"Genetic algorithm: cost {when}", published, measured, claim=claim)


def _coverage() -> list[Row]:
    with Runner() as runner:

        def at_rest(overrides: dict[str, Any]) -> int:
            calls = [{"overrides": overrides | fault} for fault in MILDER_FAULTS]
            rates_deg_s = [result for _, result in runner.each(f"{__name__}:final_rate_deg_s", calls)]
            if failed := [result for result in rates_deg_s if isinstance(result, Failure)]:
                raise RigFailure(f"moradi_2017: {failed[0].reason}")
            return sum(rate_deg_s <= REST_DEG_S for rate_deg_s in rates_deg_s)

        count = len(MILDER_FAULTS)
        return [
            Row(f"Causal mode: faults brought to rest, of {count}", None, at_rest(ONE_PLAN), exactly(count)),
            Row(f"No governor: faults brought to rest, of {count}", None, at_rest(NO_GOVERNOR)),
        ]


def _wheels() -> Reproduction:
    governed, _ = _timed("moradi_2017_wheels", {})
    ungoverned = fly_recorded("moradi_2017_wheels", NO_GOVERNOR)
    damped = fly_recorded("moradi_2017_wheels", NO_GOVERNOR | {"controller.rate.cancel_coupling": False})
    small = fly_recorded("moradi_2017_wheels", {"wheels.inertia_kg_m2": 0.048})
    warned_s = next((event.time_s for event in small.events if event.name == "rest_impossible"), None)
    rows = [
        Row(
            "Wheels, one dead, with the governor: final rate, °/s",
            None,
            _left_deg_s(governed),
            at_most(REST_DEG_S),
        ),
        Row("The paper's law alone: final rate, °/s", None, _left_deg_s(ungoverned)),
        Row("Plain rate damping alone: final rate, °/s", None, _left_deg_s(damped)),
        Row("Wheels of 30 N m s: rest is declared impossible at, s", None, warned_s, at_most(10)),
    ]
    speeds = columns("wheel", governed["truth.wheel_speed_rad_s"])
    panels = [*_panels(governed), Panel("Wheel speed, rad/s", governed.time_s, speeds)]
    return Reproduction(CITATION, rows, [Figure("On wheels, from the detector's own diagnosis", panels)])


def final_rate_deg_s(overrides: dict[str, Any]) -> float:
    config = shipped("moradi_2017")
    return _left_deg_s(fly_recorded(config, overrides, every=config.loop.ticks))


def cost(run: History) -> float:
    """The paper's cost from the worst case's onset on, with the true rate in °/s and the delivered torque."""
    after = run.time_s >= WORST_ONSET_S
    # The truth holds the torque of the tick that has just ended.
    rates_deg_s, torques_nm = (
        np.degrees(run["truth.rate_rad_s"][after]),
        run["truth.motor_torque_nm"][after][1:],
    )
    return float(run.config.loop.period_s * (np.sum(rates_deg_s**2) + np.sum(torques_nm**2)))


def _timed(name: str, overrides: dict[str, Any]) -> tuple[History, float]:
    began_s = time.process_time()
    return fly_recorded(name, overrides, telemetry=["reference"]), time.process_time() - began_s


def _left_deg_s(run: History) -> float:
    return math.degrees(math.hypot(*run.summary["final_state"]["rate_rad_s"]))


def _panels(run: History) -> list[Panel]:
    time_s, rate_deg_s = run.time_s, np.degrees(run["truth.rate_rad_s"])
    return [
        Panel("Rate, °/s", time_s, per_axis("ω", rate_deg_s)),
        Panel("Reference, °/s", time_s, per_axis("ω_d", np.degrees(run["reference.rate_rad_s"]))),
        Panel("Delivered torque, N m", time_s, columns("actuator", run["truth.motor_torque_nm"])),
        Panel("Size of the rate, °/s", time_s, {"|ω|": np.linalg.norm(rate_deg_s, axis=1)}, logarithmic=True),
    ]
