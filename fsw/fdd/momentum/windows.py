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


@kernel
def restart(windows: Windows) -> None:
    windows.samples = 0
    for j in range(windows.used):
        windows.pending[j] = 0.0
        for level in range(LEVELS):
            windows.levels[j, level] = 0.0


@kernel
def add_sample(windows: Windows) -> None:
    """Until a level has filled, its running mean is the plain mean."""
    windows.samples += 1
    step_s, most = windows.pending[TIME], windows.samples / (windows.samples + 1)
    for level in range(LEVELS):
        length_s = LENGTHS[level] * windows.shortest_s
        windows.kept[level] = min(most, length_s / (length_s + step_s))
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


@kernel
def white_gain(windows: Windows, window: int) -> float:
    """The variance in a window, for samples whose noise is white with a variance of 1."""
    quick, slow = 1 - windows.kept[QUICK[window]], 1 - windows.kept[SLOW[window]]
    return quick / (2 - quick) + slow / (2 - slow) - 2 * quick * slow / (quick + slow - quick * slow)
