"""Serves a guidance's requests for plans, outside the flight step.

In lockstep the loop waits, so a run does not depend on the machine's speed. In real time a process of its own
plans while the loop goes on.
"""

import os
import threading
from pkgutil import resolve_name
from queue import SimpleQueue
from typing import Any

from drivers.errors import RigFailure
from drivers.events import Event
from drivers.runtime.child import Child, Parent
from fsw.loop import Loop, Watcher
from fsw.stage import PLAN_REQUESTED
from hil_configs.schema.commands import Command
from hil_configs.schema.config import FlightConfig

SOURCE = "planner"


class LockstepPlanner(Watcher):
    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self._plan = resolve_name(str(loop.step.guidance.planner))(loop.step.context.config)

    def event(self, event: Event) -> None:
        if event.name == PLAN_REQUESTED:
            self._loop.submit(Command(plan=self._plan(event.data["request"])), SOURCE)


class RealTimePlanner(Watcher):
    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self._answers: SimpleQueue[Any] = SimpleQueue()
        tables = loop.step.context.config.model_dump(mode="json", exclude_none=True)
        self._child = Child(f"{__name__}:_serve", planner=loop.step.guidance.planner, tables=tables)
        if self._child.answer() is None:
            self._child.close()
            raise RigFailure("the guidance's planner did not start; its error is above")
        Command.model_rebuild()  # or pydantic would build its validator in a tick
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def event(self, event: Event) -> None:
        if event.name == PLAN_REQUESTED:
            self._child.send(event.data["request"])

    def tick(self) -> None:
        if self._answers.empty():
            return
        if plan := self._answers.get():
            self._loop.submit(Command(plan=plan), SOURCE)
        else:
            self._loop.emit(
                "error", "planner_lost", "the planner has died; the guidance keeps its present reference"
            )

    def close(self) -> None:
        self._child.process.kill()  # it may be deep in a search
        self._listener.join()
        self._child.close()

    def _listen(self) -> None:
        while plan := self._child.answer():
            self._answers.put(plan)
        self._answers.put(None)


def _serve(parent: Parent, planner: str, tables: dict[str, Any]) -> None:
    if hasattr(os, "nice"):
        os.nice(5)
    plan = resolve_name(planner)(FlightConfig(**tables))
    parent.answer("ready")
    while request := parent.receive():
        parent.answer(plan(request))
