"""The rigid body and its rotors, integrated by fourth-order Runge–Kutta.

    H           = J ω + Σ Js Ω g
    dω/dt       = (J − Σ Js g gᵀ)⁻¹ (L − Σ τ g − ω × H)
    dΩ/dt       = τ / Js − g · dω/dt
    dq/dt       = q (0, ω) / 2

A rotor that friction holds at rest is part of the body: it drops out of the sums until it breaks away.
"""

import math
from typing import Annotated

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Floats, Matrix, PerWheel, PerWheelInt, Record, Vector, VectorPerWheel
from hil_configs.schema.base import MAX_WHEELS
from hil_configs.schema.plant import MAX_PERIODIC_DISTURBANCES
from sim_bridge.plant.orbit.torques import Space, add_orbit_torque

# The state vector: attitude quaternion, body rate, wheel speeds.
RATE = 4
SPEED = 7
STATE_SIZE = SPEED + MAX_WHEELS


class Body(Record):
    wheel_count: int
    inertia_kg_m2: Matrix
    free: Matrix  # projects onto the axes that the body can turn about
    axes: VectorPerWheel
    rotor_inertia_kg_m2: PerWheel
    coupling: float  # 1, or 0 for ideal actuators whose momentum the body never feels
    viscous_nm_s: PerWheel
    constant_nm: Vector
    up: Vector  # in the inertial frame
    is_imbalanced: int
    weight_moment_nm: Vector  # of a table: its weight × the centre of mass's place from the pivot
    periodic_count: int
    amplitude_nm: Annotated[Floats, "f8", (MAX_PERIODIC_DISTURBANCES, 3)]
    frequency_rad_s: Annotated[Floats, "f8", (MAX_PERIODIC_DISTURBANCES,)]
    phase_rad: Annotated[Floats, "f8", (MAX_PERIODIC_DISTURBANCES,)]
    space: Space

    time_s: float
    state: Annotated[Floats, "f8", (STATE_SIZE,)]
    locked: PerWheelInt
    rotor_torque_nm: PerWheel  # held over the step: motor and dry friction
    mobility: Matrix  # (J − Σ Js g gᵀ)⁻¹ over the turning rotors, within the free axes
    acceleration_rad_s2: Vector
    disturbance_nm: Vector
    trial: Annotated[Floats, "f8", (STATE_SIZE,)]
    slopes: Annotated[Floats, "f8", (4, STATE_SIZE)]


@kernel
def find_mobility(body: Body) -> None:
    """Invert the inertia within the free axes. The others get a unit inertia, which is then removed."""
    effective, free = body.mobility, body.free
    for r in range(3):
        for c in range(3):
            effective[r, c] = body.inertia_kg_m2[r, c]
            for i in range(body.wheel_count):
                if not body.locked[i]:
                    effective[r, c] -= (
                        body.coupling * body.rotor_inertia_kg_m2[i] * body.axes[i, r] * body.axes[i, c]
                    )
    unit, m = effective[0, 0], body.slopes  # scratch between steps
    for r in range(3):
        for c in range(3):
            m[r, c] = unit * ((r == c) - free[r, c])
            for j in range(3):
                for k in range(3):
                    m[r, c] += free[r, j] * effective[j, k] * free[k, c]
    for r in range(3):
        for c in range(3):
            r1, r2, c1, c2 = (r + 1) % 3, (r + 2) % 3, (c + 1) % 3, (c + 2) % 3
            body.mobility[c, r] = m[r1, c1] * m[r2, c2] - m[r1, c2] * m[r2, c1]
    determinant = (
        m[0, 0] * body.mobility[0, 0] + m[0, 1] * body.mobility[1, 0] + m[0, 2] * body.mobility[2, 0]
    )
    for r in range(3):
        for c in range(3):
            body.mobility[r, c] = body.mobility[r, c] / determinant - ((r == c) - free[r, c]) / unit


@kernel
def along_axis(body: Body, i: int, x: float, y: float, z: float) -> float:
    return body.axes[i, 0] * x + body.axes[i, 1] * y + body.axes[i, 2] * z


@kernel
def times(m: Floats, x: float, y: float, z: float) -> tuple[float, float, float]:
    return (
        m[0, 0] * x + m[0, 1] * y + m[0, 2] * z,
        m[1, 0] * x + m[1, 1] * y + m[1, 2] * z,
        m[2, 0] * x + m[2, 1] * y + m[2, 2] * z,
    )


@kernel
def lock(body: Body, i: int) -> None:
    """Stop a rotor at once. Its momentum goes to the body, and the other rotors do not feel the jolt."""
    impulse_nms = body.coupling * body.rotor_inertia_kg_m2[i] * body.state[SPEED + i]
    body.state[SPEED + i] = 0.0
    body.locked[i] = 1
    find_mobility(body)
    g = body.axes[i]
    jump = times(body.mobility, impulse_nms * g[0], impulse_nms * g[1], impulse_nms * g[2])
    for axis in range(3):
        body.state[RATE + axis] += jump[axis]
    for j in range(body.wheel_count):
        if not body.locked[j]:
            body.state[SPEED + j] -= along_axis(body, j, jump[0], jump[1], jump[2])


@kernel
def release(body: Body, i: int) -> None:
    body.locked[i] = 0
    find_mobility(body)


@kernel
def find_disturbance(body: Body, time_s: float) -> None:
    for axis in range(3):
        body.disturbance_nm[axis] = body.constant_nm[axis]
    for k in range(body.periodic_count):
        wave = math.sin(body.frequency_rad_s[k] * time_s + body.phase_rad[k])
        for axis in range(3):
            body.disturbance_nm[axis] += body.amplitude_nm[k, axis] * wave


@kernel
def up_in_body(body: Body, q: Floats) -> tuple[float, float, float]:
    w, x, y, z, up = q[0], q[1], q[2], q[3], body.up
    along, shrink = 2 * (x * up[0] + y * up[1] + z * up[2]), w * w - x * x - y * y - z * z
    return (
        shrink * up[0] + along * x - 2 * w * (y * up[2] - z * up[1]),
        shrink * up[1] + along * y - 2 * w * (z * up[0] - x * up[2]),
        shrink * up[2] + along * z - 2 * w * (x * up[1] - y * up[0]),
    )


@kernel
def _add_imbalance(body: Body, q: Floats) -> None:
    """Add the torque of a table's weight about its pivot, at this attitude, to the disturbance."""
    if body.is_imbalanced:
        (x, y, z), moment_nm = up_in_body(body, q), body.weight_moment_nm
        body.disturbance_nm[0] += y * moment_nm[2] - z * moment_nm[1]
        body.disturbance_nm[1] += z * moment_nm[0] - x * moment_nm[2]
        body.disturbance_nm[2] += x * moment_nm[1] - y * moment_nm[0]


@kernel
def find_outside_torque(body: Body, q: Floats, time_s: float) -> None:
    find_disturbance(body, time_s)
    _add_imbalance(body, q)
    if body.space.present:
        add_orbit_torque(body.space, body.inertia_kg_m2, q, time_s, body.disturbance_nm)


@kernel
def _find_slope(body: Body, stage: int, time_s: float) -> None:
    """The derivative at `body.trial`."""
    y, slope = body.trial, body.slopes
    q0, q1, q2, q3, wx, wy, wz = y[0], y[1], y[2], y[3], y[RATE], y[RATE + 1], y[RATE + 2]
    find_outside_torque(body, y, time_s)
    lx, ly, lz = body.disturbance_nm[0], body.disturbance_nm[1], body.disturbance_nm[2]
    hx, hy, hz = times(body.inertia_kg_m2, wx, wy, wz)
    for i in range(body.wheel_count):
        slope[stage, SPEED + i] = 0.0
        if not body.locked[i]:
            gx, gy, gz = body.axes[i, 0], body.axes[i, 1], body.axes[i, 2]
            tau = body.rotor_torque_nm[i] - body.viscous_nm_s[i] * y[SPEED + i]
            h = body.coupling * body.rotor_inertia_kg_m2[i] * y[SPEED + i]
            hx, hy, hz = hx + h * gx, hy + h * gy, hz + h * gz
            lx, ly, lz = lx - tau * gx, ly - tau * gy, lz - tau * gz
            slope[stage, SPEED + i] = tau / body.rotor_inertia_kg_m2[i]
    ax, ay, az = times(body.mobility, lx - wy * hz + wz * hy, ly - wz * hx + wx * hz, lz - wx * hy + wy * hx)
    for i in range(body.wheel_count):
        if not body.locked[i]:
            slope[stage, SPEED + i] -= body.coupling * along_axis(body, i, ax, ay, az)
    slope[stage, RATE], slope[stage, RATE + 1], slope[stage, RATE + 2] = ax, ay, az
    slope[stage, 0] = 0.5 * (-q1 * wx - q2 * wy - q3 * wz)
    slope[stage, 1] = 0.5 * (q0 * wx + q2 * wz - q3 * wy)
    slope[stage, 2] = 0.5 * (q0 * wy + q3 * wx - q1 * wz)
    slope[stage, 3] = 0.5 * (q0 * wz + q1 * wy - q2 * wx)


@kernel
def is_finite(body: Body) -> bool:
    finite = True
    for j in range(SPEED + body.wheel_count):
        finite &= math.isfinite(body.state[j])
    return finite


@kernel
def integrate(body: Body, step_s: float) -> None:
    size, y, k = SPEED + body.wheel_count, body.state, body.slopes
    for stage in range(4):
        ahead_s = (0.0, 0.5, 0.5, 1.0)[stage] * step_s
        for j in range(size):
            body.trial[j] = y[j] + ahead_s * k[stage - 1, j] if stage else y[j]
        _find_slope(body, stage, body.time_s + ahead_s)
    for j in range(size):
        y[j] += step_s / 6 * (k[0, j] + 2 * k[1, j] + 2 * k[2, j] + k[3, j])
    length = math.sqrt(y[0] * y[0] + y[1] * y[1] + y[2] * y[2] + y[3] * y[3])
    for j in range(4):
        y[j] /= length
    for axis in range(3):
        body.acceleration_rad_s2[axis] = k[3, RATE + axis]
