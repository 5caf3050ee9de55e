"""Units, as people spell them."""

import math
import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

TIME, SPEED, TORQUE, ACCELERATION = "time", "speed", "torque", "acceleration"
CURRENT, VOLTAGE, SHARE, OTHER = "current", "voltage", "share", "other"

TURN_RAD = 2 * math.pi
RPM_RAD_S = TURN_RAD / 60
DAY_S = 86400.0


@dataclass(frozen=True)
class Unit:
    name: str
    quantity: str = OTHER
    in_si: float = 1.0

    def factor_to(self, other: "Unit") -> float | None:
        """What turns a value in this unit into one in the other, if anything does."""
        if self.quantity == OTHER:
            return 1.0 if _key(self.name) == _key(other.name) else None
        return self.in_si / other.in_si if self.quantity == other.quantity else None


SECOND, DAY = Unit("s", TIME), Unit("days", TIME, DAY_S)
RAD_S, NEWTON_METRE = Unit("rad/s", SPEED), Unit("N m", TORQUE)

# Spellings are written as `_key` leaves them: in lower case, and without spaces or punctuation.
_SPELLINGS = {
    SECOND: "s sec secs second seconds sek",
    Unit("ms", TIME, 1e-3): "ms msec millis millisecond milliseconds",
    Unit("us", TIME, 1e-6): "us usec micros microsecond microseconds",
    Unit("ns", TIME, 1e-9): "ns nsec nanos nanosecond nanoseconds",
    Unit("min", TIME, 60.0): "min mins minute minutes",
    Unit("h", TIME, 3600.0): "h hr hrs hour hours",
    DAY: "d day days",
    RAD_S: "rads radsec radps radianss radianssec radianssecond rads1",
    Unit("rpm", SPEED, RPM_RAD_S): "rpm revmin rmin umin trmin 1min min1 обмин",
    Unit("krpm", SPEED, 1e3 * RPM_RAD_S): "krpm",
    Unit("rev/s", SPEED, TURN_RAD): "revs revsec rps turnss turns rotationss rotationssecond",
    Unit("deg/s", SPEED, math.pi / 180): "degs degsec dps degreess degreessecond",
    NEWTON_METRE: "nm newtonmetre newtonmetres newtonmeter newtonmeters нм",
    Unit("N cm", TORQUE, 1e-2): "ncm",
    Unit("mN m", TORQUE, 1e-3): "mnm nmm",
    Unit("uN m", TORQUE, 1e-6): "unm",
    Unit("oz in", TORQUE, 7.0615518e-3): "ozin inoz ozfin",
    Unit("rad/s²", ACCELERATION): "rads2 radss",
    Unit("rpm/s", ACCELERATION, RPM_RAD_S): "rpms rpmsec",
    Unit("A", CURRENT): "a amp amps ampere amperes",
    Unit("mA", CURRENT, 1e-3): "ma",
    Unit("V", VOLTAGE): "v volt volts",
    Unit("mV", VOLTAGE, 1e-3): "mv",
    Unit("%", SHARE, 1e-2): "% pct percent",
}
_BY_KEY = {key: unit for unit, keys in _SPELLINGS.items() for key in keys.split()}
_LOOK_ALIKES = ("m/s", "1/s")  # without their stroke, these would pass for times


def _key(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).casefold().replace("μ", "u").replace("°", "deg")
    return text if text in _LOOK_ALIKES else re.sub(r"(?<![a-z])per(?![a-z])|[^\w%]|_", "", text)


@lru_cache(maxsize=1024)
def known_unit(text: str) -> Unit | None:
    return _BY_KEY.get(_key(text))


def unit_named(text: str) -> Unit:
    """A unit that we do not know, such as counts, is kept by its name."""
    return known_unit(text) or Unit(text.strip())


def names_of(quantity: str) -> str:
    return ", ".join(unit.name for unit in _SPELLINGS if unit.quantity == quantity)
