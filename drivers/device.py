"""What a device driver is.

A driver does no I/O. Each of its jobs is a generator that yields an `Ask` and is resumed with the `Reply`:

    def poll(self) -> Conversation[Speed]:
        reply = yield Ask(b"speed?\\n", lambda frame: "rpm" in frame)
        return Speed(reply.frame["rpm"] * math.pi / 30, reply.time_s)

So it reads like blocking code, while one thread serves every port and a wheel can restart in mid-flight.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, TypeVar

from drivers.codecs.framing import Decoder, Frame
from drivers.serial.device_clock import CRYSTAL_DRIFT
from hil_configs.schema.rig import RigImu, RigWheel

__all__ = [
    "Ask",
    "DeviceError",
    "ImuDriver",
    "ImuSample",
    "NoReply",
    "Pause",
    "Reply",
    "Restart",
    "Speed",
    "WheelDriver",
]

BITS_PER_BYTE = 10


class NoReply(Exception):
    """Raised at the `yield` of an `Ask` that has used up its tries."""


class DeviceError(Exception):
    """The device answers, but cannot do its job. The message gives the reason and the cure."""

    def __init__(self, message: str, code: int = 1) -> None:
        super().__init__(message)
        self.code = code


class Restart(Exception):
    """The device has lost its set-up through no fault of its own: connect to it afresh."""


@dataclass
class Ask:
    """Send `request`, and wait for a frame that `accepts` takes. Without `accepts`, only send."""

    request: bytes
    accepts: Callable[[Frame], object] | None = None
    reply_bytes: int = 16  # roughly; it sets the time allowed
    tries: int = 6
    timeout_s: float | None = None  # None: as long as this link has been seen to need


@dataclass
class Pause:
    seconds: float


class Reply(NamedTuple):
    frame: Frame
    time_s: float  # when the device acted on the request; NaN if the reply was too late to tell


class Speed(NamedTuple):
    rad_s: float
    time_s: float
    torque_nm: float = math.nan  # torque constant × the current in the same reply, if it has one


class ImuSample(NamedTuple):
    """In the sensor's axes. The attitude takes them to `reference`: "enu", "ned" or "nwu"."""

    attitude_wxyz: list[float] | None
    rate_rad_s: list[float] | None
    reference: str
    device_time_s: float | None = None  # by the device's own clock
    lead_bytes: int = 0  # sent between the moment of sampling and the start of this frame
    specific_force_m_s2: list[float] | None = None
    delay_s: float = 0.0  # of the device's filter, where the driver knows it


Result = TypeVar("Result")
Conversation = Generator[Ask | Pause, Reply, Result]


@dataclass(frozen=True)
class WheelNeeds:
    """What the flight will ask of a wheel, in the device's own units of torque."""

    period_s: float
    watchdog_s: float
    max_torque_nm: float
    max_speed_rad_s: float
    max_acceleration_rad_s2: float
    least_speed_rad_s: float = 0.0
    edge_timeout_s: float = 0.5  # with no pulse for this long, a rotor is at rest
    stall_torque_nm: float = math.inf
    duty_per_rad_s: float = 0.0  # what cancels the back-EMF

    @property
    def inertia_kg_m2(self) -> float:
        return self.max_torque_nm / self.max_acceleration_rad_s2

    def duty_for(self, torque_nm: float, speed_rad_s: float) -> float:
        return torque_nm / self.stall_torque_nm + self.duty_per_rad_s * speed_rad_s


class Driver:
    decoder: ClassVar[type[Decoder]]
    has_crc: ClassVar[bool] = False  # noise cannot pass for a command, so other baud rates may be tried
    half_duplex: ClassVar[bool] = False
    anonymous_replies: ClassVar[bool] = False  # a reply does not say which device on the port sent it
    resets_on_open: ClassVar[bool] = False  # so opening the port again only starts the wait afresh
    silence_cure: ClassVar[str] = "check its settings"  # what else to check when nothing is heard
    emulator: ClassVar[Any] = None  # a user's own driver names its emulator class here, for --virtual-rig

    def __init__(self) -> None:
        self.identity = ""
        self.serial_number = ""  # tells when another unit turns up on a port that was plugged in again
        self.warnings: list[str] = []  # the driver appends; each is reported once

    def connect(self) -> Conversation[None]:
        """Set `identity`, check the device and set it up. Never move anything, or write stored settings."""
        raise NotImplementedError

    def fence(self) -> Ask | None:
        """A harmless request whose reply looks like no other.

        It is sent first, and after every time-out. Devices answer in order, so once its reply is in, no
        late reply can be taken for the answer to a newer request.
        """
        return None


class WheelDriver(Driver):
    has_watchdog: ClassVar[bool] = False
    streams: ClassVar[bool] = False  # it sends its speed unasked, for `sample`
    tick_bytes: int  # command, speed request and reply
    takes = "torque"  # or "speed" or "duty", through `setpoint`; `wheels.drive` must then say the same

    def __init__(self, settings: RigWheel, needs: WheelNeeds) -> None:
        super().__init__()
        self.settings = settings
        self.needs = needs

    def enable(self) -> Conversation[None]:
        """Set zero torque, arm the watchdog, switch the motor on, and confirm it."""
        raise NotImplementedError

    def disable(self) -> Conversation[None]:
        """Set zero torque, let the rotor coast, and confirm it."""
        raise NotImplementedError

    def torque(self, torque_nm: float) -> bytes:
        """The command for one tick, which also feeds the watchdog. No reply is awaited."""
        raise NotImplementedError

    def setpoint(self, setpoint: float) -> bytes:
        """In place of `torque`, when the flight code gives a speed in rad/s or a duty from -1 to 1."""
        raise NotImplementedError

    def sample(self, frame: Frame, started_s: float) -> Speed | None:
        """The speed in a frame that came unasked, and began to arrive at `started_s`."""
        return None

    def poll(self) -> Conversation[Speed]:
        """Read the speed. Use `tries=1`: the next tick asks again."""
        raise NotImplementedError

    def check_health(self) -> Conversation[None]:
        """Run a few times a second while enabled. Raise DeviceError if the motor is not being driven."""
        yield from ()

    def prove_watchdog(self) -> Conversation[bool | None]:
        """Starve the watchdog of a disabled wheel: did it fire? None if the device cannot tell."""
        yield from ()
        return None

    def overhear(self, frame: Frame) -> bool:
        """See a frame that answers no request. Return True to have the torque command sent again."""
        return False


class ImuDriver(Driver):
    is_raw: ClassVar[bool] = False  # it gives a specific force and no attitude, and its gyro's bias is large
    clock_drift: ClassVar[float] = CRYSTAL_DRIFT

    def __init__(self, settings: RigImu, period_s: float) -> None:
        super().__init__()
        self.settings = settings
        self.period_s = period_s

    def sample(self, frame: Frame) -> ImuSample | None:
        """What a streamed frame measures, if anything."""
        raise NotImplementedError
