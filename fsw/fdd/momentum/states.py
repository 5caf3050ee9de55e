"""A wheel's phases, and every way from one to another.

A wheel is WATCHED against its standing verdict, healthy or not. Whatever contradicts that verdict opens an
INQUIRY, which ends with a new one. A CHECK is a short probe under the standing verdict, to see whether it still
holds. Without its tachometer a wheel is BLIND, and its speed is reckoned from its commands.
"""

from enum import IntEnum

from drivers.runtime.kernel import kernel


class Phase(IntEnum):
    WATCHED = 0
    CHECK = 1
    INQUIRY = 2
    BLIND = 3


class Trigger(IntEnum):
    CONTRADICTED = 0
    VERDICT = 1
    CHECK_DUE = 2
    CHECK_DONE = 3
    SPEED_LOST = 4
    SPEED_BACK = 5


class Cause(IntEnum):
    """What has contradicted the verdict."""

    CHANGE = 0  # the torque has jumped
    DRIFT = 1  # learning has followed the drag or the gain too far
    DEPARTURE = 2  # or the model as a whole, so that none of it can be trusted
    QUESTION = 3  # nothing is measured yet: a retest, or a reading that stands still


PENDING = -1  # in place of a FaultKind: there is no verdict yet
NO_CAUSE = -1
WATCHED, CHECK, INQUIRY, BLIND = (phase.value for phase in Phase)

# fmt: off
TRANSITIONS = (
    # CONTRADICTED  VERDICT  CHECK_DUE  CHECK_DONE  SPEED_LOST  SPEED_BACK
    (INQUIRY,       WATCHED, CHECK,     WATCHED,    BLIND,      WATCHED),  # from WATCHED
    (INQUIRY,       WATCHED, CHECK,     WATCHED,    BLIND,      CHECK),    # from CHECK
    (INQUIRY,       WATCHED, INQUIRY,   INQUIRY,    BLIND,      INQUIRY),  # from INQUIRY
    (BLIND,         WATCHED, BLIND,     BLIND,      BLIND,      WATCHED),  # from BLIND
)
# fmt: on


@kernel
def after(phase: int, trigger: int) -> int:
    return TRANSITIONS[phase][trigger]
