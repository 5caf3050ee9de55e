"""The closed loop as the planner expects it to go: the rate law, bounded actuators and Euler's equations."""

import math
from typing import Annotated

import numpy as np

from drivers.runtime.kernel import bind, kernel
from drivers.runtime.record import Floats, Matrix, PerWheel, Record, Vector, VectorPerWheel
from fsw.control.rate import tracking_torque_nm
from fsw.guidance.governor.request import Request
from fsw.guidance.governor.spline import Spline, evaluate
from fsw.model import Model, friction_nm
from fsw.vectors import ZERO, Vec, add, cross, dot, matvec, scale, store, sub, vec
from hil_configs.schema.spacecraft import orthonormal_basis

MOST_STEPS = 2000  # a faster loop is predicted with longer steps
BINS = 200
SWEEPS = 3
DEG_PER_RAD = 180 / math.pi


class Loop(Record):
    step_s: float
    gain_per_s: Vector
    cancels_coupling: int
    torque_weight: float
    body_inertia_kg_m2: Matrix  # without the rotors' spin inertia
    mobility: Matrix  # its inverse, within the controlled axes
    felt: VectorPerWheel  # each axis, within the controlled ones
    inverse: VectorPerWheel  # the pseudo-inverse of those that give torque
    most_nm: PerWheel
    bias_nm: PerWheel
    most_nms: PerWheel


class State(Record):
    time_s: float
    rate_rad_s: Vector
    rotor_nms: PerWheel  # each rotor's own momentum about its axis


class Path(Record):
    cost: float  # ∫ |ω|² + weight |u|² dt, with ω in °/s
    terms: Annotated[Floats, "f8", (BINS, 6)]  # means over spans of time, whose squares add up to about that
    unmet: Annotated[Floats, "f8", (BINS, 3)]  # likewise, the rate error that the torque not given stands for
    lower_nm: PerWheel
    upper_nm: PerWheel
    torque_nm: PerWheel


class Prediction:
    """Flies `spline` from the plan's start to `end_s`, into `path` and `final`."""

    def __init__(self, model: Model, request: Request, end_s: float, speed_limit_share: float) -> None:
        count, tuning = model.wheel_count, request.tuning
        rotors_kg_m2 = model.rotor_inertia_kg_m2 * model.stores_momentum
        inertia, basis = (
            model.inertia_kg_m2 - model.axes.T * rotors_kg_m2 @ model.axes,
            orthonormal_basis(model.controlled),
        )
        self._model, self._gain_per_s, self.end_s = model, np.array(tuning.gain_per_s), end_s
        self.loop = Loop(
            count,
            cancels_coupling=int(tuning.cancels_coupling),
            torque_weight=tuning.torque_weight,
            body_inertia_kg_m2=inertia,
            mobility=basis.T @ np.linalg.inv(basis @ inertia @ basis.T) @ basis,
            felt=model.axes @ model.controlled,
            bias_nm=request.bias_nm,
            most_nms=speed_limit_share * rotors_kg_m2 * model.max_speed_rad_s,
        )
        self.spline, self.path, self.final = Spline(), Path(count), State(count)
        rate_rad_s = model.controlled @ request.rate_rad_s
        rotor_nms = rotors_kg_m2 * (request.wheel_speed_rad_s + model.axes @ rate_rad_s)
        self.start = State(count, time_s=request.time_s, rate_rad_s=rate_rad_s, rotor_nms=rotor_nms)
        self._fly = bind(_fly, model, self.loop, self.spline, self.start, self.final, self.path)

        self.spline.load(request.following)
        self._fly(self._prepare(request.torque_before_nm, request.start_s))
        self.start.buffer[:] = self.final.buffer
        self._steps = self._prepare(request.torque_nm, end_s)

    def fly(self) -> None:
        self._fly(self._steps)

    def _prepare(self, most_nm: list[float], until_s: float) -> int:
        loop, period_s, span_s = self.loop, self._model.period_s, until_s - self.start.time_s
        steps = max(1, min(MOST_STEPS, round(span_s / period_s)))
        loop.step_s, loop.most_nm[:] = span_s / steps, most_nm
        # The gain that shrinks an error as much in one long step as the real one does in its several.
        loop.gain_per_s[:] = (1 - (1 - self._gain_per_s * period_s) ** (loop.step_s / period_s)) / loop.step_s
        loop.inverse[:] = np.linalg.pinv(loop.felt * (loop.most_nm > 0)[:, None], rcond=0.02).T
        return steps


def compile_kernels(model: Model) -> None:
    """So that the first request does not wait for it."""
    bind(_fly, model, Loop(), Spline(), State(), State(), Path())
    bind(evaluate, Spline())


@kernel
def _allocate(model: Model, loop: Loop, state: State, demand_nm: Vec, path: Path) -> Vec:
    """Each rotor's net torque, by a few sweeps of bounded least squares. Returns the torque on the body."""
    body_nm, bounded = ZERO, False
    for i in range(model.wheel_count):
        idle_nm, lower_nm, upper_nm = loop.bias_nm[i], -loop.most_nm[i], loop.most_nm[i]
        if model.stores_momentum:
            held_nms = state.rotor_nms[i]
            if idle_nm * held_nms > 0 and abs(held_nms) > loop.most_nms[i]:
                idle_nm = 0.0  # a runaway rotor has reached its top speed
            drag_nm = friction_nm(model, i, held_nms / model.rotor_inertia_kg_m2[i])
            idle_nm -= math.copysign(min(abs(drag_nm), abs(held_nms) / loop.step_s), drag_nm)
            lower_nm = min(upper_nm, max(lower_nm, (-loop.most_nms[i] - held_nms) / loop.step_s - idle_nm))
            upper_nm = max(lower_nm, min(upper_nm, (loop.most_nms[i] - held_nms) / loop.step_s - idle_nm))
        path.lower_nm[i], path.upper_nm[i] = lower_nm + idle_nm, upper_nm + idle_nm
        wanted_nm = -(
            loop.inverse[i, 0] * demand_nm[0]
            + loop.inverse[i, 1] * demand_nm[1]
            + loop.inverse[i, 2] * demand_nm[2]
        )
        path.torque_nm[i] = min(path.upper_nm[i], max(path.lower_nm[i], wanted_nm))
        bounded |= path.torque_nm[i] != wanted_nm
        body_nm = sub(body_nm, scale(path.torque_nm[i], _axis(loop, i)))
    for _ in range(SWEEPS if bounded else 0):
        moved = False
        for i in range(model.wheel_count):
            wanted_nm = path.torque_nm[i] - dot(_axis(loop, i), sub(demand_nm, body_nm))
            change_nm = min(path.upper_nm[i], max(path.lower_nm[i], wanted_nm)) - path.torque_nm[i]
            if change_nm != 0:
                moved = True
                path.torque_nm[i] += change_nm
                body_nm = sub(body_nm, scale(change_nm, _axis(loop, i)))
        if not moved:
            break
    return body_nm


@kernel
def _axis(loop: Loop, wheel: int) -> Vec:
    return loop.felt[wheel, 0], loop.felt[wheel, 1], loop.felt[wheel, 2]


@kernel
def _acceleration(loop: Loop, rate_rad_s: Vec, stored_nms: Vec, torque_nm: Vec) -> Vec:
    momentum_nms = add(matvec(loop.body_inertia_kg_m2, rate_rad_s), stored_nms)
    return matvec(loop.mobility, sub(torque_nm, cross(rate_rad_s, momentum_nms)))


@kernel
def _fly(
    model: Model, loop: Loop, spline: Spline, start: State, state: State, path: Path, steps: int
) -> None:
    h, rate, stored, cost = loop.step_s, vec(start.rate_rad_s), ZERO, 0.0
    for i in range(model.wheel_count):
        state.rotor_nms[i] = start.rotor_nms[i]
        stored = add(stored, scale(start.rotor_nms[i], _axis(loop, i)))
    for row in range(BINS):
        for axis in range(3):
            path.terms[row, axis] = path.terms[row, 3 + axis] = path.unmet[row, axis] = 0.0
    per_bin = (steps + BINS - 1) // BINS
    rate_share, torque_share = (
        DEG_PER_RAD * math.sqrt(h / per_bin),
        math.sqrt(loop.torque_weight * h / per_bin),
    )

    for step in range(steps):
        wanted_rad_s, wanted_rad_s2 = evaluate(spline, start.time_s + step * h)
        demand_nm = tracking_torque_nm(model, loop.gain_per_s, sub(rate, wanted_rad_s), wanted_rad_s2)
        if loop.cancels_coupling:
            demand_nm = add(demand_nm, cross(rate, add(matvec(loop.body_inertia_kg_m2, rate), stored)))
        torque_nm = _allocate(model, loop, state, demand_nm, path)
        cost += h * (DEG_PER_RAD**2 * dot(rate, rate) + loop.torque_weight * dot(torque_nm, torque_nm))
        unmet_rad_s2 = matvec(loop.mobility, sub(demand_nm, torque_nm))
        for axis in range(3):
            path.unmet[step // per_bin, axis] += rate_share * unmet_rad_s2[axis] / loop.gain_per_s[axis]
            path.terms[step // per_bin, axis] += rate_share * rate[axis]
            path.terms[step // per_bin, 3 + axis] += torque_share * torque_nm[axis]

        # Runge–Kutta on the rate; the stored momentum changes evenly over the step.
        half_nms = scale(-h / 2 * model.stores_momentum, torque_nm)
        middle = add(stored, half_nms)
        k1 = _acceleration(loop, rate, stored, torque_nm)
        k2 = _acceleration(loop, add(rate, scale(h / 2, k1)), middle, torque_nm)
        k3 = _acceleration(loop, add(rate, scale(h / 2, k2)), middle, torque_nm)
        stored = add(middle, half_nms)
        k4 = _acceleration(loop, add(rate, scale(h, k3)), stored, torque_nm)
        rate = add(rate, scale(h / 6, add(add(k1, k4), scale(2.0, add(k2, k3)))))
        for i in range(model.wheel_count * model.stores_momentum):
            state.rotor_nms[i] += h * path.torque_nm[i]
    store(state.rate_rad_s, rate)
    state.time_s, path.cost = start.time_s + steps * h, cost
