"""Listens to a run's telemetry, and keeps the last minutes of it for the page."""

import math
import threading
import time
from collections import deque
from typing import Any

import msgspec
import zmq

from drivers.runtime.endpoints import connect_to
from fsw.ground.console.view import sample_of, status_of
from fsw.ground.remote import protocol
from fsw.ground.score.concerns import Standing
from hil_configs.errors import InputError

SAMPLE_S = 0.04
KEPT_S = 300
KEPT_EVENTS = 500
MAX_MESSAGE_BYTES = 4 << 20


class Feed:
    def __init__(self, endpoint: str) -> None:
        self.endpoint = endpoint
        self.polled = threading.Event()  # set whenever a page asks
        self._lock = threading.Lock()
        self._ignored: str | None = None
        self._begin(None)
        self._socket: zmq.Socket = zmq.Context.instance().socket(zmq.SUB)
        self._socket.setsockopt(zmq.LINGER, 0)
        self._socket.setsockopt(zmq.MAXMSGSIZE, MAX_MESSAGE_BYTES)
        self._socket.subscribe(b"")
        try:
            connect_to(self._socket, endpoint)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(
                f"--telemetry {endpoint}: {zmq.strerror(error.errno or 0)}; check the address"
            ) from None

    def listen(self, timeout_s: float) -> bool:
        """Take the next message, if one comes in time."""
        if not self._socket.poll(round(1000 * timeout_s)):
            return False
        frames = self._socket.recv_multipart()
        try:
            topic, data = frames
            with self._lock:
                self._take(topic, msgspec.json.decode(data))
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
            self._ignored = f"What arrives is not telemetry that this release reads ({error!s:.80})."
        return True

    def close(self) -> None:
        self._socket.close()

    @property
    def period_s(self) -> float:
        """Of the run's loop, which bounds how soon a command can be answered."""
        return 1 / run["rate_hz"] if (run := self.run) else 1.0

    def state(self, run_id: str | None, samples_seen: int, events_seen: int) -> dict[str, Any]:
        """What a page needs that already has this many of a run's samples and events."""
        self.polled.set()
        with self._lock:
            if self.run is None or run_id != self.run["run"]:
                samples_seen = events_seen = 0
            return {
                "endpoint": self.endpoint,
                "ignored": self._ignored,
                "run": self.run,
                "age_s": time.monotonic() - self._heard_s,
                "now": self._now,
                "samples": [sample for sample in self._samples if sample["number"] > samples_seen],
                "events": [self._events[number] for number in sorted(self._events) if number > events_seen],
                "concerns": (self._summary or {}).get("concerns", self._standing.concerns()),
                "summary": self._summary,
            }

    def _begin(self, run: dict[str, Any] | None) -> None:
        self.run = run
        self._now: dict[str, Any] | None = None
        self._summary: dict[str, Any] | None = None
        self._samples: deque[dict[str, Any]] = deque(maxlen=round(KEPT_S / SAMPLE_S))
        self._events: dict[int, dict[str, Any]] = {}
        self._standing, self._last_noted = Standing(), 0
        self._worst: dict[str, float] = {}
        self._heard_s = self._sampled_s = -math.inf

    def _take(self, topic: bytes, body: dict[str, Any]) -> None:
        if body["version"] != protocol.VERSION:
            raise ValueError(f"it has version {body['version']}")
        known = self.run is not None and self.run["run"] == body["run"]
        if topic == protocol.RUN:
            events = body.pop("events")
            if not known:
                self._begin(body)
            self._add_events(events)
        elif known and topic == protocol.TELEMETRY:
            self._add_telemetry(body)
        elif known and topic == protocol.EVENT:
            self._add_events([body])
        elif known and topic == protocol.SUMMARY:
            self._summary = body["summary"]
        self._ignored = None

    def _add_events(self, events: list[dict[str, Any]]) -> None:
        self._events.update((int(event["number"]), event) for event in events)
        for number in sorted(number for number in self._events if number > self._last_noted):
            self._standing.note(self._events[number]["name"], str(self._events[number]["text"]))
            self._last_noted = number
        for number in sorted(self._events)[:-KEPT_EVENTS]:
            del self._events[number]

    def _add_telemetry(self, body: dict[str, Any]) -> None:
        assert self.run
        self._worst = {name: max(us, self._worst.get(name, 0.0)) for name, us in body["worst"].items()}
        sample = sample_of(self.run, body) | self._worst
        self._now = sample | status_of(self.run, body)
        self._heard_s = time.monotonic()
        if self._heard_s - self._sampled_s >= SAMPLE_S:
            self._samples.append(sample | {"number": self._samples[-1]["number"] + 1 if self._samples else 1})
            self._sampled_s, self._worst = self._heard_s, {}
