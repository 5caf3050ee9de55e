import sys
from itertools import count
from pathlib import Path
from time import monotonic
from typing import Annotated, Any

import typer

from fsw.cli._options import JsonOption, OverwriteOption, print_json
from hil_configs.errors import InputError

QUIET_S = 2.0  # a job that is done by then needs no progress


def _option(metavar: str, text: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text)


def command(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", help="CSV or other text, a workbook, a MATLAB file or a gyrostat log."
        ),
    ],
    healthy: Annotated[
        list[Path] | None, _option("FILE", "A recording to learn from. May be repeated.")
    ] = None,
    healthy_until_s: Annotated[
        float | None, _option("T", "Learn from the first T seconds of the first FILE.")
    ] = None,
    config: Annotated[
        str | None, _option("CONFIG", "Figures that are known: a config, or just its [wheels].", "--config")
    ] = None,
    command_limit: Annotated[
        float | None, _option("X", "What shares are of; by default the largest healthy command.")
    ] = None,
    time: Annotated[str | None, _option("COLUMN", "The time, by name or by number from 1.")] = None,
    command: Annotated[str | None, _option("COLUMNS", "One command for each wheel: a,b,c or 17-19.")] = None,
    speed: Annotated[str | None, _option("COLUMNS", "One speed for each wheel, in the same order.")] = None,
    wheel_column: Annotated[str | None, _option("COLUMN", "Says which wheel each row is about.")] = None,
    time_unit: Annotated[str | None, _option("UNIT", "s, ms, us, ns, min, h or days.")] = None,
    command_unit: Annotated[str | None, _option("UNIT", "Nm, mNm, A, V, %, or any other name.")] = None,
    speed_unit: Annotated[str | None, _option("UNIT", "rad/s, rpm, rev/s or deg/s.")] = None,
    rate_hz: Annotated[
        float | None, _option("HZ", "Rows a second; or, with --time, that counter's counts a second.")
    ] = None,
    command_clip: Annotated[
        float | None, _option("X", "The most that the motor gets, if more is logged.")
    ] = None,
    command_file: Annotated[
        list[Path] | None, _option("FILE", "The commands, where FILE has only speeds. One for each FILE.")
    ] = None,
    healthy_command_file: Annotated[
        list[Path] | None, _option("FILE", "Likewise, for each --healthy.")
    ] = None,
    sheet: Annotated[str | None, _option("NAME", "A workbook's sheet, by name or number.")] = None,
    variable: Annotated[str | None, _option("NAME", "A MATLAB file's matrix or struct.")] = None,
    rows_with: Annotated[
        str | None, _option("TEXT", "Only lines with this tag are rows; the tag is dropped.")
    ] = None,
    separator: Annotated[str | None, _option("NAME", "comma, semicolon, tab, bar or space.")] = None,
    decimal: Annotated[str | None, _option("MARK", "point or comma.")] = None,
    date_order: Annotated[str | None, _option("ORDER", "dmy or mdy.")] = None,
    encoding: Annotated[str | None, _option("NAME", "Of text that is not Unicode, such as cp1251.")] = None,
    output: Annotated[
        Path | None, _option("FILE", "The page; by default a new file in this folder.", "--output", "-o")
    ] = None,
    no_page: Annotated[bool, typer.Option("--no-page", help="Write no page.")] = False,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
) -> None:
    """Put a recording of wheels through the flight detector, to see whether one is going bad.

    Columns are picked by name where that is safe, and the pick is printed. Text and logs may hold 4 GB; workbooks and
    MATLAB files 500 MB, unpacked.
    """
    from fsw.ground.diagnose import diagnose
    from fsw.ground.diagnose.text import describe
    from fsw.ground.terminal.progress import progress_display
    from fsw.ground.terminal.screen import printable

    if no_page and output:
        raise InputError("--no-page and --output contradict each other; keep one")
    page = None if no_page else output or _free_page(files[0], overwrite)
    quiet_until_s = monotonic() + QUIET_S
    with progress_display("%") as show:

        def tell(doing: str, share: float) -> None:
            if share == 0 or (share < 1 and monotonic() > quiet_until_s):
                show(int(100 * share), 100, printable(doing))

        result = diagnose(
            files,
            healthy=healthy,
            healthy_until_s=healthy_until_s,
            config=config,
            command_limit=command_limit,
            command_file=command_file,
            healthy_command_file=healthy_command_file,
            output=page,
            overwrite=overwrite,
            progress=tell,
            time=time,
            command=command,
            speed=speed,
            wheel_column=wheel_column,
            time_unit=time_unit,
            command_unit=command_unit,
            speed_unit=speed_unit,
            rate_hz=rate_hz,
            command_clip=command_clip,
            sheet=sheet,
            variable=variable,
            rows_with=rows_with,
            separator=separator,
            decimal=decimal,
            date_order=date_order,
            encoding=encoding,
        )
    if as_json:
        print_json(result)
    else:
        print(printable(describe(result)))
    if page:
        print(printable(f"The plots are in {page}"), file=sys.stderr)


def _free_page(recording: Path, overwrite: bool) -> Path:
    """In the current folder, since recordings often lie where nothing should be written."""
    names = (Path(f"{recording.stem[:100]}-diagnosis{f'-{n}' if n > 1 else ''}.html") for n in count(1))
    return next(name for name in names if overwrite or not name.exists())
