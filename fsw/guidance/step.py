"""No guidance: the controller is handed the target itself, as in the papers."""

from drivers.runtime.kernel import bind, kernel
from fsw.signals import Estimate, Goal, Mode, Reference
from fsw.stage import Context, Stage
from fsw.vectors import ZERO, store


class Step(Stage):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.update = bind(_update, context.estimate, context.goal, context.reference)


@kernel
def _update(estimate: Estimate, goal: Goal, reference: Reference) -> None:
    if goal.mode == Mode.DETUMBLE.value:
        store(reference.attitude_wxyz, estimate.attitude_wxyz)
        store(reference.rate_rad_s, ZERO)
    else:
        store(reference.attitude_wxyz, goal.attitude_wxyz)
        store(reference.rate_rad_s, goal.rate_rad_s)
