"""The orbit, the Sun and the field, in the plant and on board, against other software's."""

import math

import numpy as np
import pytest
from pytest import approx

from fsw.ground.orbit.describe import describe_orbit
from fsw.orbit.ahead import Lookahead, look_up
from fsw.orbit.almanac import FIELD, POSITION, SUN, VELOCITY, Almanac
from fsw.orbit.field import earth_fixed_field_t
from fsw.stage import Context
from hil_configs import ConfigError, InputError, load_config
from hil_configs.geomagnetic import VALID_UNTIL, gauss_coefficients_t
from sim_bridge.plant import Plant
from sim_bridge.plant.orbit.ephemeris import Ephemeris
from sim_bridge.plant.orbit.geomagnetism import field_itrs_t
from tests.in_orbit import in_orbit, rotation

TOLERANCES = {
    "position_teme_m": 1,
    "position_gcrs_m": 10,
    "velocity_gcrs_m_s": 0.01,
    "position_itrs_m": 10,
    "sun_unit_gcrs": math.radians(0.02),
    "eclipse_margin_deg": 0.02,
    "magnetic_field_gcrs_t": 5e-9,
    "nadir_wxyz": math.radians(0.001) / 2,
    "site_unit_gcrs": math.radians(0.005),
    "site_range_m": 10,
    "site_elevation_deg": 0.005,
}
ON_BOARD = {
    "position_gcrs_m": POSITION,
    "velocity_gcrs_m_s": VELOCITY,
    "magnetic_field_gcrs_t": FIELD,
    "sun_unit_gcrs": SUN,
}


@pytest.fixture(params=range(3), ids=["iss", "sun-synchronous", "equatorial"])
def case(request, reference):
    case = reference("environment")["orbits"][request.param]
    return load_config("cubesat", {"orbit": {"tle": case["tle"], "site": case["site"]}}), case["samples"]


def test_the_true_environment(case):
    config, samples = case
    found = describe_orbit(config, samples["t_s"])
    for name, tolerance in TOLERANCES.items():
        assert np.array([each[name] for each in found["samples"]]) == approx(
            np.array(samples[name]), abs=tolerance
        )
    for name in ("utc", "eclipse"):
        assert [each[name] for each in found["samples"]] == samples[name]

    def within(spells):
        return [any(s["start_s"] <= time_s <= s["end_s"] for s in spells) for time_s in samples["t_s"]]

    assert within(found["eclipses"]) == samples["eclipse"]
    assert within(found["passes"]) == [elevation_deg > 0 for elevation_deg in samples["site_elevation_deg"]]
    highest_deg = max(each["elevation_deg"] for each in found["passes"])
    assert max(samples["site_elevation_deg"]) <= highest_deg <= 90


def test_the_on_board_environment_as_kernels_read_it(case):
    config, samples = case
    plant = Plant(config)
    lookahead = Lookahead(Context(config.flight(), plant.measurements, plant.commands))
    for k in np.argsort(samples["t_s"]):
        lookahead.context.tick.time_s = time_s = samples["t_s"][k]
        lookahead.report()
        for name, column in ON_BOARD.items():
            assert look_up(lookahead.ahead, time_s, column) == approx(samples[name][k], abs=TOLERANCES[name])


def test_an_eccentric_orbit_obeys_newton_in_the_plant_and_on_board():
    from scipy.integrate import solve_ivp

    angles = {"inclination_deg": 63, "raan_deg": 200, "argument_of_perigee_deg": 270, "true_anomaly_deg": 200}
    orbit = load_config(
        "cubesat", {"orbit": {"semi_major_axis_km": 26_600, "eccentricity": 0.74, **angles}}
    ).orbit
    times_s = np.linspace(0, 50_000, 11)
    true = Ephemeris(orbit).at(times_s)
    start_m, start_m_s = true.position_gcrs_m[0], true.velocity_gcrs_m_s[0]
    assert np.linalg.norm(start_m) == approx(
        26.6e6 * (1 - 0.74**2) / (1 + 0.74 * math.cos(math.radians(200)))
    )
    assert start_m[2] / np.linalg.norm(start_m) == approx(
        math.sin(math.radians(63)) * math.sin(math.radians(470))
    )

    def slope(_, y):
        return [*y[3:], *(-3.986004418e14 * y[:3] / np.linalg.norm(y[:3]) ** 3)]

    flown = solve_ivp(
        slope, (0, 50_000), [*start_m, *start_m_s], "DOP853", times_s, rtol=1e-12, atol=1e-6
    ).y.T
    assert np.hstack([true.position_gcrs_m, true.velocity_gcrs_m_s]) == approx(flown, abs=0.1)
    assert Almanac(orbit).rows(times_s)[:, :6] == approx(flown, abs=0.1)


def test_both_fields_agree_with_the_librarys_own_even_at_a_pole():
    from pyIGRF14.calculate import igrf12syn

    gauss_t = gauss_coefficients_t(VALID_UNTIL.replace(year=2022))
    north_nt, east_nt, down_nt, _ = igrf12syn(2022.0, 2, 7000.0, 90.0, 0.0)
    at_pole_t, position_m = 1e-9 * np.array([-north_nt, east_nt, -down_nt]), np.array([[0.0, 0.0, 7e6]])
    assert field_itrs_t(position_m, gauss_t)[0] == approx(at_pole_t, abs=1e-9)
    assert earth_fixed_field_t(position_m, gauss_t, 13)[0] == approx(at_pole_t, abs=1e-9)


def test_a_body_under_gravity_gradient_follows_basilisks(reference):
    case = reference("gravity_gradient")
    orbit, samples = case["parameters"]["orbit"], case["samples"]
    keys = {
        "spacecraft.inertia_kg_m2": case["parameters"]["inertia_kg_m2"],
        "orbit": {"semi_major_axis_km": orbit.pop("semi_major_axis_m") / 1e3, **orbit},
        "plant": {"inertia_scale": 1, "initial_wheel_speed_rpm": 0, "faults": [], "max_step_s": 0.5},
        "plant.initial_attitude_wxyz": case["initial_state"]["attitude_wxyz"],
        "plant.initial_rate_deg_s": np.degrees(case["initial_state"]["rate_rad_s"]).tolist(),
    }
    plant = Plant(load_config("cubesat", keys))  # friction holds the rotors, so the body is rigid
    for time_s, attitude_wxyz, torque_nm in zip(
        samples["t_s"], samples["attitude_wxyz"], samples["torque_nm"], strict=True
    ):
        plant.advance(time_s)
        plant.sense()
        assert (rotation(attitude_wxyz).inv() * rotation(plant.truth.attitude_wxyz)).magnitude() < 1e-6
        assert plant.truth.disturbance_nm == approx(torque_nm, abs=1e-12)


def sensed(config, time_s):
    plant = Plant(config)
    plant.advance(time_s)
    plant.sense()
    return plant


def test_each_torque_acts_only_if_its_figures_are_given(reference):
    case = reference("environment")["orbits"][2]
    first = {name: np.array(values[0]) for name, values in case["samples"].items()}
    base = {"orbit": {"tle": case["tle"]}, "spacecraft.inertia_kg_m2": (0.04 * np.eye(3)).tolist()}
    surface = {"area_m2": 0.5, "offset_m": [0.1, 0, 0.2]}
    air_m_s = np.cross([0, 0, 7.292e-5], first["position_gcrs_m"]) - first["velocity_gcrs_m_s"]
    forces_n = {
        "plant.drag": (
            surface | {"density_kg_m3": 1e-12},
            0.5 * 2.2 * 1e-12 * 0.5 * np.linalg.norm(air_m_s) * air_m_s,
        ),
        "plant.solar_pressure": (
            surface,
            -1.3 * 0.5 * 4.54e-6 / 1.0167**2 * first["sun_unit_gcrs"],
        ),  # at aphelion
    }
    assert sensed(in_orbit(base), 0).truth.disturbance_nm == approx(0, abs=1e-18)
    for key, (table, force_n) in forces_n.items():
        expected_nm = np.cross(surface["offset_m"], force_n)
        found_nm = sensed(in_orbit(base | {key: table}), 0).truth.disturbance_nm
        assert found_nm == approx(expected_nm, abs=2e-3 * np.linalg.norm(expected_nm))
    found_nm = sensed(in_orbit(base | {"plant.residual_dipole_a_m2": [1, 2, 3]}), 0).truth.disturbance_nm
    assert found_nm == approx(np.cross([1, 2, 3], first["magnetic_field_gcrs_t"]), abs=1e-8)

    dark_s = case["samples"]["t_s"][case["samples"]["eclipse"].index(True)]
    dark = sensed(
        in_orbit(base | {"plant.solar_pressure": surface, "sun_sensor": {}, "plant.max_step_s": 20}), dark_s
    )
    assert dark.truth.disturbance_nm == approx(0, abs=1e-18) and math.isnan(dark.measurements.sun_time_s)


def test_a_torquer_has_a_limit_and_a_lag_and_the_magnetometer_feels_it():
    heavy = {"spacecraft.inertia_kg_m2": (1e3 * np.eye(3)).tolist(), "plant.max_step_s": 0.01}
    config = in_orbit(heavy | {"torquers.lag_s": 0.1, "magnetometer.torquer_field_nt_per_a_m2": 1e4})
    plant = Plant(config)
    plant.commands.dipole_a_m2[:3], plant.commands.torquer_power[:3] = [5, -0.1, 0.1], [1, 1, 0]
    plant.command(0.0)
    plant.advance(0.1)
    plant.sense()
    dipole_a_m2 = (1 - 1 / math.e) * np.array([0.2, -0.1, 0])
    field_t = Ephemeris(config.orbit).at(0.1).field_gcrs_t[0]
    assert plant.truth.disturbance_nm == approx(np.cross(dipole_a_m2, field_t), rel=1e-4)
    assert plant.measurements.field_t == approx(field_t + 1e-5 * dipole_a_m2, abs=1e-10)


def test_a_date_beyond_the_field_model():
    late = {"orbit.epoch_utc": "2031-06-01"}
    with pytest.raises(ConfigError, match=r"IGRF-14, ends on 2030-01-01.*extrapolate_field"):
        in_orbit(late)
    with pytest.raises(InputError, match="IGRF-14"):
        describe_orbit(in_orbit({"orbit.epoch_utc": "2029-12-31"}), [2e5])
    assert "IGRF-14 ends" in describe_orbit(in_orbit(late | {"orbit.extrapolate_field": True}))["warnings"][0]


def test_the_command(fsw):
    found = fsw.json("orbit", "leo", "--at-s", 0, "--at-s", 2000)
    assert [sample["t_s"] for sample in found["samples"]] == [0, 2000]
    assert found["samples"][1]["site_elevation_deg"] > 5 and found["momentum"][0]["load_share"] < 0.1
    assert "Passes" in fsw("orbit", "leo").stdout
    assert "has no [orbit]" in fsw("orbit", "cubesat", status=2).stderr
