"""Zhang, Wang, Zhang and Karimi 2014: adaptive control, the 30 s alarm, and robust allocation."""

import math
import time
from typing import Any

import numpy as np

from fsw.allocation import make_allocator
from fsw.ground.reproduce.history import History, fly_recorded, settle_time, shipped, worst
from fsw.ground.reproduce.results import Figure, Panel, Reproduction, Row, at_most, columns, exactly
from hil_configs import make_config
from hil_configs.schema.config import Config
from sim_bridge.plant.build import true_axes

CITATION = (
    "A. Zhang, Y. Wang, Z. Zhang and H. R. Karimi, Robust control allocation for spacecraft attitude "
    "stabilization under actuator faults and uncertainty. Mathematical Problems in Engineering, 2014, 789327."
)
CAVEATS = (
    "The paper prints no result in figures, so the bar that its claims must clear is ours.",
    "It announces a neural detector and does not describe it. The alarm, the isolation and case D are ours.",
    "Its law is flown with a cap on the gain, and its allocator with one sign corrected.",
)
CLEARLY_LESS = at_most(0.9)
GOOD = "fairly good"
DEMANDS = 500
TELEMETRY = ("adaptive", "tracking_error")


def reproduce() -> Reproduction:
    result = Reproduction(CITATION, caveats=CAVEATS)
    for part in (cases_a_to_c, long_run, large_slew, alarm_delay, case_d, allocation):
        part(result)
    return result


def cases_a_to_c(result: Reproduction, draws: int = 20) -> None:
    flights = {case: [fly_recorded(f"zhang_2014_{case.lower()}", telemetry=TELEMETRY)] for case in "ABC"}
    flights["C"] += [
        fly_recorded("zhang_2014_c", _actuator_errors(seed), telemetry=TELEMETRY)
        for seed in range(2, draws + 1)
    ]
    for case, runs in flights.items():
        name = f"C, worst of {draws} draws" if case == "C" else case
        late = runs[0].time_s >= 60
        result.rows += [
            Row(f"{name}: within 0.1° from, s", GOOD, worst(map(_settled_s, runs)), at_most(10)),
            Row(
                f"{name}: peak error over 60–100 s, °",
                GOOD,
                max(run.error_deg[late].max() for run in runs),
                at_most(0.003 if case == "C" else 0.002),
            ),
            Row(f"{name}: I_e at 100 s", None, max(run["adaptive.index_rad2_s2"][-1] for run in runs)),
        ]
        result.figures.append(_figure(f"Case {case}", runs[0]))
    alarms = sum(len(run.summary["alarms"]) for runs in flights.values() for run in runs)
    result.rows.append(Row("A to C: alarms", None, alarms, exactly(0)))


def long_run(result: Reproduction) -> None:
    run = fly_recorded("zhang_2014_b", {"loop.duration_s": 1500}, every=10)
    peak_deg = run.error_deg[run.time_s >= 60].max()
    result.rows.append(Row("B for 1500 s: peak error after 60 s, °", None, peak_deg, at_most(0.1)))


def large_slew(result: Reproduction) -> None:
    half_rad, axis = math.radians(170) / 2, np.array([3, -2, -3]) / math.sqrt(22)
    start = {"plant.initial_attitude_wxyz": [math.cos(half_rad), *(math.sin(half_rad) * axis).tolist()]}
    for rate_hz in (100, 10):
        run = fly_recorded("zhang_2014_b", start | {"loop.rate_hz": rate_hz})
        chatter_nm = np.abs(np.diff(run["commands.torque_nm"][run.time_s >= 30], axis=0)).max()
        name = f"B from 170° at {rate_hz} Hz"
        result.rows += [
            Row(f"{name}: within 0.1° from, s", None, _settled_s(run), at_most(30)),
            Row(f"{name}: largest step in a command after 30 s, N m", None, chatter_nm, at_most(0.05)),
        ]


def alarm_delay(result: Reproduction, onsets_s: tuple[float, ...] = (15, 30, 45)) -> None:
    delays_s, blamed = [], 0
    for wheel in (1, 2, 3):
        for at_s in onsets_s:
            fault = {"kind": "dead", "wheel": wheel, "at_s": at_s}
            changes = {
                "plant.faults": [fault],
                "loop.duration_s": at_s + 70,
                "allocator.after_alarm": "transpose",
            }
            alarms = fly_recorded("zhang_2014_d", changes, every=100).summary["alarms"]
            delays_s.append(alarms[0]["at_s"] - at_s if alarms else None)
            blamed += [alarm["device"] for alarm in alarms] == [f"wheel{wheel}"]
    runs = len(delays_s)
    result.rows += [
        Row(f"Alarm after a wheel dies at rest, slowest of {runs}, s", None, worst(delays_s), at_most(60)),
        Row(f"Of those {runs}, the right wheel is named in", None, blamed, exactly(runs)),
    ]


def case_d(result: Reproduction) -> None:
    run = fly_recorded("zhang_2014_d", telemetry=TELEMETRY)
    alarm_s = run.summary["alarms"][0]["at_s"] if run.summary["alarms"] else None
    settled_s = _settled_s(run)
    recovery_s = None if alarm_s is None or settled_s is None else max(0.0, settled_s - alarm_s)
    result.rows += [
        Row("D: alarm at, s", None, alarm_s),
        Row("D: peak error after 10 s, °", None, run.error_deg[run.time_s >= 10].max()),
        Row("D: from the alarm to within 0.1°, s", None, recovery_s, at_most(10)),
        Row("D: peak error over 80–100 s, °", None, _late_peak_deg(run), at_most(0.01)),
    ]
    for kind in ("l1", "robust"):
        blind = fly_recorded(
            "zhang_2014_d", {"fdd.tracking_error.isolate_below": 0, "allocator.after_alarm": kind}
        )
        result.rows.append(
            Row(f"D, dead wheel left in use, {kind}: the same, °", None, _late_peak_deg(blind))
        )
    result.figures.append(_figure("Case D", run))


def allocation(result: Reproduction) -> None:
    """At full effectiveness clipping is rarer, and most of the error is misalignment, which none of them knows."""
    config = shipped("zhang_2014_c")
    errors_nm, spent_s = _allocation_errors(config, config.fdd.tracking_error.assumed_effectiveness or 1.0)
    strong_nm, _ = _allocation_errors(config, 1.0)
    result.rows.append(
        Row("Mean torque error of the clipped pseudo-inverse, N m", None, errors_nm["pseudo_inverse"])
    )
    for kind in ("l1", "robust"):
        name, shares = (
            f"Allocator {kind}",
            [each[kind] / each["pseudo_inverse"] for each in (errors_nm, strong_nm)],
        )
        result.rows += [
            Row(f"{name}: its error as a share of that", "less", shares[0], at_most(0.5)),
            Row(f"{name}: the same share at full effectiveness", None, shares[1]),
            Row(f"{name}: CPU time per solve, ms", "inexpensive", 1e3 * spent_s[kind], at_most(2)),
        ]
    share = errors_nm["robust"] / errors_nm["l1"]
    result.rows.append(
        Row("Allocator robust: its error as a share of l1's", "compensates", share, claim=CLEARLY_LESS)
    )


def _allocation_errors(config: Config, effectiveness: float) -> tuple[dict[str, float], dict[str, float]]:
    """Mean 1-norm error and CPU time for 1.5 N m demands, on misaligned wheels with the reduced limits."""
    table, axes, random = config.allocator, config.wheels.spin_axes, np.random.default_rng(0)
    options = {"pseudo_inverse": {}, "l1": table.l1.model_dump(), "robust": table.robust.model_dump()}
    allocators = {kind: make_allocator(kind, axes, **given) for kind, given in options.items()}
    limits_nm = 5 * np.array([0.2, 0.4, 0.3, 1.0])
    errors_nm, spent_s = dict.fromkeys(allocators, 0.0), dict.fromkeys(allocators, 0.0)
    for seed in range(DEMANDS + 1):
        real_axes = true_axes(make_config(config, _actuator_errors(seed)), random)
        direction = random.standard_normal(3)
        demand_nm = 1.5 * direction / np.linalg.norm(direction)
        for kind, allocator in allocators.items():
            began_s = time.process_time()
            torque_nm = allocator.allocate(demand_nm, -limits_nm, limits_nm, effectiveness).torque_nm
            if seed:  # the first call may compile
                spent_s[kind] += (time.process_time() - began_s) / DEMANDS
                errors_nm[kind] += (
                    np.abs(-effectiveness * real_axes.T @ torque_nm - demand_nm).sum() / DEMANDS
                )
    return errors_nm, spent_s


def _actuator_errors(seed: int) -> dict[str, Any]:
    random = np.random.default_rng(seed)
    return {
        "plant.seed": seed,
        "plant.misalignment_alpha_deg": random.uniform(-2, 2, 4).tolist(),
        "plant.misalignment_beta_deg": (random.uniform(-1, 1, 4) * [180, 180, 180, 2]).tolist(),
    }


def _settled_s(run: History) -> float | None:
    return settle_time(run.time_s, run.error_deg, 0.1)


def _late_peak_deg(run: History) -> float:
    return run.error_deg[run.time_s >= 80].max()


def _figure(title: str, run: History) -> Figure:
    time_s = run.time_s
    monitored = {"‖x‖": run["tracking_error.error_rad_s"], "threshold": np.full_like(time_s, 1e-3)}
    return Figure(
        title,
        [
            *run.motion_panels(),
            Panel("Commanded torque, N m", time_s, columns("wheel", run["commands.torque_nm"])),
            Panel("Adaptive parameter â, N m", time_s, {"â": run["adaptive.bound_nm"]}),
            Panel("Index I_e, rad²/s²", time_s, {"I_e": run["adaptive.index_rad2_s2"]}),
            Panel("Filtered error, rad/s", time_s, monitored, logarithmic=True),
            Panel("λ_min of L Γ Lᵀ, estimated", time_s, {"λ_min": run["tracking_error.least_eigenvalue"]}),
        ],
    )
