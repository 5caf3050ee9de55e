"""Sums of a signal over windows of many lengths, in constant time and memory.

For each quantity that accumulates (momentum, time, the terms of a model) a *level* holds how far it has
moved from its own running mean. The levels' time constants rise threefold. A *window* is the difference of
two levels: the quicker averages the noise of the latest samples, and the slower says how far back it looks.
Everything is linear, so the momentum in a window can be set against any model, after the fact.
"""

from typing import Annotated

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Floats, Record
from fsw.fdd.momentum.belief import MOST_PARAMETERS

LEVELS = 8
LENGTHS = (0.0, 1.0, 3.0, 9.0, 27.0, 81.0, 243.0, 729.0)  # each level's time constant, in shortest windows
# The narrow windows come first, and suit a wheel whose torque is uncertain. The wide ones suit white noise.
QUICK = (0, 1, 2, 3, 4, 5, 6, 0, 1, 2, 3, 4)
SLOW = (1, 2, 3, 4, 5, 6, 7, 3, 4, 5, 6, 7)
NARROW, WINDOWS = LEVELS - 1, len(QUICK)
SAME_STEP = 1e-6  # intervals that differ by a smaller share differ only by rounding

# What accumulates. The model's terms follow from TERMS on.
MOMENTUM = 0  # as measured, less what the stated model explains
TIME = 1
REST = 2  # time near zero speed
ACTIVITY = 3  # of the command: its distance from its recent mean
EFFORT = 4  # the command's size
CRAWL = 5  # how wrong a tachometer that times edges may be
DOUBT = 6  # torque that cannot be known at all
TERMS = 7
QUANTITIES = TERMS + MOST_PARAMETERS

PerWindow = Annotated[Floats, "f8", (WINDOWS,)]
PerLevel = Annotated[Floats, "f8", (LEVELS,)]


class Windows(Record):
    shortest_s: float
    used: int  # quantities
    samples: int  # since the last restart
    pending: Annotated[Floats, "f8", (QUANTITIES,)]  # since the last sample
    levels: Annotated[Floats, "f8", (QUANTITIES, LEVELS)]
    kept: PerLevel  # the share of each level that outlasted the last sample
    white_gain: (
        PerWindow  # the variance in each window, for samples whose noise is white with a variance of 1
    )
    step_s: float  # for which those two hold; 0 until the levels have filled


@kernel
def restart(windows: Windows) -> None:
    windows.samples, windows.step_s = 0, 0.0
    for j in range(windows.used):
        windows.pending[j] = 0.0
        for level in range(LEVELS):
            windows.levels[j, level] = 0.0


@kernel
def _find_shares(windows: Windows, step_s: float) -> None:
    """Until a level has filled, its running mean is the plain mean."""
    most = windows.samples / (windows.samples + 1)
    for level in range(LEVELS):
        length_s = LENGTHS[level] * windows.shortest_s
        windows.kept[level] = min(most, length_s / (length_s + step_s))
    for window in range(WINDOWS):
        quick, slow = 1 - windows.kept[QUICK[window]], 1 - windows.kept[SLOW[window]]
        shared = 2 * quick * slow / (quick + slow - quick * slow)
        windows.white_gain[window] = quick / (2 - quick) + slow / (2 - slow) - shared
    windows.step_s = step_s if windows.kept[LEVELS - 1] < most else 0.0


@kernel
def add_sample(windows: Windows) -> None:
    windows.samples += 1
    if not abs(windows.pending[TIME] - windows.step_s) < SAME_STEP * windows.step_s:
        _find_shares(windows, windows.pending[TIME])
    for j in range(windows.used):
        gained = windows.pending[j]
        windows.pending[j] = 0.0
        for level in range(LEVELS):
            # Adding and taking away a tiny number flushes what fades, before it turns subnormal and slow.
            windows.levels[j, level] = (
                (windows.levels[j, level] + gained) * windows.kept[level] + 1e-100 - 1e-100
            )


@kernel
def within(windows: Windows, j: int, window: int) -> float:
    return windows.levels[j, SLOW[window]] - windows.levels[j, QUICK[window]]


@kernel
def length_s(windows: Windows, window: int) -> float:
    """How far back a window looks, once it has filled."""
    return LENGTHS[SLOW[window]] * windows.shortest_s


@kernel
def filled_share(windows: Windows, window: int) -> float:
    full_s = (LENGTHS[SLOW[window]] - LENGTHS[QUICK[window]]) * windows.shortest_s
    return within(windows, TIME, window) / full_s
