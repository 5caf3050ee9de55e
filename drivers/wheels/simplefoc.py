"""A SimpleFOC sketch with the Commander's full motor handler. It takes a current, or in voltage mode a duty.

The protocol has no checksum, so nothing is believed on one hearing: the echo of each target is checked,
and the speed is read twice. Settings are never queried in flight: a query that loses its line feed is a write.
"""

import re
import statistics
from collections import deque

from drivers.codecs import simplefoc
from drivers.codecs.framing import Frame
from drivers.device import Ask, Conversation, DeviceError, NoReply, Pause, Speed, WheelDriver, WheelNeeds
from hil_configs.schema.rig import RigWheel

DECIMALS = 4  # not the default, so the replies of a board that has reset are not taken
MOST_REPEATS = 2  # of a command in one tick, or a sketch that alters targets would flood the line
BOOT_TRIES = 50  # of 0.3 s: a bootloader, and then up to 8.3 s to align the motor
CURRENT_READINGS, CURRENT_PAUSE_S = 6, 0.005  # a sensor's noise shows in one of them
HELD_SHARE = 0.01  # of the top speed: a rotor can have stopped from this speed between two readings
MG_IQ, MG_SPEED, MG_ANGLE = 3, 5, 6
USE_VOLTAGE = 'use torque_mode = "voltage"'
TORQUE_MODES = {
    "voltage": (0, "volt"),
    "dc_current": (1, "dc curr"),
    "foc_current": (2, "foc curr"),
    "estimated_current": (3, "est. curr"),
}


class SimpleFoc(WheelDriver):
    decoder = simplefoc.FrameDecoder
    silence_cure = "check that the sketch calls command.run(), and binds `letter` to command.motor()"
    resets_on_open = True
    tick_bytes = 53

    def __init__(self, settings: RigWheel, needs: WheelNeeds) -> None:
        super().__init__(settings, needs)
        assert settings.torque_constant_nm_a
        self._nm_per_a = settings.torque_constant_nm_a
        self._letter = settings.letter or "M"
        self._mode = settings.torque_mode or "foc_current"
        self.takes = "duty" if self._mode == "voltage" else "torque"
        self._needs_sensor_proved = self._mode in ("dc_current", "foc_current")
        self._targets: deque[float] = deque([0.0], maxlen=8)  # amperes, or volts
        self._reading_rad_s = 0.0
        self._may_be_held = self._has_been_driven = False
        self._angle_rad: float | None = None
        self._echoed, self._repeats = True, 0
        self._disagreements_rad_s: deque[float] = deque(maxlen=32)

    def fence(self) -> Ask:
        return Ask(b"\n@3\n", lambda frame: frame["text"] == "@machine", reply_bytes=10)

    def connect(self) -> Conversation[None]:
        # Opening the port resets many boards, and their motor alignment then takes seconds.
        decimals = f"#{DECIMALS}"
        yield Ask(simplefoc.encode(decimals), lambda frame: frame["text"] == decimals, tries=BOOT_TRIES)
        yield from self._set("MD0", "MD0")
        yield from self._switch_off()
        yield from self._set("C0", "Ctorque")
        is_2_4 = yield from self._knows_estimated_current()
        number, name = TORQUE_MODES[self._mode]
        yield from self._set(f"T{number}", f"T{name}")
        yield from (
            self._check_voltage_mode(is_2_4) if self.takes == "duty" else self._check_current_mode(is_2_4)
        )
        self.identity = f"SimpleFOC {'2.4' if is_2_4 else '2.3'} motor {self._letter}, torque mode {name}"

    def enable(self) -> Conversation[None]:
        if self.takes == "torque":
            yield from self._zero()
        yield from self._set("E1", "E1", before=self.torque(0.0) if self.takes == "duty" else b"")
        if self._needs_sensor_proved:
            yield from self._prove_current_sensor()
        self._has_been_driven = True

    def disable(self) -> Conversation[None]:
        # With no enable pin, a disabled driver shorts the motor. Holding zero current is then the way to coast.
        if self.settings.has_enable_pin is False and self.takes == "torque" and self._has_been_driven:
            yield from self._zero()
            yield from self._set("E1", "E1")
        else:
            yield from self._switch_off()

    def torque(self, torque_nm: float) -> bytes:
        if self.takes == "duty":
            return self.setpoint(self.needs.duty_for(torque_nm, self._reading_rad_s))
        return self._target(torque_nm / self._nm_per_a)

    def setpoint(self, setpoint: float) -> bytes:
        assert self.settings.voltage_v
        return self._target(self.settings.voltage_v * min(1.0, max(-1.0, setpoint)))

    def overhear(self, frame: Frame) -> bool:
        if frame.get("motor") != self._letter:
            return False
        if frame["type"] == "target":
            matches = [abs(frame["target"] - sent) < 1.5 * 10**-DECIMALS for sent in self._targets]
            self._echoed, astray = matches[-1], not any(matches)
        else:
            astray = not self._echoed  # a speed has overtaken the echo, so the command or its echo was lost
        self._repeats += astray
        return astray and self._repeats <= MOST_REPEATS

    def poll(self) -> Conversation[Speed]:
        self._repeats = 0
        asked = (MG_SPEED, MG_SPEED, MG_ANGLE) if self._may_be_held else (MG_SPEED, MG_SPEED)
        speeds, time_s = yield from self._monitor(asked)
        disagreement = abs(speeds[1] - speeds[0])
        self._disagreements_rad_s.append(disagreement)
        usual = statistics.median(self._disagreements_rad_s)
        if disagreement > 4 * usual + 0.002 * self.needs.max_acceleration_rad_s2:
            raise NoReply
        # 2.4.0 keeps its last speed for as long as the angle does not change.
        angle_rad, is_repeat = speeds[2] if self._may_be_held else None, speeds[1] == self._reading_rad_s
        is_at_rest = is_repeat and angle_rad is not None and angle_rad == self._angle_rad
        self._may_be_held = is_repeat and 0 < abs(speeds[1]) < HELD_SHARE * self.needs.max_speed_rad_s
        self._reading_rad_s, self._angle_rad = speeds[1], angle_rad
        return Speed(0.0 if is_at_rest else speeds[1], time_s)

    def _target(self, value: float) -> bytes:
        self._targets.append(round(value, DECIMALS))
        self._echoed = False
        return simplefoc.target(self._letter, self._targets[-1], DECIMALS)

    def _zero(self) -> Conversation[None]:
        yield from self._set("0", f"{0:.{DECIMALS}f}")

    def _switch_off(self) -> Conversation[None]:
        if self.takes == "duty":  # zero volts would brake
            yield from self._set("E0", "E0")
        yield from self._zero()
        yield from self._set("E0", "E0")

    def _knows_estimated_current(self) -> Conversation[bool]:
        """The library does not tell its version, but this mode came with 2.4.0."""
        number, name = TORQUE_MODES["estimated_current"]
        request = simplefoc.encode(f"{self._letter}T{number}")
        reply = yield Ask(request, lambda frame: frame["text"].startswith(f"{self._letter}T"))
        return bool(reply.frame["text"].endswith(name))

    def _check_current_mode(self, is_2_4: bool) -> Conversation[None]:
        if is_2_4 and (limit_a := (yield from self._query("LC"))) * self._nm_per_a < self.needs.max_torque_nm:
            self.warnings.append(
                f"it clamps targets at {limit_a:g} A, or {limit_a * self._nm_per_a:.3g} N m, which will look like "
                "a fault; raise motor.current_limit in the sketch, or lower wheels.max_torque_nm"
            )
        if self._mode == "estimated_current":
            self.warnings.append(
                "estimated_current measures no current, and the back-EMF that it misses looks like friction; "
                f"fly with what `fsw identify` finds, or {USE_VOLTAGE}"
            )
        if self._needs_sensor_proved and not (yield from self._monitor((MG_IQ,), Ask.tries))[0][0]:
            self.warnings.append(
                "it has reported no current yet, and with no current sensor this mode gives no torque; "
                f"arming will tell, and if it has none, {USE_VOLTAGE}"
            )

    def _check_voltage_mode(self, is_2_4: bool) -> Conversation[None]:
        assert self.settings.voltage_v
        if not is_2_4 and (yield from self._query("R")):
            raise DeviceError(
                "before 2.4.0, voltage mode takes amperes once a phase resistance is set; "
                "take it out of the sketch, or update the library"
            )
        if (limit_v := (yield from self._query("LU"))) < self.settings.voltage_v:
            raise DeviceError(
                f"it clamps targets at {limit_v:g} V; lower voltage_v to that, or raise motor.voltage_limit"
            )
        if self.settings.has_enable_pin is False:
            self.warnings.append(
                "with no enable pin, it brakes whenever it is off; expect the body to be kicked"
            )

    def _prove_current_sensor(self) -> Conversation[None]:
        """With no sensor the current loop never runs, so the current stays at exactly zero."""
        for _ in range(CURRENT_READINGS):
            if (yield from self._monitor((MG_IQ,), Ask.tries))[0][0]:
                self._needs_sensor_proved = False
                return
            yield Pause(CURRENT_PAUSE_S)
        raise DeviceError(
            f"it has no current sensor, so {self._mode} gives no torque; link one in the sketch, or {USE_VOLTAGE}"
        )

    def _monitor(self, indexes: tuple[int, ...], tries: int = 1) -> Conversation[tuple[list[float], float]]:
        """The values, and when they were read. The replies do not say which is which, so all must come."""
        values: list[float] = []

        def all_heard(frame: Frame) -> bool:
            mine = frame["type"] == "speed" and frame["motor"] == self._letter
            if mine and len(frame["text"].partition(".")[2]) == DECIMALS:
                values.append(frame["speed_rad_s"])
            return len(values) == len(indexes)

        request = b"".join(simplefoc.encode(f"{self._letter}MG{index}") for index in indexes)
        reply = yield Ask(request, all_heard, reply_bytes=14 * len(indexes), tries=tries)
        return values, reply.time_s

    def _query(self, name: str) -> Conversation[float]:
        answer = re.compile(rf"{self._letter}{name}(0|\d+\.\d{{{DECIMALS}}})")
        # A second line feed, since losing the only one would make this a write.
        request = simplefoc.encode(self._letter + name) + b"\n"
        reply = yield Ask(request, lambda frame: answer.fullmatch(frame["text"]))
        return float(reply.frame["text"].removeprefix(self._letter + name))

    def _set(self, command: str, expected: str, before: bytes = b"") -> Conversation[None]:
        letter = self._letter

        def about_this(frame: Frame) -> bool:
            if command == "0":
                return frame["type"] == "target" and frame["motor"] == letter
            return bool(frame["text"].startswith(letter + command[0]))

        for _ in range(4):
            heard = (
                yield Ask(before + simplefoc.encode(letter + command), about_this, reply_bytes=10)
            ).frame["text"]
            if heard == letter + expected:
                return
        cure = "check `letter` and `torque_mode`"
        raise DeviceError(f"it answers {heard!r} to {letter + command!r}, not {letter + expected!r}; {cure}")
