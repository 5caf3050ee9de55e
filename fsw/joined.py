"""Neighbouring stages that are nothing but a kernel, run as one. No stage can tell the difference."""

from collections.abc import Sequence
from itertools import groupby

from drivers.runtime.compiler.kernels import is_ours
from drivers.runtime.relay import Relay, can_relay
from fsw.stage import Stage


def joined(stages: Sequence[Stage]) -> list[Stage]:
    """A shorter list, which does the same in a tick."""
    shorter: list[Stage] = []
    for are_kernels, group in groupby(stages, _is_a_kernel):
        neighbours = list(group)
        shorter += [_Joined(neighbours)] if are_kernels and len(neighbours) > 1 else neighbours
    return shorter


def _is_a_kernel(stage: Stage) -> bool:
    """A user's class may give itself another `update` in flight. Ours keep a kernel once they have one."""
    return is_ours(type(stage)) and can_relay(stage.update)


class _Joined(Stage):
    def __init__(self, stages: list[Stage]) -> None:
        self._stages, self._relay = stages, Relay([stage.update for stage in stages])
        self.update = self._relay.run

    def report(self) -> None:
        """The stage that has something to report does so before those after it are updated."""
        reporting, *waiting = self._stages[self._relay.stopped_at :]
        reporting.report()
        for stage in waiting:
            if stage.update():
                stage.report()
