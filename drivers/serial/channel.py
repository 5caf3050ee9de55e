"""The life of one device: which conversation it is in, and what follows a failure.

    disconnected -> connect, disable, first sample -> connected <-> enabled

Whatever goes wrong leads back to the left. Torque reaches a wheel only at the far right, and that rule is
kept here for every driver.
"""

import math
from collections.abc import Callable

from drivers.codecs.framing import Frame
from drivers.device import (
    Ask,
    Conversation,
    DeviceError,
    Driver,
    NoReply,
    Pause,
    Reply,
    Restart,
    Speed,
    WheelDriver,
)
from drivers.events import Severity

Emit = Callable[[Severity, str, str, str | None], None]  # severity, name, text, device

RETRY_EVERY_S = 0.25
HEALTH_EVERY_S = 0.2


class Channel:
    def __init__(self, name: str, driver: Driver, emit: Emit) -> None:
        self.name, self.driver = name, driver
        self.label = name.replace("wheel", "wheel ").replace("imu", "IMU")
        self.connected = False
        self.identified = False  # has ever been seen to be what the config says
        self.failure: Exception | None = None  # of the last attempt to connect
        self.in_doubt = True  # a late reply may be on its way
        self.command_due = False
        self.samples = 0
        self.job: Conversation[None] | None = None  # a one-off conversation, for when it is free
        self._emit = emit
        self._task: Conversation[None] | None = None
        self._ask: Ask | None = None
        self._tries = 0
        self._now_s = self._resume_s = self._retry_s = 0.0
        self._lost = False
        self._warned: set[str] = set()

    def pending_ask(self, now_s: float) -> Ask | None:
        while self._ask is None and now_s >= self._resume_s:
            self._now_s = now_s
            if self._task is None:
                self._task = self._next_task()
            if self._task is None:
                break
            self._resume(None, now_s)
        return self._ask

    def wake_s(self, now_s: float) -> float:
        return min((time_s for time_s in (self._resume_s, self._retry_s) if time_s > now_s), default=math.inf)

    def answer(self, reply: Reply, now_s: float) -> None:
        if self._ask is not None:
            self._resume(reply, now_s)

    def miss(self, now_s: float) -> None:
        self._tries -= 1
        if self._ask is not None and self._tries <= 0:
            self._resume(NoReply(), now_s)

    def overhear(self, frame: Frame, started_s: float) -> None:
        """See a frame that answers no request, and that began to arrive at `started_s`."""

    def take_command(self) -> bytes:
        return b""

    def lose(self, reason: str) -> None:
        """The device is out of reach."""
        self.drop_task()
        if self.connected:
            self._lost = True
            self.tell("warning", "link_lost", f"link lost: {reason}")
        self.connected = False

    def drop_task(self) -> None:
        self.in_doubt = self.in_doubt or self._task is not None
        self._task, self._ask, self._resume_s, self._retry_s = None, None, 0.0, 0.0

    def tell(self, severity: Severity, name: str, text: str) -> None:
        self._emit(severity, name, f"{self.label}: {text}", self.name)

    def report_warnings(self) -> None:
        while self.driver.warnings:
            if (text := self.driver.warnings.pop(0)) not in self._warned:
                self._warned.add(text)
                self.tell("warning", "device_warning", text)

    def _resume(self, outcome: Reply | NoReply | None, now_s: float) -> None:
        assert self._task is not None
        self._now_s, self._ask = now_s, None
        try:
            if isinstance(outcome, NoReply):
                step = self._task.throw(outcome)
            else:
                step = next(self._task) if outcome is None else self._task.send(outcome)
        except StopIteration:
            self._task = None
            self.report_warnings()
            return
        if isinstance(step, Pause):
            self._resume_s = now_s + step.seconds
        else:
            self._ask, self._tries = step, step.tries

    def _next_task(self) -> Conversation[None] | None:
        if not self.connected:
            return self._connect() if self._now_s >= self._retry_s else None
        job, self.job = self.job, None
        return job

    def _connect(self) -> Conversation[None]:
        known_serial = self.driver.serial_number if self.identified else None
        self.in_doubt = True
        try:
            yield from self.driver.connect()
            if known_serial not in (None, self.driver.serial_number):
                self.driver.serial_number = known_serial or ""
                raise DeviceError(
                    "another unit is on this port now; name ports by id, as in /dev/serial/by-id"
                )
            self.identified = True
            yield from self._get_ready()
        except (NoReply, DeviceError, Restart) as failure:
            if self._lost and isinstance(failure, DeviceError):
                self.driver.warnings.append(str(failure))
            self.failure, self._retry_s = failure, self._now_s + RETRY_EVERY_S
            return
        self.connected, self.failure = True, None
        if self._lost:
            self._lost = False
            self.tell("info", "link_restored", "link restored")

    def _get_ready(self) -> Conversation[None]:
        raise NotImplementedError


class WheelChannel(Channel):
    driver: WheelDriver

    def __init__(self, name: str, driver: WheelDriver, emit: Emit, lost_after_s: float) -> None:
        super().__init__(name, driver, emit)
        self.enabled: bool | None = None  # None: unknown, or changing
        self.speed = Speed(0.0, math.nan)  # with the device's own sign
        self.error = 0  # held until the wheel's power is switched off
        self.error_text = ""
        self._lost_after_s = lost_after_s
        self._wanted = self._poll_due = self._stopping = False
        self._torque_nm, self._setpoint = 0.0, math.nan
        self._misses = 0
        self._heard_s = self._health_s = 0.0

    def tick(self, power: bool, torque_nm: float, setpoint: float = math.nan) -> None:
        if not power:
            self.error = 0
        self._wanted = power and not self.error and not self._stopping
        limit_nm = self.driver.needs.max_torque_nm
        self._torque_nm = min(limit_nm, max(-limit_nm, torque_nm)) if math.isfinite(torque_nm) else 0.0
        self._setpoint = setpoint
        self.command_due = self._poll_due = True

    def rearm(self) -> None:
        """Commands have paused for so long that the watchdog will have fired."""
        if self.enabled:
            self.enabled = None

    def stop(self) -> None:
        """From now on the only aim is to be disabled, and to have that confirmed afresh."""
        self._stopping, self._wanted, self.job = True, False, None
        self.command_due = True
        self.enabled = None
        self.drop_task()

    def lose(self, reason: str) -> None:
        super().lose(reason)
        self.enabled = None

    def take_command(self) -> bytes:
        due, self.command_due = self.command_due, False
        if not due or not self.identified or self.enabled is False:
            return b""
        if not (self.enabled and self._wanted):
            return self.driver.torque(0.0)
        if math.isfinite(self._setpoint):
            return self.driver.setpoint(self._setpoint)
        return self.driver.torque(self._torque_nm)

    def overhear(self, frame: Frame, started_s: float) -> None:
        self.command_due |= self.driver.overhear(frame)
        if speed := self.driver.sample(frame, started_s):
            self.samples += 1
            if speed.time_s > self.speed.time_s or math.isnan(self.speed.time_s):
                self.speed = speed if math.isfinite(speed.rad_s) else self.speed

    def _next_task(self) -> Conversation[None] | None:
        may_switch = self._now_s >= self._retry_s
        if self._stopping:
            return self._switch(False) if self.identified and self.enabled is None and may_switch else None
        if task := super()._next_task():
            return task
        if not self.connected:
            return None
        if self.enabled != self._wanted and may_switch:
            return self._switch(self._wanted)
        if self._poll_due:
            self._poll_due = False
            return self._poll()
        return None

    def _get_ready(self) -> Conversation[None]:
        self.enabled = None
        yield from self.driver.disable()
        self.enabled = False
        for tries_left in reversed(range(4)):
            try:
                return (yield from self._read_speed())
            except NoReply:
                if not tries_left:
                    raise

    def _switch(self, on: bool) -> Conversation[None]:
        self.enabled = None
        try:
            yield from self.driver.enable() if on else self.driver.disable()
            self.enabled, self._health_s = on, self._now_s + HEALTH_EVERY_S
        except (NoReply, Restart):
            self._give_up(f"no reply to being switched {'on' if on else 'off'}; check the cable")
        except DeviceError as error:
            self._fail(error)
            self._retry_s = self._now_s + (0 if on else RETRY_EVERY_S)

    def _poll(self) -> Conversation[None]:
        try:
            yield from self._read_speed()
            if self.enabled and self._now_s >= self._health_s:
                self._health_s = self._now_s + HEALTH_EVERY_S
                yield from self.driver.check_health()
        except NoReply:
            self._misses += 1
            if self._misses >= 3 and self._now_s > self._heard_s + self._lost_after_s:
                self._give_up("no speed readings, so no more torque; check the cable")
        except Restart as reason:
            self._give_up(str(reason))
        except DeviceError as error:
            self._fail(error)

    def _read_speed(self) -> Conversation[None]:
        speed = yield from self.driver.poll()
        self._misses, self._heard_s = 0, self._now_s
        if math.isfinite(speed.rad_s) and math.isfinite(speed.time_s):
            self.speed = speed
            self.samples += 1

    def _give_up(self, reason: str) -> None:
        if self.connected and not self._stopping:
            self._lost = True
            self.tell("warning", "link_lost", f"link lost: {reason}")
        self.connected, self.enabled = False, None
        self._retry_s = self._now_s + 0.001

    def _fail(self, error: DeviceError) -> None:
        if str(error) != self.error_text or self._wanted:
            self.tell("error", "device_error", str(error))
        self.error, self.error_text, self._wanted = error.code, str(error), False
