"""What depends on a rotor's angle: cogging and imbalance. Both can be far faster than an integration step."""

import math

from drivers.rig import Truth
from drivers.runtime.kernel import kernel
from drivers.runtime.record import PerWheel, Record, VectorPerWheel
from sim_bridge.plant.body import SPEED, Body, along_axis, times
from sim_bridge.plant.sensors import turned_slightly


class Rotors(Record):
    cogging_nm: PerWheel
    cogging_per_turn: PerWheel
    imbalance_kg_m2: PerWheel
    heavy_side: VectorPerWheel  # where the imbalance points at angle 0
    quarter_on: VectorPerWheel  # and a quarter of a turn later

    angle_rad: PerWheel
    began_rad_s: PerWheel  # the speed at the start of the step


@kernel
def mean_cogging_nm(rotors: Rotors, i: int, speed_rad_s: float, step_s: float) -> float:
    """Over the angle that the coming step sweeps, so that it fades with speed and does not alias."""
    if rotors.cogging_nm[i] == 0:
        return 0.0
    half_sweep_rad = rotors.cogging_per_turn[i] * speed_rad_s * step_s / 2
    middle_nm = -rotors.cogging_nm[i] * math.sin(
        rotors.cogging_per_turn[i] * rotors.angle_rad[i] + half_sweep_rad
    )
    return middle_nm * math.sin(half_sweep_rad) / half_sweep_rad if half_sweep_rad != 0 else middle_nm


@kernel
def add_shaking(rotors: Rotors, body: Body, truth: Truth) -> None:
    """An unbalanced rotor carries momentum U Ω across its axis, turning with it, and the body the opposite.

    That motion is small and has no mean, so it is solved in closed form and added to the integrated one.
    """
    for i in range(body.wheel_count):
        if rotors.imbalance_kg_m2[i] == 0:
            continue
        cosine = rotors.imbalance_kg_m2[i] * math.cos(rotors.angle_rad[i])
        sine = rotors.imbalance_kg_m2[i] * math.sin(rotors.angle_rad[i])
        heavy, on = rotors.heavy_side[i], rotors.quarter_on[i]
        first = times(body.mobility, heavy[0], heavy[1], heavy[2])
        second = times(body.mobility, on[0], on[1], on[2])

        speed_rad_s = body.state[SPEED + i]
        x, y, z = _blend(-speed_rad_s * cosine, first, -speed_rad_s * sine, second)
        for axis in range(3):
            truth.rate_rad_s[axis] += (x, y, z)[axis]
        for j in range(body.wheel_count):
            if not body.locked[j]:
                truth.wheel_speed_rad_s[j] -= along_axis(body, j, x, y, z)
        _turn(truth, _blend(-sine, first, cosine, second))


@kernel
def _blend(
    weight: float, vector: tuple[float, float, float], other_weight: float, other: tuple[float, float, float]
) -> tuple[float, float, float]:
    return (
        weight * vector[0] + other_weight * other[0],
        weight * vector[1] + other_weight * other[1],
        weight * vector[2] + other_weight * other[2],
    )


@kernel
def _turn(truth: Truth, angle_rad: tuple[float, float, float]) -> None:
    q = truth.attitude_wxyz
    q[0], q[1], q[2], q[3] = turned_slightly(q, angle_rad[0] / 2, angle_rad[1] / 2, angle_rad[2] / 2)
