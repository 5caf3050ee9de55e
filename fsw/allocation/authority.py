"""What the wheels can do in their worst direction, with all of them and with each one lost."""

from itertools import combinations
from typing import Any

import numpy as np

from drivers.runtime.record import Floats
from fsw.allocation.coverage import lost_below
from hil_configs.schema.base import RAD_S_PER_RPM
from hil_configs.schema.config import FlightConfig
from hil_configs.schema.spacecraft import orthonormal_basis

__all__ = ["authority_table"]


def authority_table(config: FlightConfig) -> list[dict[str, Any]]:
    """One row for all wheels (`lost_wheel` is None; standby wheels count), then one for each wheel lost.

    `torque_nm` and `momentum_nms` can be had in every direction within the controlled axes; the momentum is
    None for torquers that store none. `lost_axes` lists a unit vector for each direction out of control.
    """
    wheels = config.wheels
    basis = orthonormal_basis(config.spacecraft.controlled_axes)
    axes = wheels.spin_axes @ basis.T
    torque_nm = wheels.each(wheels.max_torque_nm)
    momentum_nms = wheels.each(wheels.inertia_kg_m2) * wheels.each(wheels.max_speed_rpm) * RAD_S_PER_RPM
    rows = []
    for lost in [None, *range(1, len(axes) + 1)]:
        kept = np.arange(1, len(axes) + 1) != lost
        coverage, directions = np.linalg.eigh(axes[kept].T @ axes[kept] / max(kept.sum(), 1))
        lost_axes = directions.T[coverage < lost_below(axes)] @ basis
        momentum = worst_reach(axes[kept], momentum_nms[kept])
        rows.append(
            {
                "lost_wheel": lost,
                "torque_nm": worst_reach(axes[kept], torque_nm[kept]),
                "momentum_nms": momentum if wheels.stores_momentum else None,
                "lost_axes": [tidy_axis(axis) for axis in lost_axes],
            }
        )
    return rows


def worst_reach(axes: Floats, limits: Floats) -> float:
    """The radius of the largest ball in {Σ xᵢ axes[i] : |xᵢ| ≤ limits[i]}, out to its nearest face."""
    size = axes.shape[1]
    if len(axes) < size or np.linalg.matrix_rank(axes, 1e-9) < size:
        return 0.0
    # Each face is parallel to size - 1 of the axes. Where those are not independent, the normal that
    # comes out is merely some other direction, which cannot be the worse for it.
    edges = (np.vstack([*chosen, np.zeros(size)]) for chosen in combinations(axes, size - 1))
    return float(min(np.abs(axes @ np.linalg.svd(each)[2][-1]) @ limits for each in edges))


def tidy_axis(axis: Floats) -> list[float]:
    """Rounded for people, with its largest component positive."""
    rounded = axis.round(4)
    return (rounded * np.sign(rounded[np.abs(rounded).argmax()]) + 0.0).tolist()
