"""The recovery stage: the roster each tick, an operator's orders, and the events that explain both."""

import math

import numpy as np

from drivers.runtime.kernel import bind
from fsw.envelope import Envelope
from fsw.recovery.outlook import NEVER_S, Ledger, Outlook
from fsw.recovery.roster import Roster
from fsw.recovery.use import update_use
from fsw.recovery.words import describe, describe_pointing
from fsw.signals import DUTY_NAMES, KIND_NAMES, Duty, Health
from fsw.stage import Context, Outcome, Stage
from hil_configs.schema.spacecraft import orthonormal_basis

LEAST_TILT_RAD = math.radians(2)


class Recovery(Stage):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        model, table, count = context.model, context.config.recovery, context.model.wheel_count
        axes = model.axes @ orthonormal_basis(context.config.spacecraft.controlled_axes).T
        self._roster = Roster(
            count,
            min_authority_share=table.min_authority_share,
            max_offset_share=table.max_offset_share,
            max_readmissions=table.max_readmissions,
            least_spread=min(math.sin(LEAST_TILT_RAD) ** 2, np.linalg.eigvalsh(axes.T @ axes / count)[0] / 4),
            revision=-1,
            read_s=-math.inf,
            wanted_axis=table.pointed_axis or 0,
        )
        spin_up_s = np.min(model.rotor_inertia_kg_m2 * model.max_speed_rad_s / model.max_torque_nm)
        self._ledger = Ledger(
            count,
            interval_s=max(min(spin_up_s / 10, 10.0), 20 * model.period_s),
            speed_limit_share=context.config.allocator.speed_limit_share,
            warning_s=table.saturation_warning_s,
            warn_under_s=table.saturation_warning_s,
            noted_s=-math.inf,
        )
        context.telemetry["outlook"] = self._outlook = Outlook(saturation_in_s=NEVER_S)
        self._standby = set(context.config.wheels.standby)
        for wheel in self._standby:
            self._roster.barred[wheel - 1] = Duty.STANDBY
        self._update = bind(
            update_use,
            model,
            context.tick,
            context.measurements,
            context.commands,
            context.estimate,
            context.goal,
            context.diagnosis,
            context.inspection,
            self._roster,
            Envelope(),
            self._ledger,
            self._outlook,
            context.wheel_use,
        )
        self._update()
        self.update = self._update_awaiting_alarm if self._standby else self._update

    def switch_off(self, wheel: int) -> Outcome:
        self._standby.discard(wheel)
        self._roster.barred[wheel - 1] = Duty.RETIRED
        self._reassign()
        return Outcome(True, f"wheel {wheel} switched off")

    def readmit(self, wheel: int) -> Outcome:
        """The operator's word outranks the diagnosis. A wheel that is still at fault is soon found out again."""
        context, i = self.context, wheel - 1
        self._standby.discard(wheel)
        self._roster.barred[i] = self._roster.resting[i] = self._roster.readmissions[i] = 0
        if context.diagnosis.health[i] != Health.HEALTHY:
            context.diagnose(wheel, "none")
            context.inspection.forgiven[i], context.inspection.probe[i] = 1, 0
        self._roster.told_kind[i] = self._roster.told_off[i] = 0
        self._reassign()
        return Outcome(True, f"wheel {wheel} readmitted")

    def report(self) -> None:
        context, roster = self.context, self._roster
        for i, mark in enumerate(roster.unannounced.tolist()):
            if mark:
                roster.unannounced[i] = 0
                kind, duty = context.diagnosis.kind.item(i), context.wheel_use.duty.item(i)
                text = describe(context, i, kind, duty, was_resting=mark > 1)
                names = {"kind": KIND_NAMES[kind], "duty": DUTY_NAMES[duty]}
                context.emit("warning" if kind else "info", "diagnosis", text, f"wheel{i + 1}", **names)
        if roster.pointing_unannounced:
            roster.pointing_unannounced, axis = 0, context.wheel_use.pointed_axis.tolist()
            text = describe_pointing(axis, context.config.recovery.pointed_axis)
            context.emit("warning", "pointing_reduced", text, axis=axis)
        if self._ledger.unannounced:
            self._ledger.unannounced = 0
            torque_nm, left_s = self._outlook.outside_torque_nm.tolist(), self._outlook.saturation_in_s
            text = f"an outside torque of {math.hypot(*torque_nm):.2g} N m will saturate the wheels in {left_s:.0f} s"
            context.emit("warning", "saturation_ahead", text, time_left_s=left_s, torque_nm=torque_nm)

    def _reassign(self) -> None:
        self.context.diagnosis.revision += 1
        self._update()
        self.report()

    def _update_awaiting_alarm(self) -> bool:
        context = self.context
        if context.alarms:
            self.update = self._update
            context.diagnosis.revision += 1
            for wheel in sorted(self._standby):
                self._roster.barred[wheel - 1] = 0
                context.emit("info", "standby_engaged", f"standby wheel {wheel} switched on", f"wheel{wheel}")
        return self._update()
