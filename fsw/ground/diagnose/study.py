"""A whole diagnosis, from the names of files to the result."""

import os
from collections.abc import Iterable
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fsw.ground.diagnose.plan import legs_by_wheel, plan_parts
from fsw.ground.diagnose.reading import Progress, ReadOptions, no_progress, open_sources, read_source
from fsw.ground.diagnose.reading.options import check_positive
from fsw.ground.terminal.output import check_output
from hil_configs.errors import InputError

if TYPE_CHECKING:
    from hil_configs.schema.config import Config

File = str | os.PathLike[str]
Files = File | Iterable[File]


def diagnose(
    files: Files,
    *more_files: File,
    healthy: Files | None = None,
    healthy_until_s: float | None = None,
    command_limit: float | None = None,
    config: "str | Path | Config | None" = None,
    command_file: Files | None = None,
    healthy_command_file: Files | None = None,
    output: File | None = None,
    overwrite: bool = False,
    progress: Progress = no_progress,
    **reading: Any,
) -> dict[str, Any]:
    """What `fsw diagnose --json` prints. Each of its options is a keyword; `reading` takes those of `ReadOptions`.

    A page is written only if `output` names one. `progress` is told what is being done, and the share of it that is.
    Raises InputError.
    """
    options = _read_options(reading)
    check_positive("--command-limit", command_limit)
    check_positive("--healthy-until-s", healthy_until_s)
    paths = [
        _paths(some) for some in ([*_paths(files), *more_files], command_file, healthy, healthy_command_file)
    ]
    if not paths[0]:
        raise InputError("no recording is given; name at least one file")
    if output is not None:
        check_output(Path(output), overwrite, [path for some in paths for path in some])
    sources = open_sources(paths[0], paths[1], options), open_sources(paths[2], paths[3], options)

    # These bring Numba and the schema, which a mistake in a file should not have to wait for.
    from fsw.ground.diagnose.known import known_in
    from fsw.ground.diagnose.result import result_of
    from fsw.ground.diagnose.wheel import examine

    known = None if config is None else known_in(config)
    tested, learned = ([read_source(source, options, progress) for source in some] for some in sources)
    parts, notes = plan_parts(tested, learned, healthy_until_s)
    wheels, unit_notes = legs_by_wheel(parts)
    notes += unit_notes
    if known is None and (logged := tested[0].config):
        known = known_in(logged)
        notes.append(f"Known figures are those of the config in {tested[0].file}.")
    progress("starting the detector, which is compiled once after each installation", 0.0)
    findings = []
    for legs in wheels:
        series = legs[0].series
        notes += known.notes_on(series) if known else []
        playing = partial(progress, f"judging {series.device}")
        findings.append(examine(legs, command_limit, known, output is not None, playing))
    if all(finding.trouble for finding in findings):
        names = ", ".join(part.recording.file for part in parts if part.healthy_until_s)
        troubles = "; ".join(f"{finding.series.device}: {finding.trouble}" for finding in findings)
        picks = "; ".join(f"the {role} is {words}" for role, words in findings[0].series.source.items())
        raise InputError(" ".join([f"{names}: nothing can be learned. {troubles}. Here {picks}.", *notes]))
    result = result_of(parts, findings, notes)
    if output is not None:
        from fsw.ground.diagnose.page import write_diagnosis

        write_diagnosis(Path(output), result, findings, overwrite)
    return result


def _paths(files: Files | None) -> list[Path]:
    return [Path(file) for file in ([files] if isinstance(files, str | os.PathLike) else files or ())]


def _read_options(given: dict[str, Any]) -> ReadOptions:
    names = [option.name for option in fields(ReadOptions)]
    for keyword in given.keys() - names:
        raise TypeError(f"diagnose() has no keyword {keyword!r}; those for reading are {', '.join(names)}")
    return ReadOptions(**given)
