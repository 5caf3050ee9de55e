"""Ctrl-C, SIGTERM and SIGHUP, turned into an orderly stop."""

import _thread
import signal
import threading
from typing import Any, Literal, Self

SIGNALS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
    if hasattr(signal, name)
]
TICK_GRACE_S = 0.5


class Interrupted(BaseException):
    """A signal arrived while something other than the loop's own check had control."""


class Interrupts:
    """What a signal does depends on `phase`.

    starting   raise Interrupted at once
    flying     set `received`, so that the tick ends whole; raise if it has not ended after TICK_GRACE_S
    stopping   nothing: making the wheels safe must not be cut short
    """

    def __init__(self) -> None:
        self.phase: Literal["starting", "flying", "stopping"] = "starting"
        self.received: str | None = None
        self._previous: dict[int, Any] = {}
        self._timer: threading.Timer | None = None

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in SIGNALS:
                # Under nohup a hang-up is meant to be survived.
                if signal.Signals(number).name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN:
                    self._previous[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, *_: object) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer.join()
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _handle(self, number: int, _frame: Any) -> None:
        first, self.received = self.received is None, signal.Signals(number).name
        if self.phase == "flying" and first:
            self._timer = threading.Timer(TICK_GRACE_S, _thread.interrupt_main, [number])
            self._timer.daemon = True
            self._timer.start()
        elif self.phase != "stopping":
            self.phase = "stopping"
            raise Interrupted(self.received)
