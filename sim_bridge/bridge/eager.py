"""In lockstep, waking a sleeping core takes longer than a tick: stay awake while the peer answers quickly."""

import os
from time import perf_counter

import zmq

AWAKE_S = 400e-6
MOST_SKIPS = 1000

# Plain integers: pyzmq's enums are slow.
_EVENTS, _READABLE = int(zmq.EVENTS), int(zmq.POLLIN)
_give_way = getattr(os, "sched_yield", None)


class EagerWait:
    """Call it before a blocking `recv`. With a slow peer or a busy machine, it tries ever more rarely."""

    def __init__(self, socket: zmq.Socket) -> None:
        self._socket = socket
        self._skips = 0
        self._penalty = 1.0

    def __call__(self) -> None:
        if self._skips or _give_way is None:
            self._skips = max(0, self._skips - 1)
            return
        until_s = perf_counter() + AWAKE_S
        while not self._socket.getsockopt(_EVENTS) & _READABLE:  # type: ignore[operator]
            _give_way()  # to ZeroMQ's own thread, which has the message to deliver
            if perf_counter() > until_s:
                self._skips, self._penalty = int(self._penalty), min(MOST_SKIPS, 2 * self._penalty)
                return
        self._penalty = max(1.0, 0.98 * self._penalty)
