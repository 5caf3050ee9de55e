"""A VESC, on the port itself or on the CAN bus behind it. Its time-out is a stored setting, 1 s by default."""

import math

from drivers.codecs import vesc
from drivers.codecs.framing import Frame
from drivers.device import Ask, Conversation, DeviceError, Pause, Reply, Speed, WheelDriver, WheelNeeds
from hil_configs.schema.rig import RigWheel

OLDEST_FIRMWARE = (3, 48)
TELEMETRY = 0x002281A0  # iq, speed, voltage, fault, id and status
ID_ONLY = 1 << 17
TIMED_OUT, KILL_SWITCH = 1, 2  # bits of the status
KILLED = "its kill switch is engaged, so it gives no torque; release it, or check its mode in VESC Tool"
DEFAULT_DEAD_BAND_A = 0.05
FAULTS = {
    1: "over-voltage",
    2: "under-voltage",
    3: "gate driver",
    4: "over-current",
    5: "transistors too hot",
    6: "motor too hot",
    10: "watchdog reboot",
    11: "encoder",
    18: "unbalanced currents",
    28: "encoder",
    30: "encoder slip",
}


def _is_killed(telemetry: Frame) -> bool:
    return bool(telemetry.get("status", 0) & KILL_SWITCH)  # there is no status before 5.03


class Vesc(WheelDriver):
    decoder = vesc.FrameDecoder
    has_crc = True
    has_watchdog = True
    silence_cure = "check that the UART app is selected in VESC Tool, and `can_id`"

    def __init__(self, settings: RigWheel, needs: WheelNeeds) -> None:
        super().__init__(settings, needs)
        assert settings.torque_constant_nm_a and settings.pole_pairs
        self.tick_bytes = 43 if settings.can_id is None else 47
        self._nm_per_a = settings.torque_constant_nm_a
        self._rad_s_per_erpm = math.pi / 30 / settings.pole_pairs
        self._dead_band_a = DEFAULT_DEAD_BAND_A if settings.dead_band_a is None else settings.dead_band_a
        self._can_id = self._id = settings.can_id
        self._has_selective = False
        self._owed_a = 0.0
        self._fault = 0  # the controller forgets a fault after 0.5 s
        self._driving = False

    def fence(self) -> Ask:
        # After a damaged length byte the firmware holds every command back until that many bytes have come.
        padding = bytes(128)
        if not self._has_selective:
            return Ask(padding + vesc.encode(bytes([vesc.FW_VERSION])), lambda frame: "major" in frame, 64)
        return Ask(
            padding + vesc.get_selected(ID_ONLY, self._can_id), lambda frame: self._mine(frame, ID_ONLY)
        )

    def connect(self) -> Conversation[None]:
        self._has_selective = False
        # The controller on the port comes first: old firmware takes the forwarding command for another.
        for can_id in dict.fromkeys([None, self._can_id]):
            request = vesc.encode(bytes([vesc.FW_VERSION]), can_id)
            frame = (yield Ask(request, lambda frame: "major" in frame, reply_bytes=64)).frame
            firmware = f"{frame['major']}.{frame['minor']:02}"
            if (frame["major"], frame["minor"]) < OLDEST_FIRMWARE:
                raise DeviceError(
                    f"firmware {firmware} lays its data out differently; update to 3.48 or later"
                )
        self._id = self._can_id
        telemetry = (yield from self._telemetry()).frame
        self._id = telemetry["controller_id"]
        if _is_killed(telemetry):  # a careful user keeps it engaged until the run
            self.warnings.append(KILLED)
        self._has_selective = True
        self.serial_number = f"{self._id} {frame['uuid']}"
        self.identity = f"VESC {frame['hardware']}, firmware {firmware}, controller id {self._id}"

    def enable(self) -> Conversation[None]:
        telemetry = (yield from self._telemetry(before=self.torque(0.0))).frame
        if _is_killed(telemetry):
            raise DeviceError(KILLED)
        self._fault = telemetry["fault"]
        yield from self.check_health()
        self._driving = True

    def disable(self) -> Conversation[None]:
        self._driving = False
        # The current is a mean since the last reading, so the first may still show the old command.
        for attempt in range(6):
            current_a = (yield from self._telemetry(before=self.torque(0.0))).frame["iq_a"]
            if attempt and abs(current_a) <= max(0.1, 0.02 * self.needs.max_torque_nm / self._nm_per_a):
                return
            yield Pause(0.002 * attempt)
        raise DeviceError(f"{current_a:g} A still flows after a command of zero; switch off its other apps")

    def torque(self, torque_nm: float) -> bytes:
        # A current inside the dead band releases the motor. Saving it up keeps the mean torque right.
        current_a = torque_nm / self._nm_per_a + self._owed_a if torque_nm else 0.0
        too_small = abs(current_a) < self._dead_band_a + 0.001
        self._owed_a = current_a if too_small else 0.0
        return vesc.set_current(0.0 if too_small else current_a, self._can_id)

    def poll(self) -> Conversation[Speed]:
        reply = yield from self._telemetry(tries=1)
        if self._driving and _is_killed(reply.frame):
            raise DeviceError(KILLED)
        if self._driving and reply.frame["fault"]:
            self._fault = reply.frame["fault"]
            yield from self.check_health()
        torque_nm = reply.frame["iq_a"] * self._nm_per_a
        return Speed(reply.frame["erpm"] * self._rad_s_per_erpm, reply.time_s, torque_nm)

    def check_health(self) -> Conversation[None]:
        if self._fault:
            name = FAULTS.get(self._fault, "see `faults` in VESC Tool's terminal")
            raise DeviceError(f"the controller reports fault {self._fault} ({name})", self._fault)
        yield from ()

    def prove_watchdog(self) -> Conversation[bool | None]:
        if "status" not in (yield from self._telemetry(before=self.torque(0.0))).frame:
            return None
        yield Pause(max(1.0, self.needs.watchdog_s) + 0.2)
        return bool((yield from self._telemetry()).frame["status"] & TIMED_OUT)

    def _telemetry(self, before: bytes = b"", tries: int = 6) -> Conversation[Reply]:
        request = before + vesc.get_selected(TELEMETRY, self._can_id)
        return (yield Ask(request, lambda frame: self._mine(frame, TELEMETRY), reply_bytes=23, tries=tries))

    def _mine(self, frame: Frame, mask: int) -> bool:
        # Only the id tells a forwarded reply from a local one.
        return (
            frame.get("mask") == mask
            and "controller_id" in frame
            and self._id in (None, frame["controller_id"])
        )
