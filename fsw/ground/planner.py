"""Serves the governor's requests for plans, outside the flight step.

In lockstep the loop waits, so a run does not depend on the machine's speed. In real time a process of its own
plans while the loop goes on.
"""

import os
import threading
from queue import SimpleQueue
from typing import Any

from drivers.errors import RigFailure
from drivers.events import Event
from drivers.runtime.child import Child, Parent
from fsw.guidance.governor.planning import make_plan
from fsw.guidance.governor.prediction import compile_kernels
from fsw.guidance.governor.request import PLAN_REQUESTED, Request
from fsw.loop import Loop, Watcher
from fsw.model import make_model
from hil_configs.schema.commands import Command
from hil_configs.schema.config import FlightConfig

SOURCE = "planner"


class LockstepPlanner(Watcher):
    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        compile_kernels(loop.step.context.model)

    def event(self, event: Event) -> None:
        if event.name == PLAN_REQUESTED:
            plan = make_plan(self._loop.step.context.config, Request(**event.data["request"]))
            self._loop.submit(Command(plan=plan), SOURCE)


class RealTimePlanner(Watcher):
    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self._answers: SimpleQueue[Any] = SimpleQueue()
        tables = loop.step.context.config.model_dump(mode="json", exclude_none=True)
        self._child = Child(f"{__name__}:_serve", tables=tables)
        if self._child.answer() is None:
            self._child.close()
            raise RigFailure("the governor's planner did not start; its error is above")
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
                "error", "planner_lost", "the planner has died; the governor keeps its present reference"
            )

    def close(self) -> None:
        self._child.process.kill()  # it may be deep in a search
        self._listener.join()
        self._child.close()

    def _listen(self) -> None:
        while plan := self._child.answer():
            self._answers.put(plan)
        self._answers.put(None)


def _serve(parent: Parent, tables: dict[str, Any]) -> None:
    if hasattr(os, "nice"):
        os.nice(5)
    config = FlightConfig(**tables)
    compile_kernels(make_model(config))
    parent.answer("ready")
    while request := parent.receive():
        parent.answer(make_plan(config, Request(**request)).model_dump(mode="json"))
