"""A fault to inject, in the plant or on a rig."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import ConfigDict, model_validator

from hil_configs.errors import InputError
from hil_configs.schema.base import AnyCase, NonNegative, Number, Share, Table, Vector, WheelNumber

FaultName = Literal[
    "effectiveness",
    "bias",
    "stuck",
    "dead",
    "limit",
    "friction",
    "seized",
    "reversed",
    "tach_frozen",
    "tach_spike",
    "silent",
    "gyro_bias",
    "attitude_lost",
    "gyro_frozen",
    "gyro_silent",
    "attitude_frozen",
    "attitude_jump",
    "torquer_dead",
    "torquer_stuck",
    "torquer_reversed",
    "magnetometer_frozen",
    "magnetometer_bias",
]
FAULT_KINDS: tuple[Any, ...] = get_args(FaultName)
COMMON_FAULTS = FAULT_KINDS[: FAULT_KINDS.index("attitude_lost") + 1]  # what a campaign draws, unless told
IMU_FAULTS = tuple(kind for kind in FAULT_KINDS if kind.startswith(("gyro_", "attitude_")))
TORQUER_FAULTS = tuple(kind for kind in FAULT_KINDS if kind.startswith("torquer_"))
WHEEL_FAULTS = FAULT_KINDS[: FAULT_KINDS.index("gyro_bias")]
SIZE_KEYS = {
    "effectiveness": "value",
    "limit": "value",
    "bias": "torque_nm",
    "stuck": "torque_nm",
    "friction": "torque_nm",
    "tach_spike": "speed_rpm",
    "gyro_bias": "rate_deg_s",
    "attitude_jump": "turn_deg",
    "torquer_stuck": "dipole_a_m2",
    "magnetometer_bias": "field_nt",
}
ONE_DIRECTION_FAULTS = ("effectiveness", "dead", "limit")
MAX_FAULTS = 64


def family_of(kind: str) -> str:
    """The sort of device that has this kind of fault: wheel, imu, torquer or magnetometer."""
    return "wheel" if kind in WHEEL_FAULTS else "imu" if kind in IMU_FAULTS else kind.partition("_")[0]


def check_device(device: Any, devices: list[str]) -> None:
    if device not in devices:
        raise InputError(f"there is no {device!r:.40}; name one of {', '.join(devices)}")


class Fault(Table):
    model_config = ConfigDict(defer_build=False)  # first used inside a tick, which has no time to build it

    kind: Annotated[FaultName, AnyCase]
    at_s: NonNegative
    until_s: NonNegative | None = None
    ramp_s: NonNegative = 0.0
    wheel: WheelNumber | None = None
    torquer: WheelNumber | None = None
    value: Share | None = None
    torque_nm: Number | None = None
    speed_rpm: Number | None = None
    rate_deg_s: Number | Vector | None = None
    turn_deg: Number | Vector | None = None  # about the body's axes
    dipole_a_m2: Number | None = None
    field_nt: Number | Vector | None = None
    survives_power_off: bool = False
    direction: Number | None = None  # the sign of the commands that it acts on; None: both

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        if self.kind in IMU_FAULTS and self.wheel is not None:
            raise ValueError(f"{self.kind} is an IMU fault; remove wheel")
        if self.kind not in TORQUER_FAULTS and self.torquer is not None:
            raise ValueError(
                f"a torquer's faults are {', '.join(TORQUER_FAULTS)}; name one, or remove torquer"
            )
        if self.kind not in WHEEL_FAULTS and self.wheel is not None:
            raise ValueError(f"{self.kind} is no wheel's fault; remove wheel")
        for key, kinds in (("wheel", WHEEL_FAULTS), ("torquer", TORQUER_FAULTS)):
            if self.kind in kinds and getattr(self, key) is None:
                raise ValueError(f"a {self.kind} fault needs {key} (numbered from 1)")
        if self.kind in SIZE_KEYS and self.size is None:
            raise ValueError(f"a {self.kind} fault needs {SIZE_KEYS[self.kind]}")
        for key in sorted(set(SIZE_KEYS.values()) - {SIZE_KEYS.get(self.kind)}):
            if getattr(self, key) is not None:
                raise ValueError(f"a {self.kind} fault takes no {key}; remove it")
        if self.kind == "friction" and self.size < 0:
            raise ValueError("friction always opposes motion; give torque_nm as a positive number")
        if self.survives_power_off and self.kind not in ("stuck", "torquer_stuck"):
            raise ValueError("survives_power_off applies to a stuck fault only; remove it")
        if self.direction is not None and self.kind not in ONE_DIRECTION_FAULTS:
            raise ValueError(f"direction applies only to {', '.join(ONE_DIRECTION_FAULTS)}; remove it")
        if self.direction not in (None, 1, -1):
            raise ValueError("direction is the sign of the commands that fail; write 1 or -1")
        if self.until_s is not None and self.until_s <= self.at_s:
            raise ValueError("until_s must be later than at_s")
        return self

    @property
    def size(self) -> Any:
        """The value of this kind's size key; None for a kind that has no size."""
        return getattr(self, SIZE_KEYS[self.kind]) if self.kind in SIZE_KEYS else None

    @property
    def device(self) -> str:
        return f"{family_of(self.kind)}{self.wheel or self.torquer or ''}"

    def check_wheels(self, wheel_count: int) -> None:
        if (self.wheel or 0) > wheel_count:
            raise ValueError(f"there is no wheel {self.wheel}; wheels are numbered 1 to {wheel_count}")
