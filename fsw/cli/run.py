import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from fsw.cli._options import (
    ConfigArgument,
    JsonOption,
    OverwriteOption,
    SetOption,
    VirtualRigOption,
    compiling_notice,
    print_json,
)
from hil_configs.errors import InputError


def command(
    config: ConfigArgument,
    realtime: Annotated[
        bool, typer.Option("--realtime", help="Keep to the wall clock; a rig always does.")
    ] = False,
    in_process: Annotated[bool, typer.Option("--in-process", help="Fly the plant with no bridge.")] = False,
    connect: Annotated[
        str | None, typer.Option(metavar="ENDPOINT", help="Fly a plant that is already running.")
    ] = None,
    virtual_rig: VirtualRigOption = False,
    arm: Annotated[bool, typer.Option("--arm", help="Allow torque on real wheels.")] = False,
    console: Annotated[
        bool, typer.Option("--console", help="Serve a live page with plots and commands. Implies --realtime.")
    ] = False,
    console_port: Annotated[
        int | None,
        typer.Option(metavar="PORT", min=0, max=65535, help="The page's port; 0 takes a free one."),
    ] = None,
    listen: Annotated[
        bool, typer.Option("--listen", help="Open both sockets, where `fsw console` looks by default.")
    ] = False,
    telemetry: Annotated[
        str | None, typer.Option(metavar="ENDPOINT", help="Publish telemetry at this port or endpoint.")
    ] = None,
    commands: Annotated[
        str | None, typer.Option(metavar="ENDPOINT", help="Take commands at this port or endpoint.")
    ] = None,
    overrides: SetOption = None,
    log: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where to log; by default under runs/.")
    ] = None,
    no_log: Annotated[bool, typer.Option("--no-log", help="Write no log.")] = False,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
) -> None:
    """Fly the plant over ZeroMQ, or the serial rig of a config with a [rig] table."""
    from hil_configs import load_config

    if log and no_log:
        raise InputError("--log and --no-log contradict each other; keep one")
    loaded = load_config(config, overrides or ())

    from fsw.ground.remote.protocol import COMMANDS_PORT, TELEMETRY_PORT
    from fsw.ground.remote.station import Station
    from fsw.ground.score.summary import EXIT_STATUS
    from fsw.ground.session import fly
    from fsw.ground.terminal.screen import Screen, describe
    from fsw.loop import Loop

    console = console or console_port is not None
    station = Station(
        loaded,
        telemetry=telemetry or (str(TELEMETRY_PORT) if listen else None),
        commands=commands or (str(COMMANDS_PORT) if listen else None),
        console=console,
        console_port=console_port,
        hardware=loaded.rig is not None and not (in_process or virtual_rig or connect),
    )
    # With --json, events and whatever a user's own stage prints go to standard error.
    with station, compiling_notice() as ready, redirect_stdout(sys.stderr if as_json else sys.stdout):
        for line in station.notices():
            print(line, flush=True)

        def show(loop: Loop) -> Screen:
            ready()
            return Screen(loop, sys.stdout)

        summary = fly(
            loaded,
            in_process=in_process,
            connect=connect,
            virtual_rig=virtual_rig,
            arm=arm,
            realtime=realtime or console,
            log=log or not no_log,
            overwrite=overwrite,
            watchers=[*station.watchers, show],
        )
        station.publish_summary(summary)
    if as_json:
        print_json(summary)
    else:
        print(f"\n{describe(summary)}")
    if summary["outcome"] != "ok" and (as_json or not sys.stdout.isatty()):
        print(f"fsw: {summary['reason']}", file=sys.stderr)
    raise typer.Exit(EXIT_STATUS.get(summary["outcome"], 1))
