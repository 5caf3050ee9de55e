"""Takes commands from the socket, checks them, and answers each with its outcome."""

import math
from collections.abc import Callable
from time import perf_counter
from typing import Any

import msgspec
import zmq
from pydantic import ValidationError

from fsw.ground.remote.protocol import MAX_COMMAND_BYTES, VERSION
from fsw.ground.remote.sockets import Sockets
from fsw.loop import Loop, Watcher
from fsw.stage import Outcome
from hil_configs.errors import InputError
from hil_configs.loader import explain
from hil_configs.schema.base import nearest
from hil_configs.schema.commands import Command
from hil_configs.schema.config import Config
from hil_configs.schema.faults import Fault, check_device

FLIGHT_ACTIONS = ("point", "detumble", "wheel_torque_nm", "idle", "safe", "resume", "wheel_off", "readmit")
ACTIONS = (*FLIGHT_ACTIONS, "inject", "clear", "finish")
ENVELOPE = ("version", "id", "run", "source")
MOST_PER_TICK = 4  # the socket serves its peers in turn, so one that floods it holds up no other
MOST_FRAMES = 8
POLL_S = 0.0005  # lockstep ticks come much faster than anyone needs an answer

_EVENTS, _READABLE = int(zmq.EVENTS), int(zmq.POLLIN)


def injection_refusal(config: Config) -> str | None:
    allowed = {"ground.allow_injection": config.ground.allow_injection}
    if config.rig is not None:
        allowed["rig.allow_injection"] = config.rig.allow_injection
    missing = " ".join(f"--set {key}=true" for key, value in allowed.items() if not value)
    return f"fault injection is off; start the run with {missing}" if missing else None


class Commander(Watcher):
    def __init__(self, loop: Loop, sockets: Sockets, config: Config) -> None:
        self._loop, self._sockets, self._socket = loop, sockets, sockets.commands
        self._wheel_count = config.wheels.wheel_count
        self._injection_refusal = injection_refusal(config)
        self._budget_s = 0.1 * config.loop.period_s
        self._poll_at_s = -math.inf
        self._unanswered: list[Callable[[Outcome], None]] = []
        # Pydantic builds a validator on first use, which would take longer than a tick.
        Command.model_validate({"point": {"axis": "z", "angle_deg": 0}}).model_dump(mode="json")
        Fault.model_validate({"kind": "dead", "wheel": 1, "at_s": 0}).model_dump(mode="json")
        # Whoever sent something while the kernels compiled has given up on it by now.
        self._closed: str | None = "the run had not started yet"
        self._serve(1000, math.inf)
        self._closed = None

    def tick(self) -> None:
        if (now_s := perf_counter()) >= self._poll_at_s:
            self._poll_at_s = now_s + POLL_S
            self._serve(MOST_PER_TICK, now_s + self._budget_s)

    def close(self) -> None:
        self._closed = "the run has ended"
        self._serve(1000, math.inf)
        while self._unanswered:
            self._unanswered[0](Outcome(False, self._closed))

    def _serve(self, most: int, until_s: float) -> None:
        for _ in range(most):
            if not self._socket.getsockopt(_EVENTS) & _READABLE:  # type: ignore[operator]
                return
            *route, data = self._socket.recv_multipart()
            if len(route) < MOST_FRAMES:
                self._handle(route, data)
            if perf_counter() > until_s:
                return

    def _handle(self, route: list[bytes], data: bytes) -> None:
        request: dict[str, Any] = {}

        def answer(outcome: Outcome) -> None:
            self._unanswered.remove(answer)
            reply = {"id": request.get("id"), "time_s": self._loop.time_s, **outcome._asdict()}
            self._sockets.reply(route, reply)

        self._unanswered.append(answer)
        source = "socket"
        try:
            request = _decode(data)
            source = f"socket:{request['source']!s:.40}" if "source" in request else source
            self._act(request, source, answer)
        except InputError as error:
            text = " ".join(str(error).split())[:500]
            self._loop.emit("warning", "command_refused", f"command refused: {text}", source=source)
            answer(Outcome(False, text))

    def _act(self, request: dict[str, Any], source: str, answer: Callable[[Outcome], None]) -> None:
        action = _action_of(request)
        value, loop = request[action], self._loop
        # A stop is obeyed whichever run it was meant for, and however long it has waited.
        if action != "safe":
            if self._closed:
                raise InputError(self._closed)
            if request.get("run") not in (None, self._sockets.run_id):
                raise InputError("it was meant for another run")
        if action in FLIGHT_ACTIONS:
            loop.submit(_checked(Command, {action: value}), source, answer)
            return
        text = {"inject": self._inject, "clear": self._clear, "finish": self._finish}[action](value)
        loop.emit("info", "command", f"{action}: {text}", source=source, command={action: value})
        answer(Outcome(True, text))

    def _inject(self, fields: Any) -> str:
        if self._injection_refusal:
            raise InputError(self._injection_refusal)
        if not isinstance(fields, dict):
            raise InputError('inject takes a fault, as in {"kind": "dead", "wheel": 2}')
        fault = _checked(Fault, {"at_s": self._loop.time_s, **fields})
        if fault.at_s < self._loop.time_s:
            raise InputError(f"at_s has passed, as it is {self._loop.time_s:.2f} s now; leave it out")
        if fault.wheel is not None:
            self._check_device(fault.device)
        self._loop.inject(fault)
        return f"{fault.kind} on {fault.device} from {fault.at_s:.2f} s"

    def _clear(self, device: Any) -> str:
        if self._injection_refusal:
            raise InputError(self._injection_refusal)
        self._check_device(device)
        self._loop.clear_faults(device)
        return f"the faults of {device} are over"

    def _finish(self, value: Any) -> str:
        if value is not True:
            raise InputError("finish takes true")
        self._loop.finish()
        return "the run ends now"

    def _check_device(self, device: Any) -> None:
        check_device(device, self._loop.step.context.config.devices)


def _decode(data: bytes) -> dict[str, Any]:
    if len(data) > MAX_COMMAND_BYTES:
        raise InputError(f"a command has at most {MAX_COMMAND_BYTES} bytes")
    if data.count(b"[") + data.count(b"{") > 32:
        raise InputError("it is nested too deeply to be a command")
    try:
        return msgspec.json.decode(data, type=dict[str, Any])
    except ValueError as error:
        raise InputError(f'{error}; send a JSON object, as in {{"safe": true}}') from None


def _action_of(request: dict[str, Any]) -> str:
    if request.get("version", VERSION) != VERSION:
        raise InputError(f"this run speaks version {VERSION} of the command protocol")
    keys = [key for key in request if key not in ENVELOPE]
    for key in keys:
        if key not in ACTIONS:
            closest = nearest(key[:40], (*ACTIONS, *ENVELOPE))
            raise InputError(f"unknown key {key!r:.40}; the nearest known key is {closest!r}")
    if len(keys) != 1:
        raise InputError(f"a command needs exactly one of {', '.join(ACTIONS)}")
    return keys[0]


def _checked(table: Any, fields: dict[str, Any]) -> Any:
    try:
        return table.model_validate(fields)
    except ValidationError as error:
        raise InputError(explain(error, fields)) from None
