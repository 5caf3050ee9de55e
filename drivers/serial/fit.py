"""Whether the devices of a rig are what the flight code has been told it has."""

from collections.abc import Sequence

from drivers.device import ImuDriver, WheelDriver
from hil_configs.errors import ConfigError
from hil_configs.habits import stated_habits
from hil_configs.schema.config import Config
from hil_configs.schema.habits import DRIVES


def check_drivers_fit(config: Config, wheels: Sequence[WheelDriver], imu: ImuDriver | None) -> None:
    assert config.rig is not None
    drives, has_tachometer = (
        stated_habits(config.wheels)["drive"],
        config.wheels.each(config.wheels.tachometer),
    )
    for i, driver in enumerate(wheels):
        wheel, settings, drive = f"wheel {i + 1}", driver.settings, DRIVES[int(drives[i])]
        # A wheel with a speed loop of its own may be sent the torque.
        if drive != driver.takes and (drive, driver.takes) != ("speed", "torque"):
            raise ConfigError(
                f'wheels.drive: {wheel} is "{drive}", but its device takes a {driver.takes}; write "{driver.takes}"'
            )
        if settings.pins and settings.pins.a is None and has_tachometer[i]:
            raise ConfigError(f"wheels.tachometer: {wheel} has no pins.a to read a speed on; write false")
        if config.rig.bench == "hybrid" and not has_tachometer[i]:
            raise ConfigError(f'rig.bench: a hybrid bench needs the speed of {wheel}; use "table"')
        if settings.is_one_way and not driver.needs.least_speed_rad_s:
            raise ConfigError(
                f"wheels.least_speed_rpm: the ESC of {wheel} turns one way only; give the slowest speed that it holds"
            )
    source = "gravity" if imu and imu.is_raw else "sensor"
    if imu and config.imu.attitude_from != source:
        gives = "no attitude" if imu.is_raw else "an attitude"
        raise ConfigError(f'imu.attitude_from: this IMU\'s driver gives {gives}; write "{source}"')
    if imu and imu.is_raw and imu.settings.reference != "start":
        raise ConfigError('rig.imu.reference: a raw IMU does not know where north is; use "start"')
