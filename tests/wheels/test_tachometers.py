"""What a wheel reports, against closed forms and SciPy."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import signal

RPM = math.pi / 30
PITCH_RAD = math.tau / 24


def test_timed_edges_read_the_mean_speed_over_the_last_whole_pitch(stand):
    run = stand(tachometer_edges=24, edge_timeout_s=5).run(4, 0.02, step_s=0.001)
    changes = np.flatnonzero(np.diff(run.read_rad_s)) + 1
    edges_s = run.time_s[changes]
    # At 1 rad/s² from rest the angle is t² / 2, and the mean speed between two times is their mean.
    assert np.diff(edges_s**2 / 2) == approx(PITCH_RAD, abs=0.005)
    assert run.read_rad_s[changes[1:]] == approx((edges_s[1:] + edges_s[:-1]) / 2, abs=0.001)
    assert len(changes) >= 29 and edges_s[0] > math.sqrt(2 * PITCH_RAD)


@pytest.mark.parametrize("rpm", [-6000, -40, 7, 3000])
def test_timed_edges_are_exact_at_a_steady_speed_from_the_first_reading(stand, rpm):
    run = stand(tachometer_edges=24, initial_wheel_speed_rpm=rpm).run(1)
    assert run.read_rad_s == approx(rpm * RPM, rel=1e-9)


def test_a_stopped_rotor_keeps_its_last_reading_until_the_time_out(stand):
    seized = [{"kind": "seized", "wheel": 1, "at_s": 1}]
    keys = {"tachometer_edges": 24, "edge_timeout_s": 0.3, "speed_noise_rpm": 1}
    run = stand(initial_wheel_speed_rpm=1000, faults=seized, **keys).run(2)
    assert run.read_rad_s[run.time_s < 1.295] == approx(1000 * RPM, abs=5 * RPM)
    assert not run.read_rad_s[run.time_s > 1.305].any()


def test_a_reversal_reads_zero_before_the_new_sign(stand):
    run = stand(tachometer_edges=24, edge_timeout_s=5, initial_wheel_speed_rpm=30).run(6, -0.02)
    signs = np.sign(run.read_rad_s)
    assert signs[np.flatnonzero(np.diff(signs, prepend=9))].tolist() == [1, 0, -1]


def test_uneven_edges_scatter_the_reading_alike_in_every_turn(stand):
    keys = {"tachometer_edges": 600, "edge_spacing_error_share": 0.03, "initial_wheel_speed_rpm": 60}
    shares = stand(**keys).run(2, step_s=0.001).read_rad_s / math.tau - 1
    assert shares.std() == approx(0.03, rel=0.1) and shares[:1000] == approx(shares[1000:], abs=1e-8)


def test_counting_is_in_whole_edges_loses_none_and_is_half_a_window_late(stand):
    run = stand(tachometer_edges=24, count_window_s=0.1).run(30, 0.2)
    counts = run.read_rad_s * 0.1 / PITCH_RAD
    assert counts == approx(np.rint(counts), abs=1e-9)
    stamps_s, first = np.unique(run.stamp_s, return_index=True)
    assert counts[first].sum() * PITCH_RAD == approx(10 * stamps_s[-1] ** 2 / 2, abs=PITCH_RAD)
    assert np.mean(stamps_s - run.read_rad_s[first] / 10) == approx(0.05, abs=0.002)


@pytest.mark.parametrize(
    ("keys", "denominator"),
    [
        ({"speed_filter_s": 0.05}, [0.05, 1]),
        ({"speed_pll_kp_per_s": 2000, "speed_pll_ki_per_s2": 30000}, [1 / 30000, 2000 / 30000, 1]),
        ({"speed_pll_kp_per_s": 10, "speed_pll_ki_per_s2": 400}, [1 / 400, 10 / 400, 1]),
    ],
)
def test_a_filter_or_a_pll_follows_its_transfer_function(stand, keys, denominator):
    wheel = stand(**keys)
    runs = [wheel.run(0.4, torque_nm) for torque_nm in (0.2, -0.1, 0.0)]
    speeds_rad_s = np.concatenate([[0], *(run.speed_rad_s for run in runs)])
    expected_rad_s = signal.lsim(([1], denominator), speeds_rad_s, np.arange(121) / 100)[1]
    assert np.concatenate([run.read_rad_s for run in runs]) == approx(expected_rad_s[1:], abs=1e-3)


def test_slow_telemetry_is_stamped_when_it_was_taken_or_repeated_under_fresh_stamps(stand):
    honest = stand(speed_period_s=0.1).run(2, 0.2)
    assert np.diff(np.unique(honest.stamp_s)) == approx(0.1)
    assert honest.read_rad_s == approx(10 * np.maximum(0, honest.stamp_s))
    repeated = stand(speed_period_s=0.1, speed_repeats=True, speed_noise_rpm=1).run(2, 0.2)
    assert np.array_equal(repeated.stamp_s, repeated.time_s)
    assert np.array_equal(np.diff(repeated.read_rad_s) != 0, np.diff(honest.stamp_s) != 0)


def test_a_spike_waits_for_a_slow_register(stand):
    spike = [{"kind": "tach_spike", "wheel": 1, "at_s": 0.5, "speed_rpm": 100}]
    run = stand(speed_period_s=0.1, faults=spike).run(1)
    assert len(np.unique(run.stamp_s[run.read_rad_s > 99 * RPM])) == 1


@pytest.mark.parametrize("edges", [0, 2000])
def test_ripple_comes_once_twice_and_four_times_a_turn(stand, edges):
    keys = {"speed_ripple_share": 0.02, "tachometer_edges": edges, "initial_wheel_speed_rpm": 60}
    shares = stand(**keys).run(1).read_rad_s / math.tau - 1
    amplitudes = 2 * np.abs(np.fft.rfft(shares)) / len(shares)
    assert np.flatnonzero(amplitudes > 0.004).tolist() == [1, 2, 4] and shares.std() == approx(0.02, rel=0.02)


def test_a_scale_error_takes_either_sign(stand):
    wheels = [
        stand(speed_scale_error_share=0.01, initial_wheel_speed_rpm=100, seed=seed) for seed in range(4)
    ]
    assert {
        round(rad_s / RPM, 6) for wheel in wheels for rad_s in wheel.plant.measurements.wheel_speed_rad_s
    } == {99, 101}


@pytest.mark.parametrize(
    ("fault", "current_nm"),
    [
        ({"kind": "effectiveness", "value": 0.5}, 0.1),
        ({"kind": "bias", "torque_nm": 0.05}, 0.1),
        ({"kind": "friction", "torque_nm": 0.05}, 0.1),
        ({"kind": "limit", "value": 0.2}, 0.04),
        ({"kind": "dead"}, 0),
        ({"kind": "stuck", "torque_nm": -0.03}, -0.03),
    ],
    ids=str,
)
def test_the_current_is_what_the_drive_pushes(stand, fault, current_nm):
    wheel = stand(reports_current=True, faults=[{"wheel": 1, "at_s": 0, **fault}])
    assert wheel.run(0.1, 0.1).current_nm == approx(current_nm)
    assert not wheel.run(0.1, 0.1, power=0).current_nm.any()


def test_the_current_has_noise_and_a_scale_error_and_is_unknown_by_default(stand):
    run = stand(reports_current=True, current_noise_nm=0.002, current_scale_error_share=0.05).run(20, 0.1)
    assert abs(run.current_nm.mean() - 0.1) == approx(0.005, abs=2e-4)
    assert run.current_nm.std() == approx(0.002, rel=0.1)
    for keys in ({}, {"habits": "hobby motor"}):
        assert np.isnan(stand(**keys).run(0.1, 0.1).current_nm).all()
