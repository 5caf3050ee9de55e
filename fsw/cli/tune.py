import math
import sys
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

import typer

from fsw.cli._options import ConfigArgument, JsonOption, SetOption, print_json
from fsw.cli._parallel import SchedulerOption, WorkersOption
from hil_configs.errors import InputError

if TYPE_CHECKING:
    from fsw.ground.tune import Tuned

TUNE_VERSION = 1


def command(
    config: ConfigArgument,
    keys: Annotated[
        list[str] | None,
        typer.Option(
            "--key",
            metavar="KEY=LOW:HIGH",
            help="A numeric key to search. May be repeated. By default, the controller's main gains.",
        ),
    ] = None,
    scores: Annotated[
        list[str] | None,
        typer.Option(
            "--score",
            metavar="NAME[=WEIGHT]",
            help="What to minimise: mean_axis_error_deg (the default), settle_time_s, effort_nm2_s, ... or "
            "package.module:function. Several are added up.",
        ),
    ] = None,
    runs: Annotated[int, typer.Option(metavar="N", help="Average each score over N dispersed runs.")] = 0,
    sources: Annotated[int, typer.Option(metavar="N", help="The colony's food sources.")] = 10,
    cycles: Annotated[int, typer.Option(metavar="N", help="Each flies two candidates for each source.")] = 20,
    seed: Annotated[int, typer.Option(metavar="N", help="Decides the search, and the dispersed runs.")] = 0,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Search numeric keys with a bee colony for the lowest score, and print the TOML to paste."""
    from fsw.ground.terminal.progress import progress_display
    from fsw.ground.tune.keys import parse_range
    from fsw.ground.tune.search import DEFAULT_SCORE, tune
    from fsw.realtime.interrupts import Interrupted, Interrupts
    from hil_configs import load_config

    loaded, ranges = load_config(config, overrides or ()), dict(map(parse_range, keys or []))
    weights = dict(map(_parse_weight, scores or [DEFAULT_SCORE]))
    so_far: list[Tuned] = []
    try:
        with Interrupts(), progress_display("candidates") as show:

            def progress(tuned: "Tuned") -> None:
                so_far[:] = [tuned] if tuned.values else []
                show(tuned.candidates, tuned.planned, f"best {tuned.score:.5g}")

            colony = {"runs": runs, "sources": sources, "cycles": cycles, "seed": seed}
            tune(
                loaded,
                ranges,
                score=weights,
                workers=workers,
                scheduler=scheduler,
                progress=progress,
                **colony,
            )
    except Interrupted as signal:
        print(f"fsw: interrupted by {signal}", file=sys.stderr)
        raise typer.Exit(1) from None
    finally:  # a search that is cut short still hands over its best
        if so_far:
            _show(so_far[0], weights, as_json)


def _parse_weight(text: str) -> tuple[str, float]:
    name, equals, weight = text.partition("=")
    with suppress(ValueError):
        if not equals or math.isfinite(float(weight)):
            return name.strip(), float(weight or 1)
    raise InputError(f"--score {text}: write NAME, or NAME=WEIGHT with a number")


def _show(tuned: "Tuned", weights: dict[str, float], as_json: bool) -> None:
    before = tuned.score_before if math.isfinite(tuned.score_before) else None
    if as_json:
        figures = {key: value for key, value in vars(tuned).items() if key != "planned"}
        print_json({"version": TUNE_VERSION, **figures, "score_before": before})
        return
    name = " + ".join(name if weight == 1 else f"{weight:g} * {name}" for name, weight in weights.items())
    print(f"# {name}: {tuned.score:.5g}, from {'a failed run' if before is None else f'{before:.5g}'}")
    print(f"# The best of {tuned.candidates} candidates, of which {tuned.refused} were refused or failed.")
    if before is not None and before <= tuned.score:
        print("# The config as it stands is at least as good.")
    print(tuned.toml, end="")
