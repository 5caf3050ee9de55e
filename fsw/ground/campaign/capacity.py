"""Whether the wheels that a fault leaves can hold the spacecraft's momentum: at its target, or at all."""

import math
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import linprog
from scipy.spatial.transform import Rotation

from drivers.runtime.record import Floats
from fsw.ground.score.episodes import acts_at
from hil_configs.schema.base import RAD_S_PER_RPM
from hil_configs.schema.config import Config
from hil_configs.schema.spacecraft import orthonormal_basis

DISABLING = ("dead", "stuck", "seized")


def capacity_used(config: Config, state: dict[str, Any], lost_wheel: int) -> float:
    """The least share of their top speed at which the other wheels hold all momentum, the body at rest.

    Infinite if they do not span the controlled axes. `state` is a summary's `final_state`.
    """
    wheels, basis = config.wheels, orthonormal_basis(config.spacecraft.controlled_axes)
    full_nms = _full_nms(config)
    columns = basis @ np.delete(full_nms, lost_wheel - 1, axis=1) / np.abs(full_nms).max()
    if columns.size == 0 or np.linalg.matrix_rank(columns, tol=1e-6) < len(basis):
        return math.inf
    if not wheels.stores_momentum:
        return 0.0

    momentum_nms = _momentum_nms(config, state)
    now, target = (Rotation.from_quat(np.roll(q, -1)) for q in (state["attitude_wxyz"], _target_wxyz(config)))
    to_hold = basis @ (target.inv() * now).apply(momentum_nms) / np.abs(full_nms).max()

    # Minimise s, the last unknown, with every wheel's share of its top speed within ±s.
    count = columns.shape[1]
    best = linprog(
        c=np.eye(count + 1)[-1],
        A_ub=np.column_stack([np.vstack([np.eye(count), -np.eye(count)]), -np.ones(2 * count)]),
        b_ub=np.zeros(2 * count),
        A_eq=np.column_stack([columns, np.zeros(len(basis))]),
        b_eq=to_hold,
        bounds=(None, None),
    )
    return float(best.fun) if best.success else math.inf


def can_rest(config: Config, state: dict[str, Any]) -> bool | None:
    """Whether there is any attitude at which the wheels that still obey at the end hold all the momentum."""
    if None in (*state["rate_rad_s"], *state["wheel_speed_rad_s"]) or not config.wheels.stores_momentum:
        return None
    acting = [fault for fault in config.plant.faults if acts_at(fault, config.loop.duration_s)]
    lost = sorted({fault.wheel - 1 for fault in acting if fault.wheel and fault.kind in DISABLING})
    basis = orthonormal_basis(config.spacecraft.controlled_axes)
    full_nms = basis @ np.delete(_full_nms(config), lost, axis=1) * config.allocator.speed_limit_share
    # They hold the most with every one of them at its top speed, one way or the other.
    corners_nms = np.array(list(product((-1, 1), repeat=full_nms.shape[1]))) @ full_nms.T
    return bool(
        np.linalg.norm(basis @ _momentum_nms(config, state)) <= np.linalg.norm(corners_nms, axis=1).max()
    )


def _full_nms(config: Config) -> Floats:
    """A column for each wheel: its momentum at its top speed."""
    wheels = config.wheels
    return (
        wheels.spin_axes.T
        * wheels.each(wheels.inertia_kg_m2)
        * wheels.each(wheels.max_speed_rpm)
        * RAD_S_PER_RPM
    )


def _momentum_nms(config: Config, state: dict[str, Any]) -> Floats:
    wheels = config.wheels
    spins_nms = wheels.each(wheels.inertia_kg_m2) * state["wheel_speed_rad_s"]
    return config.true_inertia_kg_m2 @ state["rate_rad_s"] + wheels.spin_axes.T @ spins_nms


def _target_wxyz(config: Config) -> tuple[float, ...]:
    flown = [command for command in config.commands if command.at_s < config.loop.duration_s]
    points = [command.point for command in sorted(flown, key=lambda command: command.at_s) if command.point]
    return points[-1].target_wxyz if points else config.plant.initial_attitude_wxyz
