"""From a config to its drivers. A new make is one module, and one line here."""

import math
from typing import Any

from drivers.device import BITS_PER_BYTE, ImuDriver, WheelDriver, WheelNeeds
from hil_configs.errors import ConfigError
from hil_configs.habits import stated_habits
from hil_configs.kinds import find_class
from hil_configs.schema.base import RAD_S_PER_RPM
from hil_configs.schema.config import Config

DRIVERS = {
    "odrive": "drivers.wheels.odrive:ODrive",
    "vesc": "drivers.wheels.vesc:Vesc",
    "nsp": "drivers.wheels.nsp:NspWheel",
    "simplefoc": "drivers.wheels.simplefoc:SimpleFoc",
    "arduino": "drivers.wheels.arduino:ArduinoWheel",
    "vn100": "drivers.imus.vn100:Vn100",
    "xsens": "drivers.imus.xsens:Xsens",
    "witmotion": "drivers.imus.witmotion:WitMotion",
}
IMU_DRIVERS = DRIVERS | {"arduino": "drivers.imus.arduino:ArduinoImu"}  # one board is both
COMMON_BAUDS = (9600, 19_200, 38_400, 57_600, 115_200, 230_400, 460_800, 921_600)


def driver_class(kind: str, base: type) -> Any:
    found = find_class("rig", kind, IMU_DRIVERS if base is ImuDriver else DRIVERS)
    if not issubclass(found, base):
        raise ConfigError(f"rig: {kind!r} is not a subclass of drivers.device.{base.__name__}")
    return found


def watchdog_s(config: Config) -> float:
    assert config.rig is not None
    seconds = config.rig.watchdog_s or max(0.5, 5 * config.loop.period_s)
    if seconds < 3 * config.loop.period_s:
        raise ConfigError(
            f"rig.watchdog_s: would fire between ticks; use {3 * config.loop.period_s:g} or more"
        )
    return seconds


def make_wheel_drivers(config: Config) -> list[WheelDriver]:
    assert config.rig is not None
    wheels, each = config.wheels, config.wheels.each
    drivers, stated = [], stated_habits(wheels)
    for i, settings in enumerate(config.rig.wheels):
        max_torque_nm = float(each(wheels.max_torque_nm)[i])
        scale, no_load_rpm = float(each(config.rig.torque_scale)[i]), float(stated["no_load_speed_rpm"][i])
        needs = WheelNeeds(
            period_s=config.loop.period_s,
            watchdog_s=watchdog_s(config),
            max_torque_nm=max_torque_nm / abs(scale),
            max_speed_rad_s=float(each(wheels.max_speed_rpm)[i]) * RAD_S_PER_RPM,
            max_acceleration_rad_s2=max_torque_nm / float(each(wheels.inertia_kg_m2)[i]),
            least_speed_rad_s=float(each(wheels.least_speed_rpm)[i]) * RAD_S_PER_RPM,
            edge_timeout_s=float(stated["edge_timeout_s"][i]),
            stall_torque_nm=float(stated["stall_torque_nm"][i]) or math.inf,
            duty_per_rad_s=1 / (scale * no_load_rpm * RAD_S_PER_RPM) if no_load_rpm else 0.0,
        )
        drivers.append(driver_class(settings.kind, WheelDriver)(settings, needs))
    return drivers


def make_imu_driver(config: Config) -> ImuDriver | None:
    assert config.rig is not None
    if config.rig.imu is None or "imu" not in config.rig.devices:
        return None
    driver: ImuDriver = driver_class(config.rig.imu.kind, ImuDriver)(config.rig.imu, config.loop.period_s)
    return driver


def wire_share(drivers: list[WheelDriver]) -> float:
    """The share of a tick that the wheels of one port keep its wire busy."""
    first = drivers[0]
    tick_s = sum(driver.tick_bytes for driver in drivers) * BITS_PER_BYTE / first.settings.baud
    return tick_s / first.needs.period_s


def wire_cure(drivers: list[WheelDriver], wanted_share: float = 0.75) -> str:
    excess, first = wire_share(drivers) / wanted_share, drivers[0]
    cures = [f"lower loop.rate_hz to {max(1, int(1 / first.needs.period_s / excess))}"]
    if faster := [baud for baud in COMMON_BAUDS if baud >= first.settings.baud * excess]:
        cures.append(f"raise the baud rate to {faster[0]} in the device and in `baud`")
    if len(drivers) > 1:
        cures.append("give each wheel its own port")
    return ", or ".join(cures)
