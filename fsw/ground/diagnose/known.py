"""The figures that a config states, in the units of a recording."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from fsw.ground.diagnose.reading import Series
from fsw.ground.diagnose.reading.units import RAD_S, RPM_RAD_S, TORQUE
from hil_configs.errors import ConfigError
from hil_configs.loader import config_tables, explain, make_config, read_tables
from hil_configs.schema.config import Config
from hil_configs.schema.fdd import Fdd
from hil_configs.schema.spacecraft import Wheels

# For each figure: its key in [wheels], what turns that into SI, and whether it has a torque and a speed in it.
KEYS = {
    "inertia": ("inertia_kg_m2", 1.0, True, True),
    "command_limit": ("max_torque_nm", 1.0, True, False),
    "top_speed_rad_s": ("max_speed_rpm", RPM_RAD_S, False, True),
    "coulomb_friction": ("coulomb_friction_nm", 1.0, True, False),
    "viscous_friction": ("viscous_friction_nm_s", 1.0, True, True),
    "speed_noise_rad_s": ("speed_noise_rpm", RPM_RAD_S, False, True),
    "speed_resolution_rad_s": ("speed_resolution_rpm", RPM_RAD_S, False, True),
}
DELAY_KEYS = ("command_delay_s", "motor_lag_s")
_REQUIRED = {"inertia_kg_m2": 1.0, "max_torque_nm": 1.0, "max_speed_rpm": 1.0}


@dataclass(frozen=True)
class Known:
    source: str
    wheels: dict[str, Any]  # the [wheels] table
    fdd: Fdd

    def figures_of(self, series: Series) -> dict[str, float]:
        """A zero is a default, not a statement. A figure whose unit the recording lacks is left out."""
        unit = series.command_unit
        unit_nm = unit.in_si if unit and unit.quantity == TORQUE else None
        figures = {"delay_s": sum(self._value(key, series) for key in DELAY_KEYS)}
        for figure, (key, in_si, has_torque, has_speed) in KEYS.items():
            if (unit_nm or not has_torque) and (series.speed_unit == RAD_S or not has_speed):
                figures[figure] = (
                    self._value(key, series) * in_si / (unit_nm if has_torque and unit_nm else 1)
                )
        return {figure: value for figure, value in figures.items() if value}

    def notes_on(self, series: Series) -> list[str]:
        notes = []
        if series.command_unit is None or series.command_unit.quantity != TORQUE:
            notes.append(
                "torques are not used, since the command is not known to be one (see --command-unit)"
            )
        if series.speed_unit != RAD_S:
            notes.append("speeds are not used, since the speed's unit is not known (see --speed-unit)")
        return [f"{self.source}: its figures for {note}." for note in notes]

    def _value(self, key: str, series: Series) -> float:
        value = self.wheels.get(key) or 0.0
        if not isinstance(value, list):
            return float(value)
        if series.number > len(value):
            raise ConfigError(f"{self.source}: wheels.{key} has no entry for {series.device}; add one")
        return float(value[series.number - 1])


def known_in(config: str | Path | Config) -> Known:
    """A whole config, or a file with only some of `[wheels]` and `[fdd]`, such as `fsw diagnose` prints."""
    if isinstance(config, Config):
        return Known(config.name, config_tables(config)["wheels"], config.fdd)
    tables = read_tables(config)
    if "spacecraft" in tables:
        return known_in(make_config(tables, source=str(config)))
    given = tables.get("wheels", {})
    if not tables.keys() & {"wheels", "fdd"} or not isinstance(given, dict):
        raise ConfigError(f"{config}: has no [wheels] or [fdd] table; put the known figures under [wheels]")
    geometry = {} if given.keys() & {"layout", "axes"} else {"layout": "pyramid"}
    wheels = _checked(Wheels, "wheels", _REQUIRED | geometry | given, config).model_dump(mode="json")
    fdd = _checked(Fdd, "fdd", tables.get("fdd", {}), config)
    return Known(str(config), {key: wheels[key] for key in given}, fdd)


def _checked(model: Any, name: str, table: Any, source: str | Path) -> Any:
    try:
        return model.model_validate(table)
    except ValidationError as error:
        raise ConfigError(f"{source}: in [{name}], {explain(error, table)}") from None
