"""What each run changes in the config. It depends on the seed and the run's number alone.

Each dispersion has a random stream of its own, so switching one off leaves the others' draws as they were.
"""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from drivers.runtime.record import Floats
from fsw.ground.campaign.habits import draw_habits
from hil_configs.schema.campaign import MOST_SPELLS
from hil_configs.schema.config import Config
from hil_configs.schema.faults import ONE_DIRECTION_FAULTS, TORQUER_FAULTS, WHEEL_FAULTS, Fault
from hil_configs.schema.spacecraft import orthonormal_basis

FAULT_TIME_SHARES = (0.02, 0.5)  # of the run: the second half is left for recovery
JUMP_DEG = (0.5, 30.0)
FIELD_BIAS_NT = (3000.0, 20_000.0)
STUCK_DIPOLE_SHARE = (0.3, 1.0)
GYRO_BIAS_S = (0.05, 0.5)  # a bias is the rate that one wheel's full torque gives in this long
INITIAL_RATE_S = 0.5  # likewise
SPELL_SHARES, PAUSE_SHARES = (0.002, 0.03), (0.02, 0.08)  # of the run, for an intermittent fault

Overrides = dict[str, Any]


def draw_run(config: Config, seed: int, run: int) -> Overrides:
    """The overrides that turn `config` into run number `run`."""

    def stream(name: str) -> Generator:
        return np.random.default_rng([run, int.from_bytes(name.encode(), "little"), seed])

    overrides: Overrides = {"plant.seed": int(stream("noise").integers(1 << 62))}
    for name, draw in _DRAWS.items():
        if name in config.campaign.disperse:
            overrides |= draw(config, stream(name))
    if "slew" in config.campaign.disperse:
        start_wxyz = overrides.get("plant.initial_attitude_wxyz", config.plant.initial_attitude_wxyz)
        overrides["commands"] = _slews(config, stream("slew"), start_wxyz)
    if stream("healthy").random() < config.campaign.healthy_share:
        overrides["plant.faults"] = []
    if "plant.faults" in overrides:  # these were written for the file's own faults
        overrides |= {
            f"expect.{key}": None
            for key in ("alarms", "missed_faults", "events", "concerns")
            if getattr(config.expect, key) is not None
        }
    return overrides | {key: stream(key).uniform(*ends) for key, ends in config.campaign.uniform.items()}


def first_fault(config: Config) -> Fault | None:
    """The fault that a run's row follows."""
    begun = [fault for fault in config.plant.faults if fault.at_s < config.loop.duration_s]
    return min(begun, key=lambda fault: fault.at_s, default=None)


def _inertia(config: Config, random: Generator) -> Overrides:
    """Each principal moment is off by a factor of its own."""
    moments, axes = np.linalg.eigh(config.spacecraft.inertia_kg_m2)
    inertia = axes * moments * (1 + config.campaign.inertia_share * random.uniform(-1, 1, 3)) @ axes.T
    return {"plant.inertia_kg_m2": ((inertia + inertia.T) / 2).tolist(), "plant.inertia_scale": 1.0}


def _friction(config: Config, random: Generator) -> Overrides:
    lowest, highest = config.campaign.friction_scale
    return {"plant.friction_scale": random.uniform(lowest, highest, config.wheels.wheel_count).tolist()}


def _misalignment(config: Config, random: Generator) -> Overrides:
    tilts_deg = random.uniform(0, config.campaign.misalignment_deg, config.wheels.wheel_count)
    return {"plant.misalignment_deg": tilts_deg.tolist()}


def _initial_state(config: Config, random: Generator) -> Overrides:
    campaign, wheels = config.campaign, config.wheels
    most_deg_s = campaign.initial_rate_deg_s
    if most_deg_s is None:
        most_deg_s = INITIAL_RATE_S * _acceleration_deg_s2(config)
    most_rpm = campaign.initial_wheel_speed_share * wheels.each(wheels.max_speed_rpm) * wheels.stores_momentum
    # Without a new target, turning the start would turn the config's slew into a much longer one.
    turns = "slew" in campaign.disperse or not any(command.point for command in config.commands)
    angle_deg = random.uniform(0, campaign.initial_attitude_deg) * turns
    return {
        "plant.initial_attitude_wxyz": _turned(
            config.plant.initial_attitude_wxyz, _axis(config, random), angle_deg
        ),
        "plant.initial_rate_deg_s": (random.uniform(0, most_deg_s) * _axis(config, random)).tolist(),
        "plant.initial_wheel_speed_rpm": random.uniform(-most_rpm, most_rpm).tolist(),
    }


def _slews(config: Config, random: Generator, attitude_wxyz: Any) -> list[dict[str, Any]]:
    """The config's commands, with each target a random turn away from the one before."""
    commands = []
    for command in sorted(config.commands, key=lambda command: command.at_s):
        commands.append(command.model_dump(mode="json", exclude_none=True))
        if command.point and not command.point.target:
            angle_deg = random.uniform(*config.campaign.slew_deg)
            attitude_wxyz = _turned(attitude_wxyz, _axis(config, random), angle_deg)
            commands[-1]["point"] = {
                "attitude_wxyz": attitude_wxyz,
                "rate_deg_s": [*command.point.rate_deg_s],
            }
    return commands


def _faults(config: Config, random: Generator) -> Overrides:
    """Each on a wheel of its own, while there are enough."""
    campaign, wheels = config.campaign, config.wheels
    in_use = [n for n in range(1, wheels.wheel_count + 1) if n not in wheels.standby]
    faults = [_fault(config, random, in_use)]
    for _ in range(random.integers(*campaign.fault_count, endpoint=True) - 1):
        sound = [n for n in in_use if all(fault.get("wheel") != n for fault in faults)]
        faults.append(_fault(config, random, sound or in_use))
    spells = []
    for fault in faults:
        comes_and_goes = random.random() < campaign.intermittent_share and fault["kind"] != "tach_spike"
        spells += _spells(config, random, fault) if comes_and_goes else [fault]
    return {"plant.faults": spells}


def _spells(config: Config, random: Generator, fault: dict[str, Any]) -> list[dict[str, Any]]:
    spells, at_s, duration_s = [], fault["at_s"], config.loop.duration_s
    for _ in range(random.integers(2, MOST_SPELLS, endpoint=True)):
        until_s = at_s + duration_s * _log_uniform(random, SPELL_SHARES)
        spells.append(fault | {"at_s": at_s, "until_s": until_s})
        at_s = until_s + duration_s * random.uniform(*PAUSE_SHARES)
    return spells


def _fault(config: Config, random: Generator, wheel_numbers: list[int]) -> dict[str, Any]:
    campaign, wheels = config.campaign, config.wheels
    kind = campaign.fault_kinds[random.integers(len(campaign.fault_kinds))]
    wheel = int(random.choice(wheel_numbers))
    window_s = campaign.fault_at_s or [share * config.loop.duration_s for share in FAULT_TIME_SHARES]
    at_s, sign = random.uniform(window_s[0], window_s[1]), float(random.choice([-1, 1]))

    fault: dict[str, Any] = {"kind": kind, "at_s": at_s} | ({"wheel": wheel} if kind in WHEEL_FAULTS else {})
    if kind in ("effectiveness", "limit"):
        fault["value"] = random.uniform(*campaign.fault_value)
    elif kind in ("bias", "stuck", "friction"):
        size_nm = (
            _log_uniform(random, campaign.fault_torque_share) * wheels.each(wheels.max_torque_nm)[wheel - 1]
        )
        fault["torque_nm"] = float(size_nm if kind == "friction" else sign * size_nm)
    elif kind == "tach_spike":
        share = _log_uniform(random, campaign.spike_speed_share)
        fault["speed_rpm"] = float(sign * share * wheels.each(wheels.max_speed_rpm)[wheel - 1])
    elif kind == "gyro_bias":
        ends = campaign.gyro_bias_deg_s or [time_s * _acceleration_deg_s2(config) for time_s in GYRO_BIAS_S]
        fault["rate_deg_s"] = (_log_uniform(random, ends) * _axis(config, random)).tolist()
    elif kind == "attitude_jump":
        fault["turn_deg"] = (_log_uniform(random, JUMP_DEG) * _axis(config, random)).tolist()
    elif kind == "magnetometer_bias":
        fault["field_nt"] = (_log_uniform(random, FIELD_BIAS_NT) * _axis(config, random)).tolist()
    elif kind in TORQUER_FAULTS:
        limits_a_m2 = config.torquers.limits_a_m2 if config.torquers else [0.0]  # the config then refuses it
        fault["torquer"] = number = 1 + int(random.integers(len(limits_a_m2)))
        if kind == "torquer_stuck":
            fault["dipole_a_m2"] = sign * random.uniform(*STUCK_DIPOLE_SHARE) * limits_a_m2[number - 1]
    if kind in ONE_DIRECTION_FAULTS and random.random() < campaign.one_direction_share:
        fault["direction"] = int(sign)
    return fault


_DRAWS = {
    "inertia": _inertia,
    "friction": _friction,
    "misalignment": _misalignment,
    "initial_state": _initial_state,
    "fault": _faults,
    "habits": draw_habits,
}


def _acceleration_deg_s2(config: Config) -> float:
    """What the weakest wheel gives about the heaviest axis: the scale of this spacecraft's rates."""
    torque_nm = config.wheels.each(config.wheels.max_torque_nm).min()
    return math.degrees(torque_nm / np.linalg.eigvalsh(config.spacecraft.inertia_kg_m2)[-1])


def _log_uniform(random: Generator, ends: Any) -> float:
    return math.exp(random.uniform(math.log(ends[0]), math.log(ends[1])))


def _axis(config: Config, random: Generator) -> Floats:
    """A random direction within the controlled axes."""
    basis = orthonormal_basis(config.spacecraft.controlled_axes)
    direction = basis.T @ basis @ random.standard_normal(3)
    return direction / np.linalg.norm(direction)


def _turned(attitude_wxyz: Any, axis: Floats, angle_deg: float) -> list[float]:
    """Not the shared product, whose rounding differs: a stored campaign's seed must draw the same bits."""
    half_rad = math.radians(angle_deg) / 2
    w, v = attitude_wxyz[0], np.array(attitude_wxyz[1:])
    cosine, u = math.cos(half_rad), math.sin(half_rad) * axis
    return [float(w * cosine - v @ u), *(w * u + cosine * v + np.cross(v, u)).tolist()]
