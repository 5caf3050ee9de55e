"""Spacecraft in orbit, and a flight that keeps its history: for the tests and for benchmarks/orbit.py."""

from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from fsw.ground.orbit.aims import NADIR, aimed, true_ephemeris
from fsw.ground.session import fly
from fsw.loop import Watcher
from hil_configs import load_config
from hil_configs.schema.base import RAD_S_PER_RPM

# The 3U of magnetic_baselines.json, with `cubesat`'s sensors and wheels.
BARE = {
    "orbit": {"altitude_km": 500, "inclination_deg": 97, "epoch_utc": "2027-01-01T00:00:00Z"},
    "torquers.max_dipole_a_m2": 0.2,
    "magnetometer.noise_nt": 0,
    "commands": [{"point": {"target": "nadir"}}],
    "loop.rate_hz": 4,
    "plant.max_step_s": 0.25,
    "plant.faults": [],
}
IDEAL = {"plant.inertia_scale": 1, "plant.misalignment_deg": 0} | dict.fromkeys(
    ("wheels.coulomb_friction_nm", "wheels.viscous_friction_nm_s", "wheels.speed_noise_rpm"), 0
)
IDEAL |= {"imu.gyro_noise_deg_s": 0, "imu.attitude_noise_deg": 0}
PAUSES = {
    "magnetometer": {"noise_nt": 100, "bias_nt": 300, "torquer_field_nt_per_a_m2": 20_000},
    "torquers.lag_s": 0.02,
}
DISTURBED = PAUSES | {
    "plant.residual_dipole_a_m2": [0.006, -0.0053, 0.006],
    "plant.drag": {"area_m2": 0.03, "offset_m": [0.002, 0.003, 0.02]},
}
SIX_U = DISTURBED | {
    "spacecraft.inertia_kg_m2": [[0.13, 0.002, 0.001], [0.002, 0.10, -0.001], [0.001, -0.001, 0.05]],
    "wheels.inertia_kg_m2": 7e-5,
    "wheels.max_torque_nm": 0.005,
    "wheels.coulomb_friction_nm": 6e-5,
    "wheels.viscous_friction_nm_s": 1e-7,
    "torquers.max_dipole_a_m2": 0.5,
    "magnetometer.torquer_field_nt_per_a_m2": 8000,
    "plant.residual_dipole_a_m2": [0.012, -0.01, 0.012],
    "plant.drag": {"area_m2": 0.06, "offset_m": [0.005, 0.01, 0.02]},
}
MICROSAT = DISTURBED | {
    "torquers.max_dipole_a_m2": 30,
    "torquers.lag_s": 0.05,
    "magnetometer.torquer_field_nt_per_a_m2": 100,
    "plant.residual_dipole_a_m2": [0.3, -0.25, 0.3],
    "plant.drag": {"area_m2": 1.5, "offset_m": [0.02, 0.03, 0.05]},
}
SPACECRAFT = {
    "3U": ("cubesat", DISTURBED),
    "6U": ("cubesat", SIX_U),
    "microsat": (Path(__file__).parent / "data" / "acceptance" / "microsat.toml", MICROSAT),
}
NO_TRACKER = {
    "imu.attitude_from": "directions",
    "imu.gyro_bias_deg_s": 0.02,
    "sun_sensor": {"noise_deg": 1, "bias_deg": 1},
}
TUMBLING = {
    "commands": [{"detumble": "torquers"}],
    "plant.initial_rate_deg_s": [10, 10, 10],
    "plant.initial_wheel_speed_rpm": 0,
}


def in_orbit(changes=(), spacecraft=None, duration_s=60):
    source, own = SPACECRAFT[spacecraft] if spacecraft else ("cubesat", {})
    return load_config(source, BARE | own | {"loop.duration_s": duration_s} | dict(changes))


def wearing_out(spacecraft, *wheels, apart_s=2500):
    """Friction that rises past the motor's torque within 2,000 s, on one wheel after another."""
    most_nm = in_orbit(spacecraft=spacecraft).wheels.max_torque_nm
    rising = {"kind": "friction", "torque_nm": 1.5 * most_nm, "ramp_s": 3000}
    return {"plant.faults": [rising | {"wheel": n, "at_s": 500 + k * apart_s} for k, n in enumerate(wheels)]}


SEIZURE = {
    "commands": [{"point": {"target": "nadir"}}, {"wheel_off": 1}],
    "plant.initial_wheel_speed_rpm": [0, 2000, -500, 500],
    "plant.faults": [{"kind": "seized", "wheel": 2, "at_s": 60}],
}


def rotation(wxyz):
    return Rotation.from_quat(np.roll(wxyz, -1, axis=-1))


class Flight(Watcher):
    """The truth every `every_s`, and the events."""

    def __init__(self, config, every_s):
        self.config, self.events, self._rows = config, [], []
        self._every, self._ticks = max(1, round(every_s * config.loop.rate_hz)), 0
        self.summary = fly(config, in_process=True, watchers=[self._begin])
        assert self.summary["outcome"] == "ok", self.summary["reason"]
        rows = np.array(self._rows)
        self.times_s, self.attitudes = rows[:, 0], rotation(rows[:, 1:5])
        self.rate_deg_s = np.degrees(np.linalg.norm(rows[:, 5:8], axis=1))
        self.speeds_rpm = np.abs(rows[:, 8:]) / RAD_S_PER_RPM
        self.alarms = [(alarm["device"], alarm["kind"]) for alarm in self.summary["alarms"]]

    def _begin(self, loop):
        self.loop, self._truth = loop, loop.rig.truth
        return self

    def tick(self):
        if self._ticks % self._every == 0:
            truth = self._truth
            self._rows.append(
                np.concatenate(
                    [[truth.time_s], truth.attitude_wxyz, truth.rate_rad_s, truth.wheel_speed_rad_s]
                )
            )
        self._ticks += 1

    def event(self, event):
        self.events.append(event)

    def named(self, name):
        return [event for event in self.events if event.name == name]

    @property
    def around(self):
        return true_ephemeris(self.config).at(self.times_s)

    @property
    def nadir_error_deg(self):
        return np.degrees((aimed(self.around, NADIR).inv() * self.attitudes).magnitude())

    def nadir_rms_deg(self, after_s, in_sunlight=False):
        counted = (self.times_s > after_s) & ((self.around.eclipse_margin_rad > 0) | (not in_sunlight))
        return float(np.sqrt(np.mean(self.nadir_error_deg[counted] ** 2)))

    def last_s(self, happening):
        return float(self.times_s[happening].max(initial=0.0))


def fly_in_orbit(changes=(), spacecraft=None, duration_s=60, every_s=5.0):
    return Flight(in_orbit(changes, spacecraft, duration_s), every_s)
