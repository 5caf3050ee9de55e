"""The fitted figures as TOML: a `[wheels]` table where their units allow it, and else a table for each wheel."""

from collections.abc import Sequence
from typing import Any

from fsw.ground.diagnose.known import KEYS
from fsw.ground.diagnose.reading.units import RAD_S, TORQUE, unit_named

FINEST_DECIMALS = 14  # a fit that ends at its bound of zero leaves dust such as 1e-26
LONGEST_DELAY_S = 1.0  # that [wheels] accepts

Wheel = dict[str, Any]  # an entry of the result's "wheels"


def as_toml(wheels: Sequence[Wheel]) -> str:
    fitted = [wheel for wheel in wheels if wheel["figures"]]
    lines = [
        f"# {wheel['device']}: its speed has the opposite sign to its command"
        for wheel in fitted
        if wheel["figures"]["sign"] < 0
    ]
    if not all(map(_is_in_si, fitted)):
        lines.append("# In the recording's own units: [wheels] needs a torque, and both units known.")
    devices = [wheel["device"] for wheel in wheels]
    # A list in [wheels] has an entry for every wheel, from the first.
    is_whole = len(devices) == 1 or devices == [f"wheel{number + 1}" for number in range(len(fitted))]
    if is_whole and all(map(_is_in_si, fitted)):
        tables = [_config_table("wheels", fitted)]
    else:
        tables = [
            _config_table(one["device"], [one]) if _is_in_si(one) else _own_table(one) for one in fitted
        ]
    return "\n".join([*lines, "\n\n".join("\n".join(table) for table in tables)])


def _is_in_si(wheel: Wheel) -> bool:
    return unit_named(wheel["command_unit"] or "").quantity == TORQUE and wheel["speed_unit"] == RAD_S.name


def _config_table(name: str, wheels: Sequence[Wheel]) -> list[str]:
    lines = [f"[{name}]"]
    for figure, (key, in_si, has_torque, _) in KEYS.items():
        values = [
            _number(
                wheel["figures"][figure]
                / in_si
                * (unit_named(wheel["command_unit"]).in_si if has_torque else 1)
            )
            for wheel in wheels
        ]
        listed = values[0] if len(set(values)) == 1 else f"[{', '.join(values)}]"
        is_stated = all(figure in wheel["stated"] for wheel in wheels)
        lines.append(f"{key} = {listed}{'  # as stated' if is_stated else _remark(figure)}")
    delay_s = sum(wheel["figures"]["delay_s"] for wheel in wheels) / len(wheels)
    return [*lines, f"command_delay_s = {_number(min(max(delay_s, 0.0), LONGEST_DELAY_S))}  # with every lag"]


def _remark(figure: str) -> str:
    remarks = {
        "command_limit": "the largest healthy command",
        "top_speed_rad_s": "from the speeds seen, not a rating",
    }
    return f"  # {remarks[figure]}" if figure in remarks else ""


def _own_table(wheel: Wheel) -> list[str]:
    command, speed = wheel["command_unit"] or "command units", wheel["speed_unit"] or "speed units"
    units = {
        "inertia": f"{command}, to gain 1 {speed} each second",
        "command_limit": command,
        "top_speed_rad_s": speed,
        "coulomb_friction": command,
        "viscous_friction": f"{command} per {speed}",
        "speed_noise_rad_s": speed,
        "speed_resolution_rad_s": speed,
        "delay_s": "s",
    }
    lines = [f"[{wheel['device']}]"]
    for figure, unit in units.items():
        key = figure if speed == RAD_S.name else figure.removesuffix("_rad_s")
        lines.append(f"{key} = {_number(wheel['figures'][figure])}  # {' '.join(unit.split())}")
    return lines


def _number(value: float) -> str:
    return repr(float(f"{round(value, FINEST_DECIMALS):.4g}"))
