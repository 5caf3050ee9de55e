"""What an Uno or a Nano cannot do."""

from collections.abc import Iterator

from drivers.firmware.wiring import Board
from hil_configs.schema.config import Config

ANALOG_PINS = {f"A{number}": 14 + number for number in range(6)}  # a Nano's A6 and A7 are not digital
PIN_COUNT = 20
SERIAL_PINS, I2C_PINS, LED_PIN = (0, 1), (18, 19), 13
PWM_PINS, STEP_TIMER_PINS, CLOCK_TIMER_PINS = (3, 5, 6, 9, 10, 11), (3, 11), (5, 6)
MOST_PULSES_PER_S = 12_000  # of all encoders together: docs/firmware.md has the measurement


def objections(config: Config, board: Board) -> Iterator[str]:
    """Each as "key: what is wrong; the cure"."""
    steps = any(wheel.pins and wheel.pins.step is not None for wheel in board.wheels.values())
    top_rpm, owners, pulses_per_s = config.wheels.each(config.wheels.max_speed_rpm), dict[int, str](), 0.0
    for number, wheel in board.wheels.items():
        assert wheel.pins
        pulses_per_s += (wheel.pulses_per_turn or 0) * top_rpm[number - 1] / 60
        for name, given in wheel.pins.used.items():
            key = f"rig.wheels[{number}].pins.{name}"
            pin = given if isinstance(given, int) else ANALOG_PINS.get(given, PIN_COUNT)
            wrong = {
                "is no digital pin of this chip; use 2 to 13, or A0 to A5": pin >= PIN_COUNT,
                "carries the serial port; use another": pin in SERIAL_PINS,
                "carries the IMU's I²C bus; use another": board.imu and pin in I2C_PINS,
                f"is {owners.get(pin)} already; use another": pin in owners,
                "blinks at every reset, and would move the motor; use it only for direction, a or b": (
                    pin == LED_PIN and name not in ("direction", "a", "b")
                ),
                "has no PWM; use 3, 5, 6, 9, 10 or 11": name == "pwm" and pin not in PWM_PINS,
                "loses its PWM to the steppers' timer; use 5, 6, 9 or 10": (
                    name == "pwm" and steps and pin in STEP_TIMER_PINS
                ),
                "shares the clock's timer, so it cannot have fast_pwm; use 3, 9, 10 or 11": (
                    name == "pwm" and wheel.fast_pwm and pin in CLOCK_TIMER_PINS
                ),
            }
            yield from [f"{key}: {given} {text}" for text, is_so in wrong.items() if is_so][:1]
            owners.setdefault(pin, key)
    if pulses_per_s > MOST_PULSES_PER_S:
        yield (
            f"rig.wheels.pulses_per_turn: at top speed the encoders give {pulses_per_s:.0f} pulses/s, and this chip "
            f"counts {MOST_PULSES_PER_S}; lower wheels.max_speed_rpm, or use coarser encoders"
        )
