"""ODrive 0.5.x and 0.6.x over the ASCII protocol. Settings change in RAM only: `ss` is never sent."""

import math
import re
from typing import Any

from drivers.codecs import odrive
from drivers.codecs.framing import Frame
from drivers.device import (
    Ask,
    Conversation,
    DeviceError,
    NoReply,
    Pause,
    Restart,
    Speed,
    WheelDriver,
    WheelNeeds,
)
from hil_configs.schema.rig import RigWheel

IDLE, CLOSED_LOOP = 1, 8
TORQUE_CONTROL, PASSTHROUGH = 1, 1
ERRORS = {
    5: {
        0x1: "invalid state (calibrate the axis)",
        0x40: "motor failed",
        0x100: "encoder failed",
        0x200: "controller failed (overspeed or spinout)",
        0x800: "watchdog expired",
        0x4000: "emergency stop",
        0x40000: "over-temperature",
    },
    6: {
        0x100: "bus over-voltage",
        0x200: "bus under-voltage",
        0x800: "too much regenerated current",
        0x1000: "current limit",
        0x8000: "speed limit",
        0x1000000: "watchdog expired",
        0x4000000: "spinout",
    },
}
BOARD_ERRORS = {  # of 0.5, where the axis shows only that its motor failed
    0x2: "bus under-voltage",
    0x4: "bus over-voltage",
    0x8: "too much regenerated current (set config.dc_max_negative_current, or a brake resistor)",
    0x10: "too much bus current",
}
WATCHDOG_ERROR = {5: 0x800, 6: 0x1000000}
UPGRADE = "update the firmware to 0.5.6 or 0.6.x"
UPGRADE_OR_STATE = (
    f'{UPGRADE}, or if it is a clone, state what its firmware was built from, as firmware = "0.5.1"'
)
UNNUMBERED = (0, 0, 0)  # what a build made without git reports
LETTERED_INTEGER = re.compile(r"(\d{1,20})d")  # as some builds before 0.5.4 print one


class ODrive(WheelDriver):
    decoder = odrive.FrameDecoder
    anonymous_replies = True
    has_watchdog = True
    silence_cure = "check that the UART is enabled for the ASCII protocol"
    tick_bytes = 56

    def __init__(self, settings: RigWheel, needs: WheelNeeds) -> None:
        super().__init__(settings, needs)
        self._axis = settings.axis or 0
        self._prefix = f"axis{self._axis}."
        self._checksum = settings.checksum is not False
        self._version: tuple[int, ...] = UNNUMBERED
        self._has_board_error = False  # it came with `sc`, in a 0.5.2 that calls itself 0.5.1
        self._fences = 0

    def fence(self) -> Ask:
        # The line feed ends any stray bytes.
        if self._version[1] == 5:
            # Two axes' replies look alike, so even one fence must not pass for another: this one is numbered.
            self._fences = (self._fences + 1) % 40
            token = 10 + 40 * self._axis + self._fences
            return Ask(b"\nf %d\n" % token, lambda frame: frame["text"] == f"invalid motor {token}", 35)
        # Nothing else that is read in flight has a decimal point.
        return Ask(
            b"\nr vbus_voltage\n",
            lambda frame: isinstance(frame.get("value"), float) and not frame["checksum"],
            reply_bytes=28,
        )

    def connect(self) -> Conversation[None]:
        yield from self._identify()
        yield from self.disable()  # changing the mode of a running axis would move it
        yield from self._check_limits()
        yield from self._set("controller.config.control_mode", TORQUE_CONTROL)
        yield from self._set("controller.config.input_mode", PASSTHROUGH)
        is_doubtful = self._version < (0, 5, 4) or self.settings.firmware
        if is_doubtful and not (yield from self.prove_watchdog()):
            raise DeviceError(f"its watchdog does not fire; {UPGRADE}")
        yield from self._set("config.watchdog_timeout", round(self.needs.watchdog_s, 3))

    def enable(self) -> Conversation[None]:
        # Arming keeps the last torque, and a watchdog that is enabled unfed trips at once.
        yield from self._set("config.enable_watchdog", 1, before=self.torque(0.0))
        if not (yield from self._reach(CLOSED_LOOP, before=self._clear_errors())):
            raise (yield from self._explain("will not enter closed-loop control", (yield from self._error())))

    def disable(self) -> Conversation[None]:
        if not (yield from self._reach(IDLE)):
            raise DeviceError("will not go idle; cut its power")
        yield from self._set("config.enable_watchdog", 0)

    def torque(self, torque_nm: float) -> bytes:
        return odrive.torque(self._axis, torque_nm, self._checksum)

    def poll(self) -> Conversation[Speed]:
        def is_whole(frame: Frame) -> bool:
            # Losing two equal digits leaves the XOR right, but the numbers with unlike decimals.
            decimals = {len(number.partition(".")[2]) for number in frame["text"].split()}
            is_even = len(decimals) == 1 or self._version[1] != 5
            return frame["type"] == "feedback" and frame["checksum"] == self._checksum and is_even

        reply = yield Ask(self._line(f"f {self._axis}"), is_whole, reply_bytes=28, tries=1)
        return Speed(reply.frame["speed_rad_s"], reply.time_s)

    def check_health(self) -> Conversation[None]:
        # A disarmed axis still takes torque commands and reports its speed.
        if (yield from self._read(self._prefix + "current_state", tries=1)) == CLOSED_LOOP:
            return
        code = yield from self._error()
        if code == WATCHDOG_ERROR[self._version[1]]:
            raise Restart("commands did not arrive, and its watchdog expired; check the cable")
        if (yield from self._read(self._prefix + "current_state")) != CLOSED_LOOP:
            raise (yield from self._explain("has left closed-loop control", code))

    def prove_watchdog(self) -> Conversation[bool]:
        # It counts in idle too. The time-out may read back correctly and still never fire.
        yield from self._set("config.watchdog_timeout", 0.1)
        yield from self._set("config.enable_watchdog", 1, before=self.torque(0.0) + self._clear_errors())
        yield Pause(0.3)
        fired = (yield from self._error()) & WATCHDOG_ERROR[self._version[1]]
        yield from self._set("config.enable_watchdog", 0)
        yield from self._set("config.watchdog_timeout", round(self.needs.watchdog_s, 3), self._clear_errors())
        return bool(fired)

    def _identify(self) -> Conversation[None]:
        try:
            version, answers_checksums = (yield from self._read_version(checksum=True)), True
        except NoReply:
            version, answers_checksums = (yield from self._read_version(checksum=False)), False
        firmware = "0.5.1 or 0.5.2" if version == (0, 5, 1) else ".".join(map(str, version))
        if self.settings.firmware:
            stated = tuple(map(int, self.settings.firmware.split(".")))
            if version != UNNUMBERED and version[:2] != stated[:2]:
                raise DeviceError(
                    f"it reports firmware {firmware}, not {self.settings.firmware}; remove `firmware`"
                )
            version, firmware = stated, f"{firmware}, taken for {self.settings.firmware}"
        if version == UNNUMBERED:
            raise DeviceError(
                f"it reports firmware 0.0.0, as a build made without git does; {UPGRADE_OR_STATE}"
            )
        if not (0, 5, 1) <= version < (0, 7, 0):
            raise DeviceError(f"firmware {firmware} has other units or commands; {UPGRADE}")
        if not answers_checksums:
            raise DeviceError(
                f"firmware {firmware} gives no complete reply to a request with a checksum; "
                f"{UPGRADE}, or set checksum = false"
            )
        self._version = version
        self._has_board_error = (
            version[1] == 5 and (yield from self._read("error", optional=True)) is not None
        )
        self.serial_number = str((yield from self._read("serial_number", optional=True)))
        self.identity = f"ODrive, firmware {firmware}, axis {self._axis}"

    def _read_version(self, checksum: bool) -> Conversation[tuple[int, ...]]:
        parts = []
        for part in ("major", "minor", "revision"):
            parts.append((yield from self._read(f"fw_version_{part}", checksum=checksum)))
        return tuple(parts)

    def _check_limits(self) -> Conversation[None]:
        config, needs = self._prefix + "controller.config.", self.needs
        top_turns_s = needs.max_speed_rad_s / math.tau
        limit_turns_s = yield from self._read(config + "vel_limit")
        if limit_turns_s < top_turns_s * 0.999:
            raise DeviceError(
                f"{config}vel_limit allows only {limit_turns_s * 60:.0f} rpm; "
                f"raise it to {top_turns_s * 1.2:.0f} turns/s in odrivetool, or lower wheels.max_speed_rpm"
            )
        clamp = f"enable_{'current' if self._version <= (0, 5, 2) else 'torque'}_mode_vel_limit"
        if (yield from self._read(config + clamp, optional=True)):
            gain = yield from self._read(config + "vel_gain")
            if (limit_turns_s - 0.97 * top_turns_s) * gain < needs.max_torque_nm:
                self.warnings.append(f"it cuts torque at high speed; raise {config}vel_limit or vel_gain")
        name = (
            self._prefix + ("motor.config" if self._version[1] == 5 else "config.motor") + ".torque_constant"
        )
        stored, stated = (yield from self._read(name)), self.settings.torque_constant_nm_a
        if stated and abs(stored / stated - 1) > 0.02:
            raise DeviceError(f"{name} is {stored:g}, but the config says {stated:g}; correct the wrong one")
        regenerated_a = yield from self._read("config.dc_max_negative_current", optional=True)
        resistor = yield from self._read("config.enable_brake_resistor", optional=True)
        if regenerated_a is not None and regenerated_a > -0.1 and not resistor:
            self.warnings.append(
                "braking may trip it; set config.dc_max_negative_current, or a brake resistor"
            )

    def _reach(self, state: int, before: bytes = b"") -> Conversation[bool]:
        request = self.torque(0.0) + before + self._line(f"w {self._prefix}requested_state {state}")
        for attempt in range(12):
            # The axis takes a moment. Asking again covers a request that was corrupted.
            ahead = request if attempt % 4 == 0 else self.torque(0.0)
            if (yield from self._read(self._prefix + "current_state", before=ahead)) == state:
                return True
            yield Pause(0.003 * attempt)
        return False

    def _clear_errors(self) -> bytes:
        if self._version >= (0, 5, 2) or self._has_board_error:
            return self._line("sc")
        parts = ("", "motor.", "encoder.", "controller.")
        return b"".join(self._line(f"w {self._prefix}{part}error 0") for part in parts)

    def _error(self) -> Conversation[int]:
        if self._version[1] == 5:
            return int((yield from self._read(self._prefix + "error")))
        active = yield from self._read(self._prefix + "active_errors")
        return int(active) | int((yield from self._read(self._prefix + "disarm_reason")))

    def _explain(self, what: str, code: int) -> Conversation[DeviceError]:
        names = ", ".join(name for bit, name in ERRORS[self._version[1]].items() if code & bit)
        if self._has_board_error and (board := (yield from self._read("error"))):
            causes = ", ".join(name for bit, name in BOARD_ERRORS.items() if board & bit)
            names += f", from board error {board:#x} {causes}"
        return DeviceError(f"{what}: error {code:#x} {names}; see dump_errors in odrivetool", code or 1)

    def _set(self, name: str, value: float, before: bytes = b"") -> Conversation[None]:
        write = before + self._line(f"w {self._prefix}{name} {value}")
        for _ in range(3):
            found = yield from self._read(self._prefix + name, before=write)
            if math.isclose(found, value, rel_tol=1e-3):
                return
        raise DeviceError(f"{self._prefix}{name} reads back as {found}, not {value}; {UPGRADE}")

    def _read(
        self, name: str, before: bytes = b"", optional: bool = False, checksum: bool = True, tries: int = 6
    ) -> Conversation[Any]:
        """A property's value, or None for an `optional` one that this firmware lacks."""
        checked = checksum and self._checksum
        ask = Ask(
            before + odrive.encode(f"r {name}", checked),
            lambda frame: frame["type"] not in ("feedback", "request") and frame["checksum"] == checked,
            reply_bytes=8,
            tries=tries,
        )
        for _ in range(3):  # noise on a request can draw an error too
            frame = (yield ask).frame
            if frame["type"] == "value":
                return frame["value"]
            if frame["type"] == "unlimited":
                return float(frame["text"])
            # Such digits are proved at start-up: the state must read back, and the watchdog's error must show.
            if (lettered := LETTERED_INTEGER.fullmatch(frame["text"])) and self.settings.firmware:
                return int(lettered[1])
            yield self.fence()  # an error from a write comes ahead of the value
        if optional:
            return None
        if frame["text"] == "not implemented":
            raise DeviceError(
                f"it refuses a write ahead of reading {name}, as some builds before 0.5.4 do, "
                f"so it cannot be armed or given a watchdog; {UPGRADE}"
            )
        cure = "check `axis`" if self._axis and frame["text"].startswith("invalid") else UPGRADE
        if LETTERED_INTEGER.fullmatch(frame["text"]):
            cure = UPGRADE_OR_STATE
        raise DeviceError(f"it answers {frame['text']!r} about {name}; {cure}")

    def _line(self, text: str) -> bytes:
        return odrive.encode(text, self._checksum)
