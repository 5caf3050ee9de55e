"""An IMU's stream, turned into body axes and the wanted reference frame, and stamped with our clock."""

import math
from collections import deque
from collections.abc import Sequence

from drivers.codecs.framing import Frame
from drivers.device import BITS_PER_BYTE, Conversation, DeviceError, ImuDriver, Pause
from drivers.runtime.quaternions import inverse, product, rotated
from drivers.serial.channel import Channel, Emit
from drivers.serial.device_clock import DeviceClock

Quaternion = tuple[float, float, float, float]

_HALF = math.sqrt(0.5)
_TO_ENU: dict[str, Quaternion] = {
    "enu": (1, 0, 0, 0),
    "ned": (0, _HALF, _HALF, 0),
    "nwu": (_HALF, 0, 0, _HALF),
}

SILENCE_S = 1.0
START_SAMPLES = 16


class ImuChannel(Channel):
    driver: ImuDriver

    def __init__(self, driver: ImuDriver, emit: Emit) -> None:
        super().__init__("imu", driver, emit)
        self.attitude_wxyz: Quaternion = (1, 0, 0, 0)
        self.rate_rad_s: Sequence[float] = (0, 0, 0)
        self.specific_force_m_s2: Sequence[float] = (0, 0, 0)
        self.attitude_time_s = self.rate_time_s = self.specific_force_time_s = -math.inf
        self.recording: list[Sequence[float]] | None = (
            None  # if a list: each rate and specific force is added
        )
        self._clock = DeviceClock(driver.clock_drift)
        reference = driver.settings.reference
        self._from_enu = inverse(_TO_ENU["enu" if reference == "start" else reference])
        self._recent: deque[Quaternion] = deque(maxlen=START_SAMPLES)

    def begin(self) -> None:
        """The loop is about to start. With `reference = "start"`, the attitude now becomes the identity."""
        if self.driver.settings.reference != "start" or not self._recent:
            return
        # Noise in the reference would be a pointing error for the whole run, so average while at rest.
        latest = self._recent[-1]
        turns = [product(inverse(latest), attitude) for attitude in self._recent]
        near = [[part / turn[0] for part in turn] for turn in turns if math.hypot(*turn[1:]) < 0.002]
        start = _normalised(product(latest, [sum(parts) for parts in zip(*near, strict=True)]))
        self._from_enu = product(inverse(start), self._from_enu)
        self.attitude_wxyz = product(inverse(start), self.attitude_wxyz)

    def watch(self, now_s: float) -> None:
        if self.connected and now_s > self.rate_time_s + SILENCE_S:
            self.lose("its stream has stopped; check its power and cable")

    def overhear(self, frame: Frame, started_s: float) -> None:
        sample, settings = self.driver.sample(frame), self.driver.settings
        self.report_warnings()
        if sample is None:
            return
        time_s = started_s - sample.lead_bytes * BITS_PER_BYTE / settings.baud
        if sample.device_time_s is not None:
            time_s = self._clock.to_host(sample.device_time_s, time_s)
        time_s -= settings.latency_s + sample.delay_s
        mounting = settings.mounting_wxyz
        if sample.rate_rad_s is not None and time_s > self.rate_time_s:
            self.rate_rad_s = rotated(mounting, sample.rate_rad_s)
            if sample.specific_force_m_s2 is not None:
                self.specific_force_m_s2 = rotated(mounting, sample.specific_force_m_s2)
                self.specific_force_time_s = time_s
                if self.recording is not None:
                    self.recording.append((*self.rate_rad_s, *self.specific_force_m_s2))
            self.rate_time_s = time_s
            self.samples += 1
        attitude = sample.attitude_wxyz
        if attitude is not None and time_s > self.attitude_time_s and abs(math.hypot(*attitude) - 1) < 0.01:
            body_to_enu = product(product(_TO_ENU[sample.reference], attitude), inverse(mounting))
            self.attitude_wxyz = _normalised(product(self._from_enu, body_to_enu))
            self.attitude_time_s = time_s
            self._recent.append(self.attitude_wxyz)

    def _get_ready(self) -> Conversation[None]:
        began_s, first = self._now_s, self.samples
        while self._now_s < began_s + 2 * SILENCE_S:
            yield Pause(0.05)
            enough = self.samples >= first + START_SAMPLES or self._now_s > began_s + SILENCE_S / 2
            if (
                enough
                and self.rate_time_s > began_s
                and (self.driver.is_raw or self.attitude_time_s > began_s)
            ):
                return
        missing = "valid attitude" if self.rate_time_s > began_s else "rate"
        raise DeviceError(f"it answers, but streams no {missing}; {self.driver.silence_cure}")


def _normalised(q: Quaternion) -> Quaternion:
    size = math.hypot(*q)
    return q[0] / size, q[1] / size, q[2] / size, q[3] / size
