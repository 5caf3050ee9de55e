"""What a column's name says: its words, its unit, its wheel, and how surely it is a time, a command or a speed."""

import re
from dataclasses import dataclass

from fsw.ground.diagnose.reading import units
from fsw.ground.diagnose.reading.cells import plain
from fsw.ground.diagnose.reading.units import Unit, known_unit


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


TIME = _words(
    "t ts time times timestamp stamp date datetime utc elapsed epoch unix clock uptime tout met "
    "zeit datum uhrzeit temps tiempo tempo время 时间 時間 時刻 시간"
)
SPEED = _words("speed speeds spd tach tacho tachometer erpm drehzahl vitesse velocidad скорость 转速 回転数")
ROTATION = _words("velocity vel omega ω angular")  # the wheel's, or the body's
# Symbols from control texts: a wheel's spin beside the body's omega, and the output of a plant whose input is u.
SPEED_SYMBOLS = _words("rho ρ yexp ymeas yout")
WHEEL = _words("wheel wheels whl rw rwa motor rotor flywheel")
COMMANDED = _words(
    "cmd cmds command commands commanded demand demanded setpoint set sp target ref reference desired des "
    "request requested req sent input soll"
)
TORQUE = _words("torque torques tau τ trq tq drehmoment couple момент 力矩 扭矩 转矩 トルク")
DUTY = _words("duty pwm throttle u effort")
CURRENT = _words("current curr iq amps strom")
VOLTAGE = _words("voltage volts vq spannung")
ACCELERATION = _words("acceleration accel")
MEASURED = _words("measured meas measurement measurements actual act estimated est estimate feedback fb")
FILTERED = _words("filtered filt lp lpf smooth smoothed avg average mean")
FILLER = _words("in of the per value values data raw cycle")
# A name with one of these is about something else than the wheel's own command or speed.
ELSEWHERE = _words(
    "body gyro imu sc sat satellite spacecraft platform table frame bus battery batt supply friction "
    "disturbance external ext error err limit max min fan wind mode state status id count flag "
    "position pos angle temperature temp mtq magnetorquer dipole"
)
DURATION = _words("dt delta step loop exec period latency delay duration")
WHEEL_LABEL = WHEEL | _words("device axis node channel")
NUMBERING = _words("id index idx number num no nr name")
AXES = _words("x y z")
TAGS = AXES | _words("a b c d left right roll pitch yaw")

_DRIVES = TORQUE | DUTY | CURRENT | VOLTAGE | ACCELERATION
_VOCABULARY = SPEED | ROTATION | WHEEL | COMMANDED | _DRIVES | MEASURED | FILTERED | ELSEWHERE | TIME | TAGS
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_TACHOMETER_UNITS = ("rpm", "krpm", "rev/s")  # rad/s and deg/s could be a gyro's
_LONGEST_UNIT_WORDS = 3  # rad_per_s


@dataclass(frozen=True)
class Name:
    words: frozenset[str]
    tag: str  # what tells one wheel's column from another's: "2", "x"
    unit: Unit | None

    @property
    def quantity(self) -> str | None:
        return self.unit.quantity if self.unit else None


def parse_name(text: str) -> Name:
    text, unit = plain(text), None
    for match in _BRACKETS.finditer(text):
        inside = match[1].strip()
        if known_unit(inside) or not all(word in _VOCABULARY or word.isdigit() for word in _split(inside)):
            unit, text = units.unit_named(inside), text.replace(match[0], " ")
    words = _split(text)
    if unit is None:
        unit, words = _unit_among(words)
    tags = [word for word in words if word.isdigit() or word in TAGS]
    tag = " ".join(tag.lstrip("0") or "0" for tag in tags)
    return Name(frozenset(words) - set(tags) - FILLER, tag, unit)


def _split(text: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text).replace("°", "deg ")
    return re.findall(r"[^\W\d_]+|\d+|%", spaced.casefold())


def _unit_among(words: list[str]) -> tuple[Unit | None, list[str]]:
    """A short word is a unit only where it fits: the "a" of current_a is one, and that of speed_a is not."""
    present = set(words)
    fitting = {units.SPEED, units.TORQUE, units.SHARE}
    if present & TIME or len(words) == 1:
        fitting.add(units.TIME)
    if present & (COMMANDED | ACCELERATION) and not present & (SPEED | ROTATION):
        fitting.add(units.ACCELERATION)
    if present & CURRENT:
        fitting.add(units.CURRENT)
    if present & (VOLTAGE | COMMANDED | DUTY):
        fitting.add(units.VOLTAGE)
    for length in range(_LONGEST_UNIT_WORDS, 0, -1):
        for start in range(len(words) - length, -1, -1):
            span = words[start : start + length]
            unit = known_unit(" ".join(span))
            is_wheel_number = span[-1] == "1" or span[0] == "per"  # the 1 of speed_rad_s_1 is no exponent
            if unit and unit.quantity in fitting and not is_wheel_number and not set(words) <= TAGS:
                is_name_too = span[0] in CURRENT | VOLTAGE
                return unit, words if is_name_too else words[:start] + words[start + length :]
    return None, words


# Each rank is 0 for a name that cannot have the role, and higher for a surer one.


def time_rank(name: Name) -> int:
    if name.words & DURATION or name.quantity not in (None, units.TIME, units.OTHER):
        return 0
    if not (name.words & TIME or (not name.words and name.quantity == units.TIME)):
        return 0
    return 1 + 2 * (name.words <= TIME) + (name.quantity == units.TIME)


def speed_rank(name: Name) -> int:
    words = name.words
    if words & (COMMANDED | ELSEWHERE | _DRIVES | TIME):
        return 0
    if name.quantity not in (None, units.SPEED, units.OTHER):
        return int(bool(words & SPEED))  # if nothing is better, the user is told that its unit is wrong
    if words & SPEED_SYMBOLS and words <= SPEED_SYMBOLS | WHEEL | FILTERED:
        return 1 + (not words & FILTERED)
    is_wheel = bool(words & WHEEL)
    in_turns = name.unit is not None and name.unit.name in _TACHOMETER_UNITS
    turning = words & ROTATION and (is_wheel or name.tag not in AXES)
    if not (words & SPEED or in_turns or turning or (is_wheel and name.quantity == units.SPEED)):
        return 0
    is_plain = words <= SPEED | ROTATION | WHEEL | MEASURED | FILTERED
    return 3 + 4 * is_plain + 2 * (not words & FILTERED) + is_wheel


def command_rank(name: Name) -> int:
    words = name.words
    # A speed's set-point is not what the motor gets: the wheel's own loop stands in between.
    if words & (MEASURED | FILTERED | ELSEWHERE | SPEED | ROTATION | TIME):
        return 0
    if name.quantity in (units.SPEED, units.TIME):
        return int(bool(words & TORQUE))  # as for a speed
    is_torque = bool(words & TORQUE) or name.quantity == units.TORQUE
    is_drive = bool(words & _DRIVES) or name.quantity in (units.CURRENT, units.VOLTAGE, units.ACCELERATION)
    if words & COMMANDED and (is_torque or is_drive):
        return 5 if is_torque else 4
    if any(word.startswith(("cmd", "command")) for word in words) and words <= COMMANDED | WHEEL:
        return 3
    if is_torque or words & DUTY:
        return 2
    return int(is_drive and not words & ACCELERATION)


def is_wheel_label(name: Name) -> bool:
    """As in a file whose rows take turns among the wheels."""
    return bool(name.words & WHEEL_LABEL) and name.words <= WHEEL_LABEL | NUMBERING and not name.unit
