"""What a tachometer's readings show by themselves: their step, and how often they are renewed."""

import numpy as np

from drivers.runtime.record import Floats

BINS = 1 << 19  # across the range of speeds: a step of a few bins can still be seen
PADDING = 8  # so that no peak of the spectrum falls between two of its points
FEWEST_STEPS = 20  # across the range: the experiment's own levels make a coarser pattern
ON_THE_STEPS = 0.8  # coherence; noise of a tenth of a step lowers it to this
EVEN_SHARE = 0.9  # of the ticks under torque: the rest are at the corners
REPEATING = 1.2  # requests for each new reading, from which a register counts as slow
BRISK_SHARE = 0.4  # of the top speed reached: above it, Hall edges come faster than requests


def find_resolution_rad_s(speeds_rad_s: Floats, torques_nm: Floats) -> float:
    """The largest step of which all readings are nearly multiples, or 0: a peak in their histogram's spectrum."""
    distinct = speeds_rad_s[np.flatnonzero(np.diff(speeds_rad_s))]
    counts, _ = np.histogram(distinct, BINS)
    coherence = np.abs(np.fft.rfft(counts, PADDING * BINS)) / len(distinct)
    # Towards the top of the spectrum, the bins themselves make peaks.
    lowest, highest = PADDING * FEWEST_STEPS, PADDING * BINS // 8
    coherent = lowest + np.flatnonzero(coherence[lowest:highest] > ON_THE_STEPS)
    if not len(coherent):
        return 0.0
    peak = coherent[0] + coherence[coherent[0] : coherent[0] + PADDING].argmax()
    step_rad_s = float(np.ptp(distinct) * PADDING / peak)
    # A rotor that shows no friction gains the same in every tick, and that is no step of the tachometer's.
    steps = np.rint(np.abs(np.diff(speeds_rad_s))[torques_nm[1:] != 0] / step_rad_s)
    return 0.0 if np.mean(steps == 1) > EVEN_SHARE else step_rad_s


def find_period_s(
    times_s: Floats, speeds_rad_s: Floats, torques_nm: Floats, resolution_rad_s: float
) -> float:
    """The time between new readings while the rotor is driven; 0 if every request gets a new one."""
    changed = np.flatnonzero(np.diff(speeds_rad_s)) + 1
    pulse = np.cumsum(np.diff(torques_nm, prepend=0.0) != 0)
    brisk = (torques_nm != 0) & (np.abs(speeds_rad_s) > BRISK_SHARE * np.abs(speeds_rad_s).max())
    before, after = changed[:-1], changed[1:]
    within = brisk[before] & brisk[after] & (pulse[before] == pulse[after])
    before, after = before[within], after[within]
    if not len(after) or np.mean(after - before) < REPEATING:
        return 0.0
    if np.median(np.abs(speeds_rad_s[after] - speeds_rad_s[before])) < 1.5 * resolution_rad_s:
        return 0.0  # it repeats only until the speed has changed by a step
    return float(np.mean(times_s[after] - times_s[before]))


def without_repeats(times_s: Floats, speeds_rad_s: Floats) -> tuple[Floats, Floats]:
    """Each new reading, dated half-way between the request that missed it and the one that found it."""
    changed = np.flatnonzero(np.diff(speeds_rad_s)) + 1
    return (times_s[changed - 1] + times_s[changed]) / 2, speeds_rad_s[changed]
