from typing import Annotated

import typer

from fsw.cli._options import ConfigArgument, SetOption, compiling_notice
from hil_configs.errors import InputError


def command(
    config: ConfigArgument,
    bind: Annotated[
        str, typer.Option(metavar="ENDPOINT", help="Where to listen. A port of * takes a free one.")
    ] = "tcp://127.0.0.1:5555",
    engine: Annotated[str, typer.Option(help="The physics: builtin or basilisk.")] = "builtin",
    overrides: SetOption = None,
) -> None:
    """Run the plant alone, for `fsw run --connect`, until Ctrl-C. Each run gets a fresh spacecraft."""
    import zmq

    from drivers.runtime.endpoints import bind_to
    from fsw.realtime.interrupts import Interrupted, Interrupts
    from hil_configs import load_config
    from sim_bridge.bridge.server import PlantServer, open_socket, serve

    loaded = load_config(config, overrides or ())
    try:
        with Interrupts(), zmq.Context() as context, open_socket(context) as socket:
            try:
                bind_to(socket, bind)
            except zmq.ZMQError as error:
                raise InputError(
                    f"--bind {bind}: {error.strerror}; try tcp://127.0.0.1:PORT with a free port"
                ) from None
            with compiling_notice():
                server = PlantServer(loaded, engine.lower())
            print(f"The plant is listening at {socket.getsockopt_string(zmq.LAST_ENDPOINT)}", flush=True)
            serve(server, socket, lambda: False)
    except Interrupted:
        pass
