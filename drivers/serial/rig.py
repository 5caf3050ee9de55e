"""Wheels and an IMU on serial ports, as a rig. One thread serves them all, and no call in a tick waits."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from drivers.device import DeviceError
from drivers.errors import RigFailure, RigUnreachable
from drivers.events import Event, Severity
from drivers.rig import Rig
from drivers.serial.channel import Channel, WheelChannel
from drivers.serial.fit import check_drivers_fit
from drivers.serial.gyro_watch import StillGyroWatch
from drivers.serial.imu_channel import ImuChannel
from drivers.serial.link import Link
from drivers.serial.port import Host, PortError
from drivers.serial.registry import make_imu_driver, make_wheel_drivers, watchdog_s, wire_cure, wire_share
from drivers.serial.spin_down import SpinDown
from drivers.serial.stillness import FEWEST_SAMPLES, REST_S, REST_TRIES, Stillness
from hil_configs.errors import ConfigError
from hil_configs.habits import TORQUE_DRIVE, stated_habits
from hil_configs.schema.config import Config

CONNECT_S = 30.0
SWITCH_S = 3.0  # to have every wheel confirm that it is on, or off
LOST_AFTER_S = 0.25


class SerialRig(Rig):
    """Unless it is `armed`, it reads the devices and keeps every motor disabled."""

    def __init__(self, config: Config, armed: bool, host: Host | None = None) -> None:
        assert config.rig is not None
        super().__init__(config.wheels.wheel_count)
        self.host = host or Host()
        self._armed, self._period_s, self._watchdog_s = armed, config.loop.period_s, watchdog_s(config)
        self._signs = config.wheels.each(config.rig.wheel_sign).tolist()
        self._gains = (self._signs / config.wheels.each(config.rig.torque_scale)).tolist()
        self._spin_down = SpinDown(config) if config.rig.on_exit == "spin_down" else None
        self._gyro_watch = StillGyroWatch(config)

        self.wheels = [
            WheelChannel(f"wheel{number}", driver, self._emit, max(LOST_AFTER_S, 3 * self._period_s))
            for number, driver in enumerate(make_wheel_drivers(config), 1)
        ]
        imu_driver = make_imu_driver(config)
        self.imu = ImuChannel(imu_driver, self._emit) if imu_driver else None
        check_drivers_fit(config, [wheel.driver for wheel in self.wheels], imu_driver)
        self._plain_drives = np.flatnonzero(stated_habits(config.wheels)["drive"] == TORQUE_DRIVE).tolist()
        self._has_tachometer = config.wheels.each(config.wheels.tachometer).tolist()
        # What each set-point is multiplied by. A driver that takes torques gets none, and a speed loop ramps.
        self._setpoint_gains = [
            {"duty": gain, "speed": sign}.get(wheel.driver.takes, math.nan)
            for wheel, gain, sign in zip(self.wheels, self._gains, self._signs, strict=True)
        ]
        self._up = config.spacecraft.up
        self.stillness: Stillness | None = None  # of a raw IMU, once `rest` has measured it
        self.channels: list[Channel] = [*self.wheels, self.imu] if self.imu else [*self.wheels]
        self.links = [
            Link(
                port,
                config.rig.devices[names[0]].baud,
                [c for c in self.channels if c.name in names],
                self.host,
            )
            for port, names in config.rig.ports.items()
        ]
        self._origin_s = self._written_s = math.inf  # on the host's clock
        self._time_s = 0.0
        self._taken_s = [-math.inf] * (len(self.wheels) + 2)  # the time of each sample already passed on

    def start(self) -> None:
        self._refuse_overloaded_wires()
        if problems := self.connect():
            answering = all(isinstance(channel.failure, DeviceError) for channel in problems)
            alike: dict[tuple[Link, str], list[Channel]] = {}
            for channel, problem in problems.items():
                alike.setdefault((self.link_of(channel), problem), []).append(channel)
            lines = [f"{self.describe(*channels)}: {problem}" for (_, problem), channels in alike.items()]
            raise (RigFailure if answering else RigUnreachable)("\n  ".join(lines))
        self.rest()
        if self._armed:
            self._enable_wheels()
        self.begin()

    def connect(self) -> dict[Channel, str]:
        """Open every port and set up every device, with the motors off. Returns "what failed; the cure"."""
        problems: dict[Channel, str] = {}
        for link in self.links:
            try:
                link.open()
            except PortError as error:
                problems |= dict.fromkeys(link.channels, str(error))
        trying = [channel for channel in self.channels if channel not in problems]
        self.run_until(lambda: all(channel.connected or channel.failure for channel in trying), CONNECT_S)
        # Some adapters garble every byte after a change of baud rate, until they are opened again.
        garbled = [link for link in self.links if link.decoder.skipped_bytes and not link.decoder.frames]
        garbled = [link for link in garbled if not link.channels[0].driver.resets_on_open]
        for link in garbled:
            link.reopen("")
        self.run_until(lambda: all(link.port for link in garbled), 1.0)
        self.run_until(lambda: not garbled, 0.5)
        heard = [channel for link in garbled if link.decoder.frames for channel in link.channels]
        self.run_until(lambda: all(channel.connected for channel in heard), SWITCH_S)
        return problems | {
            channel: self.link_of(channel).explain(channel) for channel in trying if not channel.connected
        }

    def rest(self) -> None:
        """Measure a raw gyro's bias, with the motors off. It is taken off every later sample."""
        if not (imu := self.imu) or not imu.driver.is_raw:
            return
        for _ in range(REST_TRIES):
            samples: list[Sequence[float]] = []
            imu.recording = samples
            self.run_until(lambda: False, REST_S)
            imu.recording = None
            if len(samples) < FEWEST_SAMPLES:
                raise RigUnreachable(
                    f"{self.describe(imu)}: its gyro or accelerometer has stopped; check its power and cable"
                )
            if not (stillness := Stillness(np.array(samples), self._up)).moved:
                self.stillness = stillness
                imu.tell("info", "gyro_bias", stillness.describe())
                imu.driver.warnings += stillness.doubts()
                return imu.report_warnings()
        raise RigFailure(
            f"{self.describe(imu)}: the body keeps moving, so the gyro's bias cannot be measured; "
            f"let the wheels run down, and hold it still for {REST_S:g} s"
        )

    def begin(self) -> None:
        """The loop is about to start."""
        for link in self.links:
            link.begin()
        if self.imu:
            self.imu.begin()

    def read(self, time_s: float) -> None:
        self._serve()
        now_s, measured = self.host.now(), self.measurements
        # No tick is early, so the least late one shows when the loop's time began.
        self._origin_s, self._time_s = min(self._origin_s, now_s - time_s), time_s
        for i, wheel in enumerate(self.wheels):
            measured.wheel_error[i] = wheel.error
            if wheel.speed.time_s > self._taken_s[i] and self._has_tachometer[i]:
                self._taken_s[i] = wheel.speed.time_s
                measured.wheel_speed_rad_s[i] = self._signs[i] * wheel.speed.rad_s
                measured.wheel_torque_nm[i] = wheel.speed.torque_nm / self._gains[i]
                measured.wheel_time_s[i] = wheel.speed.time_s - self._origin_s
        if imu := self.imu:
            imu.watch(now_s)
            if imu.attitude_time_s > self._taken_s[-2]:
                self._taken_s[-2], measured.attitude_wxyz[:] = imu.attitude_time_s, imu.attitude_wxyz
                measured.attitude_time_s = imu.attitude_time_s - self._origin_s
            if imu.rate_time_s > self._taken_s[-1]:
                self._taken_s[-1], measured.rate_rad_s[:] = imu.rate_time_s, imu.rate_rad_s
                measured.rate_time_s = imu.rate_time_s - self._origin_s
                if self.stillness:
                    measured.rate_rad_s -= self.stillness.bias_rad_s
                if imu.specific_force_time_s == imu.rate_time_s:
                    measured.specific_force_m_s2[:] = imu.specific_force_m_s2
                    measured.specific_force_time_s = measured.rate_time_s
                if warning := self._gyro_watch.update(measured):
                    imu.tell("warning", "device_warning", warning)

    def write(self, time_s: float) -> None:
        torque_nm, setpoint = self.commands.torque_nm.tolist(), self.commands.setpoint.tolist()
        for i in self._plain_drives:
            if not math.isnan(setpoint[i]):
                torque_nm[i] = setpoint[i]
        self._command(self.commands.power.tolist(), torque_nm, setpoint)

    def idle(self, seconds: float) -> None:
        until_s = self.host.now() + seconds
        while (now_s := self.host.now()) < until_s:
            wake_s = min(until_s, *(link.wake_s for link in self.links))
            ready = self.host.wait([link.port for link in self.links if link.port], max(0.0, wake_s - now_s))
            now_s = self.host.now()
            for link in self.links:
                if link.port in ready or link.wake_s <= now_s:
                    link.serve()

    def run_until(self, done: Callable[[], object], timeout_s: float, power: bool = False) -> bool:
        """Tick at zero torque, outside the loop."""
        until_s, count = self.host.now() + timeout_s, len(self.wheels)
        while not done():
            if self.host.now() > until_s:
                return False
            self._command([power] * count, [0.0] * count)
            self.idle(min(self._period_s, 0.05))
        return True

    def stop(self) -> None:
        try:
            if self._spin_down and any(wheel.enabled for wheel in self.wheels):
                self._brake(self._spin_down)
        finally:
            self._disable_wheels()
        for link in self.links:
            if losses := link.losses():
                self._emit("info", "link_losses", f"{self.host.describe(link.name)}: {losses}")

    def close(self) -> None:
        for link in self.links:
            link.close()

    def describe(self, *channels: Channel) -> str:
        """Name devices that share a port."""
        labels = ", ".join(channel.label for channel in channels)
        return f"{labels} on {self.host.describe(self.link_of(channels[0]).name)}"

    def link_of(self, channel: Channel) -> Link:
        return next(link for link in self.links if channel in link.channels)

    def _command(
        self, power: list[bool], torque_nm: list[float], setpoint: list[float] | None = None
    ) -> None:
        now_s = self.host.now()
        starved, self._written_s = now_s - self._written_s > 0.9 * self._watchdog_s, now_s
        for i, wheel in enumerate(self.wheels):
            if starved:
                wheel.rearm()
            level = self._setpoint_gains[i] * setpoint[i] if setpoint else math.nan
            wheel.tick(self._armed and bool(power[i]), self._gains[i] * torque_nm[i], level)
        self._serve()

    def _serve(self) -> None:
        for link in self.links:
            link.serve()

    def _refuse_overloaded_wires(self) -> None:
        for link in self.links:
            drivers = [wheel.driver for wheel in self.wheels if wheel in link.channels]
            if drivers and (share := wire_share(drivers)) > 1:
                raise ConfigError(
                    f"{link.name}: a tick needs {share:.0%} of what {link.baud} baud carries; {wire_cure(drivers)}"
                )

    def _enable_wheels(self) -> None:
        if unguarded := [wheel.label for wheel in self.wheels if not wheel.driver.has_watchdog]:
            text = "no watchdog, so the last torque holds if this program is killed or a cable is pulled"
            self._emit(
                "warning", "no_watchdog", f"{', '.join(unguarded)}: {text}; keep the power switch in reach"
            )
        self.run_until(
            lambda: all(wheel.enabled or wheel.error for wheel in self.wheels), SWITCH_S, power=True
        )
        for wheel in self.wheels:
            if wheel.error:
                raise RigFailure(f"{self.describe(wheel)}: {wheel.error_text}")
            if not wheel.enabled:
                raise RigUnreachable(
                    f"{self.describe(wheel)}: no reply to being switched on; check the cable"
                )

    def _brake(self, spin_down: SpinDown) -> None:
        self._emit("info", "spin_down", f"spinning the wheels down, for {spin_down.limit_s:.0f} s at most")
        time_s = self.host.now() - self._origin_s if math.isfinite(self._origin_s) else 0.0
        began_s, braking = self.host.now() - time_s, np.array([bool(wheel.enabled) for wheel in self.wheels])
        until_s = time_s + spin_down.limit_s
        while braking.any() and (time_s := self.host.now() - began_s) < until_s:
            self.read(time_s)
            torque_nm = spin_down.torques(time_s, self.measurements, braking)
            self._command(braking.tolist(), torque_nm.tolist())
            self.idle(self._period_s)

    def _disable_wheels(self) -> None:
        touched = [wheel for wheel in self.wheels if wheel.identified]
        for wheel in touched:
            wheel.stop()
        # Only these are served, so that a driver that raises cannot keep the other ports from stopping.
        links = [link for link in self.links if any(wheel in link.channels for wheel in touched)]
        until_s, repeat_s = self.host.now() + SWITCH_S, self.host.now()
        while any(wheel.enabled is not False for wheel in touched) and (now_s := self.host.now()) < until_s:
            if now_s >= repeat_s:
                repeat_s = now_s + max(0.05, self._period_s)
                for wheel in touched:
                    wheel.command_due = True
            for link in list(links):
                try:
                    link.serve()
                except Exception as error:
                    links.remove(link)
                    self._emit(
                        "error", "device_error", f"{link.name}: its driver failed while stopping: {error!r}"
                    )
            self.host.wait([link.port for link in links if link.port], 0.002)
        for wheel in touched:
            if wheel.enabled is not False:
                guarded = wheel.driver.has_watchdog
                then = "its watchdog should stop it" if guarded else "it may still be driven"
                text = f"{wheel.label}: zero torque NOT confirmed, and {then}; cut its power"
                self.events.append(
                    Event(self._time_s, "error", "stop_unconfirmed", text, wheel.name, {"watchdog": guarded})
                )
        if touched and all(wheel.enabled is False for wheel in touched):
            read = [abs(wheel.speed.rad_s) for wheel in touched if math.isfinite(wheel.speed.time_s)]
            speed = f" from {max(read) * 30 / math.pi:.0f} rpm" if read else ""
            self._emit("info", "wheels_stopped", f"zero torque confirmed; coasting{speed}")

    def _emit(self, severity: Severity, name: str, text: str, device: str | None = None) -> None:
        self.events.append(Event(self._time_s, severity, name, text, device))
