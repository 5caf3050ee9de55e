import sys
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fsw.cli._options import JsonOption, SetOption, print_json
from fsw.cli._parallel import SchedulerOption, WorkersOption
from hil_configs.errors import InputError

if TYPE_CHECKING:
    from fsw.ground.campaign import Results
    from hil_configs import Config

DEFAULT_RUNS = 100


def command(
    config: Annotated[
        str,
        typer.Argument(
            metavar="CONFIG",
            help="A TOML file, a shipped one's name, or the folder of a campaign to go on with.",
        ),
    ],
    runs: Annotated[
        int | None, typer.Option(metavar="N", help=f"How many runs; {DEFAULT_RUNS} by default.")
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Decides every draw; 0 by default.")] = None,
    healthy: Annotated[bool, typer.Option("--healthy", help="No faults: count false alarms.")] = False,
    compare: Annotated[
        bool, typer.Option("--compare", help="Fly each run again with no detector, to measure harm.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Where the results go; by default under runs/.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Start afresh, replacing the results in the folder.")
    ] = False,
    repeat: Annotated[
        int | None, typer.Option(metavar="RUN", help="Fly this one run alone, with a log.")
    ] = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fly many dispersed runs, and report diagnosis and pointing with confidence intervals."""
    from fsw.ground.campaign import load_results, run_campaign
    from fsw.ground.campaign.store import is_campaign
    from fsw.ground.campaign.text import describe
    from fsw.ground.terminal.progress import progress_display
    from fsw.realtime.interrupts import Interrupted, Interrupts
    from hil_configs import load_config, make_config

    earlier = load_results(config) if is_campaign(Path(config)) else None
    changes = [
        *(overrides or []),
        *["campaign.healthy_share=1"] * healthy,
        *["campaign.compare=true"] * compare,
    ]
    loaded = make_config(earlier.config, changes, config) if earlier else load_config(config, changes)
    seed = seed if seed is not None else earlier.seed if earlier else 0
    runs = runs if runs is not None else earlier.runs if earlier else DEFAULT_RUNS
    if repeat is not None:
        _repeat(loaded, seed, repeat, overrides or [], as_json)
        return

    begun: list[Results] = []
    try:
        with Interrupts(), progress_display("runs") as show:

            def progress(so_far: "Results") -> None:
                begun[:] = [so_far]
                show(len(so_far.rows), so_far.runs, f"into {so_far.folder}")

            results = run_campaign(
                loaded,
                runs,
                seed=seed,
                folder=out or (earlier.folder if earlier else None),
                overwrite=overwrite,
                workers=workers,
                scheduler=scheduler,
                progress=progress,
            )
    except Interrupted as signal:
        resume = f"; resume with: fsw campaign {begun[0].quoted_folder}" if begun and begun[0].rows else ""
        print(f"fsw: interrupted by {signal}{resume}", file=sys.stderr)
        raise typer.Exit(1) from None

    if as_json:
        print_json({**results.report, "seed": seed, "folder": str(results.folder)})
    else:
        print(describe(results))
    if failed := sum(row["outcome"] not in ("ok", "safe_mode") for row in results.rows):
        print(f"fsw: {failed} of {results.runs} runs failed or missed their [expect]", file=sys.stderr)
        raise typer.Exit(1)


def _repeat(config: "Config", seed: int, run: int, overrides: list[str], as_json: bool) -> None:
    from fsw.ground.campaign.dispersions import draw_run
    from fsw.ground.session import fly
    from fsw.ground.terminal.screen import Screen, describe
    from hil_configs import make_config

    if run < 1 or seed < 0:
        raise InputError("--repeat counts runs from 1, and --seed starts at 0")
    # --set comes last, so that it can change what was drawn too.
    drawn = make_config(config, draw_run(config, seed, run) | {"name": f"{config.name}-run{run}"})
    with redirect_stdout(sys.stderr if as_json else sys.stdout):
        for fault in drawn.plant.faults:
            print(f"True fault: {fault.model_dump(exclude_defaults=True)}")
        watchers = [partial(Screen, stream=sys.stdout)]
        summary = fly(make_config(drawn, overrides), in_process=True, log=True, watchers=watchers)
    if as_json:
        print_json(summary)
    else:
        print(f"\n{describe(summary)}")
    raise typer.Exit(0 if summary["outcome"] == "ok" else 1)
