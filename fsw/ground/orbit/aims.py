"""The attitude that a target really asks for, from the true orbit and not from the flight code."""

import numpy as np
from scipy.spatial.transform import Rotation

from drivers.runtime.record import Floats
from hil_configs.schema.commands import Aim, Point
from hil_configs.schema.config import Config
from hil_configs.schema.orbit import Site
from sim_bridge.plant.orbit.ephemeris import Ephemeris, Surroundings, unit

NADIR = Point(target="nadir").aim()
NUDGE = (1e-12, 2e-12, 3e-12)  # so that two directions that coincide still span a plane


def true_ephemeris(config: Config) -> Ephemeris:
    assert config.orbit
    return Ephemeris(config.orbit, config.plant.clock_error_s)


def aimed(around: Surroundings, aim: Aim) -> Rotation:
    """Body to GCRS, for each time."""
    in_space = _frame(_direction(around, aim.target), _direction(around, aim.second_target))
    in_body = _frame(np.array(aim.axis), np.array(aim.second_axis))
    offset = Rotation.from_rotvec(aim.offset_deg, degrees=True).as_matrix()
    return Rotation.from_matrix(in_space @ (in_body.T @ offset))


def as_wxyz(attitudes: Rotation) -> Floats:
    return np.roll(attitudes.as_quat(canonical=True), 1, axis=-1)


def _direction(around: Surroundings, target: str | Site) -> Floats:
    position_m, velocity_m_s = around.position_gcrs_m, around.velocity_gcrs_m_s
    if isinstance(target, Site):
        return around.to_site_gcrs_m(target)
    if target == "sun":
        return around.sun_unit_gcrs
    if target == "orbit_normal":
        return np.cross(position_m, velocity_m_s)
    if target == "north":
        return np.broadcast_to([0.0, 0.0, 1.0], position_m.shape)
    return -position_m if target == "nadir" else velocity_m_s


def _frame(first: Floats, second: Floats) -> Floats:
    """Columns: along the first, square to both, and the third."""
    along = unit(first)
    square = unit(np.cross(along, unit(second) + NUDGE))
    return np.stack([along, square, np.cross(along, square)], axis=-1)
