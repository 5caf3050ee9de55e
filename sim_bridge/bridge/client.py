"""A plant at the other end of a ZeroMQ socket, as a rig."""

import math
import secrets
import time
from typing import Any

import numpy as np
import zmq

from drivers.errors import RigFailure, RigUnreachable
from drivers.events import Event
from drivers.rig import Rig, Truth
from drivers.runtime.child import Child
from drivers.runtime.endpoints import connect_to
from hil_configs.errors import InputError
from hil_configs.loader import config_tables
from hil_configs.schema.config import Config
from hil_configs.schema.faults import Fault, check_device
from sim_bridge.bridge import protocol
from sim_bridge.bridge.eager import EagerWait
from sim_bridge.bridge.protocol import Bye, Clear, Error, Hello, Inject, Reply, State, Step, Welcome

LOOK_UP_MS = 100  # how often a wait stops to see whether the plant is still there


class PlantProcess(Child):
    """The plant in a process of its own. It compiles while the caller does."""

    def __init__(self, config: Config, engine: str = "builtin") -> None:
        super().__init__(
            "sim_bridge.bridge.server:serve_as_child", tables=config_tables(config), engine=engine
        )

    def endpoint(self) -> str:
        answer = self.answer()
        if answer is None:
            raise RigUnreachable("the plant's process ended while starting; run `fsw plant` to see why")
        if "error" in answer:
            raise InputError(answer["error"])
        return answer["endpoint"]


class BridgeRig(Rig):
    """`write` asks the plant for the state at the next tick, and `read` collects it.

    In lockstep `read` waits. In real time it does not: a late state arrives on a later tick, with its
    own sample times.
    """

    def __init__(self, config: Config, lockstep: bool = True) -> None:
        super().__init__(config.wheels.wheel_count)
        self._wheel_count = config.wheels.wheel_count
        self._in_orbit, self._devices = config.orbit is not None, config.devices
        self._torquer_count = config.torquers.count if config.torquers else 0
        self._orders: set[int] = set()  # sent in real time, and not yet answered
        self.truth = Truth(self._wheel_count)
        self._set_truth = self.truth.writer(*Truth.shapes)
        self._set_measurements = self.measurements.writer(
            "attitude_wxyz",
            "attitude_time_s",
            "rate_rad_s",
            "rate_time_s",
            "wheel_speed_rad_s",
            "wheel_time_s",
        )
        self._endpoint, self._lockstep = "", lockstep
        self._rate_hz, self._timeout_s = config.loop.rate_hz, config.bridge.timeout_s
        self._session = secrets.randbits(31)
        self._sent = self._answered = self._ignored = 0
        self._time_s = self._heard_s = 0.0
        self._open = False
        self._context = zmq.Context()
        # Not REQ, which would allow only one request at a time and none after a time-out.
        self._socket = self._context.socket(zmq.DEALER)
        self._socket.linger, self._socket.rcvtimeo = 0, LOOK_UP_MS
        self._socket.maxmsgsize = protocol.MAX_MESSAGE_BYTES
        self._wait_eagerly = EagerWait(self._socket)
        self._disconnects = self._socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)

    def connect(self, endpoint: str) -> None:
        """Shake hands and fetch the state at time 0, which tells whether the plant shares its truth."""
        self._endpoint = endpoint
        try:
            connect_to(self._socket, endpoint)
        except zmq.ZMQError as error:
            raise InputError(
                f"{self._endpoint}: {error.strerror}; write it like tcp://127.0.0.1:5555"
            ) from None
        welcome = self._ask(Hello(self._next(), self._session, protocol.VERSION, self._wheel_count))
        if isinstance(welcome, Error):
            raise RigUnreachable(f"the plant at {self._endpoint} refused us: {welcome.text}")
        if not isinstance(welcome, Welcome):
            raise RigUnreachable(f"{self._endpoint} did not answer hello with welcome; is it a plant?")
        self._open = True
        if (welcome.version, welcome.wheel_count) != (protocol.VERSION, self._wheel_count):
            raise RigUnreachable(
                f"the plant at {self._endpoint} has protocol version {welcome.version} and "
                f"{welcome.wheel_count} wheels, but we have {protocol.VERSION} and {self._wheel_count}; "
                "give both the same release and config"
            )
        self._check_orbit(welcome.torquer_count)
        self._take_faults(welcome.faults)
        first = self._ask(self._step(0.0, 0.0))
        if not isinstance(first, State):
            raise RigUnreachable(f"the plant at {self._endpoint} did not answer a step with a state: {first}")
        if first.truth is None:
            self.truth = None

    def start(self) -> None:
        self._heard_s = time.monotonic()

    def read(self, time_s: float) -> None:
        self._time_s = time_s
        while self._answered < self._sent:
            reply = self._receive(wait=self._lockstep)
            if reply is None:
                if not self._lockstep:
                    return
            elif reply.sequence in self._orders:
                self._orders.remove(reply.sequence)
                if isinstance(reply, Error):
                    self._warn("injection_refused", f"the plant refused a fault, or its end: {reply.text}")
            elif isinstance(reply, Error):
                raise RigFailure(
                    reply.text if reply.reason == "failed" else f"the plant refused: {reply.text}"
                )

    def write(self, time_s: float) -> None:
        self._send(self._step(time_s, (round(time_s * self._rate_hz) + 1) / self._rate_hz))

    def stop(self) -> None:
        if not self._open:
            return
        self._open, self._timeout_s = False, min(self._timeout_s, 0.5)
        try:
            self._ask(Bye(self._next(), self._session))
        except RigUnreachable:
            self._warn("stop_unconfirmed", "the plant did not confirm the stop")

    def close(self) -> None:
        if not self._context.closed:
            self._socket.disable_monitor()
            self._context.destroy(linger=0)

    def inject(self, fault: Fault) -> None:
        check_device(fault.device, self._devices)
        self._order(Inject(self._next(), self._session, fault.model_dump(mode="json", exclude_none=True)))

    def clear_faults(self, device: str) -> None:
        check_device(device, self._devices)
        self._order(Clear(self._next(), self._session, device))

    def _check_orbit(self, torquer_count: int | None) -> None:
        if self._in_orbit and torquer_count is None:
            text = "the plant does not say that it is in an orbit: torquers may not act, nor their sensors answer"
            self._warn("plant_has_no_orbit", text)
        elif self._torquer_count not in (0, torquer_count):
            raise RigUnreachable(
                f"the plant at {self._endpoint} has {torquer_count} torquers, but we have {self._torquer_count}; "
                "give both the same config"
            )

    def _take_faults(self, listed: Any) -> None:
        self.may_hide_faults = True
        if listed is None:
            return
        try:
            faults = [Fault.model_validate(fields) for fields in listed]
            for fault in faults:
                fault.check_wheels(self._wheel_count)
        except (TypeError, ValueError):
            self._warn(
                "reply_ignored", "ignored the plant's list of faults: write each as in [[plant.faults]]"
            )
        else:
            self.faults, self.may_hide_faults = faults, False

    def _order(self, request: Inject | Clear) -> None:
        if not self._lockstep:  # a tick cannot wait, so `read` collects the answer
            self._orders.add(request.sequence)
            self._send(request)
        elif isinstance(reply := self._ask(request), Error):
            raise InputError(reply.text)

    def _next(self) -> int:
        if self._answered == self._sent:
            self._heard_s = time.monotonic()  # the silence so far was ours
        self._sent += 1
        return self._sent

    def _step(self, time_s: float, until_s: float) -> Step:
        torque_nm, power = self.commands.torque_nm.tolist(), self.commands.power.tolist()
        setpoint = self.commands.setpoint.tolist()
        if all(map(math.isnan, setpoint)):
            setpoint = None
        step = Step(self._next(), self._session, time_s, until_s, torque_nm, power, setpoint)
        if count := self._torquer_count:
            step.torquers = (
                self.commands.dipole_a_m2[:count].tolist(),
                self.commands.torquer_power[:count].tolist(),
            )
        return step

    def _send(self, request: protocol.Request) -> None:
        try:
            self._socket.send(b"", _MORE_NOW)
            self._socket.send(protocol.encode(request), _NOW)
        except zmq.Again:
            raise self._lost("has stopped taking requests") from None

    def _ask(self, request: protocol.Request) -> Reply:
        self._send(request)
        while (reply := self._receive(wait=True)) is None or reply.sequence != request.sequence:
            pass
        return reply

    def _receive(self, wait: bool) -> Reply | None:
        """The next reply that is well formed and newer than the last. A state is taken up at once."""
        if wait:
            self._wait_eagerly()
        try:
            # The empty frame that a REP socket puts first is skipped: asking for "more" costs as much.
            message = self._socket.recv(0 if wait else _NOW) or self._socket.recv(_NOW)
        except zmq.Again:
            self._check_alive()
            return None
        try:
            reply: Reply = protocol.decode_reply(message)
            if not self._answered < reply.sequence <= self._sent:
                raise ValueError(f"it answers request {reply.sequence}, not {self._answered + 1}")
            if isinstance(reply, State):
                self._take(reply)
        except (ValueError, *protocol.MALFORMED) as error:
            self._ignore(str(error))
            return None
        self._answered, self._heard_s = reply.sequence, time.monotonic()
        return reply

    def _take(self, state: State) -> None:
        count, true = self._wheel_count, state.truth
        if not len(state.wheel_speed_rad_s) == len(state.wheel_time_s) == count or (
            true is not None and not len(true.wheel_speed_rad_s) == len(true.motor_torque_nm) == count
        ):
            raise ValueError(f"it does not have {count} wheels")
        if state.wheel_torque_nm is not None:
            if len(state.wheel_torque_nm) != count:
                raise ValueError(f"it does not have {count} wheel torques")
            self.measurements.wheel_torque_nm[:] = state.wheel_torque_nm
        if state.specific_force is not None:
            force_m_s2, self.measurements.specific_force_time_s = state.specific_force
            self.measurements.specific_force_m_s2[:] = force_m_s2
        if state.field is not None:
            self.measurements.field_t, self.measurements.field_time_s = (
                np.array(state.field[0]),
                state.field[1],
            )
        if state.sun is not None:
            self.measurements.sun_unit, self.measurements.sun_time_s = np.array(state.sun[0]), state.sun[1]
        self._set_measurements(
            *state.attitude_wxyz,
            state.attitude_time_s,
            *state.rate_rad_s,
            state.rate_time_s,
            *state.wheel_speed_rad_s,
            *state.wheel_time_s,
        )
        if true is not None:
            self._set_truth(
                state.time_s,
                *true.attitude_wxyz,
                *true.rate_rad_s,
                *true.wheel_speed_rad_s,
                *true.motor_torque_nm,
                *true.disturbance_nm,
            )

    def _ignore(self, why: str) -> None:
        self._ignored += 1
        if self._ignored & (self._ignored - 1) == 0:  # the 1st, 2nd, 4th, 8th...
            self._warn("reply_ignored", f"ignored a bad reply from the plant ({self._ignored} so far): {why}")
        self._check_alive()

    def _check_alive(self) -> None:
        if self._disconnects.poll(0):
            raise self._lost("has gone: its process ended or the connection broke")
        if time.monotonic() - self._heard_s > self._timeout_s:
            raise self._lost(f"gave no valid answer for {self._timeout_s:g} s (bridge.timeout_s)")

    def _lost(self, what: str) -> RigUnreachable:
        cure = (
            "restart it and run again" if self._open else "start it with `fsw plant CONFIG --bind ENDPOINT`"
        )
        self._open = False
        return RigUnreachable(f"the plant at {self._endpoint} {what}; {cure}")

    def _warn(self, name: str, text: str) -> None:
        self.events.append(Event(self._time_s, "warning", name, text))


# Plain integers: combining pyzmq's enums costs more than sending.
_NOW = int(zmq.DONTWAIT)
_MORE_NOW = int(zmq.DONTWAIT | zmq.SNDMORE)
