"""The allocator as a stage of the flight step."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from drivers.runtime.kernel import bind
from drivers.runtime.record import Record, Vector
from fsw.allocation.authority import tidy_axis
from fsw.allocation.base import Allocator, Optimiser, restrict
from fsw.allocation.exact import LeastSquares
from fsw.allocation.flight import Bounds, finish, fly_least_squares, prepare
from fsw.allocation.kinds import KINDS, make_allocator
from fsw.allocation.problem import Problem, SolverFailure
from fsw.allocation.steering import Steering
from fsw.stage import Context, Stage
from hil_configs.errors import ConfigError, InputError
from hil_configs.kinds import find_class
from hil_configs.schema.config import FlightConfig

TAPER_SHARE = 0.02  # of the speed range, over which the torque that speeds a wheel up fades out
FAILURE_EVENT_PERIOD_S = 5.0


class Guarantee(Record):
    """The worst torque error on each body axis; NaN while the allocator in use guarantees none."""

    error_bound_nm: Vector


class AllocationStage(Stage):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        table, count = context.config.allocator, context.model.wheel_count
        self._bounds, self._steering = _bounds(context), _steering(context)
        self._null, self._guarantee = Problem(count, count=count), Guarantee(error_bound_nm=math.nan)
        self._failure: str | None = None
        self._failures, self._quiet_until_s = 0, 0.0
        self._lost_axes: list[list[float]] = []
        self._allocator = _make(context, "kind", table.kind)
        self._fly = self.update = self._flier(self._allocator)
        self._next: tuple[Allocator, Callable[[], bool]] | None = None
        if table.after_alarm is not None:
            second = _make(context, "after_alarm", table.after_alarm)
            self._next, self.update = (second, self._flier(second)), self._update_watching_alarms

    def report(self) -> None:
        context, p = self.context, self._allocator.problem
        if not p.solved:
            self._failures += 1
            if context.tick.time_s >= self._quiet_until_s:
                self._quiet_until_s = context.tick.time_s + FAILURE_EVENT_PERIOD_S
                reason = self._failure or "the active set did not settle"
                text = f"the allocator failed ({reason}); bounded least squares stood in"
                context.emit("warning", "allocator_failed", text, reason=reason, failures=self._failures)
        if p.lost_count or self._lost_axes:
            self._report_lost_axes([tidy_axis(axis) for axis in p.lost_axes[: p.lost_count]])

    def _report_lost_axes(self, lost_axes: list[list[float]]) -> None:
        if lost_axes == self._lost_axes:
            return
        self._lost_axes = lost_axes
        if lost_axes:
            text = f"the usable wheels cannot control the body about {' or '.join(map(str, lost_axes))}"
            self.context.emit("warning", "axes_lost", text, axes=lost_axes)
        else:
            self.context.emit("info", "axes_regained", "the usable wheels control every axis again")

    def _update_watching_alarms(self) -> bool:
        if self._next and self.context.alarms:
            (self._allocator, self._fly), self._next = self._next, None
            self._guarantee.error_bound_nm[:] = math.nan
            kind = self.context.config.allocator.after_alarm
            self.context.emit("info", "allocator_switched", f"the allocator is now {kind}", kind=kind)
        return self._fly()

    def _flier(self, allocator: Allocator) -> Callable[[], bool]:
        """One tick with this allocator. It returns whether there is something to report."""
        context, p = self.context, allocator.problem
        inputs = (context.model, context.wheel_use, context.demand, context.commands, self._bounds)
        outputs = (self._steering, self._null, p, context.allocation)
        if type(allocator) is LeastSquares and allocator.solver == "native":
            return bind(fly_least_squares, *inputs, *outputs)
        before, after = bind(prepare, *inputs, p), bind(finish, context.model, context.wheel_use, *outputs)

        before()
        allocator.run()  # so that no tick pays for a first call
        p.lost_count = -1
        guarantees = allocator.error_bound_nm() is not None
        if guarantees:
            context.telemetry["guarantee"] = self._guarantee

        def fly() -> bool:
            changed = before()
            self._failure = allocator.run()
            p.solved = int(self._failure is None)
            after()
            if guarantees:
                self._guarantee.error_bound_nm[:] = allocator.error_bound_nm()
            return changed or self._failure is not None

        return fly


class _Foreign(Allocator):
    """Flies a user's class that has an `allocate` of its own, with our checks around it."""

    def __init__(self, allocator: Any, axes: Any, **options: Any) -> None:
        super().__init__(axes, **options)
        self._allocate = allocator.allocate

    def _solve_posed(self) -> None:
        p = self.problem
        given = (p.served @ p.demand_nm, p.lower_nm, p.upper_nm, p.effectiveness, p.bias_nm)
        result = self._allocate(*map(np.array, given))
        if getattr(result, "failure", None):
            raise SolverFailure(result.failure)
        p.torque_nm = np.reshape(result.torque_nm, p.count)


def _make(context: Context, key: str, kind: str) -> Allocator:
    config, axes = context.config, context.model.axes
    table = config.allocator
    shared: dict[str, Any] = {
        "controlled_axes": config.spacecraft.controlled_axes,
        "drop_lost_axes": table.drop_lost_axes,
    }
    try:
        found = find_class("allocator", kind, KINDS)
    except ConfigError as error:
        raise ConfigError(str(error).replace("allocator.kind", f"allocator.{key}", 1)) from None
    try:
        if kind in KINDS:
            solver = {"solver": table.solver} if issubclass(found, Optimiser) else {}
            return make_allocator(kind, axes, **_options(config, kind), **solver, **shared)
        if getattr(found, "allocate", None) is not Allocator.allocate:
            theirs = make_allocator(kind, axes @ context.model.controlled, **table.options)
            return _Foreign(theirs, axes, **shared)
        allocator = make_allocator(kind, axes, **table.options)
    except InputError as error:
        where = f"allocator.{kind}." if kind in KINDS else f"allocator.{key}: "
        raise ConfigError(f"{where}{error}") from None
    restrict(allocator.problem, **shared)
    return allocator


def _options(config: FlightConfig, kind: str) -> dict[str, Any]:
    table, wheels = config.allocator, config.wheels
    if kind == "robust":
        return table.robust.model_dump() | {
            "misalignment_deg": wheels.misalignment_deg,
            "keep_authority": True,
        }
    if kind == "spare":
        return {"wheel": table.spare.wheel or (wheels.standby[-1] if wheels.standby else None)}
    return table.l1.model_dump() if kind == "l1" else {}


def _bounds(context: Context) -> Bounds:
    model, table = context.model, context.config.allocator
    gentle_nm_s = model.max_torque_nm / (TAPER_SHARE * model.max_speed_rad_s)
    stable_nm_s = model.rotor_inertia_kg_m2 / (
        4 * (model.latency_s + model.speed_lag_s + model.speed_period_s)
    )
    return Bounds(
        model.wheel_count,
        max_change_nm=np.multiply(table.max_slew_nm_s or np.inf, model.period_s),
        top_speed_rad_s=table.speed_limit_share * model.max_speed_rad_s,
        taper_nm_s=np.minimum(gentle_nm_s, stable_nm_s),
    )


def _steering(context: Context) -> Steering:
    model, table = context.model, context.config.allocator.steering
    capacity_nms = model.rotor_inertia_kg_m2 * model.max_speed_rad_s
    spin_up_s = float(np.max(capacity_nms / model.max_torque_nm))
    return Steering(
        model.wheel_count,
        enabled=int(table.enabled and model.stores_momentum),
        low_share=table.min_speed_share,
        high_share=table.max_speed_share,
        time_constant_s=max(table.time_constant_s or spin_up_s / 4, 20 * model.latency_s),
        max_torque_nm=table.torque_share * model.max_torque_nm,
        capacity_nms=capacity_nms,
    )
