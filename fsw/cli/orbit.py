from typing import Annotated

import typer

from fsw.cli._options import ConfigArgument, JsonOption, SetOption, print_json


def command(
    config: ConfigArgument,
    at_s: Annotated[
        list[float] | None, typer.Option("--at-s", help="A time to sample, from the start. May be repeated.")
    ] = None,
    span_s: Annotated[
        float, typer.Option("--span-s", help="For how long to list eclipses and passes.")
    ] = 86_400,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show a config's orbit: its eclipses and passes, and the momentum that it brings against the torquers."""
    from fsw.ground.orbit.describe import describe_orbit
    from fsw.ground.orbit.text import orbit_text
    from hil_configs import load_config

    found = describe_orbit(load_config(config, overrides or ()), at_s or (), span_s)
    if as_json:
        print_json(found)
    else:
        print(orbit_text(found))
