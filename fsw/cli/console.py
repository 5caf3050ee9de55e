from typing import Annotated

import typer


def command(
    telemetry: Annotated[
        str | None,
        typer.Option(
            metavar="ENDPOINT", help="The run's --telemetry. By default, that of `fsw run --listen`."
        ),
    ] = None,
    commands: Annotated[
        str | None,
        typer.Option(
            metavar="ENDPOINT", help="The run's --commands. With --telemetry alone, it only watches."
        ),
    ] = None,
    port: Annotated[
        int | None,
        typer.Option("--port", metavar="PORT", min=0, max=65535, help="The page's port; 0 takes a free one."),
    ] = None,
) -> None:
    """Serve a live page for runs started with --listen, until Ctrl-C. See also `fsw run --console`."""
    import threading

    from fsw.ground.console.server import Console
    from fsw.ground.remote.protocol import COMMANDS_PORT, TELEMETRY_PORT, endpoint_of
    from fsw.realtime.interrupts import Interrupted, Interrupts

    # Never pair one run's telemetry with what may be another run's command socket.
    if telemetry is None and commands is None:
        commands = str(COMMANDS_PORT)
    source = endpoint_of(telemetry or TELEMETRY_PORT)
    console = Console(source, endpoint_of(commands) if commands else None, port)
    try:
        with Interrupts():
            print(f"Console   {console.url}\nWatching  {source}", flush=True)
            console.run(threading.Event())
    except Interrupted:
        pass
