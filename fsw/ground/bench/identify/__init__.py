"""`fsw identify`: measure a rig's wheels with small pulses, and say what to put in the config."""

import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from drivers.errors import RigFailure
from drivers.serial.stillness import Stillness
from fsw.ground.bench.identify.balance import Balance, find_balance
from fsw.ground.bench.identify.drives import fit_any_wheel
from fsw.ground.bench.identify.fit import Identified
from fsw.ground.bench.identify.keys import measured_keys
from fsw.ground.bench.identify.pulses import Pulser
from fsw.ground.bench.opening import open_devices
from fsw.realtime.interrupts import Interrupted, Interrupts
from hil_configs.errors import InputError
from hil_configs.schema.config import Config
from sim_bridge.emulators.hosts import SimulatedHost


class Measured(list[Identified]):
    """The wheels, and what was seen of the table and a raw IMU meanwhile."""

    balance: Balance | None = None
    stillness: Stillness | None = None


def identify(
    config: Config,
    *,
    virtual: bool,
    armed: bool,
    wheels: Sequence[int] | None = None,
    speed_rpm: float | None = None,
    say: Callable[[str], None] = lambda text: None,
    host: SimulatedHost | None = None,
) -> Measured:
    """One wheel at a time, with the others off. Wheels are numbered from 1."""
    count = config.wheels.wheel_count
    numbers = sorted(set(wheels or range(1, count + 1)))
    # Faults scheduled for later belong to a flight. Those there from the start are the emulated bench's own.
    standing = [fault for fault in config.plant.faults if fault.at_s == 0]
    config = config.model_copy(update={"plant": config.plant.model_copy(update={"faults": standing})})
    rig = open_devices(config, virtual=virtual, armed=True, host=host)
    if not (virtual or armed):
        raise InputError("identify turns real wheels; clear the bench and add --arm, or try --virtual-rig")
    if numbers[0] < 1 or numbers[-1] > count:
        raise InputError(f"--wheel: wheels are numbered 1 to {count}")
    most_rpm = config.wheels.each(config.wheels.max_speed_rpm).min() / 2
    if speed_rpm is not None and not 0 < speed_rpm <= most_rpm:
        raise InputError(f"--speed-rpm: give a speed above 0 and up to {most_rpm:g}, half the wheels' limit")

    def pass_on_events() -> None:
        while rig.events:
            with suppress(OSError):  # the terminal may have gone
                say(rig.events.pop(0).text)

    traces = {}
    with Interrupts() as interrupts:
        try:
            try:
                rig.start()
                pulser = Pulser(config, rig, speed_rpm)
                for number in numbers:
                    pass_on_events()
                    runs_up = config.wheels.each(config.wheels.least_speed_rpm)[number - 1] > 0
                    say(
                        f"wheel {number}: pulsing{', above its least speed; hold the table' if runs_up else ''}"
                    )
                    traces[number] = pulser.run(number - 1)
            finally:
                interrupts.phase = "stopping"
        except Interrupted as signal:
            raise RigFailure(f"interrupted by {signal}") from None
        finally:
            try:
                rig.stop()
            finally:
                rig.close()
                pass_on_events()
    found = Measured(fit_any_wheel(config, number - 1, trace) for number, trace in traces.items())
    found.balance, found.stillness = find_balance(config, list(traces.values()), found), rig.stillness
    return found


def suggested_keys(config: Config, found: Sequence[Identified]) -> dict[str, dict[str, Any]]:
    """The tables to merge into the config."""
    return measured_keys(config, found, found.stillness if isinstance(found, Measured) else None)


def as_toml(config: Config, found: Sequence[Identified], extends: str) -> str:
    lines = ["# Paste these keys into your file, or save this as a file of its own and run that."]
    for wheel in found:
        if wheel.gain_rad_s2_per_nm is not None and wheel.delay_s is not None:
            figures = f"{wheel.gain_rad_s2_per_nm:.4g} rad/s² per N m, {1e3 * wheel.delay_s:.1f} ms late"
            figures += f", and read {1e3 * wheel.speed_lag_s:.1f} ms later still" if wheel.speed_lag_s else ""
            lines.append(f"# wheel {wheel.wheel}: {figures}".replace("²", "^2"))
        if wheel.stall_torque_nm and wheel.no_load_speed_rpm:
            lines.append(
                f"# wheel {wheel.wheel}: {wheel.stall_torque_nm:.3g} N m at full duty, "
                f"which its back-EMF cancels at {wheel.no_load_speed_rpm:.0f} rpm"
            )
        lines += [f"# wheel {wheel.wheel}: {note}" for note in wheel.notes]
    if isinstance(found, Measured) and found.balance:
        lines += [f"# table: {line}" for line in found.balance.describe()]
    lines.append(f"extends = {json.dumps(extends, ensure_ascii=False)}")
    for table, keys in suggested_keys(config, found).items():
        lines += ["", f"[{table}]", *(f"{key} = {json.dumps(value)}" for key, value in keys.items())]
    return "\n".join(lines)
