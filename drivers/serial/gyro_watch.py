"""Gyro auto-zeroing hides a slow turn. This looks for its mark."""

import math

import numpy as np

from drivers.rig import Measurements
from drivers.runtime.record import Floats
from hil_configs.schema.config import Config
from hil_configs.schema.spacecraft import orthonormal_basis


class StillGyroWatch:
    """Notices a gyro that reads exactly zero although the wheels must have turned the body."""

    NOTICEABLE_RAD_S = math.radians(0.2)

    def __init__(self, config: Config) -> None:
        wheels, basis = config.wheels, orthonormal_basis(config.spacecraft.controlled_axes)
        inertia = basis @ np.array(config.spacecraft.inertia_kg_m2) @ basis.T
        self._to_rate = np.linalg.solve(
            inertia, basis @ wheels.spin_axes.T * wheels.each(wheels.inertia_kg_m2)
        )
        self._still_since: tuple[float, Floats] | None = None
        self._warned = False

    def update(self, measured: Measurements) -> str | None:
        if self._warned or measured.rate_rad_s.any():
            self._still_since = None
            return None
        if self._still_since is None:
            self._still_since = measured.rate_time_s, measured.wheel_speed_rad_s.copy()
        since_s, speed_rad_s = self._still_since
        expected_rad_s = np.linalg.norm(self._to_rate @ (measured.wheel_speed_rad_s - speed_rad_s))
        if measured.rate_time_s < since_s + 0.5 or expected_rad_s < self.NOTICEABLE_RAD_S:
            return None
        self._warned = True
        return "the rate stays exactly zero while the wheels accelerate; turn gyro auto-zeroing off, or free the table"
