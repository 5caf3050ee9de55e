import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from fsw.cli._options import ConfigArgument, JsonOption, SetOption, VirtualRigOption, print_json


def command(
    config: ConfigArgument,
    arm: Annotated[bool, typer.Option("--arm", help="Allow torque on real wheels.")] = False,
    virtual_rig: VirtualRigOption = False,
    wheels: Annotated[
        list[int] | None, typer.Option("--wheel", metavar="N", help="Only this wheel. May be repeated.")
    ] = None,
    speed_rpm: Annotated[
        float | None,
        typer.Option(
            metavar="RPM", help="How far to change each speed; by default, what keeps a table within 20°."
        ),
    ] = None,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Pulse each wheel to measure its polarity, drive, friction, noise and delay, and a table's balance, as TOML."""
    from fsw.ground.bench.identify import as_toml, identify, suggested_keys
    from fsw.ground.terminal.screen import printable
    from hil_configs import load_config
    from hil_configs.loader import find_config, shipped_configs

    loaded = load_config(config, overrides or ())
    found = identify(
        loaded,
        virtual=virtual_rig,
        armed=arm,
        wheels=wheels,
        speed_rpm=speed_rpm,
        say=lambda text: print(printable(text), file=sys.stderr),
    )
    if as_json:
        print_json(
            {
                "version": 1,
                "wheels": [asdict(wheel) for wheel in found],
                "balance": asdict(found.balance) if found.balance else None,
                "keys": suggested_keys(loaded, found),
            }
        )
    else:
        path = find_config(config, Path()).resolve()
        is_shipped = path in [shipped.resolve() for shipped in shipped_configs().values()]
        print(as_toml(loaded, found, extends=path.stem if is_shipped else path.as_posix()))
    raise typer.Exit(int(any(wheel.gain_rad_s2_per_nm is None for wheel in found)))
