"""Configs of boards with every kind of drive."""

from hil_configs import load_config

PWM = {"pins": {"pwm": 9, "direction": 7, "reverse": 8, "a": 2, "b": 4}, "pulses_per_turn": 100}
NIDEC = {"pins": {"pwm": 10, "direction": 11, "brake": 12, "a": 3}, "pulses_per_turn": 6}
NIDEC |= {"active_low": ["pwm", "brake"], "fast_pwm": True}
ESC = {"pins": {"servo": 5}, "pulse_us": [1100, 1500, 1900]}
ONE_WAY = {"pins": {"servo": 6, "a": "A0"}, "pulse_us": [1000, 1000, 2000], "pulses_per_turn": 21}
STEPPER = {"pins": {"step": "A1", "direction": "A2", "enable": "A3"}, "active_low": ["enable"]}
STEPPER |= {"steps_per_turn": 200}
# Every pin that an Uno has to spare.
FOUR_ENCODERS = [
    {"pins": dict(zip(("pwm", "direction", "a", "b"), pins, strict=True)), "pulses_per_turn": 72}
    for pins in [(3, 13, 2, 4), (9, 7, 5, 6), (10, 8, "A0", "A1"), (11, 12, "A2", "A3")]
]


def board(*wheels, imu="mpu6050", **overrides):
    """`bench_arduino` with these wheels about z, no fault, and a port that only an emulator has."""
    on_board = {"kind": "arduino", "port": "board"}
    keys = {
        "rig.wheels": [on_board | {"channel": n} | wheel for n, wheel in enumerate(wheels, 1)],
        "rig.imu": on_board | {"chip": imu},
        "rig.wheel_sign": 1,
        "rig.torque_scale": 1,
        "wheels.axes": len(wheels) * ["z"],
        "wheels.drive": ["speed" if "steps_per_turn" in wheel else "duty" for wheel in wheels],
        "wheels.tachometer": ["pulses_per_turn" in wheel for wheel in wheels],
        "wheels.tachometer_edges": [wheel.get("pulses_per_turn", 0) for wheel in wheels],
        "wheels.least_speed_rpm": [400 * (wheel is ONE_WAY) for wheel in wheels],
        "plant.faults": [],
        "loop.priority": False,
    }
    return load_config(
        "bench_arduino", keys | {key.replace("__", "."): value for key, value in overrides.items()}
    )
