"""How a motor is wired to a board that runs our own sketch."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from hil_configs.schema.base import AnyCase, Table

MAX_BOARD_WHEELS = 4
OUTPUTS = ("pwm", "servo", "step")
OutputPinName = Annotated[Literal["pwm", "servo", "step", "direction", "reverse", "enable", "brake"], AnyCase]
PulseWidth = Annotated[int, Field(ge=500, le=2500)]


def _pin(value: object) -> object:
    text = str(value).strip().upper()
    number = text.removeprefix("A") if text.startswith("A") else text.removeprefix("D")
    if not (number.isascii() and number.isdigit() and int(number) < 255):
        raise ValueError(f'{value!r} is not a pin; write its number, such as 9, or a name such as "A0"')
    return f"A{int(number)}" if text.startswith("A") else int(number)


Pin = Annotated[int | str, BeforeValidator(_pin)]


class Pins(Table):
    """One of `pwm`, `servo` and `step` says what kind of drive it is."""

    pwm: Pin | None = None
    servo: Pin | None = None
    step: Pin | None = None
    direction: Pin | None = None  # active while it drives forwards
    reverse: Pin | None = None  # active while it drives backwards: a bridge's second input
    enable: Pin | None = None  # active while it drives
    brake: Pin | None = None  # active after a reset or a cut-out
    a: Pin | None = None  # an encoder's line, or a Hall or FG line
    b: Pin | None = None

    @property
    def used(self) -> dict[str, int | str]:
        return {name: pin for name, pin in self if pin is not None}

    @property
    def output(self) -> str:
        return next(name for name in OUTPUTS if name in self.used)

    @model_validator(mode="after")
    def _make_one_drive(self) -> Self:
        used = self.used
        if sum(name in used for name in OUTPUTS) != 1:
            raise ValueError("give exactly one of pwm, servo and step")
        if "servo" not in used and "direction" not in used:
            raise ValueError(f"a {self.output} drive needs a direction pin; add it")
        if "step" in used and "enable" not in used:
            raise ValueError("a stepper needs an enable pin, or a cut-out would stop it dead; add it")
        if "b" in used and "a" not in used:
            raise ValueError("b is an encoder's second line; name a single line a")
        return self
