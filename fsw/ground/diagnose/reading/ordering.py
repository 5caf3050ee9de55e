"""Makes time rise strictly: stray, late and repeated stamps, clocks that restart, and files written newest first."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from fsw.ground.diagnose.reading.spool import BLOCK_ROWS, COMMAND, SPEED, TIME, Floats, Spool
from hil_configs.errors import InputError

LONG_STEP_PERCENTILE = 95  # not the median, since rows that come over USB are stamped in bursts
GAP_STEPS = 10  # a step this many times a long one is a gap: what was commanded in it is not known
MOST_DISORDER_SHARE = 0.2  # of the rows; more means that they are sorted by something else
MOST_CLASH_SHARE = 0.3  # of the rows; more means a coarse clock, or several wheels taking turns
TIME_DECIMALS = 6  # a date in seconds is good to 0.2 µs, and stamps that should be equal must be


@dataclass
class Ordered:
    rows: Spool = field(default_factory=Spool)
    breaks_s: list[float] = field(default_factory=list)  # the first moment after each gap or restart
    restarts: int = 0
    notes: list[str] = field(default_factory=list)


def put_in_order(raw: Spool, where: str) -> Ordered:
    ordered = Ordered()
    steps_s = np.diff(raw.read(0, BLOCK_ROWS)[:, TIME])
    if (steps_s < 0).sum() > (steps_s > 0).sum():
        raw, steps_s = raw.reversed(), -steps_s
        ordered.notes.append("Its newest row is first, so it is read from the end.")
    forward_s = steps_s[steps_s > 0]
    step_s = float(np.percentile(forward_s, LONG_STEP_PERCENTILE, method="lower")) if len(forward_s) else 0.0
    sorter = _Sorter(ordered, step_s)
    for rows in _without_strays(raw, GAP_STEPS * step_s):
        sorter.add(rows)
    ordered.rows.append(sorter.last_row)
    left_out = raw.row_count - sorter.kept
    if sorter.clashes > MOST_CLASH_SHARE * raw.row_count:
        first_s, last_s = ordered.rows.span_s
        rate = f" (about {raw.row_count / (last_s - first_s + step_s):.3g})" if step_s else ""
        raise InputError(
            f"{where}: {sorter.clashes:,} of {raw.row_count:,} rows repeat the time of the row before, with another "
            f"speed. If the clock is too coarse, give --rate-hz{rate} and no --time; "
            "if rows take turns among wheels, give --wheel-column"
        )
    if left_out + ordered.restarts > max(MOST_DISORDER_SHARE * raw.row_count, 2):
        raise InputError(f"{where}: its rows are not in order of time; sort them, or choose another --time")
    counts = {
        "Rows left out because their time is out of order": left_out,
        "Rows joined with the one before because they have its time": sorter.kept - ordered.rows.row_count,
        "Times that the clock starts anew, after which time is counted on": ordered.restarts,
        f"Gaps of over {GAP_STEPS * step_s:.3g} s": len(ordered.breaks_s) - ordered.restarts,
    }
    ordered.notes += [f"{what}: {count:,}." for what, count in counts.items() if count]
    return ordered


def _without_strays(raw: Spool, gap_s: float) -> Iterator[Floats]:
    """A stray's neighbours agree with each other, and not with it. A cut line often leaves one."""
    for start in range(0, raw.row_count, BLOCK_ROWS):
        before = min(start, 1)
        rows = raw.read(start - before, start + BLOCK_ROWS + 1)
        time_s = rows[:, TIME]
        earlier_s, own_s, later_s = time_s[:-2], time_s[1:-1], time_s[2:]
        is_stray = np.zeros(len(rows), bool)
        is_stray[1:-1] = (earlier_s <= later_s) & ((own_s < earlier_s) | (own_s > later_s))
        # At an end there is one neighbour. A lone command there is sound: some logs only write changes.
        for end, neighbour in ((0, 1), (-1, -2)) if len(rows) > 2 else ():
            is_far = abs(time_s[end] - time_s[neighbour]) > gap_s and not is_stray[neighbour]
            is_stray[end] = is_far and np.isfinite(rows[end, SPEED])
        own = slice(before, before + BLOCK_ROWS)
        yield rows[own][~is_stray[own]]


class _Sorter:
    def __init__(self, ordered: Ordered, step_s: float) -> None:
        self.kept = self.clashes = 0
        self.last_row = np.empty((0, 3))  # held back, since the next block may have more of its moment
        self._ordered, self._step_s = ordered, step_s
        self._last_stamp_s: float | None = None
        self._shift_s = 0.0

    def add(self, rows: Floats) -> None:
        if not len(rows):
            return
        gap_s = GAP_STEPS * self._step_s
        stamps_s = rows[:, TIME].copy()
        steps_s = np.diff(stamps_s, prepend=stamps_s[0] if self._last_stamp_s is None else self._last_stamp_s)
        is_restart = steps_s < -gap_s
        shifts_s = self._shift_s + np.cumsum(np.where(is_restart, self._step_s - steps_s, 0.0))
        self._last_stamp_s, self._shift_s = stamps_s[-1], shifts_s[-1]
        rows[:, TIME] = np.round(stamps_s + shifts_s, TIME_DECIMALS)
        self._ordered.restarts += int(is_restart.sum())
        self._ordered.breaks_s += rows[is_restart | (steps_s > gap_s), TIME].tolist()

        rows = np.concatenate([self.last_row, rows])
        rows = rows[rows[:, TIME] >= np.maximum.accumulate(rows[:, TIME])]
        self.kept += len(rows) - len(self.last_row)
        self.clashes += int(((np.diff(rows[:, TIME]) == 0) & (np.abs(np.diff(rows[:, SPEED])) > 0)).sum())
        rows = one_row_a_moment(rows)
        self._ordered.rows.append(rows[:-1])
        self.last_row = rows[-1:]


def last_known(values: Floats) -> np.ndarray:
    """For each entry, the index of the latest that is a number, or -1."""
    return np.maximum.accumulate(np.where(np.isnan(values), -1, np.arange(len(values))))


def one_row_a_moment(rows: Floats) -> Floats:
    """Of rows with the same time, the last command and the last speed count."""
    ends = np.flatnonzero(np.diff(rows[:, TIME], append=np.inf))
    if len(ends) == len(rows):
        return rows
    joined = rows[ends]
    for signal in (COMMAND, SPEED):
        latest = last_known(rows[:, signal])[ends]
        joined[:, signal] = np.where(latest > np.append(-1, ends[:-1]), rows[latest, signal], np.nan)
    return joined


def merged(commands: Spool, speeds: Spool, until_s: float) -> Spool:
    """The rows of two ordered spools in one."""
    result = Spool()
    sources = [commands.blocks(), speeds.blocks()]
    nothing = np.empty((0, 3))
    waiting = [nothing, nothing]
    while True:
        waiting = [
            rows if len(rows) else next(more, nothing) for rows, more in zip(waiting, sources, strict=True)
        ]
        ends_s = [rows[-1, TIME] for rows in waiting if len(rows)]
        if not ends_s:
            return result
        due = np.concatenate([rows[rows[:, TIME] <= min(ends_s)] for rows in waiting])
        waiting = [rows[rows[:, TIME] > min(ends_s)] for rows in waiting]
        due = one_row_a_moment(due[np.argsort(due[:, TIME], kind="stable")])
        result.append(due[due[:, TIME] <= until_s])
