"""`[rig]`: real devices on serial ports, and how `--virtual-rig` stands in for them."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from hil_configs.schema.base import (
    MAX_WHEELS,
    AnyCase,
    Attitude,
    Kind,
    NonNegative,
    Number,
    PerWheel,
    Positive,
    Share,
    Table,
    nearest,
)
from hil_configs.schema.board import MAX_BOARD_WHEELS, OutputPinName, Pins, PulseWidth
from hil_configs.schema.faults import MAX_FAULTS, Fault


def _plus_or_minus_one(value: float) -> float:
    if abs(value) != 1:
        raise ValueError("write 1 or -1")
    return value


def _believable_scale(value: float) -> float:
    # Commands are divided by it, so a slip here would multiply the motor current.
    if not 0.2 <= abs(value) <= 5:
        raise ValueError("its size must be between 0.2 and 5; correct the torque constant or the inertia")
    return value


Sign = Annotated[Number, AfterValidator(_plus_or_minus_one)]
Byte = Annotated[int, Field(ge=0, le=255, strict=True)]
Reference = Annotated[Literal["start", "enu", "ned", "nwu"], AnyCase]
TorqueMode = Annotated[Literal["foc_current", "dc_current", "estimated_current", "voltage"], AnyCase]
PerTurn = Annotated[int, Field(ge=1, le=100_000, strict=True)]


class SerialDevice(Table):
    # By built-in kind: the keys that it needs, and those that it may have. No other kind takes them.
    keys_by_kind: ClassVar[dict[str, tuple[tuple[str, ...], tuple[str, ...]]]]

    kind: Kind
    port: Annotated[str, Field(min_length=1, max_length=500)]
    baud: Annotated[int, Field(ge=1200, le=12_000_000)] = 115_200
    virtual_firmware: Annotated[str, Field(pattern=r"^\d{1,2}(\.\d{1,2}){1,3}$")] | None = None
    options: dict[str, Any] = Field(default={})

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        if ":" in self.kind:
            return self
        if self.kind not in self.keys_by_kind:
            raise ValueError(
                f"kind {self.kind!r} is unknown; the nearest is {nearest(self.kind, self.keys_by_kind)!r} "
                f'(choose from {", ".join(self.keys_by_kind)}, or write "package.module:Class")'
            )
        needed, optional = self.keys_by_kind[self.kind]
        for key in needed:
            if getattr(self, key) is None:
                raise ValueError(f"kind {self.kind!r} needs {key}; add it")
        for key in (key for lists in self.keys_by_kind.values() for keys in lists for key in keys):
            if getattr(self, key) is not None and key not in needed + optional:
                raise ValueError(f"kind {self.kind!r} takes no {key}; remove it")
        return self


class RigWheel(SerialDevice):
    keys_by_kind: ClassVar = {
        "odrive": ((), ("axis", "checksum", "torque_constant_nm_a", "firmware")),
        "vesc": (("torque_constant_nm_a", "pole_pairs"), ("can_id", "dead_band_a")),
        "nsp": (("profile", "address"), ()),
        "simplefoc": (("torque_constant_nm_a",), ("letter", "torque_mode", "voltage_v", "has_enable_pin")),
        "arduino": (
            ("pins",),
            ("channel", "active_low", "fast_pwm", "pulse_us", "pulses_per_turn", "steps_per_turn"),
        ),
    }

    torque_constant_nm_a: Annotated[Number, Field(ge=1e-5, le=100)] | None = None
    axis: Annotated[Byte, Field(le=1)] | None = None
    checksum: bool | None = None
    pole_pairs: Annotated[Byte, Field(ge=1)] | None = None
    can_id: Annotated[Byte, Field(le=254)] | None = None  # 255 would reach every controller
    dead_band_a: NonNegative | None = None
    profile: Annotated[Literal["rw4-12", "rw-0.003", "legacy"], AnyCase] | None = None
    address: Byte | None = None
    letter: Annotated[str, Field(pattern=r"^[A-Za-z]$")] | None = None
    torque_mode: TorqueMode | None = None
    voltage_v: Annotated[Positive, Field(le=100)] | None = None
    has_enable_pin: bool | None = None
    firmware: Annotated[str, Field(pattern=r"^0\.[56]\.\d{1,2}$")] | None = None
    pins: Pins | None = None
    channel: Annotated[Byte, Field(ge=1, le=MAX_BOARD_WHEELS)] | None = None
    active_low: list[OutputPinName] | None = None
    fast_pwm: bool | None = None
    pulse_us: tuple[PulseWidth, PulseWidth, PulseWidth] | None = None  # full reverse, stop, full forward
    pulses_per_turn: PerTurn | None = None
    steps_per_turn: PerTurn | None = None

    @property
    def place_on_port(self) -> tuple[Any, ...]:
        return self.axis or 0, self.can_id, self.address, self.letter or "M", self.channel or 1, self.options

    @property
    def is_one_way(self) -> bool:
        return self.pulse_us is not None and self.pulse_us[0] == self.pulse_us[1]

    @model_validator(mode="after")
    def _keys_fit_each_other(self) -> Self:
        if (self.torque_mode == "voltage") != (self.voltage_v is not None):
            raise ValueError(
                'torque_mode = "voltage" and voltage_v, the volts at full duty, go together; give both'
            )
        if self.pins is None:
            return self
        used = self.pins.used
        for key, pin in (("steps_per_turn", "step"), ("pulses_per_turn", "a")):
            if (getattr(self, key) is None) == (pin in used):
                raise ValueError(f"{key} and pins.{pin} go together; give both, or neither")
        for key, pin in (
            ("pulse_us", "servo"),
            ("fast_pwm", "pwm"),
            *(("active_low", low) for low in self.active_low or ()),
        ):
            if getattr(self, key) is not None and pin not in used:
                raise ValueError(f"{key} is about pins.{pin}, which is not given; remove it")
        if "step" in used and "a" in used:
            raise ValueError("the sketch reads no encoder on a stepper; remove pins.a")
        if self.pulse_us and not self.pulse_us[0] <= self.pulse_us[1] < self.pulse_us[2]:
            raise ValueError(
                "pulse_us is full reverse, stop and full forward; a one-way ESC has [1000, 1000, 2000]"
            )
        return self


class RigImu(SerialDevice):
    keys_by_kind: ClassVar = {
        "vn100": ((), ("output", "device_port")),
        "xsens": ((), ()),
        "witmotion": ((), ()),
        "arduino": (("chip",), ("i2c_address",)),
    }

    mounting_wxyz: Attitude = (1.0, 0.0, 0.0, 0.0)
    reference: Reference = "start"
    latency_s: Annotated[NonNegative, Field(le=0.25)] = 0.0
    output: Annotated[Literal["binary", "ascii"], AnyCase] | None = None
    device_port: Annotated[Byte, Field(ge=1, le=2)] | None = None
    chip: Annotated[Literal["mpu6050", "bno055"], AnyCase] | None = None
    i2c_address: Annotated[Byte, Field(ge=0x08, le=0x77)] | None = None


class Unplug(Table):
    """Pulls the cable of this device's port, and so of every device that shares it."""

    device: Annotated[Kind, Field(pattern=r"^(wheel[1-9][0-9]?|imu)$")]
    at_s: NonNegative
    until_s: NonNegative | None = None

    @model_validator(mode="after")
    def _ends_later(self) -> Self:
        if self.until_s is not None and self.until_s <= self.at_s:
            raise ValueError("until_s must be later than at_s")
        return self


class Virtual(Table):
    """The truth about the emulated bench. Shares are of frames, in each direction."""

    corrupt_share: Share = 0.0
    drop_share: Share = 0.0
    split_share: Share = 0.0
    delay_share: Share = 0.0
    delay_s: Annotated[NonNegative, Field(le=1)] = 0.02
    adapter_latency_s: Annotated[NonNegative, Field(le=0.255)] = 0.0
    unplug: list[Unplug] = Field(default=[], max_length=MAX_FAULTS)
    baud: Annotated[int, Field(ge=1200, le=12_000_000)] | None = None
    wheel_sign: PerWheel[Sign] | None = None
    gyro_auto_zero: bool = False
    boot_s: Annotated[NonNegative, Field(le=60)] = 0.0


def _check_board(port: str, wheels: list[RigWheel]) -> None:
    if sorted(wheel.channel or 1 for wheel in wheels) != list(range(1, len(wheels) + 1)):
        raise ValueError(f"the wheels on {port} skip a channel; number them from 1")
    pins = [pin for wheel in wheels if wheel.pins for pin in wheel.pins.used.values()]
    if twice := [pin for pin in pins if pins.count(pin) > 1]:
        raise ValueError(f"pin {twice[0]} of the board on {port} is used twice; give each use its own")


class Rig(Table):
    bench: Annotated[Literal["table", "hybrid"], AnyCase] = "table"
    wheels: list[RigWheel] = Field(min_length=1, max_length=MAX_WHEELS)
    imu: RigImu | None = None
    wheel_sign: PerWheel[Sign] = 1.0
    torque_scale: PerWheel[Annotated[Number, AfterValidator(_believable_scale)]] = 1.0
    watchdog_s: Annotated[Positive, Field(ge=0.05, le=30)] | None = None
    on_exit: Annotated[Literal["coast", "spin_down"], AnyCase] = "coast"
    allow_injection: bool = False
    faults: list[Fault] = Field(default=[], max_length=MAX_FAULTS)
    virtual: Virtual = Virtual()

    @property
    def devices(self) -> dict[str, RigWheel | RigImu]:
        """By the names that events and alarms use. A hybrid bench leaves the IMU alone."""
        wheels = {f"wheel{number}": wheel for number, wheel in enumerate(self.wheels, 1)}
        return {**wheels, "imu": self.imu} if self.imu and self.bench == "table" else {**wheels}

    @property
    def ports(self) -> dict[str, list[str]]:
        """The names of the devices on each port."""
        ports: dict[str, list[str]] = {}
        for name, device in self.devices.items():
            ports.setdefault(device.port, []).append(name)
        return ports

    @model_validator(mode="after")
    def _devices_fit_together(self) -> Self:
        if self.bench == "table" and self.imu is None:
            raise ValueError('a table needs [rig.imu]; add it, or set bench = "hybrid" to simulate the body')
        seen: list[tuple[str, RigWheel | RigImu]] = []
        for name, device in self.devices.items():
            for other_name, other in (entry for entry in seen if entry[1].port == device.port):
                both = f"{other_name} and {name} share {device.port}"
                needs_its_own = isinstance(device, RigImu) and device.kind != "arduino"
                if (other.kind, other.baud) != (device.kind, device.baud) or needs_its_own:
                    raise ValueError(f"{both} but differ in kind or baud; give each its own port")
                if (
                    isinstance(other, RigWheel)
                    and isinstance(device, RigWheel)
                    and other.place_on_port == device.place_on_port
                ):
                    raise ValueError(
                        f"{both}; give each its own port, or axis, can_id, address, letter or channel"
                    )
            seen.append((name, device))
        for port in self.ports:
            _check_board(port, [wheel for wheel in self.wheels if wheel.port == port and wheel.pins])
        for unplug in self.virtual.unplug:
            if unplug.device not in self.devices:
                raise ValueError(f"virtual.unplug: there is no {unplug.device} on this rig")
        return self

    def check_wheels(self, wheel_count: int) -> None:
        """Raise ValueError if the rig does not fit a spacecraft with this many wheels."""
        if len(self.wheels) != wheel_count:
            raise ValueError(
                f"{len(self.wheels)} [[rig.wheels]] entries for {wheel_count} wheels; give one for each, in order"
            )
        for fault in self.faults:
            fault.check_wheels(wheel_count)
