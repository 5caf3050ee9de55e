"""A motor on a board that runs our own sketch: PWM or a servo pulse for a duty, steps for a speed.

The board streams its reports, so speeds come through `sample`, and `poll` only judges the latest report.
"""

import math

from drivers.codecs import arduino
from drivers.codecs.framing import Frame
from drivers.device import (
    Conversation,
    DeviceError,
    NoReply,
    Pause,
    Restart,
    Speed,
    WheelDriver,
    WheelNeeds,
)
from drivers.firmware.session import CLOCK_DRIFT, SILENCE_CURE, UPLOAD, Session
from drivers.firmware.tachometer import COUNTS_PER_PULSE, Direction, Tachometer
from drivers.firmware.wiring import digest_of
from drivers.serial.device_clock import DeviceClock
from hil_configs.errors import ConfigError
from hil_configs.schema.rig import RigWheel

CUT_OUT_SHARE = 1.15  # of the top speed: the flight code's own limit comes first
MOST_STEPS_PER_S, MOST_EDGES_PER_S = 10_000, 65_535
SET_BYTES, REPORT_BYTES = 9, 31  # a command; and a report on one wheel, which the first wheel accounts for
CATCH_UP = 3.0  # ticks' worth of full acceleration that a stepper may be asked for at once
PROOF_MS = 100
NO_SPEED = Speed(math.nan, math.nan)


class ArduinoWheel(WheelDriver):
    decoder = arduino.FrameDecoder
    has_crc = has_watchdog = streams = resets_on_open = True
    silence_cure = SILENCE_CURE

    def __init__(self, settings: RigWheel, needs: WheelNeeds) -> None:
        super().__init__(settings, needs)
        assert settings.pins
        self._channel = settings.channel or 1
        self._session, self._clock = Session(self._channel, needs.period_s), DeviceClock(CLOCK_DRIFT)
        self.tick_bytes = REPORT_BYTES if self._channel == 1 else SET_BYTES
        self.takes = "speed" if settings.steps_per_turn else "duty"
        pulses = settings.pulses_per_turn
        self._tachometer = Tachometer(pulses, needs.edge_timeout_s) if pulses else None
        self._direction = Direction() if settings.pins.b is None else None

        top_turns_s = needs.max_speed_rad_s / math.tau
        if steps := settings.steps_per_turn:
            self._limit_per_s = math.ceil(steps * top_turns_s)
            self._full_rad_s = math.tau * self._limit_per_s / steps
        else:
            self._limit_per_s = math.ceil(CUT_OUT_SHARE * COUNTS_PER_PULSE * (pulses or 1) * top_turns_s)
        if self._limit_per_s > (most := MOST_STEPS_PER_S if steps else MOST_EDGES_PER_S):
            raise ConfigError(
                f"rig.wheels.{'steps' if steps else 'pulses'}_per_turn: the top speed needs {self._limit_per_s} "
                f"{'steps' if steps else 'edges'}/s, and the board manages {most}; lower it, or wheels.max_speed_rpm"
            )
        self._state, self._is_heard = "after reset", False
        self._share: float | None = None  # of the full level, as last sent; None while it coasts
        self._speed_rad_s = 0.0  # as measured, or else as it should be by now

    def connect(self) -> Conversation[None]:
        assert self.settings.pins
        board = yield from self._session.greet()
        if len(board["digests"]) < self._channel:
            raise DeviceError(f"its sketch has no channel {self._channel}; {UPLOAD}")
        if board["digests"][self._channel - 1] not in (0, digest_of(self.settings)):
            raise DeviceError(f"its sketch was written for other pins than the config's; {UPLOAD}")
        if board["chip"] != "none" and not board["guards"]:
            raise DeviceError(
                "this board has no watchdog and no I²C time-out, so a hung bus would leave the motors running; "
                "give the IMU a board of its own"
            )
        if not board["guards"] & arduino.HAS_WATCHDOG:
            self.warnings.append("its board has no hardware watchdog; keep the power switch in reach")
        if self.settings.pins.output == "pwm" and not {"enable", "reverse"} & self.settings.pins.used.keys():
            self.warnings.append("with no enable pin, it may brake when it should coast; wire one if it does")
        yield from self._session.start_reports()
        # A slow rotor's first reading takes a pulse, or the time-out.
        self._is_heard, period_s = False, self._session.report_period_s
        for _ in range(math.ceil(self.needs.edge_timeout_s / period_s)):
            if not self._is_heard:
                yield Pause(period_s)
        self.identity = (
            f"our sketch, protocol {board['version']}, {self.settings.pins.output} on channel {self._channel}"
        )

    def enable(self) -> Conversation[None]:
        yield from self._arm(round(1e3 * self.needs.watchdog_s))

    def disable(self) -> Conversation[None]:
        yield from self._session.order(arduino.DISARM, self._channel)
        self._state, self._share = "disarmed", None
        if self.takes == "speed":  # its detents soon stop it, and it cannot start at speed
            self._speed_rad_s = 0.0

    def torque(self, torque_nm: float) -> bytes:
        gained_rad_s = torque_nm * self.needs.period_s / self.needs.inertia_kg_m2
        if self.takes == "speed" and (torque_nm or self._share is not None):
            return self.setpoint(self._speed_rad_s + gained_rad_s)
        if not self._tachometer:
            self._speed_rad_s += gained_rad_s
        return self._set(self.needs.duty_for(torque_nm, self._speed_rad_s) if torque_nm else None)

    def setpoint(self, setpoint: float) -> bytes:
        if self.takes == "duty":
            if not self._tachometer:
                self._speed_rad_s = setpoint / self.needs.duty_per_rad_s
            return self._set(setpoint)
        if self._share is not None:  # a jump would make it lose its step
            reach_rad_s = CATCH_UP * self.needs.max_acceleration_rad_s2 * self.needs.period_s
            setpoint = min(self._speed_rad_s + reach_rad_s, max(self._speed_rad_s - reach_rad_s, setpoint))
        self._speed_rad_s = min(self._full_rad_s, max(-self._full_rad_s, setpoint))
        return self._set(self._speed_rad_s / self._full_rad_s)

    def sample(self, frame: Frame, started_s: float) -> Speed | None:
        if frame["type"] != "report" or len(frame["wheels"]) < self._channel:
            return None
        wheel = frame["wheels"][self._channel - 1]
        time_s = self._clock.to_host(frame["time_us"] / 1e6, started_s)
        self._state = wheel["state"]
        if not self._tachometer:
            self._is_heard = True
            return NO_SPEED
        if (reading := self._tachometer.read(frame["time_us"], wheel["count"], wheel["edge_us"])) is None:
            return None
        self._is_heard, (speed_rad_s, older_s) = True, reading
        if self._direction:
            speed_rad_s = self._direction.signed(speed_rad_s, self._share or 0.0)
        self._speed_rad_s = speed_rad_s
        return Speed(speed_rad_s, time_s - older_s)

    def poll(self) -> Conversation[Speed]:
        if not self._is_heard:
            yield Pause(self._session.report_period_s)
        was_heard, self._is_heard = self._is_heard, False
        if not was_heard:
            raise NoReply
        return NO_SPEED

    def check_health(self) -> Conversation[None]:
        if self._state == "overspeed":
            raise DeviceError(
                "the board has cut it out for overspeed; check pulses_per_turn, and the encoder's cable for noise"
            )
        if self._state == "timed out":
            raise Restart("commands did not arrive, and the board's time-out fired; check the cable")
        if self._state != "armed":
            raise Restart("the board has reset; check its supply")
        yield from ()

    def prove_watchdog(self) -> Conversation[bool]:
        yield from self._arm(PROOF_MS)  # which drives nothing
        yield Pause(3 * PROOF_MS / 1e3)
        fired = self._state == "timed out"
        yield from self.disable()
        return fired

    def _arm(self, timeout_ms: int) -> Conversation[None]:
        self._share = None
        yield from self._session.order(arduino.ARM, self._channel, timeout_ms, self._limit_per_s)
        self._state = "armed"

    def _set(self, share: float | None) -> bytes:
        if share is not None and self.settings.is_one_way:  # any less, and it would stall
            share = max(share, self.needs.least_speed_rad_s * abs(self.needs.duty_per_rad_s))
        self._share = share
        level = arduino.COAST if share is None else arduino.level(share)
        return arduino.request(arduino.SET, self._session.next_sequence(), self._channel, level)
