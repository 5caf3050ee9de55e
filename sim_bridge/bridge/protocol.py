"""The bridge's messages: MessagePack arrays that start with a name and a sequence number.

docs/bridge.md is the specification. A later version may append fields, and a reader ignores them.
"""

from typing import Any

import msgspec

VERSION = 1
MAX_MESSAGE_BYTES = 1 << 16

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]


class Message(msgspec.Struct, array_like=True, tag=str.lower, gc=False):
    sequence: int


class Hello(Message):
    session: int
    version: int
    wheel_count: int


class Step(Message, omit_defaults=True):
    session: int
    time_s: float
    until_s: float
    torque_nm: list[float]
    power: list[int]
    setpoint: list[float] | None = None
    torquers: tuple[list[float], list[int]] | None = None  # each one's dipole in A m², and its power


class Inject(Message):
    session: int
    fault: dict[str, Any]


class Clear(Message):
    session: int
    device: str


class Bye(Message):
    session: int


class Welcome(Message, omit_defaults=True):
    version: int
    wheel_count: int
    faults: Any = None  # every fault that the plant has scheduled; None if it does not say
    torquer_count: int | None = None  # None from a plant that is in no orbit


class TrueState(msgspec.Struct, array_like=True, gc=False):
    attitude_wxyz: Quaternion
    rate_rad_s: Vector
    wheel_speed_rad_s: list[float]
    motor_torque_nm: list[float]
    disturbance_nm: Vector


class State(Message, omit_defaults=True):
    time_s: float
    attitude_wxyz: Quaternion
    attitude_time_s: float
    rate_rad_s: Vector
    rate_time_s: float
    wheel_speed_rad_s: list[float]
    wheel_time_s: list[float]
    truth: TrueState | None = None
    wheel_torque_nm: list[float] | None = None
    specific_force: tuple[Vector, float] | None = None  # m/s², and its time
    field: tuple[Vector, float] | None = None  # T
    sun: tuple[Vector, float] | None = None  # a unit vector


class Done(Message):
    pass


class Error(Message):
    reason: str  # "refused": the request was not carried out. "failed": the plant cannot go on.
    text: str


Request = Hello | Step | Inject | Clear | Bye
Reply = Welcome | State | Done | Error

encode = msgspec.msgpack.Encoder().encode
decode_request = msgspec.msgpack.Decoder(Request).decode
decode_reply = msgspec.msgpack.Decoder(Reply).decode
MALFORMED = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)
