"""From a wanted torque to dipoles. No dipole makes a torque along the field."""

import numpy as np

from drivers.rig import PerTorquer
from drivers.runtime.kernel import kernel
from fsw.magnetic.signals import Rods, TorquerHealth
from fsw.orbit.ahead import GRID_S, HORIZON_S, Ahead
from fsw.orbit.almanac import FIELD
from fsw.vectors import ZERO, Vec, add, cross, dot, norm, scale
from hil_configs.schema.orbit import Torquers

TYPICAL_SHARE = 0.5  # of dipole × field, for the angles between them and the axis
DAMPING_SHARE = 0.05  # a direction with less of the torque than this is not strained for


def make_rods(torquers: Torquers, ahead: Ahead) -> Rods:
    rods = Rods(count=torquers.count, lag_s=torquers.lag_s)
    rods.axes[: rods.count], rods.max_dipole_a_m2[: rods.count] = torquers.axes, torquers.limits_a_m2
    field_t = np.linalg.norm(ahead.rows[: int(HORIZON_S / GRID_S), FIELD : FIELD + 3], axis=1).mean()
    rods.typical_nm = TYPICAL_SHARE * field_t * np.sqrt(np.sum(rods.max_dipole_a_m2**2) / 3)
    return rods


@kernel
def full_torque_nm(rods: Rods, health: TorquerHealth, i: int, field_t: Vec) -> Vec:
    """Of one torquer at its limit; zero if it is not to be used."""
    return scale(abs(health.sign[i]) * rods.max_dipole_a_m2[i], cross(rods.axes[i], field_t))


@kernel
def keep_within_limits(rods: Rods, dipole_a_m2: PerTorquer) -> None:
    """Shrink them all alike, so that the torque keeps its direction."""
    excess = 1.0
    for i in range(rods.count):
        excess = max(excess, abs(dipole_a_m2[i]) / rods.max_dipole_a_m2[i])
    for i in range(rods.count):
        dipole_a_m2[i] /= excess


@kernel
def share_out(
    rods: Rods, health: TorquerHealth, field_t: Vec, torque_nm: Vec, dipole_a_m2: PerTorquer
) -> None:
    """The least dipoles whose torque is nearest to `torque_nm`, by damped least squares."""
    x, y, z, total = ZERO, ZERO, ZERO, 0.0
    for i in range(rods.count):
        column = full_torque_nm(rods, health, i, field_t)
        x = add(x, scale(column[0], column))
        y = add(y, scale(column[1], column))
        z = add(z, scale(column[2], column))
        total += dot(column, column)
    damping = DAMPING_SHARE**2 * total
    x, y, z = add(x, (damping, 0.0, 0.0)), add(y, (0.0, damping, 0.0)), add(z, (0.0, 0.0, damping))
    weights = dot(torque_nm, cross(y, z)), dot(torque_nm, cross(z, x)), dot(torque_nm, cross(x, y))
    determinant = dot(x, cross(y, z))
    for i in range(rods.count):
        share = (
            dot(full_torque_nm(rods, health, i, field_t), weights) / determinant if determinant > 0 else 0.0
        )
        dipole_a_m2[i] = share * rods.max_dipole_a_m2[i]


@kernel
def push_against(
    rods: Rods, health: TorquerHealth, field_t: Vec, direction: Vec, dipole_a_m2: PerTorquer
) -> None:
    """The largest torque against a unit vector. A torquer that barely helps fades out, and does not chatter."""
    for i in range(rods.count):
        help_share = dot(cross(rods.axes[i], field_t), direction) / (DAMPING_SHARE * norm(field_t))
        dipole_a_m2[i] = -abs(health.sign[i]) * rods.max_dipole_a_m2[i] * min(1.0, max(-1.0, help_share))
