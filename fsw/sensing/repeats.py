"""A sensor that has frozen gives the same reading again and again, with new time stamps.

So does a coarse or a noiseless one at rest. A run of repeats proves nothing unless the sensor's own noise
makes it unheard of, or another sensor has seen the body move meanwhile.
"""

import math
from typing import Annotated

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Floats, Record

LIVE, DOUBTED, FROZEN = range(3)
SURE = math.log(1e12)  # the odds against a run, at which it is no accident
RAREST_SHARE = 1e-3  # no history shows that repeats are rarer
UNHEARD_OF_SHARE = 0.1  # rarer repeats than this are held back from the first
STEPS_TO_MOVE = 4.0  # of its finest, by which a sound sensor's reading may trail the truth


class Repeats(Record):
    reading: Annotated[Floats, "f8", (4,)]
    samples: int
    repeats: int  # in runs that ended by themselves
    longest: int
    finest_step: float  # 0 until the reading has changed
    run: int
    state: int


@kernel
def take_reading(own: Repeats, reading: Floats, noise: float) -> None:
    """`noise` is what the sensor has been seen to have, in the reading's unit."""
    changed, blank = False, True
    for j in range(len(reading)):
        step = abs(reading[j] - own.reading[j])
        if step > 0 and own.samples and not 0 < own.finest_step < step:
            own.finest_step = step
        changed, blank, own.reading[j] = changed or step > 0, blank and reading[j] == 0, reading[j]
    if changed or not own.samples:
        if own.state != FROZEN:
            own.repeats, own.longest = own.repeats + own.run, max(own.longest, own.run)
        own.samples, own.run, own.state = own.samples + 1, 0, LIVE
        return
    own.run += 1
    # Some gyros read exactly zero at rest, whatever their noise in motion.
    if own.state != FROZEN and not blank and 0 < own.finest_step < noise / 2:
        share = max((own.repeats + 1) / (own.repeats + own.samples + 1), RAREST_SHARE)
        if -own.run * math.log(share) > SURE and own.run > 3 * own.longest:
            own.state = FROZEN
        elif share < UNHEARD_OF_SHARE:
            own.state = DOUBTED


@kernel
def contradict(own: Repeats, moved: float, allowed: float) -> None:
    """Another sensor says that the reading should have `moved` this far during the run."""
    if own.run > 1 and moved > allowed + STEPS_TO_MOVE * own.finest_step * (own.repeats > 0):
        own.state = FROZEN
