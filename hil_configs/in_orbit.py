"""The checks of a config that tie `[orbit]` to its other tables. Each raises ValueError."""

from datetime import timedelta
from typing import TYPE_CHECKING

from hil_configs.elements import epoch_of
from hil_configs.geomagnetic import VALID_UNTIL
from hil_configs.schema.commands import Command
from hil_configs.schema.orbit import Orbit
from hil_configs.schema.plant import NEEDS_TABLE

if TYPE_CHECKING:
    from hil_configs.schema.config import Config, FlightConfig

STALE_ELEMENTS = timedelta(days=14)  # in a low orbit, SGP4 is out by tens of kilometres by then


def check_flight_in_orbit(config: "FlightConfig") -> None:
    if config.imu.attitude_from == "directions" and not config.magnetometer:
        raise ValueError('imu.attitude_from: "directions" needs a [magnetometer]; add one')
    if config.orbit is None:
        for table in ("torquers", "magnetometer", "sun_sensor"):
            if getattr(config, table):
                raise ValueError(f"{table}: works only in an orbit; add [orbit], with altitude_km or a tle")
        return
    if config.imu.attitude_from == "gravity":
        raise ValueError('imu.attitude_from: nothing feels gravity in an orbit; use "sensor" or "directions"')
    if len(config.spacecraft.controlled_axes) < 3:
        raise ValueError("spacecraft.controlled_axes: a body in orbit turns about all three; remove the key")
    if config.torquers and not config.wheels.stores_momentum:
        raise ValueError("torquers: with wheels.stores_momentum = false there is nothing to dump; remove one")
    check_date(config.orbit, config.loop.duration_s)


def check_date(orbit: Orbit, time_s: float) -> None:
    if time_s > (VALID_UNTIL - orbit.start_utc).total_seconds() and not orbit.extrapolate_field:
        raise ValueError(
            f"orbit.epoch_utc: the magnetic field model, IGRF-14, ends on {VALID_UNTIL:%Y-%m-%d}, and {time_s:g} s "
            f"from {orbit.start_utc:%Y-%m-%d} is later; choose an earlier date, or set orbit.extrapolate_field = true"
        )


def orbit_warnings(orbit: Orbit, duration_s: float) -> dict[str, str]:
    """By event name."""
    warnings, start = {}, orbit.start_utc
    end = start + timedelta(seconds=duration_s)
    if not orbit.is_two_body:
        epoch = epoch_of(orbit.sgp4())
        if (age := max(abs(start - epoch), abs(end - epoch))) > STALE_ELEMENTS:
            warnings["old_elements"] = (
                f"the elements' epoch is {epoch:%Y-%m-%d}, and they are used {age.days} days from it; elements that "
                "old give a wrong position, so fetch some that are nearer to orbit.epoch_utc"
            )
    if end > VALID_UNTIL:
        warnings["field_extrapolated"] = (
            f"IGRF-14 ends on {VALID_UNTIL:%Y-%m-%d}; the magnetic field goes on along its last trend"
        )
    return warnings


def check_command(config: "FlightConfig", command: Command) -> None:
    if command.detumble == "torquers" and not config.torquers:
        raise ValueError('detumble = "torquers" needs [torquers]; add them, or write detumble = true')
    if command.point and command.point.target:
        if config.orbit is None:
            raise ValueError("a target needs an [orbit]; add one, or give an attitude")
        if "site" in (command.point.target, command.point.second_target) and config.orbit.site is None:
            raise ValueError('"site" stands for orbit.site; give that its latitude_deg and longitude_deg')


def check_run_in_orbit(config: "Config") -> None:
    for key, table in NEEDS_TABLE.items():
        if getattr(config.plant, key) is not None and getattr(config, table) is None:
            raise ValueError(f"plant.{key}: acts only with the table [{table}]; add that, or remove the key")
    for fault in config.faults:
        if fault.device not in config.devices:
            raise ValueError(f"faults: there is no {fault.device}; name one of {', '.join(config.devices)}")
    if config.orbit is None:
        return
    if config.plant.small_angle or config.plant.free_axes or any(config.plant.table_imbalance_kg_m):
        raise ValueError("plant: small_angle, free_axes and table_imbalance_kg_m have no place in an [orbit]")
    if config.rig and config.rig.bench != "hybrid":
        raise ValueError('rig.bench: only a simulated body can fly an [orbit]; write "hybrid"')
    if config.rig and any(fault.device.startswith(("torquer", "magnet")) for fault in config.rig.faults):
        raise ValueError(
            "rig.faults: torquers and the magnetometer are simulated; move theirs to plant.faults"
        )
