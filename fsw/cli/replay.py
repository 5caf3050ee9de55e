import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from fsw.cli._options import JsonOption, SetOption, compiling_notice, print_json


def command(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="A .mcap file that `fsw run` wrote.")],
    overrides: SetOption = None,
    allow_import: Annotated[
        bool,
        typer.Option("--allow-import", help="Import the package.module:Class that the log's config names."),
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Put a log's measurements and commands through the flight step again, and compare.

    With --set, see where the diagnosis would have differed. Without, any difference gives exit status 1.
    """
    from fsw.ground.replay import describe_replay, replay
    from fsw.ground.terminal.screen import printable

    with compiling_notice() as ready, redirect_stdout(sys.stderr):
        result = replay(log, overrides or (), allow_import=allow_import, ready=ready)
    if as_json:
        print_json(result)
    else:
        print(printable(describe_replay(result)))
    raise typer.Exit(0 if result["identical"] or overrides else 1)
