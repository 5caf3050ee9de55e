"""A plant behind a ZeroMQ REP socket. It has no clock: it moves when a request says so."""

import math
import time
from collections.abc import Callable
from typing import Any

import zmq
from pydantic import ValidationError

from drivers.errors import RigFailure
from drivers.runtime.child import Parent
from drivers.runtime.endpoints import bound_privately
from drivers.runtime.record import Floats
from hil_configs.errors import InputError
from hil_configs.habits import true_habits
from hil_configs.loader import explain, make_config
from hil_configs.schema.config import Config
from hil_configs.schema.faults import Fault
from sim_bridge.bridge import protocol
from sim_bridge.bridge.eager import EagerWait
from sim_bridge.bridge.protocol import (
    Bye,
    Clear,
    Done,
    Error,
    Hello,
    Inject,
    Reply,
    State,
    Step,
    TrueState,
    Welcome,
)
from sim_bridge.plant.engines import make_plant

ABANDONED_S = 2.5  # a session silent for this long gives way to a new one
MAX_ADVANCE_S = 3600.0


class PlantServer:
    """Turns request bytes into reply bytes. Each session gets a fresh plant."""

    def __init__(self, config: Config, engine: str = "builtin") -> None:
        self._config, self._engine = config, engine
        self._wheel_count = config.wheels.wheel_count
        self._torquer_count = config.torquers.count if config.torquers else 0
        self._plant = make_plant(config, engine)  # compiles, and refuses a bad config, before anyone connects
        self._no_setpoint = [math.nan] * self._wheel_count
        self._reports_current = true_habits(config.wheels, config.plant)["reports_current"].any()
        self._fresh = True
        self._session: int | None = None
        self._sequence = 0
        self._heard_s = -math.inf

    def answer(self, message: bytes) -> bytes:
        try:
            request = protocol.decode_request(message)
        except protocol.MALFORMED as error:
            return protocol.encode(Error(0, "refused", f"not a version {protocol.VERSION} request: {error}"))
        try:
            reply = self._handle(request)
        except InputError as error:
            reply = Error(request.sequence, "refused", str(error))
        except RigFailure as error:
            reply = Error(request.sequence, "failed", str(error))
        return protocol.encode(reply)

    def _handle(self, request: protocol.Request) -> Reply:
        if isinstance(request, Hello):
            return self._greet(request)
        if request.session != self._session:
            raise InputError("this session is not open; send hello first")
        if request.sequence <= self._sequence:
            raise InputError(f"request {request.sequence} came after request {self._sequence}")
        self._sequence, self._heard_s = request.sequence, time.monotonic()
        if isinstance(request, Step):
            return self._step(request)
        if isinstance(request, Inject):
            self._plant.inject(_fault(request.fault))
        elif isinstance(request, Clear):
            self._plant.clear_faults(request.device)
        elif isinstance(request, Bye):
            self._session = None
        return Done(request.sequence)

    def _greet(self, hello: Hello) -> Welcome:
        if hello.version != protocol.VERSION:
            raise InputError(f"the plant speaks protocol {protocol.VERSION}, not {hello.version}; match them")
        if hello.wheel_count != self._wheel_count:
            raise InputError(
                f"the plant has {self._wheel_count} wheels, not {hello.wheel_count}; use one config"
            )
        if self._session is not None and time.monotonic() - self._heard_s < ABANDONED_S:
            raise InputError("the plant is flying another run; wait for it, or start a second plant")
        if not self._fresh:
            self._plant = make_plant(self._config, self._engine)
        self._fresh = False
        self._set_commands = self._plant.commands.writer("torque_nm", "power", "setpoint")
        self._session, self._sequence, self._heard_s = hello.session, hello.sequence, time.monotonic()
        faults = [fault.model_dump(mode="json", exclude_none=True) for fault in self._config.plant.faults]
        torquer_count = self._torquer_count if self._config.orbit else None
        return Welcome(hello.sequence, protocol.VERSION, self._wheel_count, faults, torquer_count)

    def _step(self, step: Step) -> State:
        plant = self._plant
        if not len(step.torque_nm) == len(step.power) == self._wheel_count:
            raise InputError(f"a step needs {self._wheel_count} torques and power flags")
        if not math.isfinite(sum(step.torque_nm)) or not set(step.power) <= {0, 1}:
            raise InputError("a step needs finite torques, and power flags of 0 or 1")
        setpoint = self._no_setpoint if step.setpoint is None else step.setpoint
        if len(setpoint) != self._wheel_count or any(map(math.isinf, setpoint)):
            raise InputError(f"a step needs {self._wheel_count} set-points, each finite or NaN, or none")
        now_s = plant.time_s
        if not now_s - 1e-6 <= step.time_s <= step.until_s <= now_s + MAX_ADVANCE_S:
            raise InputError(f"a step must go forward from {now_s} s, by at most {MAX_ADVANCE_S:.0f} s")
        if self._torquer_count:
            self._set_torquers(*step.torquers or ([0.0] * self._torquer_count, [0] * self._torquer_count))
        self._set_commands(*step.torque_nm, *step.power, *setpoint)
        plant.command(step.time_s)
        plant.advance(step.until_s)
        plant.sense()
        measured, truth = plant.measurements, plant.truth
        return State(
            step.sequence,
            truth.time_s,
            measured.attitude_wxyz.tolist(),
            measured.attitude_time_s,
            measured.rate_rad_s.tolist(),
            measured.rate_time_s,
            measured.wheel_speed_rad_s.tolist(),
            measured.wheel_time_s.tolist(),
            TrueState(
                truth.attitude_wxyz.tolist(),
                truth.rate_rad_s.tolist(),
                truth.wheel_speed_rad_s.tolist(),
                truth.motor_torque_nm.tolist(),
                truth.disturbance_nm.tolist(),
            ),
            measured.wheel_torque_nm.tolist() if self._reports_current else None,
            _sample(measured.specific_force_m_s2, measured.specific_force_time_s),
            _sample(measured.field_t, measured.field_time_s),
            _sample(measured.sun_unit, measured.sun_time_s),
        )

    def _set_torquers(self, dipole_a_m2: list[float], power: list[int]) -> None:
        count, commands = self._torquer_count, self._plant.commands
        if not (
            len(dipole_a_m2) == len(power) == count
            and math.isfinite(sum(dipole_a_m2))
            and set(power) <= {0, 1}
        ):
            raise InputError(f"a step needs {count} finite dipoles and power flags of 0 or 1, or no torquers")
        commands.dipole_a_m2[:count], commands.torquer_power[:count] = dipole_a_m2, power


def _sample(vector: Floats, time_s: float) -> Any:
    return None if math.isnan(time_s) else (vector.tolist(), time_s)


def _fault(fields: dict[str, Any]) -> Fault:
    try:
        return Fault.model_validate(fields)
    except ValidationError as error:
        raise InputError(explain(error, fields)) from None


def open_socket(context: zmq.Context) -> zmq.Socket:
    socket = context.socket(zmq.REP)
    socket.linger, socket.rcvtimeo, socket.maxmsgsize = 0, 100, protocol.MAX_MESSAGE_BYTES
    socket.zap_domain = b"gyrostat"  # refuses ZMTP 1.0, which a web page's HTTP request can pass for
    return socket


def serve(server: PlantServer, socket: zmq.Socket, finished: Callable[[], bool]) -> None:
    wait_eagerly = EagerWait(socket)
    while not finished():
        wait_eagerly()
        try:
            message = socket.recv()
        except zmq.Again:
            continue
        reply = server.answer(message)
        try:
            socket.send(reply)
        except zmq.ZMQError as error:
            if error.errno != zmq.EFSM:
                raise
            socket.recv_multipart()  # a request is one frame; REP wants any others read before it replies
            socket.send(reply)


def serve_as_child(parent: Parent, tables: dict[str, Any], engine: str) -> None:
    try:
        server = PlantServer(make_config(tables), engine)
    except InputError as error:
        parent.answer({"error": str(error)})
        return
    with zmq.Context() as context, open_socket(context) as socket, bound_privately(socket) as endpoint:
        parent.answer({"endpoint": endpoint})
        serve(server, socket, parent.gone.is_set)
