"""The linear model of an Earth-pointing body, by forward Euler, as Song and Qin 2014 use it.

    Jx φ̈ = −n² (Jy − Jz) φ − n (Jy − Jx − Jz) ψ̇ + Lx
    Jy θ̈ = Ly
    Jz ψ̈ = −n² (Jy − Jx) ψ + n (Jy − Jx − Jz) φ̇ + Lz

The attitude that the plant reports is the turn by the vector (φ, θ, ψ), and its rate is (φ̇, θ̇, ψ̇).
"""

import math
from typing import Any

from drivers.runtime.kernel import kernel
from drivers.runtime.record import PerWheel, Record, Vector
from sim_bridge.plant.body import RATE, SPEED, Body, find_disturbance


class Linear(Record):
    orbit_rate_rad_s: float
    matrix_scale: float

    time_s: float
    angles_rad: Vector
    rates_rad_s: Vector
    wheel_speed_rad_s: PerWheel


@kernel
def turn_of(q: Any) -> tuple[float, float, float]:
    """Axis times angle, the short way."""
    sine = math.sqrt(q[1] * q[1] + q[2] * q[2] + q[3] * q[3])
    factor = math.copysign(2 * math.atan2(sine, abs(q[0])) / sine if sine > 0 else 2.0, q[0])
    return factor * q[1], factor * q[2], factor * q[3]


@kernel
def set_attitude(q: Any, x: float, y: float, z: float) -> None:
    angle = math.sqrt(x * x + y * y + z * z)
    factor = math.sin(angle / 2) / angle if angle > 0 else 0.5
    q[0], q[1], q[2], q[3] = math.cos(angle / 2), factor * x, factor * y, factor * z


@kernel
def start_linear(linear: Linear, body: Body) -> None:
    turn_rad = turn_of(body.state[:RATE])
    for axis in range(3):
        linear.angles_rad[axis], linear.rates_rad_s[axis] = turn_rad[axis], body.state[RATE + axis]
    for i in range(body.wheel_count):
        linear.wheel_speed_rad_s[i] = body.state[SPEED + i]


@kernel
def follow_linear(linear: Linear, body: Body) -> None:
    """Replace the body's motion over the step just taken. What the wheels gained in it, the body lost."""
    step_s, n, scale = body.time_s - linear.time_s, linear.orbit_rate_rad_s, linear.matrix_scale
    angles, rates = linear.angles_rad, linear.rates_rad_s
    jx, jy, jz = body.inertia_kg_m2[0, 0], body.inertia_kg_m2[1, 1], body.inertia_kg_m2[2, 2]
    orbital_nm = (
        -n * n * (jy - jz) * angles[0] - n * (jy - jx - jz) * rates[2],
        0.0,
        -n * n * (jy - jx) * angles[2] + n * (jy - jx - jz) * rates[0],
    )
    find_disturbance(body, linear.time_s)
    for axis in range(3):
        angles[axis] += step_s * scale * rates[axis]
    for axis in range(3):
        impulse_nms = step_s * (scale * orbital_nm[axis] + body.disturbance_nm[axis])
        for i in range(body.wheel_count):
            gained_rad_s = body.state[SPEED + i] - linear.wheel_speed_rad_s[i]
            impulse_nms -= body.rotor_inertia_kg_m2[i] * gained_rad_s * body.axes[i, axis]
        for row in range(3):
            rates[row] += body.mobility[row, axis] * impulse_nms

    linear.time_s = body.time_s
    for i in range(body.wheel_count):
        linear.wheel_speed_rad_s[i] = body.state[SPEED + i]
    set_attitude(body.state[:RATE], angles[0], angles[1], angles[2])
    for axis in range(3):
        body.state[RATE + axis] = rates[axis]
