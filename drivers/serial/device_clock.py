"""A device's own clock, in terms of ours."""

import math

CRYSTAL_DRIFT = 3e-4
RESTART_S = 1.0  # no frame is this late: the device's clock has begun again


class DeviceClock:
    """Delay only ever adds to an arrival time, so the least delayed frame tells how two clocks differ."""

    def __init__(self, drift: float = CRYSTAL_DRIFT) -> None:
        self._drift = drift
        self._offset_s = math.inf
        self._last_s = math.inf

    def to_host(self, device_s: float, arrived_s: float) -> float:
        step_s, self._last_s = device_s - self._last_s, device_s
        if step_s <= 0 or arrived_s - device_s > self._offset_s + RESTART_S:  # it wrapped, or restarted
            self._offset_s = math.inf
        self._offset_s = min(self._offset_s + self._drift * max(0.0, step_s), arrived_s - device_s)
        return device_s + self._offset_s
