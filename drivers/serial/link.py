"""One port and the devices on it: whose turn it is, which reply answers what, and when it was sampled.

Torque commands go out as soon as the wire is free. Requests take turns, one in flight at a time, so a
slow adapter lowers the rate of speed samples but never that of commands.
"""

import math
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import dataclass

from drivers.codecs.framing import Frame
from drivers.device import BITS_PER_BYTE, Ask, DeviceError, Reply
from drivers.serial.channel import Channel
from drivers.serial.port import Host, Port, PortError

PATIENT_S = 0.3  # the time allowed for a reply while the loop is not running
GRACE_S = 0.01  # a reply this late still ends the wait, though it is not used as a sample
REOPEN_EVERY_S = 0.25
QUOTED_BYTES = 48  # of a request or a reply, in an error
MAX_TURNAROUND_S = 0.001  # more delay than this is put down to the way back, where adapters hold bytes


@dataclass
class _InFlight:
    channel: Channel
    ask: Ask
    is_fence: bool
    sent_s: float
    heard_s: float  # when the device has the whole request
    due_s: float  # when the reply would be in, were there only the wire
    late_s: float
    give_up_s: float
    skipped_before: int  # the decoder's count
    heard: bytes = b""  # the last bytes that came meanwhile


def _quoted(data: bytes) -> str:
    return repr(data[-QUOTED_BYTES:].strip()).removeprefix("b").replace("; ", ";")  # "; " starts the cure


class Link:
    def __init__(self, name: str, baud: int, channels: Sequence[Channel], host: Host) -> None:
        self.name, self.baud, self.channels = name, baud, channels
        self.port: Port | None = None
        self.decoder = channels[0].driver.decoder()
        self._patient = True
        self.wake_s = 0.0  # when to serve again, if no bytes arrive before
        self.timeouts = 0
        self.round_trips_s: deque[float] = deque(maxlen=256)
        self.delays_s: deque[float] = deque(maxlen=16)  # round trips, less the time on the wire
        self._host = host
        self._half_duplex = channels[0].driver.half_duplex
        self._turns = deque(channels)
        self._in_flight: _InFlight | None = None
        self._timeouts_in_a_row = 0
        self._wire_free_s = 0.0
        self._opening: Future[Port] | None = None
        self._reopen_s = math.inf
        self._unread: dict[Channel, str] = {}  # what came in place of its last missed reply

    @property
    def byte_s(self) -> float:
        return BITS_PER_BYTE / self.baud

    def open(self) -> None:
        self.port = self._host.open(self.name, self.baud)

    def close(self) -> None:
        if self.port is not None:
            self.port.close()
        if self._opening is not None:
            self._opening.add_done_callback(lambda done: None if done.exception() else done.result().close())
        self.port, self._opening, self._reopen_s = None, None, math.inf

    def reopen(self, reason: str) -> None:
        self._opening = self._host.reopen(self.port, self.name, self.baud)
        self.port, self._in_flight = None, None
        self.decoder.flush()
        for channel in self.channels:
            channel.lose(reason)

    def begin(self) -> None:
        """Change from the patience of start-up to the pace of the loop, and count from here."""
        self._patient = False
        if waiting := self._in_flight:
            waiting.give_up_s = self.wake_s = min(waiting.give_up_s, waiting.late_s + GRACE_S)
        self.timeouts = self.decoder.skipped_bytes = 0
        self.round_trips_s.clear()

    def losses(self) -> str | None:
        if self._patient or not (self.timeouts or self.decoder.skipped_bytes):
            return None
        return f"{self.timeouts} replies were missed, and {self.decoder.skipped_bytes} bytes were in no valid frame"

    def explain(self, channel: Channel) -> str:
        """Why a device has not connected; the cure."""
        cure = channel.driver.silence_cure
        if isinstance(channel.failure, DeviceError):
            return str(channel.failure)
        if self.port is None:
            return "the port has gone; check the cable"
        if self.decoder.frames and channel in self._unread:
            return f"{self._unread[channel]}, which we cannot read; check its firmware version, and the cable for noise"
        if self.decoder.frames:
            return f"the port is alive, but this device does not answer; {cure}"
        if heard := self.decoder.skipped_bytes + len(self.decoder.buffer):
            return f"{heard} bytes arrived, but no valid frame; is its baud rate {self.baud}? Also {cure}"
        return f"silence; check its power, the wiring, and that its baud rate is {self.baud}; {cure}"

    def serve(self) -> None:
        """Take in what has arrived and send what is due, without waiting."""
        if self.port is None:
            self._watch_for_port()
        if self.port is None:
            return
        try:
            # The time-out goes by the clock before the read, so that a stall of ours is not blamed on a device.
            before_s, data, now_s = self._host.now(), self.port.read(), self._host.now()
            self._receive(data, now_s)
            if self._in_flight and before_s >= self._in_flight.give_up_s:
                self._receive(
                    b"", now_s, final=True
                )  # noise that looks like a header may be hiding the reply
                self._time_out(now_s)
            self._transmit(self.port, self._host.now())
        except PortError as error:
            self.reopen(f"the port {error}; check the cable")

    def _watch_for_port(self) -> None:
        now_s = self._host.now()
        self.wake_s = now_s + 0.01
        if self._opening is None and now_s >= self._reopen_s:
            self._opening = self._host.reopen(None, self.name, self.baud)
        if self._opening is not None and self._opening.done():
            self.port = None if self._opening.exception() else self._opening.result()
            self._opening, self._reopen_s = None, now_s + REOPEN_EVERY_S

    def _receive(self, data: bytes, now_s: float, final: bool = False) -> None:
        if not data and not final:
            return
        if self._in_flight and self._patient:
            self._in_flight.heard = (self._in_flight.heard + data)[-QUOTED_BYTES:]
        for frame, age_bytes in self.decoder.locate(data, final):
            waiting = self._in_flight
            if waiting and waiting.ask.accepts and waiting.ask.accepts(frame):
                self._answer(waiting, frame, now_s)
            else:
                for channel in self.channels:
                    channel.overhear(frame, now_s - age_bytes * self.byte_s)

    def _answer(self, waiting: _InFlight, frame: Frame, now_s: float) -> None:
        self._in_flight, self._timeouts_in_a_row = None, 0
        delay_s = max(0.0, now_s - waiting.due_s)
        if waiting.ask.timeout_s is None:
            self.delays_s.append(delay_s)
            self.round_trips_s.append(now_s - waiting.sent_s)
        if waiting.is_fence:
            for channel in self._sharing_replies_with(waiting.channel):
                channel.in_doubt = False
            return
        acted_s = min(now_s, waiting.heard_s + min(delay_s / 2, MAX_TURNAROUND_S))
        waiting.channel.answer(Reply(frame, acted_s if now_s <= waiting.late_s else math.nan), now_s)

    def _time_out(self, now_s: float) -> None:
        if (waiting := self._in_flight) is None:
            return
        self._in_flight = None
        self.timeouts += 1
        self._timeouts_in_a_row += 1
        self._unread.pop(waiting.channel, None)
        if waiting.heard and self.decoder.skipped_bytes > waiting.skipped_before:
            self._unread[waiting.channel] = (
                f"to {_quoted(waiting.ask.request)} it answers {_quoted(waiting.heard)}"
            )
        for channel in self._sharing_replies_with(waiting.channel):
            channel.in_doubt = True
        waiting.channel.miss(now_s)

    def _sharing_replies_with(self, channel: Channel) -> Sequence[Channel]:
        return self.channels if channel.driver.anonymous_replies else [channel]

    def _transmit(self, port: Port, now_s: float) -> None:
        outgoing = b""
        wire_free_s = max(now_s, self._wire_free_s)
        # Commands are not queued behind a backlog: they would all act late. The newest waits instead.
        backlog = bool(port.unsent) or wire_free_s > now_s + 64 * self.byte_s
        if not backlog and not (self._half_duplex and self._in_flight):
            outgoing = b"".join(channel.take_command() for channel in self.channels)
        while self._in_flight is None and (turn := self._next_ask(now_s)):
            channel, ask = turn
            fence = channel.driver.fence() if channel.in_doubt else None
            outgoing += (fence or ask).request
            if fence or ask.accepts:
                heard_s = wire_free_s + len(outgoing) * self.byte_s
                self._in_flight = self._await(channel, fence or ask, fence is not None, now_s, heard_s)
            else:
                channel.answer(Reply({}, now_s), now_s)
        if outgoing or port.unsent:
            port.write(outgoing)
            self._wire_free_s = wire_free_s + len(outgoing) * self.byte_s
        if self._in_flight:
            self.wake_s = self._in_flight.give_up_s
        else:
            self.wake_s = min(channel.wake_s(now_s) for channel in self.channels)
        if port.unsent or (backlog and any(channel.command_due for channel in self.channels)):
            self.wake_s = min(self.wake_s, now_s + 0.001)

    def _next_ask(self, now_s: float) -> tuple[Channel, Ask] | None:
        for _ in self.channels:
            channel = self._turns[0]
            self._turns.rotate(-1)
            if ask := channel.pending_ask(now_s):
                return channel, ask
        return None

    def _await(self, channel: Channel, ask: Ask, is_fence: bool, now_s: float, heard_s: float) -> _InFlight:
        due_s = heard_s + ask.reply_bytes * self.byte_s
        usual_s = sorted(self.delays_s)[len(self.delays_s) * 3 // 4] if self.delays_s else PATIENT_S
        allowed_s = min(PATIENT_S, 2 * usual_s + 0.004)
        # Waiting longer after each time-out in a row finds the pace of a link that has slowed down.
        brisk_s = min(PATIENT_S, (allowed_s + GRACE_S) * 1.5 ** min(self._timeouts_in_a_row, 10))
        wait_s = ask.timeout_s or (PATIENT_S if self._patient else brisk_s)
        return _InFlight(
            channel,
            ask,
            is_fence,
            now_s,
            heard_s,
            due_s,
            due_s + allowed_s,
            due_s + wait_s,
            self.decoder.skipped_bytes,
        )
