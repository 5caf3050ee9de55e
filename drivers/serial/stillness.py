"""What a raw IMU says while the body is at rest: its gyro's bias, its noise, and which way is up."""

import math
from collections.abc import Sequence

import numpy as np

from drivers.runtime.record import Floats
from hil_configs.schema.base import GRAVITY_M_S2

REST_S, REST_TRIES = 2.0, 5
PARTS = 4  # of the rest, whose means must agree
FEWEST_SAMPLES = 4 * PARTS
APART_SIGMAS = 6.0
NOTICEABLE_RAD_S = math.radians(0.1)  # parts closer than this agree, however quiet the gyro
GRAVITY_OFF_SHARE = 0.25  # cheap chips are out by a tenth; one set to another range, by half
MOST_TILT_DEG = 45.0  # no table tilts so far


class Stillness:
    """From rows of rate and specific force. A steady turn cannot be told from a bias."""

    def __init__(self, samples: Floats, up: Sequence[float]) -> None:
        rates_rad_s, forces_m_s2 = samples[:, :3], samples[:, 3:]
        self.bias_rad_s, self._force_m_s2, self._up = rates_rad_s.mean(axis=0), forces_m_s2.mean(axis=0), up
        self.gyro_noise_rad_s = float(rates_rad_s.std(axis=0).max())
        self.bias_sigma_rad_s = self.gyro_noise_rad_s / math.sqrt(len(samples))
        self.accelerometer_noise_m_s2 = float(forces_m_s2.std(axis=0).max())

        # Differences leave out a slow swing, which would otherwise pass for noise and excuse itself.
        quick_rad_s = float(np.diff(rates_rad_s, axis=0).std(axis=0).max()) / math.sqrt(2)
        parts = np.array_split(rates_rad_s, PARTS)
        apart_rad_s = float(np.ptp([part.mean(axis=0) for part in parts], axis=0).max())
        self.moved = apart_rad_s > NOTICEABLE_RAD_S + APART_SIGMAS * quick_rad_s / math.sqrt(len(parts[0]))

    def describe(self) -> str:
        bias = ", ".join(f"{rate:.3f}" for rate in np.degrees(self.bias_rad_s))
        return (
            f"at rest, the gyro's bias is [{bias}] ± {math.degrees(self.bias_sigma_rad_s):.3f}°/s, "
            f"and its noise {math.degrees(self.gyro_noise_rad_s):.3f}°/s"
        )

    def doubts(self) -> list[str]:
        size_m_s2 = float(np.linalg.norm(self._force_m_s2))
        if abs(size_m_s2 / GRAVITY_M_S2 - 1) > GRAVITY_OFF_SHARE:
            return [
                f"it feels {size_m_s2 / GRAVITY_M_S2:.2f} g at rest, so its scales are wrong; try another chip"
            ]
        up = self._force_m_s2 / size_m_s2
        if up @ self._up < math.cos(math.radians(MOST_TILT_DEG)):
            return [
                f"up is {np.round(up, 2).tolist()} in body axes; check rig.imu.mounting_wxyz and spacecraft.up"
            ]
        return []
