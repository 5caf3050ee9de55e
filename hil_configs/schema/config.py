"""The whole file, and the checks that need more than one table."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self, get_args

import numpy as np
from pydantic import Field, field_validator, model_validator

from hil_configs.habits import check_drives, check_habits, check_least_speeds, stated_habits, true_habits
from hil_configs.in_orbit import check_command, check_flight_in_orbit, check_run_in_orbit
from hil_configs.schema.allocator import Allocator
from hil_configs.schema.base import Table
from hil_configs.schema.campaign import Campaign
from hil_configs.schema.commands import Command
from hil_configs.schema.controller import Controller
from hil_configs.schema.estimator import Estimator
from hil_configs.schema.expect import Expect
from hil_configs.schema.faults import Fault
from hil_configs.schema.fdd import Fdd
from hil_configs.schema.ground import Ground
from hil_configs.schema.guidance import Guidance
from hil_configs.schema.loop import Bridge, Log, Loop, Safety
from hil_configs.schema.orbit import Orbit, Torquers
from hil_configs.schema.plant import Plant
from hil_configs.schema.plant_extras import check_stays_a_body
from hil_configs.schema.recovery import Recovery
from hil_configs.schema.rig import Rig
from hil_configs.schema.sensors import Imu, Magnetometer, SunSensor
from hil_configs.schema.spacecraft import Spacecraft, Wheels, orthonormal_basis

CONFIG_VERSION = 1


@contextmanager
def _in_key(key: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None


def _per_wheel_lists(table: Table, prefix: str = "") -> Iterator[tuple[str, list[Any]]]:
    """Every `PerWheel` key under `table` that was given as a list."""
    for name, field in type(table).model_fields.items():
        value = getattr(table, name)
        marks = [*field.metadata, *(mark for arm in get_args(field.annotation) for mark in get_args(arm))]
        if isinstance(value, Table):
            yield from _per_wheel_lists(value, f"{prefix}{name}.")
        elif isinstance(value, list) and "per wheel" in marks:
            yield prefix + name, value


class FlightConfig(Table):
    """The tables that flight code may read."""

    spacecraft: Spacecraft
    wheels: Wheels
    imu: Imu = Imu()
    orbit: Orbit | None = None
    torquers: Torquers | None = None
    magnetometer: Magnetometer | None = None
    sun_sensor: SunSensor | None = None
    loop: Loop = Loop()
    safety: Safety = Safety()
    estimator: Estimator = Estimator()
    fdd: Fdd = Fdd()
    recovery: Recovery = Recovery()
    guidance: Guidance = Guidance()
    controller: Controller = Controller()
    allocator: Allocator = Allocator()

    @model_validator(mode="after")
    def _wheels_fit_the_body(self) -> Self:
        axes, count = self.wheels.spin_axes, self.wheels.wheel_count
        for key, values in _per_wheel_lists(self):
            if len(values) != count:
                raise ValueError(
                    f"{key}: {len(values)} values for {count} wheels; give {count}, or one number"
                )
        if max(self.wheels.standby, default=0) > count:
            raise ValueError(f"wheels.standby: wheels are numbered 1 to {count}")
        controlled = orthonormal_basis(self.spacecraft.controlled_axes)
        active = np.delete(axes, [wheel - 1 for wheel in self.wheels.standby], axis=0)
        spanned = int(np.sum(np.linalg.svd(active @ controlled.T, compute_uv=False) > 1e-6))
        if spanned < len(controlled):
            raise ValueError(
                f"wheels: the axes in use span {spanned} of the {len(controlled)} controlled axes; "
                "tilt or add a wheel, or list fewer spacecraft.controlled_axes"
            )
        self._check_holds_the_rotors("spacecraft.inertia_kg_m2", np.array(self.spacecraft.inertia_kg_m2))
        if self.wheels.has_habits:
            check_habits("wheels", self.wheels, stated_habits(self.wheels))
        if np.any(self.wheels.least_speed_rpm):
            check_least_speeds(self.wheels, stated_habits(self.wheels))
        if (source := self.imu.attitude_from) != "sensor" and self.estimator.kind == "none":
            raise ValueError(
                f'estimator.kind: "none" needs a measured attitude, and imu.attitude_from is "{source}"; use "mekf"'
            )
        check_flight_in_orbit(self)
        return self

    @property
    def devices(self) -> list[str]:
        """All that can have a fault or an alarm."""
        wheels = [f"wheel{i + 1}" for i in range(self.wheels.wheel_count)]
        torquers = [f"torquer{i + 1}" for i in range(self.torquers.count if self.torquers else 0)]
        return ["imu", *wheels, *torquers, *(["magnetometer"] if self.magnetometer else [])]

    @property
    def _rotors_kg_m2(self) -> np.ndarray:
        axes = self.wheels.spin_axes
        return axes.T * self.wheels.each(self.wheels.inertia_kg_m2) @ axes

    def _check_holds_the_rotors(self, key: str, inertia_kg_m2: np.ndarray) -> None:
        if self.wheels.stores_momentum and np.linalg.eigvalsh(inertia_kg_m2 - self._rotors_kg_m2)[0] <= 0:
            raise ValueError(
                f"{key}: the inertia must include the locked wheels, but is smaller than theirs; "
                "check its units and those of wheels.inertia_kg_m2"
            )


class Config(FlightConfig):
    """A resolved config file."""

    version: int = CONFIG_VERSION
    name: str = "run"
    description: str = ""
    commands: list[Command] = Field(default=[])
    plant: Plant = Plant()
    log: Log = Log()
    bridge: Bridge = Bridge()
    rig: Rig | None = None
    ground: Ground = Ground()
    campaign: Campaign = Campaign()
    expect: Expect = Expect()

    @field_validator("version")
    @classmethod
    def _known_version(cls, version: int) -> int:
        if version != CONFIG_VERSION:
            raise ValueError(f"this release reads config version {CONFIG_VERSION}; upgrade gyrostat")
        return version

    @model_validator(mode="after")
    def _names_wheels_that_exist(self) -> Self:
        count = self.wheels.wheel_count
        for number, command in enumerate(self.commands, 1):
            with _in_key(f"commands[{number}]"):
                command.check_wheels(count)
                check_command(self, command)
        for number, fault in enumerate(self.plant.faults, 1):
            with _in_key(f"plant.faults[{number}]"):
                fault.check_wheels(count)
        if self.rig is not None:
            with _in_key("rig"):
                self.rig.check_wheels(count)
        for alarm in self.expect.alarms or []:
            if alarm.device not in self.devices:
                raise ValueError(
                    f"expect.alarms: there is no {alarm.device}; name one of {', '.join(self.devices)}"
                )
        check_run_in_orbit(self)
        self._check_holds_the_rotors("plant.inertia_scale", self.true_inertia_kg_m2)
        if self.plant.inertia_changes:
            has_rotors = self.wheels.stores_momentum and not self.plant.small_angle
            check_stays_a_body(
                self.true_inertia_kg_m2 - has_rotors * self._rotors_kg_m2, self.plant.inertia_changes
            )
        return self

    @model_validator(mode="after")
    def _habits_fit_the_wheels(self) -> Self:
        if not self.wheels.stores_momentum and (self.has_habits or "habits" in self.campaign.disperse):
            raise ValueError(
                "wheels.stores_momentum: an ideal torquer has no rotor, so it cannot have a wheel's habits; "
                "remove them"
            )
        if self.has_habits:
            true = true_habits(self.wheels, self.plant)
            check_habits("plant", self.wheels, true)
            check_drives(stated_habits(self.wheels), true)
        return self

    @property
    def has_habits(self) -> bool:
        return self.wheels.has_habits or self.plant.has_habits

    @property
    def true_inertia_kg_m2(self) -> np.ndarray:
        return self.plant.inertia_scale * np.array(self.plant.inertia_kg_m2 or self.spacecraft.inertia_kg_m2)

    @property
    def faults(self) -> list[Fault]:
        """Every scheduled fault, in the plant or on the rig."""
        return [*self.plant.faults, *(self.rig.faults if self.rig else [])]

    def flight(self) -> FlightConfig:
        """A copy without the truth, the fault schedule or the expectations."""
        return FlightConfig.model_construct(
            **{name: getattr(self, name) for name in FlightConfig.model_fields}
        )
