"""Runs of benchmarks/no_harm.py in which the cure can easily be worse than the fault, each flown twice."""

import numpy as np
import pytest
from scipy.optimize import linprog

from benchmarks import many_faults
from benchmarks.no_harm import campaigns
from drivers.runtime.kernel import bind, kernel
from drivers.runtime.record import Record
from fsw.ground.campaign.dispersions import draw_run
from fsw.ground.session import fly
from fsw.model import Model, make_model
from fsw.recovery.spare import FILLING_LATENCIES, SPARE_SHARE, cancellable_nm
from fsw.signals import WheelUse
from hil_configs import load_config, make_config

RUNS = {
    "a needed rotor is started gently": ("cubesat3-1hz-hold", 20000, 121),
    "so is one that the others cancel": ("cubesat4-1hz-slew", 8000, 7),
    "a biased wheel keeps its command through zero speed": ("cubesat3-1hz-slew", 8000, 16),
    "no axis is given up on an unsure verdict": ("cubesat3-2hz-hold", 20000, 149),
    "nor on a bias that looks like a dead motor": ("cubesat3-1hz-slew", 50000, 7),
    "or like a reversed one": ("cubesat3-2hz-slew", 50000, 81),
    "nor is a motor sized by a frozen reading": ("microsat3-1hz-hold", 30000, 6),
    "or called dead by one": ("cubesat3-2hz-slew", 40000, 52),
    "a probe spares a weak neighbour": ("cubesat4-20hz-slew", 8000, 6),
    "a probe does not fill the others": ("cubesat4-1hz-slew", 20000, 12),
    "a probe's steps do not upset a slow loop": ("cubesat4-1hz-hold", 20000, 94),
    "nor does a dead motor that passes for drag": ("cubesat4-1hz-slew", 20000, 140),
    "a needed wheel is not dropped on a first guess": ("cubesat4-1hz-hold", 20000, 1),
    "a stuck rotor keeps what the others cannot take": ("cubesat4-5hz-hold", 20000, 61),
    "a seizure does not send the body the long way round": ("cubesat4-5hz-hold", 20000, 106),
    "nor further than it must": ("cubesat4-20hz-slew", 8000, 17),
}


@pytest.fixture(scope="module")
def numbered():
    return {name: (number, config) for number, (name, config) in enumerate(campaigns())}


@pytest.mark.parametrize(("campaign", "seed", "run"), RUNS.values(), ids=RUNS)
def test_the_peak_error_is_little_over_that_with_no_detector(numbered, campaign, seed, run):
    number, config = numbered[campaign]
    drawn = draw_run(config, seed + number, run)
    diagnosed, blind = (
        fly(make_config(config, drawn | {"fdd.kind": kind}), in_process=True) for kind in ("momentum", "none")
    )
    peak_deg, blind_deg = (flown["pointing"]["peak_error_after_fault_deg"] for flown in (diagnosed, blind))
    assert diagnosed["alarms"] and peak_deg <= 1.25 * blind_deg + 0.05


class Probe(Record):
    side: float
    most_nm: float


@kernel
def _probe_the_first(model: Model, use: WheelUse, probe: Probe) -> None:
    probe.most_nm = cancellable_nm(model, use, 0, probe.side)


@pytest.mark.parametrize("craft", ["cubesat", "six_wheels"])
@pytest.mark.parametrize("side", [-1.0, 1.0])
def test_what_the_others_can_cancel_is_what_a_linear_program_finds(craft, side):
    model, random = make_model(load_config(craft, {"loop.rate_hz": 1}).flight()), np.random.default_rng(1)
    count = model.wheel_count
    for _ in range(10):
        use = WheelUse(count, max_torque_nm=model.max_torque_nm)
        use.effectiveness[1:] = random.uniform(0.1, 1, count - 1)
        use.speed_rad_s[:] = random.uniform(-0.89, 0.89, count) * model.max_speed_rad_s
        motor_nm = SPARE_SHARE * use.effectiveness * model.max_torque_nm
        per_rad_s = model.rotor_inertia_kg_m2 / (FILLING_LATENCIES * model.latency_s)
        down_nm, up_nm = (
            np.minimum(motor_nm, per_rad_s * (SPARE_SHARE * model.max_speed_rad_s - way * use.speed_rad_s))
            for way in (-1, 1)
        )
        bounds = [(None, None), *zip(-down_nm[1:], up_nm[1:], strict=True)]
        best = linprog(-side * np.eye(count)[0], A_eq=model.axes.T, b_eq=np.zeros(3), bounds=bounds)
        probe = Probe(side=side)
        bind(_probe_the_first, model, use, probe)()
        assert probe.most_nm == pytest.approx(-best.fun, rel=1e-4)


def test_a_needed_motor_that_sticks_hard_is_found_before_its_rotor_is_at_the_top():
    """Only a coast tells it, and with one wheel dead and one silent, the body is tumbling by then."""
    config = load_config("cubesat", many_faults.COMMON | many_faults.CAMPAIGNS["cubesat-2hz-hard"][1])
    config = make_config(config, draw_run(config, 7002, 3) | {"loop.duration_s": 140})
    (stuck,) = (fault for fault in config.plant.faults if fault.kind == "stuck")
    alarm = fly(config, in_process=True)["alarms"][-1]
    assert alarm["kind"] == "stuck" and alarm["bias_nm"] == pytest.approx(stuck.size, rel=0.1)
