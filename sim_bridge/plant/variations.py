"""Figures of the plant that vary: its inertia, the wheels' effectiveness and noise, and the disturbance.

Each is set before a step and held over it. A change of inertia leaves the rate as it is: there is no J̇ω term.
"""

import math
from typing import Annotated

import numpy as np

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Floats, Matrix, PerWheel, Record
from hil_configs.schema.config import Config
from hil_configs.schema.plant import MAX_PERIODIC_DISTURBANCES
from hil_configs.schema.plant_extras import MAX_INERTIA_CHANGES, VaryingEffectiveness
from sim_bridge.plant.body import RATE, Body, find_mobility
from sim_bridge.plant.faults import INSTANT_S
from sim_bridge.plant.motors import Motors, receive
from sim_bridge.plant.noise import Noise, draw


class Variations(Record):
    inertia_kg_m2: Matrix
    change_count: int
    change_at_s: Annotated[Floats, "f8", (MAX_INERTIA_CHANGES,)]
    change_decay_s: Annotated[Floats, "f8", (MAX_INERTIA_CHANGES,)]
    change_kg_m2: Annotated[Floats, "f8", (MAX_INERTIA_CHANGES, 3)]

    torque_scale: PerWheel
    level: PerWheel  # of effectiveness, with its latest random part
    amplitude: PerWheel
    frequency_rad_s: float
    phase_rad: PerWheel

    noise_share: float
    noise_above_nm: float
    unit_noise: PerWheel

    amplitude_nm: Annotated[Floats, "f8", (MAX_PERIODIC_DISTURBANCES, 3)]
    per_rate_squared_nm_s2: Annotated[Floats, "f8", (MAX_PERIODIC_DISTURBANCES, 3)]


def make_variations(config: Config, body: Body) -> Variations:
    plant, noise = config.plant, config.plant.proportional_noise
    effectiveness = plant.varying_effectiveness or VaryingEffectiveness()
    variations = Variations(
        config.wheels.wheel_count,
        inertia_kg_m2=body.inertia_kg_m2,
        change_count=len(plant.inertia_changes),
        torque_scale=plant.torque_scale,
        level=effectiveness.base,
        amplitude=effectiveness.amplitude,
        frequency_rad_s=2 * math.pi / effectiveness.period_s,
        phase_rad=np.radians(effectiveness.phase_deg),
        noise_share=noise.share if noise else 0.0,
        noise_above_nm=noise.above_nm if noise else math.inf,
        amplitude_nm=body.amplitude_nm,
    )
    for k, change in enumerate(plant.inertia_changes):
        variations.change_at_s[k], variations.change_kg_m2[k] = change.at_s, change.diagonal_kg_m2
        variations.change_decay_s[k] = change.decay_s or math.inf
    for k, wave in enumerate(plant.periodic_disturbances):
        variations.per_rate_squared_nm_s2[k] = wave.per_rate_squared_nm_s2
    return variations


@kernel
def vary(variations: Variations, body: Body, motors: Motors, end_s: float) -> float:
    """Set the figures for a step towards `end_s`. Returns where it must end: sooner, if something switches."""
    now_s = body.time_s
    end_s = min(end_s, receive(motors, now_s))
    for k in range(variations.change_count):
        if variations.change_at_s[k] > now_s + INSTANT_S:
            end_s = min(end_s, variations.change_at_s[k])
    middle_s = (now_s + end_s) / 2

    if variations.change_count:
        for axis in range(3):
            body.inertia_kg_m2[axis, axis] = variations.inertia_kg_m2[axis, axis]
            for k in range(variations.change_count):
                age_s = middle_s - variations.change_at_s[k]
                if age_s > 0:
                    fading = math.exp(-age_s / variations.change_decay_s[k])
                    body.inertia_kg_m2[axis, axis] += fading * variations.change_kg_m2[k, axis]
        find_mobility(body)

    for i in range(motors.count):
        wave = math.sin(variations.frequency_rad_s * middle_s + variations.phase_rad[i])
        effectiveness = variations.level[i] + variations.amplitude[i] * wave
        motors.torque_scale[i] = variations.torque_scale[i] * effectiveness
        size_nm, sigma_nm = min(abs(motors.command_nm[i]), motors.max_torque_nm[i]), motors.noise_sigma_nm[i]
        if size_nm > variations.noise_above_nm:
            sigma_nm = variations.noise_share * size_nm
        motors.noise_nm[i] = sigma_nm * variations.unit_noise[i]

    rate_squared = body.state[RATE] ** 2 + body.state[RATE + 1] ** 2 + body.state[RATE + 2] ** 2
    for k in range(body.periodic_count):
        for axis in range(3):
            growth_nm = variations.per_rate_squared_nm_s2[k, axis] * rate_squared
            body.amplitude_nm[k, axis] = variations.amplitude_nm[k, axis] + growth_nm
    return end_s


@kernel
def draw_torque_noise(variations: Variations, motors: Motors, noise: Noise) -> None:
    """Its size depends on a command that is still to come."""
    for i in range(motors.count):
        variations.unit_noise[i] = draw(noise, 1.0)
