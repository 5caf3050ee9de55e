"""Flies the runs that a campaign's folder does not hold yet."""

import hashlib
import json
import math
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import Any

from fsw.ground.campaign import store
from fsw.ground.campaign.columns import Row, full_row
from fsw.ground.campaign.dispersions import Overrides, draw_run, first_fault
from fsw.ground.campaign.store import Results, load_results
from fsw.ground.plain import slug
from fsw.ground.runner import Failure, Runner, hung_after_s
from hil_configs.errors import ConfigError, InputError
from hil_configs.loader import config_tables, make_config
from hil_configs.schema.config import Config

MAX_RUNS = 1_000_000
FLY = "fsw.ground.campaign.row:fly_row"


def run_campaign(
    config: Config,
    runs: int,
    *,
    seed: int = 0,
    folder: Path | str | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[Results], None] = lambda results: None,
) -> Results:
    """Do what `fsw campaign` does. `progress` is called with the rows so far, at the start and after each run.

    A folder that holds this campaign is resumed, or extended to `runs`.
    """
    _check(config, runs, seed)
    results = _earlier(
        Path(folder) if folder else _default_folder(config, seed, runs), config, seed, overwrite
    )
    results.runs = max(runs, results.runs)
    missing = sorted(set(range(1, results.runs + 1)) - {row["run"] for row in results.rows})
    tables = config_tables(config)

    with Runner(workers, scheduler, hung_after_s(config)) as runner:
        progress(results)
        # One tick finds bad gains before anything is written, and compiles once for all the local workers.
        one_tick = draw_run(config, seed, 1) | {"loop.duration_s": config.loop.period_s}
        trial = runner.call(FLY, tables=tables, overrides=one_tick | _harmless_fault()) if missing else None
        if isinstance(trial, Failure) and trial.bad_input:
            raise ConfigError(trial.reason)
        _claim(results)
        try:
            calls = ({"tables": tables, "overrides": draw_run(config, seed, run)} for run in missing)
            for position, flown in runner.each(FLY, calls):
                row = _row(config, missing[position], draw_run(config, seed, missing[position]), flown)
                store.append_row(results, row)
                results.rows.append(row)
                progress(results)
        finally:
            results = load_results(results.folder)
            store.write_table_and_report(results)
    return results


def _harmless_fault() -> Overrides:
    """So that the kernels which follow a fault compile too."""
    return {"plant.faults": [{"kind": "tach_spike", "wheel": 1, "at_s": 0, "speed_rpm": 0}]}


def _check(config: Config, runs: int, seed: int) -> None:
    if not 1 <= runs <= MAX_RUNS:
        raise InputError(f"--runs {runs}: choose from 1 to {MAX_RUNS:,}")
    if not 0 <= seed < 1 << 63:
        raise InputError(f"--seed {seed}: choose a whole number from 0 to 2^63 - 1")
    campaign, duration_s = config.campaign, config.loop.duration_s
    if campaign.fault_at_s and campaign.fault_at_s[1] >= duration_s:
        raise ConfigError(f"campaign.fault_at_s: must end before the run does, at {duration_s:g} s")
    first_run = draw_run(config, seed, 1)
    make_config(config, first_run, "campaign")
    for key, ends in campaign.uniform.items():
        for value in ends:
            make_config(config, first_run | {key: value}, "campaign.uniform")


def _default_folder(config: Config, seed: int, runs: int) -> Path:
    """The same command finds its unfinished campaign again. A finished one is never taken for new results."""
    digest = hashlib.sha256(json.dumps([config_tables(config), seed, runs]).encode()).hexdigest()[:6]
    stem = f"{slug(config.name)}-campaign-{digest}"
    folders = (Path("runs", stem if number == 1 else f"{stem}-{number}") for number in count(1))
    return next(folder for folder in folders if not folder.exists() or _unfinished(folder))


def _unfinished(folder: Path) -> bool:
    try:
        results = load_results(folder)
    except InputError:
        return False
    return len(results.rows) < results.runs


def _earlier(folder: Path, config: Config, seed: int, overwrite: bool) -> Results:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file, and a campaign's results are a folder; choose another name")
    if overwrite or not any((folder / name).exists() for name in store.FILES):
        return Results(folder, config, seed, 0, [])
    earlier = load_results(folder) if store.is_campaign(folder) else None
    if earlier is None or (earlier.config, earlier.seed) != (config, seed):
        raise InputError(
            f"{folder}: holds results of another config or seed; choose another folder, or add --overwrite"
        )
    return earlier


def _claim(results: Results) -> None:
    try:
        results.folder.mkdir(parents=True, exist_ok=True)
        if not results.rows:
            (results.folder / store.ROWS).write_bytes(b"")
        store.write_header(results)
    except OSError as error:
        raise InputError(
            f"{results.folder}: cannot be written ({error.strerror}); use --out FOLDER"
        ) from None


def _row(config: Config, run: int, overrides: Overrides, flown: Any) -> Row:
    if isinstance(flown, Failure):
        flown = {"outcome": "crashed", "reason": flown.reason}
    try:
        fault = first_fault(make_config(config, overrides))
    except ConfigError:  # a draw that cannot be flown, as the run's `reason` says
        fault = None
    if fault:
        flown["fault_kind"], flown["fault_device"], flown["fault_at_s"] = fault.kind, fault.device, fault.at_s
        flown["fault_size"] = math.hypot(*fault.size) if isinstance(fault.size, tuple) else fault.size
    return full_row(run=run, overrides=overrides, **flown)
