"""What is no fault raises no alarm."""

import math

import numpy as np
import pytest
from scipy.signal import lfilter

from drivers.rig import Measurements
from fsw.fdd.momentum.settings import Settings, fill_settings
from fsw.fdd.momentum.windows import LENGTHS, QUICK, SLOW
from fsw.model import make_model
from fsw.step import FlightStep
from sim_bridge.plant import Plant

SLEWS = [{"at_s": 25 * n, "point": {"axis": [1, -n, 2], "angle_deg": 30 * (-1) ** n}} for n in range(3)]
FULL_TORQUE = [{"at_s": 0, "wheel_torque_nm": [0.2, -0.2, 0.2, -0.2]}]
HEALTHY = {
    "zero crossings": {
        "plant.initial_wheel_speed_rpm": 0,
        "plant.breakaway_friction_nm": 0.003,
        "plant.friction_scale": 1.5,
        "allocator.steering.enabled": False,
    },
    "an unknown delay": {"plant.command_delay_s": 0.04, "plant.motor_lag_s": 0.01},
    "a known delay": {"wheels.command_delay_s": 0.105, "wheels.motor_lag_s": 0.05},
    "torque constants": {"plant.torque_scale": [1.06, 0.94, 1.03, 0.97]},
    "no friction at all": {"plant.friction_scale": 0},
    "twice the friction": {"plant.friction_scale": 2},
    "no noise": {"wheels.speed_noise_rpm": 0, "imu.gyro_noise_deg_s": 0, "imu.attitude_noise_deg": 0},
    "less noise than stated": {"plant.speed_noise_rpm": 0, "plant.gyro_noise_deg_s": 0},
    "more noise than stated": {"plant.speed_noise_rpm": 0.7},
    "a coarse tachometer": {"wheels.speed_noise_rpm": 0, "wheels.speed_resolution_rpm": 5},
    "a dithered tachometer": {"wheels.speed_resolution_rpm": 1},
    "torque noise": {"wheels.torque_noise_nm": 0.004},
    "a drifting gyro": {"imu.gyro_bias_deg_s": 0.05, "imu.gyro_drift_deg_s_sqrt_s": 0.001},
    "an outside torque": {"plant.disturbance_nm": [0.02, -0.01, 0.01]},
    "saturation": {"plant.disturbance_nm": [0, 0, 0.1], "plant.initial_wheel_speed_rpm": 5000},
    "top speed": {"commands": FULL_TORQUE, "plant.initial_wheel_speed_rpm": [5000, -5000, 5000, -5000]},
    "safe mode": {"commands": [SLEWS[0], {"at_s": 5, "safe": True}, {"at_s": 15, "resume": True}]},
    "ideal torquers": {"wheels.stores_momentum": False},
    "a slow loop": {"loop.rate_hz": 5},
}


@pytest.mark.parametrize("detector", ["momentum", "neural"])
@pytest.mark.parametrize("name", HEALTHY)
def test_a_healthy_spacecraft(flight, name, detector):
    flown = flight(duration_s=70, settings={"commands": SLEWS, "fdd.kind": detector} | HEALTHY[name])
    assert flown.summary["alarms"] == []


@pytest.mark.parametrize("speed_rpm", [2, 4, -10, 500, 20_000])
@pytest.mark.parametrize("start_rpm", [0, 500])
def test_spikes(flight, speed_rpm, start_rpm):
    spikes = [
        {"kind": "tach_spike", "wheel": 1 + n % 4, "at_s": 0.37 * n, "speed_rpm": speed_rpm}
        for n in range(24)
    ]
    flown = flight(*spikes, duration_s=10, settings={"plant.initial_wheel_speed_rpm": start_rpm})
    assert flown.summary["alarms"] == []
    assert flown.summary["pointing"]["peak_error_after_fault_deg"] < 0.01


def fly_over_a_poor_link(config, seed, error_from_s=math.inf):
    """Samples are stamped between ticks, come every other tick and have gaps. Some commands are lost."""
    random, plant, measured = np.random.default_rng(seed), Plant(config), Measurements(4)
    step, period_s, gap_ends_s = FlightStep(config, measured), config.loop.period_s, np.zeros(4)
    for tick in range(config.loop.ticks):
        time_s = tick * period_s
        plant.sense()
        for name in ("attitude_wxyz", "attitude_time_s", "rate_rad_s", "rate_time_s"):
            setattr(measured, name, getattr(plant.measurements, name))
        measured.wheel_error[1] = time_s >= error_from_s
        step.update(time_s, config.commands if tick == 0 else ())
        gap_ends_s[(random.random(4) < 0.002) & (gap_ends_s < time_s - 0.05)] = time_s + 0.15
        arrives = (gap_ends_s <= time_s) & (random.random(4) > 0.02)
        plant.commands.torque_nm[arrives] = step.commands.torque_nm[arrives]
        plant.commands.power = step.commands.power
        plant.command(time_s)
        plant.advance(time_s + random.uniform(0.1, 0.9) * period_s)
        plant.sense()
        fresh = (gap_ends_s <= time_s) & ((tick + np.arange(4)) % 2 == 0)
        measured.wheel_speed_rad_s[fresh] = plant.measurements.wheel_speed_rad_s[fresh]
        measured.wheel_time_s[fresh] = plant.time_s
        plant.advance(time_s + period_s)
    return [(alarm.device, alarm.kind) for alarm in step.alarms]


def test_a_poor_link_is_no_fault_and_hides_none(scenario):
    short = {"loop.duration_s": 25, "wheels.speed_noise_rpm": 0.2}
    assert [fly_over_a_poor_link(scenario("microsat", short), seed) for seed in range(3)] == [[], [], []]
    assert fly_over_a_poor_link(scenario("dead_in_slew", short), 0) == [("wheel2", "dead")]


def test_a_controller_that_reports_an_error_is_believed(scenario):
    config = scenario("microsat", {"loop.duration_s": 3})
    assert fly_over_a_poor_link(config, 0, error_from_s=1) == [("wheel2", "dead")]


def test_the_threshold_gives_the_stated_rate_on_white_noise(scenario):
    config = scenario("microsat", {"fdd.false_alarms_per_hour": 100})
    fill_settings(settings := Settings(), config, make_model(config))
    noise = np.random.default_rng(0).standard_normal((4, 360_000))
    means = [lfilter([1 / (1 + length)], [1, -length / (1 + length)], noise) for length in LENGTHS]
    windows = [means[quick] - means[slow] for quick, slow in zip(QUICK, SLOW, strict=True)]
    over = sum(
        np.abs(each) > sigmas * each.std()
        for each, sigmas in zip(windows, settings.window_sigmas, strict=True)
    )
    alarms_in_the_hour = np.sum((over[:, 1:] > 0) & (over[:, :-1] == 0))
    assert 15 < alarms_in_the_hour < 100


def test_a_stall_of_the_loop_is_not_blamed_on_the_wheels(scenario):
    config = scenario("microsat", {"safety.imu_timeout_s": 5})
    plant = Plant(config)
    step = FlightStep(config, plant.measurements, plant.commands)
    for tick in (*range(200), *range(300, 500)):
        plant.advance(tick / 100)
        if not 300 <= tick < 305:  # the samples that waited out the stall are old
            plant.sense()
        step.update(tick / 100, config.commands if tick == 0 else ())
        plant.command(tick / 100)
    assert step.alarms == []


def test_a_noisy_gyro_is_not_taken_for_an_outside_torque(flight):
    flown = flight(hold=False, duration_s=100, settings={"imu.gyro_noise_deg_s": 0.1})
    assert not flown.named("saturation_ahead")
