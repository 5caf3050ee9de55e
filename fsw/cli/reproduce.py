import sys
from pathlib import Path
from typing import Annotated

import typer

from fsw.cli._options import JsonOption, OverwriteOption, print_json
from hil_configs.errors import InputError


def command(
    paper: Annotated[
        str | None,
        typer.Argument(
            metavar="[PAPER]", help="zhang-2014, zhang-2018, moradi-2017 or song-2014; by default all."
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Where to draw the time histories; by default under runs/."),
    ] = None,
    no_page: Annotated[bool, typer.Option("--no-page", help="Draw nothing.")] = False,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
    every_row: Annotated[
        bool,
        typer.Option(
            "--all", help="With --json, include the rows with no target, some of which do not reproduce."
        ),
    ] = False,
) -> None:
    """Fly the papers' scenarios, and say which of their results reproduce and which do not."""
    from fsw.ground.reproduce import PAPERS, find_paper, new_page_path, reproduce
    from fsw.ground.reproduce.page import write_reproductions
    from fsw.ground.reproduce.results import as_text
    from fsw.ground.terminal.output import check_output

    if out and no_page:
        raise InputError("--out and --no-page contradict each other; keep one")
    papers = PAPERS if paper is None else [find_paper(paper)]
    if out:
        check_output(out, overwrite)

    results, notes = {}, sys.stderr if as_json else sys.stdout
    for name in papers:
        print(
            f"Flying {name}, which may take a minute or two ...",
            file=sys.stderr,
            flush=True,
        )
        results[name] = result = reproduce(name)
        if not as_json:
            print(f"\n{name}: {result.citation}\n\n{as_text(result.rows)}\n", flush=True)
    rows = [row for result in results.values() for row in result.rows]
    if as_json:
        listed = [row.as_json(name) for name, result in results.items() for row in result.rows]
        print_json([row for row in listed if every_row or row["target"]])
    for name, result in results.items():
        print(name, *result.findings(), sep="\n  ", file=notes)
    if not no_page:
        path = out or new_page_path()
        write_reproductions(path, results, overwrite)
        print(f"The time histories are in {path}", file=notes)
    raise typer.Exit(int(any(row.met is False for row in rows)))
