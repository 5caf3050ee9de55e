"""Publishes what a run is, how it is doing, and what happens to it."""

import math
from collections import deque
from time import perf_counter
from typing import Any

from drivers.events import Event
from fsw import __version__
from fsw.ground.log.recorder import logged_records
from fsw.ground.remote import protocol
from fsw.ground.remote.commander import injection_refusal
from fsw.ground.remote.sockets import Sockets
from fsw.loop import Loop, Watcher
from hil_configs.schema.config import Config
from hil_configs.schema.faults import FAULT_KINDS, IMU_FAULTS, SIZE_KEYS, family_of

DESCRIBE_S = 0.5
RECENT_EVENTS = 50


class Publisher(Watcher):
    def __init__(self, loop: Loop, sockets: Sockets, config: Config, hardware: bool) -> None:
        self._loop, self._sockets, self._timing = loop, sockets, loop.timing.last
        self._records = logged_records(loop)
        self._description = describe_run(loop, config, hardware)
        # A little short, so that a tick which is due at the same moment does not just miss it.
        self._period_s = 0.98 / config.ground.telemetry_hz
        self._send_at_s = self._describe_at_s = -math.inf
        self._step_us = self._lateness_us = 0.0
        self._recent: deque[dict[str, Any]] = deque(maxlen=RECENT_EVENTS)
        self._events = 0

    def tick(self) -> None:
        self._step_us = max(self._step_us, self._timing.step_us)
        self._lateness_us = max(self._lateness_us, self._timing.lateness_us)
        if (now_s := perf_counter()) < self._send_at_s:
            return
        self._send_at_s = now_s + self._period_s
        if now_s >= self._describe_at_s:
            self._describe_at_s = now_s + DESCRIBE_S
            self._describe()
        self._send_telemetry()

    def event(self, event: Event) -> None:
        self._events += 1
        self._recent.append({"number": self._events, **vars(event)})
        self._sockets.publish(protocol.EVENT, self._recent[-1])

    def close(self) -> None:
        self._describe()
        if self._loop.ticks:
            self._send_telemetry()

    def _describe(self) -> None:
        self._sockets.publish(protocol.RUN, {**self._description, "events": list(self._recent)})

    def _send_telemetry(self) -> None:
        step = self._loop.step
        body = {
            "time_s": self._loop.time_s,
            "mode": step.mode.name.lower(),
            "alarms": [
                {key: value for key, value in vars(a).items() if key != "details"} for a in step.alarms
            ],
            "worst": {"step_us": self._step_us, "lateness_us": self._lateness_us},
            "records": {name: record.as_dict() for name, record in self._records.items()},
        }
        self._step_us = self._lateness_us = 0.0
        self._sockets.publish(protocol.TELEMETRY, body)


def describe_run(loop: Loop, config: Config, hardware: bool) -> dict[str, Any]:
    wheels = config.wheels
    return {
        "software_version": __version__,
        "name": config.name,
        "description": config.description,
        "hardware": hardware,
        "diagnoses": config.fdd.kind != "none",
        "has_truth": loop.rig.truth is not None,
        "rate_hz": config.loop.rate_hz,
        "telemetry_hz": min(config.ground.telemetry_hz, config.loop.rate_hz),
        "duration_s": config.loop.duration_s,
        "axes": wheels.spin_axes.tolist(),
        "controlled": loop.step.context.model.controlled.tolist(),
        "max_torque_nm": wheels.each(wheels.max_torque_nm).tolist(),
        "max_speed_rpm": wheels.each(wheels.max_speed_rpm).tolist(),
        "injection_refusal": injection_refusal(config),
        "fault_kinds": {
            kind: {"imu": kind in IMU_FAULTS, "size": SIZE_KEYS.get(kind), "device": family_of(kind)}
            for kind in FAULT_KINDS
            if any(device.startswith(family_of(kind)) for device in config.devices)
        },
        "devices": config.devices,
        "targets": ["nadir", "velocity", "sun", *(["site"] if config.orbit.site else [])]
        if config.orbit
        else [],
    }
