"""Many calls of one function, on the local cores or on a Dask cluster.

Either way each call runs in a child process, so one that dies outright takes nothing with it. A function is
named as "package.module:function"; its keyword arguments and its result are JSON.
"""

import asyncio
import json
import logging
import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from itertools import islice
from queue import SimpleQueue
from typing import Any, Self
from uuid import uuid4

from drivers.errors import RigUnreachable
from drivers.runtime.child import Child, Parent, usable_cores
from hil_configs.errors import InputError
from hil_configs.schema.config import Config

ATTEMPTS = 2  # a process may die for reasons that have nothing to do with its call
MAX_WORKERS = 256
CONNECT_TIMEOUT_S = 10
IDLE_S = 60.0  # a process that has had no call for this long ends: its client may have been killed
# A run has hung when it has taken far longer than compiling, plus a hundred times its usual ticks.
COMPILING_S, HUNG_TICK_S = 900.0, 0.003

Arguments = dict[str, Any]


@dataclass(frozen=True)
class Failure:
    """Stands for the result of a call that raised, or whose process died every time."""

    reason: str
    bad_input: bool = False


def hung_after_s(config: Config) -> float:
    return COMPILING_S + HUNG_TICK_S * config.loop.ticks


class Runner:
    """A context manager. `workers` defaults to the number of cores; `scheduler` is a Dask address.

    A call that takes longer than `timeout_s` is killed, and gives a Failure.
    """

    def __init__(
        self, workers: int | None = None, scheduler: str | None = None, timeout_s: float | None = None
    ) -> None:
        self._timeout_s = timeout_s
        if workers is not None and scheduler is not None:
            raise InputError("--workers counts local processes, which --scheduler does not use; keep one")
        if workers is not None and not 1 <= workers <= MAX_WORKERS:
            raise InputError(f"--workers {workers}: choose from 1 to {MAX_WORKERS}")
        self._place = _Local(workers or usable_cores()) if scheduler is None else _Cluster(scheduler)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._place.close()

    def each(self, function: str, calls: Iterable[Arguments]) -> Iterator[tuple[int, Any]]:
        """Each call's position and its result or Failure, in the order in which they finish."""
        waiting = enumerate(calls)
        running: dict[Any, int] = {}
        finished: SimpleQueue[Any] = SimpleQueue()
        while True:
            for position, arguments in islice(waiting, max(0, self._place.appetite() - len(running))):
                future = self._place.submit(function, arguments, self._timeout_s)
                running[future] = position
                future.add_done_callback(finished.put)
            if not running:
                return
            future = finished.get()
            yield running.pop(future), self._place.result(future)

    def call(self, function: str, **arguments: Any) -> Any:
        return next(self.each(function, [arguments]))[1]


class _Children:
    """Processes that serve one call at a time. A new one starts whenever none is idle."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[Child] = []
        self._busy: set[Child] = set()
        self._closed = False
        self._reaper = _after(None, self._release_idle)

    def call(self, function: str, arguments: Arguments, timeout_s: float | None) -> Any:
        for _ in range(ATTEMPTS):
            with self._lock:
                if self._closed:
                    return Failure("cancelled")
                child = self._idle.pop() if self._idle else Child(f"{__name__}:_serve")
                self._busy.add(child)
            child.send([function, arguments])
            due_s, watchdog = (
                time.monotonic() + (timeout_s or math.inf),
                _after(timeout_s, child.process.kill),
            )
            answer = child.answer()
            watchdog.cancel()
            with self._lock:
                self._busy.remove(child)
                if answer is not None and not self._closed:
                    self._idle.append(child)
                    self._reaper.cancel()
                    self._reaper = _after(IDLE_S, self._release_idle)
                    return answer["result"] if "result" in answer else Failure(**answer)
            child.close()
            if time.monotonic() >= due_s:
                return Failure(f"it hung, and was killed after {timeout_s:.0f} s")
        status = child.process.returncode
        how = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
        return Failure(f"its process {how}, {ATTEMPTS} times over")

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for child in self._busy:
                child.process.kill()  # the thread that waits for it tidies up
            self._reaper.cancel()
        self._release_idle()

    def _release_idle(self) -> None:
        with self._lock:
            idle, self._idle = self._idle, []
        for child in idle:
            child.close()


def _after(delay_s: float | None, action: Callable[[], None]) -> threading.Timer:
    """With no delay, it never acts."""
    timer = threading.Timer(min(delay_s or 0.0, threading.TIMEOUT_MAX), action)
    timer.daemon = True
    if delay_s:
        timer.start()
    return timer


def _serve(parent: Parent) -> None:
    while call := parent.receive():
        module, _, name = call[0].partition(":")
        try:
            parent.answer({"result": getattr(import_module(module), name)(**call[1])})
        except InputError as error:
            parent.answer({"reason": str(error), "bad_input": True})
        except Exception as error:
            parent.answer({"reason": f"{type(error).__name__}: {error}"})


class _Local:
    def __init__(self, workers: int) -> None:
        self._workers, self._threads, self._children = workers, ThreadPoolExecutor(workers), _Children()

    def appetite(self) -> int:
        return 2 * self._workers

    def submit(self, function: str, arguments: Arguments, timeout_s: float | None) -> Any:
        return self._threads.submit(self._children.call, function, arguments, timeout_s)

    def result(self, future: Any) -> Any:
        return future.result()

    def close(self) -> None:
        self._children.close()
        self._threads.shutdown(cancel_futures=True)


class _Cluster:
    """Dask reruns the calls of a worker that is lost."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("--scheduler needs Dask; pip install 'gyrostat[cluster]'") from None
        self._address, self._token, self._killed = address, uuid4().hex, distributed.KilledWorker

        async def knock() -> None:
            security = distributed.Security().get_connection_args("client")
            await (await distributed.comm.connect(address, CONNECT_TIMEOUT_S, **security)).close()

        try:
            # A Client that fails to start hangs when it is collected. The caller may have an event loop running.
            with ThreadPoolExecutor(1) as thread:
                thread.submit(asyncio.run, knock()).result()
            self._client = distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
        except (ValueError, TypeError) as error:
            raise InputError(f"--scheduler {address}: {error}; write tcp://HOST:PORT") from None
        except OSError:
            raise RigUnreachable(
                f"no Dask scheduler answers at {address}; start one, or check the address"
            ) from None

    def appetite(self) -> int:
        return 2 * max(1, sum(self._ask(self._client.nthreads).values()))

    def submit(self, function: str, arguments: Arguments, timeout_s: float | None) -> Any:
        # One string, or Dask would search the arguments for tasks of its own.
        call = json.dumps([function, arguments, timeout_s])
        return self._ask(lambda: self._client.submit(_call_on_worker, self._token, call, pure=False))

    def result(self, future: Any) -> Any:
        return self._ask(future.result)

    def close(self) -> None:
        if self._client.status == "running":
            with suppress(OSError):
                self._client.run(_release_worker, self._token, on_error="ignore")
        else:  # it would log a traceback for giving up on a lost scheduler, which we have reported
            logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
        self._client.close()

    def _ask(self, question: Callable[[], Any]) -> Any:
        try:
            return question()
        except self._killed:
            return Failure("every Dask worker that took it on was lost")
        except Exception as error:
            raise RigUnreachable(
                f"the Dask cluster at {self._address} failed ({type(error).__name__}: {error}); "
                "check that it is up, and that its workers have this release of gyrostat"
            ) from None


_on_this_worker: dict[str, _Children] = {}


def _call_on_worker(token: str, call: str) -> Any:
    return _on_this_worker.setdefault(token, _Children()).call(*json.loads(call))


def _release_worker(token: str) -> None:
    _on_this_worker.setdefault(token, _Children()).close()  # it stays, to refuse calls still queued
