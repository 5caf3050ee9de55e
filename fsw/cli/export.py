import sys
from pathlib import Path
from typing import Annotated

import typer

from fsw.cli._options import JsonOption, OverwriteOption, print_json


def command(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="A .mcap file that `fsw run` wrote.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Where the ticks go; by default beside the log."),
    ] = None,
    only: Annotated[
        str | None, typer.Option(metavar="TABLE", help="Just one of ticks, telemetry, events, commands, run.")
    ] = None,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
) -> None:
    """Write a log as CSV: a row for each tick, with its other tables in files beside it."""
    from fsw.ground.log.export import export

    read, paths = export(log, output, only, overwrite)
    if read.trouble:
        print(f"fsw: {log} is incomplete: {read.trouble}", file=sys.stderr)
    if as_json:
        print_json({"files": [str(path) for path in paths], "log_trouble": read.trouble})
    else:
        print("\n".join(str(path) for path in paths if path.is_file()))
