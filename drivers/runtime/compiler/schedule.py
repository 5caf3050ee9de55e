"""When and where a bound kernel is compiled: at once, or with the rest of a flight's, on several cores.

Numba compiles on one thread, so other cores mean other processes. They leave their work in the cache on disk,
and whatever they fail to leave there is compiled here after all.
"""

import gc
import inspect
import pkgutil
import threading
from ast import literal_eval
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from numba.core import event, types
from numpy.lib.format import descr_to_dtype

from drivers.runtime.child import Child, Parent
from drivers.runtime.compiler.kernels import Kernel
from drivers.runtime.compiler.records import record_type

MOST_PROCESSES = 3  # the detector alone is a third of the work, and cannot be shared out
PARTS_PER_HELPER = 40  # fewer are compiled sooner than a process starts


@dataclass(frozen=True)
class Job:
    kernel: Kernel
    records: tuple[Any, ...]  # the dtypes of its leading arguments

    def compile(self) -> Any:
        """Numba's result: its `entry_point` is what Python calls."""
        if self.records not in self.kernel.compiled:
            scalars = list(inspect.signature(self.kernel.function).parameters.values())[len(self.records) :]
            signature: list[Any] = [*map(record_type, self.records)]
            signature += [{float: types.float64, int: types.int64}[scalar.annotation] for scalar in scalars]
            with _no_collecting():
                self.kernel.dispatcher.compile(tuple(signature))
            self.kernel.compiled[self.records] = self.kernel.dispatcher.overloads[tuple(signature)]
        return self.kernel.compiled[self.records]

    def __call__(self, *arguments: Any) -> Any:
        """For a kernel that is needed before its turn."""
        return self.compile().entry_point(*arguments)


class _Progress(event.Listener):
    """Counts kernels, callees included, as Numba finishes each."""

    def __init__(self, show: Callable[[int, int], None], cores: int) -> None:
        self.cores, self._show, self._lock = cores, show, threading.Lock()
        self._wanted: set[str] = set()
        self._done: set[str] = set()

    def count(self, wanted: Iterable[str] = (), done: Iterable[str] = ()) -> None:
        with self._lock:
            self._wanted.update(wanted)
            self._done.update(self._wanted.intersection(done))
            if self._wanted:
                self._show(len(self._done), len(self._wanted))

    def on_start(self, started: Any) -> None:
        pass

    def on_end(self, ended: Any) -> None:
        self.count(done=[_name(ended)])


_Waiting = list[tuple[Job, Callable[[Any], None]]]
_waiting: ContextVar[_Waiting | None] = ContextVar("waiting", default=None)
_progress: ContextVar[_Progress | None] = ContextVar("progress", default=None)


def compile_soon(job: Job, use: Callable[[Any], None]) -> None:
    """`use` is given what `Job.compile` returns: now, or at the end of `together`."""
    if not job.kernel.is_compiled():
        if progress := _progress.get():
            progress.count(wanted=job.kernel.parts)
        if (waiting := _waiting.get()) is not None:
            waiting.append((job, use))
            return
    use(job.compile())


@contextmanager
def together() -> Iterator[None]:
    """The kernels that are bound inside are compiled as it ends, so that bad input is refused without a wait."""
    if _waiting.get() is not None:
        yield
        return
    waiting: _Waiting = []
    with _set(_waiting, waiting):
        yield
    with _no_collecting():
        if progress := _progress.get():
            _share_out([job for job, _ in waiting], progress)
        for job, use in waiting:
            compile_soon(job, use)


@contextmanager
def attended(show: Callable[[int, int], None], cores: int) -> Iterator[None]:
    """Somebody is waiting: use their cores, and show how many kernels are done, of how many known so far.

    With every kernel in the cache, `show` is never called.
    """
    progress = _Progress(show, cores)
    with _set(_progress, progress), event.install_listener("numba:compile", progress):
        yield


def _share_out(jobs: list[Job], progress: _Progress) -> None:
    """Largest first. This process starts on the very largest, while the helpers are still importing."""
    # A user's module may do anything when it is imported, so it stays here.
    movable = {job for job in jobs if job.kernel.is_ours and job.kernel.is_cacheable()}
    queue = deque(sorted(movable, key=lambda job: (-len(job.kernel.parts), job.kernel.name)))
    if not queue:
        return
    first = queue.popleft()
    rest = set().union(*(job.kernel.parts for job in queue)) - first.kernel.parts
    with ExitStack() as stack:
        threads = []
        for _ in range(min(progress.cores - 1, MOST_PROCESSES - 1, len(rest) // PARTS_PER_HELPER)):
            helper = Child(f"{__name__}:_help")
            threads.append(
                thread := threading.Thread(target=_feed, args=(helper, queue, progress), daemon=True)
            )
            thread.start()
            stack.callback(helper.close)
            stack.callback(thread.join)
            stack.callback(helper.process.kill)
        first.compile()
        for job in _taken(queue):
            job.compile()
        for thread in threads:
            thread.join()


def _taken(queue: deque[Job]) -> Iterator[Job]:
    with suppress(IndexError):
        while True:
            yield queue.popleft()


def _feed(helper: Child, queue: deque[Job], progress: _Progress) -> None:
    for job in _taken(queue):
        helper.send([job.kernel.name, repr([dtype.descr for dtype in job.records])])
        while name := helper.answer():
            progress.count(done=[name])
        if name is None:
            return


def _help(parent: Parent) -> None:
    """Answers with the name of each kernel that it finishes, and with an empty one at the end of a job."""

    class Tell(event.Listener):
        def on_start(self, started: Any) -> None:
            pass

        def on_end(self, ended: Any) -> None:
            parent.answer(_name(ended))

    gc.disable()
    event.register("numba:compile", Tell())
    while order := parent.receive():
        with suppress(Exception):  # the parent will meet it too, and report it
            Job(pkgutil.resolve_name(order[0]), tuple(map(descr_to_dtype, literal_eval(order[1])))).compile()
        parent.answer("")


def _name(compiled: Any) -> str:
    function = compiled.data["dispatcher"].py_func
    return f"{function.__module__}:{function.__code__.co_qualname}"


@contextmanager
def _set(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


@contextmanager
def _no_collecting() -> Iterator[None]:
    """Compiling makes millions of objects, and the collector would spend a tenth of the time looking at them."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
