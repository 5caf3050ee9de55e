"""What a wheel does, against closed forms and SciPy."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import signal
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from sim_bridge.plant import Plant

RPM = math.pi / 30
ROTOR_KG_M2 = 0.02
MOTOR = {"stall_torque_nm": 0.4, "no_load_speed_rpm": 7200}


def solved(torque_nm, start_rad_s, times_s):
    """The speeds that torque_nm(time_s, speed_rad_s) gives."""
    found = solve_ivp(
        lambda time_s, speed: [torque_nm(time_s, speed[0]) / ROTOR_KG_M2],
        (0, times_s[-1]),
        [start_rad_s],
        t_eval=times_s,
        rtol=1e-9,
        max_step=0.1,
    )
    return found.y[0]


def test_a_speed_loop_answers_as_a_critically_damped_pi(stand):
    run = stand({"drive": "speed", "speed_loop_hz": 2}, max_step_s=1e-4).run(2, setpoint=0.5)
    bandwidth = 2 * math.tau
    loop = ([bandwidth, bandwidth**2 / 4], [1, bandwidth, bandwidth**2 / 4])
    assert run.speed_rad_s == approx(0.5 * signal.step(loop, T=np.arange(201) / 100)[1][1:], abs=1e-3)


def test_a_speed_loop_hides_friction_and_weakness_from_the_speed_but_not_from_the_current(stand):
    faults = [
        {"kind": "friction", "wheel": 1, "at_s": 0, "torque_nm": 0.02},
        {"kind": "effectiveness", "wheel": 1, "at_s": 0, "value": 0.5},
    ]
    wheel = stand(drive="speed", reports_current=True, faults=faults)
    run = wheel.run(5, 0.05)
    assert run.speed_rad_s[-1] == approx(5 * 0.05 / ROTOR_KG_M2, abs=1e-6)
    assert run.current_nm[-1] == approx((0.05 + 0.02) / 0.5)
    # Until it saturates; and then it does not make up for lost time.
    saturated = wheel.run(5, 0.2).speed_rad_s
    assert np.diff(saturated)[100:] == approx(0.01 * (0.1 - 0.02) / ROTOR_KG_M2, rel=0.01)
    assert wheel.run(3).speed_rad_s[-1] == approx(saturated[-1], abs=0.5)


def test_a_speed_loop_does_not_wind_up_over_a_long_step(stand):
    run = stand({"drive": "speed"}).run(12, setpoint=100)
    assert run.speed_rad_s[899] == approx(90) and 100 <= run.speed_rad_s.max() < 100.1


@pytest.mark.parametrize(
    ("start_rpm", "duty", "share"), [(0, 0.25, 1), (3000, 0.25, 0.7), (-3000, -0.25, 0.7)]
)
def test_a_duty_nears_its_speed_exponentially_and_brakes_more_weakly(stand, start_rpm, duty, share):
    wheel = stand({"drive": "duty", **MOTOR}, braking_share=0.7, initial_wheel_speed_rpm=start_rpm)
    run, end_rad_s = wheel.run(20, setpoint=duty), duty * 7200 * RPM
    fading = np.exp(-run.time_s * share * 0.4 / (ROTOR_KG_M2 * 7200 * RPM))
    assert run.speed_rad_s == approx(end_rad_s + (start_rpm * RPM - end_rad_s) * fading, rel=1e-3)


def test_a_supply_error_scales_the_duty(stand):
    run = stand({"drive": "duty", **MOTOR}, supply_error_share=0.1).run(0.01, setpoint=0.25)
    assert abs(run.motor_nm[0] - 0.1) == approx(0.01)


@pytest.mark.parametrize(
    ("keys", "most_nm"),
    [
        (MOTOR, lambda speed: 0.4 * (1 - speed / (7200 * RPM))),
        ({"max_power_w": 70}, lambda speed: 70 / speed),
    ],
)
def test_torque_falls_with_speed_but_braking_does_not(stand, keys, most_nm):
    wheel = stand(initial_wheel_speed_rpm=3000, **keys)
    run = wheel.run(25, 0.2)
    expected = solved(lambda _, speed: min(0.2, most_nm(speed)), 3000 * RPM, run.time_s)
    assert run.speed_rad_s == approx(expected, abs=0.03) and run.motor_nm[-1] < 0.14
    assert wheel.run(0.1, -0.2).motor_nm == approx(-0.2)


@pytest.mark.parametrize(
    ("command_nm", "given_nm"), [(0.0017, 0), (-0.0034, 0), (0.0046, 0.005), (-0.0123, -0.012)]
)
def test_a_command_is_rounded_and_a_small_one_ignored(stand, command_nm, given_nm):
    assert stand(torque_resolution_nm=0.001, dead_band_nm=0.004).run(0.1, command_nm).motor_nm == approx(
        given_nm
    )


def test_cogging_trades_energy_with_the_rotor_and_fades_at_speed(stand):
    keys = {"cogging_nm": 0.004, "cogging_per_turn": 12}
    slow = stand(initial_wheel_speed_rpm=5, **keys).run(60).speed_rad_s
    energy_j = ROTOR_KG_M2 * slow**2 / 2
    assert np.ptp(energy_j[:300]) == approx(2 * 0.004 / 12, rel=0.01) == np.ptp(energy_j[-300:])
    fast = stand(initial_wheel_speed_rpm=2345, **keys).run(10).speed_rad_s
    assert np.ptp(fast) == approx(2 * 0.004 / 12 / (ROTOR_KG_M2 * 2345 * RPM), rel=0.05)


@pytest.mark.parametrize(
    ("keys", "start_rpm", "extra_nm"),
    [
        (
            {"stribeck_friction_nm": 0.004, "stribeck_speed_rpm": 20},
            -30,
            lambda _, speed: 0.004 * math.exp(-((speed / (20 * RPM)) ** 2)),
        ),
        ({"windage_nm_s2": 1e-7}, 5000, lambda _, speed: 1e-7 * speed**2),
        ({"cold_drag_share": 0.5, "warm_up_s": 4}, 500, lambda time_s, _: 0.001 * math.exp(-time_s / 4)),
    ],
    ids=["stribeck", "windage", "warm-up"],
)
def test_a_coast_down(stand, keys, start_rpm, extra_nm):
    run = stand({"coulomb_friction_nm": 0.002}, initial_wheel_speed_rpm=start_rpm, **keys).run(12)
    expected = solved(
        lambda *state: -np.sign(start_rpm) * (0.002 + extra_nm(*state)), start_rpm * RPM, run.time_s
    )
    assert run.speed_rad_s == approx(expected, abs=0.003)


@pytest.mark.parametrize(("breakaway_nm", "holds_nm"), [(0, 0.006), (0.01, 0.01)])
def test_a_rotor_at_rest_holds_to_the_stribeck_peak_or_the_breakaway_figure(stand, breakaway_nm, holds_nm):
    wheel = stand(
        {"coulomb_friction_nm": 0.002, "breakaway_friction_nm": breakaway_nm}, stribeck_friction_nm=0.004
    )
    assert (
        not wheel.run(1, 0.99 * holds_nm).speed_rad_s.any()
        and wheel.run(1, 1.01 * holds_nm).speed_rad_s.all()
    )


def extra_drag_nm(stand, **keys):
    wheel = stand({"coulomb_friction_nm": 0.002}, initial_wheel_speed_rpm=3000, max_step_s=0.1, **keys)
    return -np.diff(wheel.run(2000, 0.002, step_s=0.1).speed_rad_s) * ROTOR_KG_M2 / 0.1


def test_drag_wanders_with_its_size_and_memory_and_never_pushes(stand):
    drag_nm = extra_drag_nm(stand, drag_wander_nm=4e-4, drag_wander_s=1)
    assert drag_nm.std() == approx(4e-4, rel=0.1)
    assert np.corrcoef(drag_nm[:-10], drag_nm[10:])[0, 1] == approx(1 / math.e, abs=0.07)
    assert extra_drag_nm(stand, drag_wander_nm=0.004).min() == approx(-0.002)


def test_drag_jumps_up_and_back(stand):
    drag_nm = extra_drag_nm(stand, drag_jump_nm=0.001, drag_jump_every_s=5)
    levels_nm = drag_nm[np.flatnonzero(np.abs(np.diff(drag_nm)) > 1e-9) + 1]
    assert len(levels_nm) == approx(400, rel=0.2) and levels_nm[1::2] == approx(0, abs=1e-9)
    assert levels_nm[::2].mean() == approx(0.0005, rel=0.15) and levels_nm.max() <= 0.001


def test_imbalance_shakes_the_body_as_a_turning_torque_would(stand):
    keys = {"imbalance_kg_m2": [1e-4, 0, 0], "initial_wheel_speed_rpm": [600, 0, 0], "friction_scale": 0}
    wheel = stand(inertia_kg_m2=(1e4 * np.eye(3)).tolist(), **keys)
    rates, angles = [], []
    for _ in range(200):
        wheel.run(0.001, step_s=0.001)
        rates.append(wheel.plant.truth.rate_rad_s.copy())
        angles.append(2 * wheel.plant.truth.attitude_wxyz[1:])
    # A torque of U Ω², turning at Ω, gives a rate of U Ω / J across the axis.
    size_rad_s = 1e-4 * 600 * RPM / 1e4
    assert np.hypot(*np.transpose(rates)[1:]) == approx(size_rad_s, rel=1e-3)
    assert np.gradient(angles, 0.001, axis=0)[1:-1] == approx(np.array(rates)[1:-1], abs=0.01 * size_rad_s)
    assert np.cross(rates[0], rates[1])[0] > 0


@pytest.mark.parametrize(
    "fault", [{"kind": "dead"}, {"kind": "effectiveness", "value": 0.25}, {"kind": "limit", "value": 0.1}]
)
@pytest.mark.parametrize("keys", [{}, {"windage_nm_s2": 1e-9}], ids=["plain", "with habits"])
def test_a_fault_in_one_direction(stand, fault, keys):
    wheel = stand(faults=[{"wheel": 1, "at_s": 0, "direction": -1, **fault}], **keys)
    assert wheel.run(0.1, 0.1).motor_nm == approx(0.1)
    assert wheel.run(0.1, -0.1).motor_nm == approx(
        {"dead": 0, "effectiveness": -0.025, "limit": -0.02}[fault["kind"]]
    )


@pytest.mark.parametrize(("imbalance_kg_m2", "most_nms"), [(0, 1e-9), (1e-7, 4 * 1e-7 * 680 * 2)])
def test_momentum_is_conserved_with_every_habit(scenario, imbalance_kg_m2, most_nms):
    keys = {
        "plant.habits": "hobby motor",
        "plant.imbalance_kg_m2": imbalance_kg_m2,
        "plant.misalignment_deg": 0,
    }
    keys |= {"wheels.drive": ["torque", "speed", "duty", "torque"], "plant.initial_rate_deg_s": [3, -2, 5]}
    config, random, momenta = scenario("table", keys), np.random.default_rng(1), []
    plant = Plant(config)
    for tick in range(1000):
        if tick % 50 == 0:
            plant.commands.torque_nm = random.uniform(-0.05, 0.05, 4)
            plant.commands.setpoint = [math.nan, random.uniform(-50, 50), random.uniform(-0.2, 0.2), math.nan]
            plant.command(plant.time_s)
        plant.advance((tick + 1) / 100)
        plant.sense()
        truth = plant.truth
        body_nms = (
            config.true_inertia_kg_m2 @ truth.rate_rad_s
            + 4e-4 * truth.wheel_speed_rad_s @ config.wheels.spin_axes
        )
        momenta.append(Rotation.from_quat(np.roll(truth.attitude_wxyz, -1)).apply(body_nms))
    assert np.ptp(momenta, axis=0).max() < most_nms


def test_a_habit_of_no_size_changes_nothing(stand):
    wheels = {
        "coulomb_friction_nm": 0.002,
        "speed_noise_rpm": 1,
        "torque_noise_nm": 0.001,
        "motor_lag_s": 0.02,
    }
    plain, real = (
        stand(wheels, initial_wheel_speed_rpm=20, **keys).run(2, -0.05) for keys in ({}, {"cogging_nm": 0})
    )
    assert np.array_equal(plain.speed_rad_s, real.speed_rad_s) and real.read_rad_s == approx(
        plain.read_rad_s, abs=1e-12
    )
