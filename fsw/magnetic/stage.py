"""The torquers in the flight step: their laws each tick, their share of the demand, and their events."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from drivers.rig import WheelCommands
from drivers.runtime.kernel import bind, kernel
from fsw.magnetic import output
from fsw.magnetic.few_wheels import ACCELERATION_SHARE
from fsw.magnetic.laws import Laws, steer
from fsw.magnetic.signals import Field, Law, Quiet, Rods, TorquerHealth, Torquing
from fsw.magnetic.unloading import Unloading, Wear, note_worn
from fsw.magnetic.wheels_left import has_changed, survey
from fsw.model import Model
from fsw.orbit.ahead import Ahead
from fsw.orbit.targets import Aim
from fsw.signals import Demand, Diagnosis, Goal, Mode, Outside, Tick, WheelUse
from fsw.stage import Context, Outcome, Stage
from fsw.vectors import add, matvec, scale, store, sub
from hil_configs.schema.commands import Command
from hil_configs.schema.orbit import Site

WORTH_TELLING_S = 60.0  # a shorter dump is routine
IDLE_S = 120.0  # of the torquers' torque: the momentum that a wheel may hold merely to keep turning
BRISK_DEG_S = 0.2  # they could not carry that round with a goal that turns faster


class _Shift(Stage):
    """The wheels are asked only for what the torquers do not give. Afterwards the demand is made whole again."""

    def __init__(self, context: Context, sign: float) -> None:
        super().__init__(context)
        self.update = partial(bind(_shift, context.outside, context.demand), sign)


class TorquerControl(Stage):
    def __init__(
        self,
        context: Context,
        known: tuple[Ahead, Aim, Field, Rods, TorquerHealth],
        quiet: Quiet,
        steering: list[Stage],
        switch_off: Callable[[int], Outcome],
    ) -> None:
        super().__init__(context)
        model, config, (*_, rods, health) = context.model, context.config, known
        assert config.torquers
        self._own = own = Laws(model.wheel_count, dumps=int(config.torquers.dump), planned_s=-math.inf)
        own.dump_above_share, own.output.paused = config.torquers.dump_above_share, 1
        own.output.on_share = 1.0
        own.few.max_rate_rad_s = math.radians(config.guidance.max_rate_deg_s or math.inf)
        heaviest_kg_m2 = np.linalg.eigvalsh(model.inertia_kg_m2)[-1]
        own.few.max_acceleration_rad_s2 = ACCELERATION_SHARE * model.max_torque_nm.min() / heaviest_kg_m2
        self._typical_nm, self._most_idle_nms = rods.typical_nm, IDLE_S * rods.typical_nm
        self._survey()
        context.telemetry["torquing"] = self._torquing = Torquing()
        self._unloading = Unloading(context, own.left, switch_off)

        guidance, controller, allocation = steering
        self._without_guidance = [controller, _Shift(context, -1.0), allocation, _Shift(context, 1.0)]
        self._stages = self._with_guidance = [guidance, *self._without_guidance]
        self._law, self._dumping, self._stale = int(Law.OFF), False, False

        worn_share = math.inf if config.fdd.kind == "none" else config.torquers.worn_friction_share
        wear = Wear(model.wheel_count, worn_share=worn_share)
        wheels = (context.commands, context.diagnosis, context.wheel_use, wear)
        self._wheels_changed = bind(_wheels_changed, model, context.tick, context.goal, *wheels, rods, own)
        inputs = (model, context.tick, context.estimate, context.wheel_use, context.goal, *known)
        self._steer = bind(steer, *inputs, quiet, own, self._torquing, context.outside, context.reference)
        self.command = bind(output.command, model, context.goal, rods, health, own.output, context.commands)

    def follow(self, command: Command) -> None:
        """The mode logic has accepted this."""
        self._own.by_torquers, self._stale = int(command.detumble == "torquers"), True
        point = command.point
        brisk = point and (
            point.target == "site"
            or isinstance(point.target, Site)
            or math.hypot(*point.rate_deg_s) > BRISK_DEG_S
        )
        self._most_idle_nms = 0.0 if brisk else IDLE_S * self._typical_nm
        self._survey()

    def steer(self) -> list[Stage]:
        """Returns the stages that are to steer the wheels."""
        if self._wheels_changed():
            self._unloading.report()
            self._survey()
            self._own.steering = 0
        if (law := self._steer()) != self._law or self._stale:
            self._announce(law)
        return self._stages

    def _survey(self) -> None:
        context = self.context
        survey(context.model, context.wheel_use, context.goal, self._own.left, self._most_idle_nms)
        self._own.planned_s = -math.inf

    def _announce(self, law: int) -> None:
        context, own, left_s = self.context, self._own, self._torquing.dump_left_s
        steering = self._without_guidance if own.steering else self._with_guidance
        self._stages = [] if own.output.coasting else steering
        before, self._law, self._stale = self._law, law, False
        if law == before:
            return
        if law == Law.FEW_WHEELS:
            count = int(own.left.working.sum())
            text = f"{count} wheel{'' if count == 1 else 's'} and the torquers keep all three axes pointed"
            context.emit("info", "torquers_pointing", text, wheels=count)
        elif law == Law.CAPTURE:
            text = (
                "too few wheels are left for this much momentum: pointing waits while the torquers remove it"
            )
            if own.left.lost_axes == 3 or context.goal.mode == Mode.DETUMBLE:
                text = "too few wheels are left: the torquers keep the rate small"
            context.emit("warning", "torquers_capturing", text, left_s=left_s)
        elif law == Law.DUMP and left_s > WORTH_TELLING_S and not self._dumping:
            self._dumping = True
            text = f"the torquers are removing momentum, which should take {left_s / 60:.0f} min"
            context.emit("info", "dump_started", text, left_s=left_s)
        elif law == Law.TRIM and self._dumping:
            self._dumping = False
            context.emit("info", "dump_finished", "the torquers have removed the momentum")


@kernel
def _wheels_changed(
    model: Model,
    tick: Tick,
    goal: Goal,
    commands: WheelCommands,
    found: Diagnosis,
    use: WheelUse,
    wear: Wear,
    rods: Rods,
    own: Laws,
) -> bool:
    stored_nms = sub(own.held_nms, matvec(model.inertia_kg_m2, goal.rate_rad_s))
    worn = note_worn(model, tick, commands, found, use, rods, own.left, wear, stored_nms)
    return worn | has_changed(model, use, own.left)


@kernel
def _shift(outside: Outside, demand: Demand, sign: float) -> None:
    store(demand.torque_nm, add(demand.torque_nm, scale(sign, outside.torque_nm)))
