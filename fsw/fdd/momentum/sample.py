"""The first link: is a speed sample fresh, is it wild, and is the tachometer alive at all?"""

import math
from enum import IntEnum

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Record
from fsw.fdd.momentum.settings import Figures

EQUAL = 1e-7  # of the top speed: readings this close are one reading, with floating-point noise on it
GAP_INTERVALS = 3.5
SLOWEST_REFRESH_S = 0.25  # of a speed register that is polled faster, unless the config says more
REFRESH_CREEP = 1.05  # for each new reading, so that one quick one is forgotten
ROUNDING = 0.4  # of a step: one sigma of a count that may be out at both of its ends
COARSEST_STEP = 0.008  # of the top speed: a count of two dozen edges, ten times a second, has half of this
STEP_MEMORY_S = 60.0  # so that one glitch does not dull a fine tachometer for good
WILD_SIGMAS = 6.0  # of one sample's noise; the difference of two has 1.4
CHANCE = math.log(1e-15)  # a run of equal readings that is less likely than this is no accident
MOST_ALIKE = 0.75  # if two sound readings are equal more often than this, repeats prove nothing
MOST_LINGERING = 0.15  # a count that often repeats may also lock on one value, at the right speed
LIVELY_CHANGES = 10  # before the tachometer's habits count as known
NEAR_REST = 0.015  # of the top speed: many tachometers hold their reading below this
WEIGHT, SLOW_WEIGHT = 0.1, 0.01  # of each reading, in the running means
OUTLYING = 10  # times the usual: no one reading counts for more
MISSED = 1.5  # intervals: at least one refresh has been missed
HELD_REFRESHES = 2.2  # an equal reading that lasts longer is a new one
HOLD_FADING = 0.98  # for each new reading
FROZEN_HOLDS = 6.5  # times the longest recent hold
BORNE_OUT_RATIO = 4  # a surprise that is this much larger than the wild one before it is another spike
SAME_SIZE = 0.2  # two jumps that differ by less than this share are one count
FLICKER_MEMORY_S, FIRST_CHANGES = 20.0, 30  # for a second flicker; among the first changes, one is enough
LEAST_ALIKE = 1e-3  # the chance of two equal readings is never taken to be smaller


class Sample(IntEnum):
    NONE = 0  # nothing has arrived
    HELD = 1  # a register that has not been refreshed, under a new stamp
    FRESH = 2
    AFTER_GAP = 3  # nothing can be said of the motor across it


class Tachometer(Record):
    stamp_s: float
    reading_rad_s: float
    usual_interval_s: float
    quiet_s: float  # with power, and with no sample

    changed_s: float  # when the reading last differed from the one before
    changes: int
    repeats: int
    repeated: int  # ever
    refresh_s: float  # how soon one new reading can follow another
    slowest_refresh_s: float
    longest_hold_s: float  # between recent changes
    lingering_share: float  # of the readings, which outlasted a refresh
    last_step_rad_s: float
    finest_step_rad_s: float  # no resolution, stated or not, is coarser than this
    jitter_rad_s: float  # the mean difference between successive steps

    unfelt_step_rad_s: float  # of a count that is filtered or noisy, so that no two readings are equal
    flicker_rad_s: float  # the last wild jump that came straight back
    flickered_s: float

    wild: int  # samples left out, in a row
    wild_nms: float  # the last of them


def begin_tachometer(tachometer: Tachometer, period_s: float, stated_refresh_s: float) -> None:
    tachometer.stamp_s = tachometer.changed_s = -math.inf
    tachometer.reading_rad_s = tachometer.finest_step_rad_s = math.inf
    tachometer.usual_interval_s = max(period_s, stated_refresh_s)
    tachometer.refresh_s = tachometer.slowest_refresh_s = max(SLOWEST_REFRESH_S, stated_refresh_s)


@kernel
def _note_flicker(figures: Figures, tachometer: Tachometer, step_rad_s: float) -> None:
    """A count flickers between two values. If the rarer were left out as wild, the reading would seem to stand."""
    size_rad_s = abs(step_rad_s)
    came_back = abs(step_rad_s + tachometer.last_step_rad_s) < SAME_SIZE * size_rad_s
    if tachometer.wild and came_back and size_rad_s < COARSEST_STEP * figures.top_speed_rad_s:
        again = abs(size_rad_s - tachometer.flicker_rad_s) < SAME_SIZE * size_rad_s
        again &= tachometer.stamp_s - tachometer.flickered_s < FLICKER_MEMORY_S
        if again or tachometer.changes < FIRST_CHANGES:
            tachometer.unfelt_step_rad_s = max(tachometer.unfelt_step_rad_s, size_rad_s)
        tachometer.flicker_rad_s, tachometer.flickered_s = size_rad_s, tachometer.stamp_s


@kernel
def _note_change(tachometer: Tachometer, stamp_s: float, step_rad_s: float, equal_rad_s: float) -> None:
    if math.isfinite(step_rad_s):
        held_s = stamp_s - tachometer.changed_s
        tachometer.changes += 1
        if tachometer.changes > 1:  # the first reading may have been old already
            tachometer.refresh_s = min(
                held_s, REFRESH_CREEP * tachometer.refresh_s, tachometer.slowest_refresh_s
            )
        lingered = held_s > MISSED * max(tachometer.refresh_s, tachometer.usual_interval_s)
        tachometer.lingering_share += max(SLOW_WEIGHT, 1 / tachometer.changes) * (
            lingered - tachometer.lingering_share
        )
        tachometer.longest_hold_s = max(held_s, HOLD_FADING * tachometer.longest_hold_s)
        # In a slow loop every step may be large. Those of a coarse reading still differ by whole counts.
        jitter_rad_s = abs(step_rad_s - tachometer.last_step_rad_s)
        finest_rad_s = min(abs(step_rad_s), jitter_rad_s if jitter_rad_s > 4 * equal_rad_s else math.inf)
        finest_rad_s = tachometer.finest_step_rad_s = min(tachometer.finest_step_rad_s, finest_rad_s)
        jitter_rad_s = min(jitter_rad_s, OUTLYING * finest_rad_s)
        tachometer.jitter_rad_s += WEIGHT * (jitter_rad_s - tachometer.jitter_rad_s)
        tachometer.last_step_rad_s = step_rad_s
    tachometer.changed_s, tachometer.repeats = stamp_s, 0


@kernel
def take_reading(figures: Figures, tachometer: Tachometer, stamp_s: float, reading_rad_s: float) -> int:
    """Returns a Sample."""
    if not (stamp_s > tachometer.stamp_s and math.isfinite(reading_rad_s)):
        return Sample.NONE.value
    interval_s, usual_s = stamp_s - tachometer.stamp_s, tachometer.usual_interval_s
    if math.isfinite(interval_s):
        weight = max(WEIGHT, 1 / (tachometer.changes + tachometer.repeats + 2))
        tachometer.usual_interval_s += weight * (min(interval_s, OUTLYING * usual_s) - usual_s)
        tachometer.unfelt_step_rad_s *= max(0.0, 1 - interval_s / STEP_MEMORY_S)
    step_rad_s = reading_rad_s - tachometer.reading_rad_s
    tachometer.stamp_s, tachometer.reading_rad_s, tachometer.quiet_s = stamp_s, reading_rad_s, 0.0
    equal_rad_s = EQUAL * figures.top_speed_rad_s
    if abs(step_rad_s) > equal_rad_s:
        _note_flicker(figures, tachometer, step_rad_s)
        _note_change(tachometer, stamp_s, step_rad_s, equal_rad_s)
    else:
        tachometer.repeats, tachometer.repeated = tachometer.repeats + 1, 1

    if interval_s > GAP_INTERVALS * usual_s:
        return Sample.AFTER_GAP.value
    polled_faster = tachometer.refresh_s > MISSED * usual_s
    if (
        tachometer.repeats
        and polled_faster
        and stamp_s - tachometer.changed_s < HELD_REFRESHES * tachometer.refresh_s
    ):
        return Sample.HELD.value
    return Sample.FRESH.value


@kernel
def rounding_rad_s(tachometer: Tachometer) -> float:
    """Of a reading that moves in steps, which the config may not state."""
    step_rad_s = tachometer.finest_step_rad_s if tachometer.changes and tachometer.repeated else 0.0
    return ROUNDING * max(step_rad_s, tachometer.unfelt_step_rad_s)


@kernel
def is_wild(tachometer: Tachometer, surprise_nms: float, noise_nms: float) -> bool:
    """A surprising sample is left out until the next one bears it out."""
    gate_nms = WILD_SIGMAS * noise_nms
    borne_out = tachometer.wild > 0 and surprise_nms * tachometer.wild_nms > 0
    borne_out &= abs(surprise_nms) < BORNE_OUT_RATIO * abs(tachometer.wild_nms)
    if abs(surprise_nms) < gate_nms or borne_out or tachometer.wild >= 3:
        return False
    tachometer.wild, tachometer.wild_nms = tachometer.wild + 1, surprise_nms
    return True


@kernel
def _is_turning(figures: Figures, tachometer: Tachometer) -> bool:
    return abs(tachometer.reading_rad_s) > NEAR_REST * figures.top_speed_rad_s


@kernel
def is_frozen(figures: Figures, tachometer: Tachometer) -> bool:
    """A reading that jittered by several steps has stopped dead, far longer than it ever did."""
    lively = (
        tachometer.changes > LIVELY_CHANGES and tachometer.jitter_rad_s > 3 * tachometer.finest_step_rad_s
    )
    lively &= tachometer.lingering_share < MOST_LINGERING
    held_s = tachometer.stamp_s - tachometer.changed_s
    return lively and held_s > FROZEN_HOLDS * tachometer.longest_hold_s and _is_turning(figures, tachometer)


@kernel
def may_be_frozen(figures: Figures, tachometer: Tachometer, resolution_rad_s: float) -> bool:
    """A weaker sign, which is worth a probe: the noise that the config states is absent."""
    held_s = tachometer.stamp_s - tachometer.changed_s
    if not (figures.dither_rad_s > 0 and _is_turning(figures, tachometer)):
        return False
    if tachometer.changes:
        resolution_rad_s = max(resolution_rad_s, tachometer.finest_step_rad_s)
    alike = max(LEAST_ALIKE, math.erf(resolution_rad_s / (math.sqrt(8) * figures.dither_rad_s)))
    refreshes = held_s / max(tachometer.refresh_s, tachometer.usual_interval_s)
    return alike < MOST_ALIKE and refreshes * math.log(alike) < CHANCE
