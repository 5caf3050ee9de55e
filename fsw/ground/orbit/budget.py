"""What an orbit asks of the torquers and the wheels, for a spacecraft that holds an attitude, and what they have."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.spatial.transform import Rotation

from drivers.runtime.record import Floats
from fsw.ground.orbit.aims import aimed, true_ephemeris
from fsw.vectors import GOLDEN_ANGLE_RAD
from hil_configs.schema.commands import Point
from hil_configs.schema.config import Config
from hil_configs.schema.orbit import EARTH_MU_M3_S2, Site
from sim_bridge.plant.orbit.pressures import air_pressure_pa, light_pressure_pa

DAY_S = 86_400.0  # in which the Earth shows every side of its field
SAMPLES = 120  # in each orbit
DIRECTIONS = 400
PAUSE_SHARE = 0.05


def _sphere(count: int) -> Floats:
    """Evenly spread unit vectors."""
    height, turn_rad = 1 - (2 * np.arange(count) + 1) / count, GOLDEN_ANGLE_RAD * np.arange(count)
    ring = np.sqrt(1 - height**2)
    return np.column_stack([ring * np.cos(turn_rad), ring * np.sin(turn_rad), height])


SPHERE = _sphere(DIRECTIONS)


@dataclass(frozen=True)
class Budget:
    """Over a day, or one orbit if that is longer. Momenta are for each orbit, in the worst of them."""

    attitude: str
    peak_torque_nm: dict[str, float]  # by cause
    brought_nms: float  # what is left over after an orbit
    swing_nms: float  # the most that the wheels would hold within one, with no torquers
    removable_nms: float  # in the direction in which the torquers are weakest
    most_removable_nms: float  # and in that in which they are strongest
    load_share: float | None  # brought over removable, in the worst direction; None with no torquers
    # With only so many wheels left, in the worst choice of them: of the torquers' torque about a lost axis.
    few_wheels_load_share: dict[int, float]


def held_attitudes(config: Config) -> dict[str, Point]:
    """Those that the commands ask for, by name; or nadir. A site is tracked too briefly to count."""
    points: dict[str, Point] = {}
    for command in config.commands:
        point = command.point
        if (
            point
            and point not in points.values()
            and not (isinstance(point.target, Site) or point.target == "site")
        ):
            name = str(point.target or "a fixed attitude")
            points[f"{name} as from {command.at_s:g} s" if name in points else name] = point
    return points or {"nadir": Point(target="nadir")}


class Survey:
    """A day of the true orbit."""

    def __init__(self, config: Config) -> None:
        assert config.orbit
        self._config, self.period_s = config, config.orbit.period_s
        self.orbits, self.step_s = max(1, round(DAY_S / self.period_s)), self.period_s / SAMPLES
        self.times_s = self.step_s * (np.arange(self.orbits * SAMPLES) + 0.5)
        self.around = true_ephemeris(config).at(self.times_s)

    def budget(self, name: str, point: Point) -> Budget:
        attitudes = self._attitudes(point)
        torques_nm, reach_nm = self._torques_nm(attitudes), self._reach_nm(attitudes)
        total_nm = sum(torques_nm.values(), np.zeros((len(self.times_s), 3)))
        gathered_nms = self.step_s * attitudes.apply(total_nm).reshape(self.orbits, SAMPLES, 3).cumsum(axis=1)
        in_space_nm = np.array([attitudes.apply(column) for column in reach_nm]).reshape(-1, len(total_nm), 3)
        along_nm = np.abs(in_space_nm @ SPHERE.T).sum(axis=0)
        removable_nms = self.step_s * along_nm.reshape(self.orbits, SAMPLES, -1).sum(axis=1)
        return Budget(
            name,
            {cause: float(np.linalg.norm(torque, axis=1).max()) for cause, torque in torques_nm.items()},
            float(np.linalg.norm(gathered_nms[:, -1], axis=1).max()),
            float(np.linalg.norm(gathered_nms, axis=2).max()),
            float(removable_nms.min()),
            float(removable_nms.max(axis=1).min()),
            float((gathered_nms[:, -1] @ SPHERE.T / removable_nms).max()) if self._config.torquers else None,
            {count: self._few_wheels(count, total_nm, reach_nm) for count in (2, 1) if self._config.torquers},
        )

    def detumble_s(self, momentum_nms: float) -> float:
        """About how long the torquers take over this momentum, in its worst direction, in a tumble."""
        assert self._config.torquers
        across_t = np.linalg.norm(np.cross(self.around.field_gcrs_t[:, None], SPHERE), axis=2)
        torque_nm = sum(self._config.torquers.limits_a_m2) / 2 * across_t
        removed_nms = self.step_s * torque_nm.cumsum(axis=0).min(axis=1)
        if momentum_nms > removed_nms[-1]:
            return float(self.times_s[-1] * momentum_nms / removed_nms[-1])
        return float(np.interp(momentum_nms, removed_nms, self.times_s))

    def _attitudes(self, point: Point) -> Rotation:
        assert self._config.orbit
        if point.target:
            return aimed(self.around, point.aim(self._config.orbit.site))
        turns = Rotation.from_rotvec(np.outer(self.times_s, point.rate_deg_s), degrees=True)
        return Rotation.from_quat(np.roll(point.target_wxyz, -1)) * turns

    def _torques_nm(self, attitudes: Rotation) -> dict[str, Floats]:
        """In the body's axes."""
        around, plant, to_body = self.around, self._config.plant, attitudes.inv()
        position_m = to_body.apply(around.position_gcrs_m)
        pull = 3 * EARTH_MU_M3_S2 / np.linalg.norm(position_m, axis=1, keepdims=True) ** 5
        torques_nm = {
            "gravity_gradient": pull * np.cross(position_m, position_m @ self._config.true_inertia_kg_m2)
        }
        if plant.residual_dipole_a_m2:
            torques_nm["residual_dipole"] = np.cross(
                plant.residual_dipole_a_m2, to_body.apply(around.field_gcrs_t)
            )
        lit = around.eclipse_margin_rad[:, None] > 0
        for cause, surface, pressure_pa in (
            ("drag", plant.drag, air_pressure_pa(around, plant.drag)),
            ("solar_pressure", plant.solar_pressure, lit * light_pressure_pa(around, plant.solar_pressure)),
        ):
            if surface:
                torques_nm[cause] = surface.area_m2 * np.cross(surface.offset_m, to_body.apply(pressure_pa))
        if any(plant.disturbance_nm):
            torques_nm["constant"] = np.tile(plant.disturbance_nm, (len(position_m), 1))
        return torques_nm

    def _reach_nm(self, attitudes: Rotation) -> Floats:
        """The torque of each torquer at its limit, in the body's axes: [torquer, time, axis]."""
        torquers, field_t = self._config.torquers, attitudes.inv().apply(self.around.field_gcrs_t)
        if torquers is None:
            return np.zeros((0, *field_t.shape))
        dipoles_a_m2 = (1 - PAUSE_SHARE) * np.array(torquers.axes) * np.array(torquers.limits_a_m2)[:, None]
        return np.cross(dipoles_a_m2[:, None], field_t)

    def _few_wheels(self, count: int, total_nm: Floats, reach_nm: Floats) -> float:
        """The torquers must match the torque about a lost axis as it comes, over each tenth of an orbit."""
        worst = 0.0
        for axes in combinations(self._config.wheels.spin_axes, count):
            lost = np.linalg.svd(np.array(axes))[2][count:]
            turns_rad = np.linspace(0, math.pi, 1 if count == 2 else 18, endpoint=False)
            directions = np.column_stack([np.cos(turns_rad), np.sin(turns_rad)])[:, : len(lost)] @ lost
            needed_nm = np.abs(
                (total_nm @ directions.T).reshape(-1, SAMPLES // 10, len(directions)).sum(axis=1)
            )
            had_nm = (
                np.abs(reach_nm @ directions.T)
                .sum(axis=0)
                .reshape(-1, SAMPLES // 10, len(directions))
                .sum(axis=1)
            )
            worst = max(worst, float((needed_nm / np.maximum(had_nm, 1e-30)).max()))
        return worst
