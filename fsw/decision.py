"""A yes or no that does not flap."""

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Record


class Decision(Record):
    """It changes only once the case for that has held for a while, and each change doubles that while."""

    first_patience_s: float
    taken: int
    changes: int  # since it was last reconsidered
    doubted_s: float


@kernel
def decide(decision: Decision, case: bool, step_s: float) -> bool:
    """True if the decision has changed."""
    decision.doubted_s = decision.doubted_s + step_s if case != decision.taken else 0.0
    if decision.doubted_s <= decision.first_patience_s * 2.0**decision.changes:
        return False
    decision.taken, decision.doubted_s = case, 0.0
    decision.changes += 1
    return True
