"""The governor in the flight step. It shapes the rate while detumbling, and slews like `slew` otherwise.

It never plans. It emits a request as an event and goes on with the reference that it has; the answer comes
back as a `plan` command, which is logged like any other, so a replay needs no planner.
"""

import math

import numpy as np
from pydantic import ValidationError

from drivers.runtime.kernel import bind, kernel
from drivers.runtime.record import Floats
from fsw.control.rate import make_rate_law
from fsw.guidance.governor.request import Request, Tuning
from fsw.guidance.governor.spline import Spline, evaluate
from fsw.guidance.slew import Slew
from fsw.model import Model, friction_nm
from fsw.signals import Duty, Estimate, Mode, Reference, Tick
from fsw.stage import PLAN_REQUESTED, Context, Outcome, Stage
from fsw.vectors import matvec, store
from hil_configs.errors import ConfigError
from hil_configs.loader import explain
from hil_configs.schema.commands import Plan
from hil_configs.schema.governor import RatePlan, RateSpline

REST_DEG_S = 0.01
REPLAN_SPACINGS = 2
INSTANT_S = 1e-9


class Governor(Stage):
    planner = "fsw.guidance.governor.planning:make_planner"

    _asked: Request | None  # and not answered yet
    _next: RateSpline | None  # answered, and waiting for its start
    _following: RateSpline | None
    _wheel_revision: int | None  # of the last request; None before the first
    _given_heard: bool
    _due_s: float
    _quiet_until_s: float  # a diagnosis changes in bursts, and one request serves for each
    _verdict: str

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._config = config = context.config.guidance.governor
        self._tuning = _tuning(context)
        _refuse_symmetry(context)
        self._slew, self._spline = Slew(context), Spline()
        inputs = context.model, context.tick, context.estimate, self._spline
        self._follow = bind(_follow, *inputs, context.reference)
        self._friction_nm = bind(friction_nm, context.model)

        every_s = config.replan_every_s
        if every_s is None:
            every_s = REPLAN_SPACINGS * self._tuning.spacing_s if config.mode == "causal" else 0.0
        self._every_s, self._lead_s = every_s or math.inf, config.planning_s
        self._requests, self._goal_revision = 0, -1
        self._forget()
        for table in (Request, RatePlan):
            table.model_rebuild()  # or pydantic would build its validator in a tick

    def update(self) -> bool:
        """True when it is time to ask for a plan."""
        context = self.context
        if context.goal.mode != Mode.DETUMBLE:
            self._asked = None
            if self._slew.update():
                self._slew.report()
            return False
        if context.goal.revision != self._goal_revision:
            self._goal_revision = context.goal.revision
            self._forget()
        now_s = context.tick.time_s + INSTANT_S
        if self._next and self._next.start_s <= now_s:
            self._following, self._next = self._next, None
            self._spline.load(self._following)
        self._follow()
        if self._asked or self._next or now_s < self._quiet_until_s:
            return False
        return now_s >= self._due_s or context.wheel_use.revision != self._wheel_revision

    def report(self) -> None:
        context, given = self.context, self._config.diagnosis
        now_s, use = context.tick.time_s, context.wheel_use
        first, changed = self._wheel_revision is None, use.revision != self._wheel_revision
        news = given is not None and not self._given_heard and now_s + INSTANT_S >= given.at_s
        self._wheel_revision, self._due_s = use.revision, now_s + self._every_s
        start_s, before_nm = now_s + self._whole_ticks(self._lead_s), self._worst_torque_nm()

        foresight = given is not None and self._config.mode == "paper" and first
        self._given_heard |= news or foresight
        if given and foresight:
            start_s = now_s + self._whole_ticks(given.at_s - given.worst_delay_s - now_s)
        elif given and not self._given_heard:
            self._due_s = min(self._due_s, given.at_s)
        elif not (changed or news) and self._at_rest():
            return

        self._requests, self._quiet_until_s = self._requests + 1, start_s
        self._asked = Request(
            number=self._requests,
            tuning=self._tuning,
            time_s=now_s,
            rate_rad_s=context.estimate.rate_rad_s.tolist(),
            wheel_speed_rad_s=use.speed_rad_s.tolist(),
            bias_nm=self._lasting_bias_nm(),
            following=self._following,
            start_s=start_s,
            torque_before_nm=(before_nm if foresight else self._worst_torque_nm()).tolist(),
            torque_nm=self._worst_torque_nm().tolist(),
        )
        text = f"the governor asks for a plan from {start_s:.2f} s"
        context.emit("info", PLAN_REQUESTED, text, request=self._asked.model_dump(mode="json"))

    def take_plan(self, answer: Plan) -> Outcome:
        fields = answer.model_dump()
        try:
            plan = RatePlan.model_validate(fields)
        except ValidationError as error:
            return Outcome(False, explain(error, fields))
        asked, now_s = self._asked, self.context.tick.time_s
        if asked is None or plan.request != asked.number:
            return Outcome(False, f"request {plan.request} is not the one that the governor is waiting on")
        self._asked = None
        if plan.spline and plan.spline.start_s < now_s - INSTANT_S:
            # It starts from a state that has passed.
            self._lead_s, self._wheel_revision = 2 * (now_s - asked.time_s), -1
            return Outcome(False, f"it came too late; the next has {self._lead_s:.3g} s (planning_s)")
        self._next = plan.spline
        if plan.verdict != self._verdict and plan.verdict != "rest":
            why = {
                "no_capacity": "the usable wheels cannot hold the momentum",
                "no_plan": "no plan was found",
            }
            text = (
                f"rest is out of reach: {why[plan.verdict]}; {plan.residual_deg_s:.3g}°/s or more will remain"
            )
            self.context.emit(
                "warning", "rest_impossible", text, **plan.model_dump(include={"verdict", "residual_deg_s"})
            )
        self._verdict = plan.verdict
        if plan.spline is None:
            return Outcome(True, f"no change, to leave {plan.residual_deg_s:.3f}°/s")
        text = f"the governor has a new reference from {plan.spline.start_s:.2f} s"
        self.context.emit("info", "plan_taken", text, cost=plan.cost, generation_costs=plan.generation_costs)
        return Outcome(True, f"taken, to leave {plan.residual_deg_s:.3f}°/s")

    def _forget(self) -> None:
        self._asked = self._next = self._following = self._wheel_revision = None
        self._verdict, self._given_heard = "rest", False
        self._due_s, self._quiet_until_s = math.inf, 0.0
        self._spline.load(None)

    def _whole_ticks(self, span_s: float) -> float:
        """One at least, which the answer needs to come back."""
        period_s = self.context.model.period_s
        return period_s * max(1, math.ceil(span_s / period_s - 1e-6))

    def _at_rest(self) -> bool:
        rate_rad_s = self.context.model.controlled @ self.context.estimate.rate_rad_s
        planned = self._following is not None and self._following.settle_s > self.context.tick.time_s
        return not planned and bool(np.linalg.norm(rate_rad_s) <= self._tuning.rest_rad_s)

    def _lasting_bias_nm(self) -> list[float]:
        """Beyond nominal friction. The torque of a wheel under test is in its bias too, but soon ends."""
        use = self.context.wheel_use
        return [
            0.0 if use.duty[i] == Duty.UNDER_TEST else use.bias_nm[i] + self._friction_nm(i, speed_rad_s)
            for i, speed_rad_s in enumerate(use.speed_rad_s)
        ]

    def _worst_torque_nm(self) -> Floats:
        """The detector's estimate less its uncertainty, and the given diagnosis at its worst once it is heard."""
        use, given = self.context.wheel_use, self._config.diagnosis
        share = np.abs(use.effectiveness) - self._config.sigmas * use.effectiveness_sigma
        torque_nm = np.fmax(share, 0.0) * use.max_torque_nm
        if given and self._given_heard:
            reported = self.context.config.wheels.each(given.limit_share)
            worst = np.where(reported < 1, given.worst_share * reported, 1.0)
            torque_nm = np.minimum(torque_nm, worst * self.context.model.max_torque_nm)
        return torque_nm


def _tuning(context: Context) -> Tuning:
    config, model, law = context.config.guidance.governor, context.model, make_rate_law(context)
    if context.config.controller.kind != "rate":
        raise ConfigError(
            'guidance.kind: the governor plans for the rate controller; set controller.kind = "rate"'
        )
    torque_nm = model.max_torque_nm.min()
    acceleration = (
        torque_nm / np.linalg.eigvalsh(model.controlled @ model.inertia_kg_m2 @ model.controlled)[-1]
    )
    # Knots are no closer than the law can follow, or than the time to turn half a radian.
    spacing_s = config.knot_spacing_s or max(1 / law.gain_per_s.min(), acceleration**-0.5)
    typical_deg_s = math.degrees(acceleration * spacing_s)
    return Tuning(
        gain_per_s=law.gain_per_s.tolist(),
        cancels_coupling=bool(law.cancels_detumbling),
        spacing_s=spacing_s,
        max_rate_rad_s=math.radians(context.config.guidance.max_rate_deg_s or 2 * typical_deg_s),
        rest_rad_s=math.radians(
            config.rest_deg_s or max(REST_DEG_S, 4 * context.config.imu.gyro_noise_deg_s)
        ),
        torque_weight=(typical_deg_s / torque_nm) ** 2
        if config.torque_weight is None
        else config.torque_weight,
    )


def _refuse_symmetry(context: Context) -> None:
    """With no stored momentum, only unequal moments about the other two axes can steer a weak one."""
    given, model = context.config.guidance.governor.diagnosis, context.model
    if given is None or model.stores_momentum:
        return
    sound = model.axes[context.config.wheels.each(given.limit_share) == 1]
    if len(sound) < 2 or np.linalg.matrix_rank(sound, tol=1e-6) != 2:
        return
    first, second, weak = np.linalg.svd(sound)[2]
    inertia = model.inertia_kg_m2
    couplings = first @ inertia @ first - second @ inertia @ second, first @ inertia @ second
    if np.abs([*couplings, *(sound @ inertia @ weak)]).max() <= 1e-6 * np.trace(inertia):
        raise ConfigError(
            f"spacecraft.inertia_kg_m2: the body is symmetric about {np.abs(weak).round(3).tolist()}, the axis that "
            "guidance.governor.diagnosis weakens, so no reference can steer it; the other two moments must differ"
        )


@kernel
def _follow(model: Model, tick: Tick, estimate: Estimate, spline: Spline, reference: Reference) -> None:
    rate_rad_s, acceleration_rad_s2 = evaluate(spline, tick.time_s)
    store(reference.attitude_wxyz, estimate.attitude_wxyz)
    store(reference.rate_rad_s, matvec(model.controlled, rate_rad_s))
    store(reference.acceleration_rad_s2, matvec(model.controlled, acceleration_rad_s2))
