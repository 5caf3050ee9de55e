"""One wheel: its figures are fitted to its healthy rows, and then all its rows are played to the detector."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from fsw.ground.diagnose.fit import fit_figures
from fsw.ground.diagnose.known import Known
from fsw.ground.diagnose.plan import Leg, Part
from fsw.ground.diagnose.playback import Playback
from fsw.ground.diagnose.reading import Chunk, Series
from fsw.ground.diagnose.sketch import Sketch
from hil_configs.errors import InputError

MOST_FITTED_ROWS = 100_000  # the fit needs over 2 kB for each, and more would tell no more
PIECE_ROWS = 10_000  # of a longer recording, pieces of this length are fitted: several seconds at any rate


@dataclass
class Finding:
    series: Series  # any of the wheel's, for its name and units
    figures: dict[str, float] | None = None
    stated: list[str] = field(default_factory=list)  # the figures that were given, not fitted
    trouble: str | None = None  # why it could not be judged
    smallest_fault_share: float | None = None
    judged_share: float = 0.0
    alarms: list[tuple[Part, dict[str, Any]]] = field(default_factory=list)
    sketches: dict[Part, Sketch] = field(default_factory=dict)


def examine(
    legs: Sequence[Leg],
    command_limit: float | None,
    known: Known | None,
    sketching: bool,
    progress: Callable[[float], None],
) -> Finding:
    finding = Finding(legs[0].series)
    stated = known.figures_of(finding.series) if known else {}
    if command_limit is not None:
        stated["command_limit"] = command_limit
    stretches, largest_command = _rows_to_fit(legs)
    try:
        limit = stated.get("command_limit", largest_command)
        if not stretches or not limit:
            raise InputError("its command is zero in all the healthy rows; give some in which it is driven")
        figures = fit_figures(stretches, limit, stated)
    except InputError as error:
        finding.trouble = str(error)
        return finding
    finding.figures, finding.stated = asdict(figures), list(stated)
    playback = Playback(figures, known.fdd if known else None)
    row_count, played = sum(leg.series.rows.row_count for leg in legs), 0
    parts: list[Part] = []  # that of each alarm
    for part, series in legs:
        if sketching and part.is_tested:
            finding.sketches[part] = Sketch(part.recording.duration_s)
        for number, (chunk, is_healthy) in enumerate(_split(series.chunks(), part.healthy_until_s)):
            if not chunk.follows_on:
                playback.begin(another_file=number == 0)
            trace = playback.play(chunk.time_s, chunk.command, chunk.speed, is_healthy)
            parts += [part] * (len(playback.alarms) - len(parts))
            if sketch := finding.sketches.get(part):
                sketch.add(chunk, trace.unexplained, np.where(trace.judged, trace.threshold, np.nan))
            played += len(chunk.time_s)
            progress(played / row_count)
    finding.alarms = list(zip(parts, playback.alarms, strict=True))
    finding.smallest_fault_share, finding.judged_share = playback.smallest_fault_share, playback.judged_share
    return finding


def _split(chunks: Iterator[Chunk], healthy_until_s: float) -> Iterator[tuple[Chunk, bool]]:
    for chunk in chunks:
        cut = int(np.searchsorted(chunk.time_s, healthy_until_s))
        if cut > 0:
            yield Chunk(chunk.time_s[:cut], chunk.command[:cut], chunk.speed[:cut], chunk.follows_on), True
        if cut < len(chunk.time_s):
            follows_on = chunk.follows_on or cut > 0
            yield Chunk(chunk.time_s[cut:], chunk.command[cut:], chunk.speed[cut:], follows_on), False


def _rows_to_fit(legs: Sequence[Leg]) -> tuple[list[Any], float]:
    """Stretches of (time, command, speed), and the largest healthy command.

    Of a long recording they are pieces spread evenly, and its liveliest one, since a wheel may rest for most of a day.
    """

    def healthy_chunks() -> Iterator[Chunk]:
        for part, series in legs:
            for time_s, command, speed, follows_on in series.chunks(part.healthy_until_s):
                for start in range(0, len(time_s), PIECE_ROWS):
                    rows = slice(start, start + PIECE_ROWS)
                    yield Chunk(time_s[rows], command[rows], speed[rows], follows_on or start > 0)

    survey = [
        (len(chunk.time_s), chunk.command.std(), np.abs(chunk.command).max()) for chunk in healthy_chunks()
    ]
    if not survey:
        return [], 0.0
    row_counts, scatters, peaks = np.array(survey).T
    stride = math.ceil(row_counts.sum() / MOST_FITTED_ROWS)
    runs: list[list[Chunk]] = []
    for index, chunk in enumerate(healthy_chunks()):
        if index % stride == scatters.argmax() % stride:
            if stride > 1 or not chunk.follows_on:
                runs.append([])
            runs[-1].append(chunk)
    stretches = [tuple(np.concatenate(column) for column in list(zip(*run, strict=True))[:3]) for run in runs]
    return stretches, float(peaks.max())
