"""An MPU-6050 or a BNO055 on a board that runs our own sketch: a raw gyro and accelerometer."""

import math

from drivers.codecs import arduino
from drivers.codecs.framing import Frame
from drivers.device import Conversation, DeviceError, ImuDriver, ImuSample, NoReply, Pause
from drivers.firmware.session import CLOCK_DRIFT, SILENCE_CURE, UPLOAD, Session
from drivers.firmware.wiring import imu_address
from hil_configs.schema.base import GRAVITY_M_S2
from hil_configs.schema.rig import RigImu

# One count of the gyro in rad/s and of the accelerometer in m/s², as the sketch sets the chips up.
SCALES = {"mpu6050": (math.radians(1 / 65.5), GRAVITY_M_S2 / 8192), "bno055": (math.radians(1 / 16), 0.01)}
CLIPPED_COUNTS = 32_000  # the BNO055's full scale, and 98 % of the MPU's
LEAST_FORCE_M_S2 = GRAVITY_M_S2 / 10  # no table falls, so an accelerometer that feels less has failed
FILTER_DELAY_S = 0.005  # of the chips' filters, at 42 and 47 Hz
NAMES = {0x68: "MPU-6050", 0x70: "MPU-6500", 0x71: "MPU-9250", 0x73: "MPU-9255", 0xA0: "BNO055"}
START_S, LOOK_EVERY_S = 2.0, 0.05  # a BNO055 boots for 0.65 s, and the sketch then sets it up


class ArduinoImu(ImuDriver):
    decoder = arduino.FrameDecoder
    has_crc = is_raw = resets_on_open = True
    silence_cure = SILENCE_CURE
    clock_drift = CLOCK_DRIFT

    def __init__(self, settings: RigImu, period_s: float) -> None:
        super().__init__(settings, period_s)
        assert settings.chip
        self._session, self._scales = Session(0, period_s), SCALES[settings.chip]
        self._latest: Frame | None = None

    def connect(self) -> Conversation[None]:
        board, wanted = (yield from self._session.greet()), (self.settings.chip, imu_address(self.settings))
        if (board["chip"], board["address"]) != wanted:
            raise DeviceError(f"its sketch was not written for a {wanted[0]} at {wanted[1]:#x}; {UPLOAD}")
        yield from self._session.start_reports()
        self._latest = None
        for _ in range(round(START_S / LOOK_EVERY_S)):
            yield Pause(LOOK_EVERY_S)
            if self._latest and self._latest["imu_state"] == "ready":
                return self._name_chip(self._latest["chip_id"])
        if self._latest is None:
            raise NoReply
        raise DeviceError(self._trouble(self._latest))

    def sample(self, frame: Frame) -> ImuSample | None:
        if frame["type"] != "report":
            return None
        was_ready, self._latest = self._latest and self._latest["imu_state"] == "ready", frame
        if frame["imu_state"] != "ready":
            if was_ready:
                self.warnings.append(self._trouble(frame))
            return None
        rate_rad_s = [self._scales[0] * count for count in frame["gyro_counts"]]
        if max(map(abs, frame["gyro_counts"])) >= CLIPPED_COUNTS:
            self.warnings.append(
                "the gyro is at the end of its range, and its samples are left out; slow the body"
            )
            return None
        force_m_s2 = [self._scales[1] * count for count in frame["accelerometer_counts"]]
        felt_m_s2 = force_m_s2 if math.hypot(*force_m_s2) > LEAST_FORCE_M_S2 else None
        return ImuSample(None, rate_rad_s, "enu", frame["time_us"] / 1e6, 0, felt_m_s2, FILTER_DELAY_S)

    def _name_chip(self, chip_id: int) -> None:
        self.identity = f"{NAMES.get(chip_id, f'a chip with id {chip_id:#x}')} on our sketch"
        if chip_id not in NAMES:
            self.warnings.append(
                f"its id is {chip_id:#x}, so it is a clone, and is read as an MPU-6050; "
                "turn the table by a known angle once, to check the gyro's scale"
            )

    def _trouble(self, report: Frame) -> str:
        address = f"{imu_address(self.settings):#x}"
        return {
            "no answer": f"nothing answers at I²C address {address}; check its power, SDA, SCL and i2c_address",
            "bus hung": "the I²C bus hangs; shorten its wires, keep them from the motors', and check its pull-ups",
            "wrong chip": f"the chip at {address} has id {report['chip_id']:#x}, and is no BNO055; check `chip`",
        }.get(report["imu_state"], "the chip has gone to sleep, or reads only zeros; check its supply")
