"""The torques of an orbit, inside the integrator: gravity gradient, magnetic, drag and solar pressure."""

import math
from typing import Annotated

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Floats, Matrix, Record, Vector
from hil_configs.schema.orbit import EARTH_MU_M3_S2

# Where each quantity starts in a row. The vectors are in GCRS.
POSITION, FIELD, AIR, LIGHT, SUN, ECLIPSE_MARGIN = 0, 3, 6, 9, 12, 15
QUANTITIES = 16

Triple = tuple[float, float, float]


class Space(Record):
    present: int
    residual_a_m2: Vector
    air_arm_m3: Vector  # area × offset
    light_arm_m3: Vector
    lag_s: float  # of the torquers

    origin_s: float
    cubic: Annotated[Floats, "f8", (4, QUANTITIES)]  # in the time since `origin_s`, lowest power first
    switched_s: float  # when the torquers were last commanded
    dipole_then_a_m2: Vector
    dipole_wanted_a_m2: Vector

    time_s: float  # of the next two
    now: Annotated[Floats, "f8", (QUANTITIES,)]
    dipole_a_m2: Vector  # of the torquers together


@kernel
def bring_to(space: Space, time_s: float) -> None:
    if time_s == space.time_s:
        return
    space.time_s, since_s, c = time_s, time_s - space.origin_s, space.cubic
    for j in range(QUANTITIES):
        space.now[j] = c[0, j] + since_s * (c[1, j] + since_s * (c[2, j] + since_s * c[3, j]))
    left = 1.0 if time_s < space.switched_s else 0.0
    if space.lag_s > 0 and not left:
        left = math.exp((space.switched_s - time_s) / space.lag_s)
    for axis in range(3):
        wanted_a_m2 = space.dipole_wanted_a_m2[axis]
        space.dipole_a_m2[axis] = wanted_a_m2 + left * (space.dipole_then_a_m2[axis] - wanted_a_m2)


@kernel
def in_body(space: Space, q: Floats, start: int) -> Triple:
    """The vector that begins at `start`, seen from the attitude `q`."""
    a, b, c = space.now[start], space.now[start + 1], space.now[start + 2]
    w, x, y, z = q[0], q[1], q[2], q[3]
    along, shrink = 2 * (x * a + y * b + z * c), w * w - x * x - y * y - z * z
    return (
        shrink * a + along * x - 2 * w * (y * c - z * b),
        shrink * b + along * y - 2 * w * (z * a - x * c),
        shrink * c + along * z - 2 * w * (x * b - y * a),
    )


@kernel
def _add_cross(torque_nm: Vector, a: Triple, b: Triple) -> None:
    torque_nm[0] += a[1] * b[2] - a[2] * b[1]
    torque_nm[1] += a[2] * b[0] - a[0] * b[2]
    torque_nm[2] += a[0] * b[1] - a[1] * b[0]


@kernel
def add_orbit_torque(
    space: Space, inertia_kg_m2: Matrix, q: Floats, time_s: float, torque_nm: Vector
) -> None:
    bring_to(space, time_s)
    (x, y, z), j = in_body(space, q, POSITION), inertia_kg_m2
    square_m2 = x * x + y * y + z * z
    pull = 3 * EARTH_MU_M3_S2 / (square_m2 * square_m2 * math.sqrt(square_m2))
    moment = (
        j[0, 0] * x + j[0, 1] * y + j[0, 2] * z,
        j[1, 0] * x + j[1, 1] * y + j[1, 2] * z,
        j[2, 0] * x + j[2, 1] * y + j[2, 2] * z,
    )
    _add_cross(torque_nm, (pull * x, pull * y, pull * z), moment)

    own, driven = space.residual_a_m2, space.dipole_a_m2
    _add_cross(
        torque_nm, (own[0] + driven[0], own[1] + driven[1], own[2] + driven[2]), in_body(space, q, FIELD)
    )
    arm = space.air_arm_m3
    if arm[0] or arm[1] or arm[2]:
        _add_cross(torque_nm, (arm[0], arm[1], arm[2]), in_body(space, q, AIR))
    arm = space.light_arm_m3
    if (arm[0] or arm[1] or arm[2]) and space.now[ECLIPSE_MARGIN] > 0:
        _add_cross(torque_nm, (arm[0], arm[1], arm[2]), in_body(space, q, LIGHT))
