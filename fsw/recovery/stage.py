"""The recovery stage: the roster each tick, an operator's orders, and the events that explain both."""

import math

import numpy as np

from drivers.runtime.kernel import bind
from fsw.allocation.coverage import lost_below
from fsw.control.tracking import stiffness_nm_rad
from fsw.envelope import momentum_noise_nms, speed_shares
from fsw.recovery.blind import Blind
from fsw.recovery.outlook import NEVER_S, Ledger, Outlook
from fsw.recovery.roster import Roster
from fsw.recovery.speeds import MOST_WILD_SAMPLES
from fsw.recovery.use import Flown, update_use
from fsw.recovery.words import describe, describe_pointing
from fsw.signals import DUTY_NAMES, KIND_NAMES, Duty, Health
from fsw.stage import Context, Outcome, Stage
from hil_configs.schema.base import RAD_S_PER_RPM
from hil_configs.schema.spacecraft import orthonormal_basis

HARMLESS_RAD = math.radians(0.15)  # of static error; the observer halts the body at a third of it
# The momentum is looked at this often: a share of a wheel's time to spin up, within bounds.
LOOK_SHARE, LONGEST_LOOK_S, SHORTEST_LOOK_TICKS = 0.1, 10.0, 5
FINDING_S, FINDING_TICKS = 2.0, 10  # in which the detector finds a gross fault: the longer of the two


class Recovery(Stage):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._roster, self._ledger = _roster(context), _ledger(context)
        self._roster.look_s = self._ledger.interval_s
        context.telemetry["outlook"] = self._outlook = Outlook(saturation_in_s=NEVER_S)
        self._told_full = 0
        self._standby = set(context.config.wheels.standby)
        for wheel in self._standby:
            self._roster.barred[wheel - 1] = Duty.STANDBY
        self._update = bind(
            update_use,
            context.model,
            context.tick,
            context.measurements,
            context.commands,
            context.estimate,
            context.goal,
            context.allocation,
            context.diagnosis,
            context.inspection,
            self._roster,
            Flown(effectiveness=1),
            self._ledger,
            self._outlook,
            context.outside,
            Blind(),
            context.wheel_use,
        )
        self._update()
        self.update = self._update_awaiting_alarm if self._standby else self._update

    def switch_off(self, wheel: int) -> Outcome:
        was_working = self._roster.barred[wheel - 1] == 0
        self._standby.discard(wheel)
        self._roster.barred[wheel - 1] = Duty.RETIRED
        if was_working:
            self._engage_standby()
        self._reassign()
        return Outcome(True, f"wheel {wheel} switched off")

    def readmit(self, wheel: int) -> Outcome:
        """The operator's word outranks the diagnosis. A wheel that is still at fault is soon found out again."""
        context, roster, i = self.context, self._roster, wheel - 1
        self._standby.discard(wheel)
        roster.barred[i] = roster.resting[i] = roster.relapses.failures[i] = roster.relapses.worn[i] = 0
        if context.diagnosis.health[i] != Health.HEALTHY:
            context.diagnose(wheel, "none")
            context.inspection.forgiven[i], context.inspection.probe[i] = 1, 0
        roster.told_kind[i] = roster.told_off[i] = roster.told_duty[i] = 0
        self._reassign()
        return Outcome(True, f"wheel {wheel} readmitted")

    def report(self) -> None:
        context, roster = self.context, self._roster
        for i in range(context.model.wheel_count):
            self._report_wheel(i)
        if roster.pointing_unannounced:
            roster.pointing_unannounced, axis = 0, context.wheel_use.pointed_axis.tolist()
            text = describe_pointing(axis, context.config.recovery.pointed_axis)
            context.emit("warning", "pointing_reduced", text, axis=axis)
        self._report_momentum()

    def _report_wheel(self, i: int) -> None:
        context, roster, device = self.context, self._roster, f"wheel{i + 1}"
        kind, duty = context.diagnosis.kind.item(i), context.wheel_use.duty.item(i)
        if mark := roster.unannounced.item(i):
            text = describe(context, i, kind, duty, was_resting=mark > 1)
            names = {"kind": KIND_NAMES[kind], "duty": DUTY_NAMES[duty]}
            context.emit("warning" if kind else "info", "diagnosis", text, device, **names)
        if (duty == Duty.RETIRED) != (roster.told_duty.item(i) == Duty.RETIRED) and not roster.barred.item(i):
            if duty == Duty.RETIRED:
                failures = roster.relapses.failures.item(i)
                text = f"wheel {i + 1} has failed too often ({failures}), and is retired while the others suffice"
                context.emit("warning", "wheel_retired", text, device, failures=failures)
            else:
                context.emit("info", "wheel_recalled", f"wheel {i + 1} is needed, and is called back", device)
        if roster.speeds.unannounced.item(i):
            speed_rpm = roster.speeds.reading_rad_s.item(i) / RAD_S_PER_RPM
            text = (
                f"wheel {i + 1} reads {speed_rpm:.0f} rpm, after a jump that no motor could make and the gyro did not "
                f"feel: not believed, and after {MOST_WILD_SAMPLES} such readings the wheel is off until they end"
            )
            context.emit("warning", "speed_not_believed", text, device, speed_rpm=speed_rpm)
        roster.unannounced[i], roster.speeds.unannounced[i], roster.told_duty[i] = 0, 0, duty

    def _report_momentum(self) -> None:
        emit, ledger, outlook = self.context.emit, self._ledger, self._outlook
        if ledger.unannounced:
            torque_nm, left_s = outlook.outside_torque_nm.tolist(), outlook.saturation_in_s
            text = f"an outside torque of {math.hypot(*torque_nm):.2g} N m will saturate the wheels in {left_s:.0f} s"
            emit("warning", "saturation_ahead", text, time_left_s=left_s, torque_nm=torque_nm)
        if ledger.full.taken > self._told_full:
            text = f"the wheels are full: to hold the body still here they would need {100 * outlook.fullness:.0f} %"
            emit("warning", "wheels_full", f"{text} of their top speed", speed_share=outlook.fullness)
        elif ledger.full.taken < self._told_full:
            emit("info", "wheels_have_room", "the wheels can hold the body still again")
        ledger.unannounced, self._told_full = 0, ledger.full.taken

    def _reassign(self) -> None:
        self.context.diagnosis.revision += 1
        self._update()
        self.report()

    def _engage_standby(self) -> None:
        for wheel in sorted(self._standby):
            self._roster.barred[wheel - 1] = 0
            self.context.emit(
                "info", "standby_engaged", f"standby wheel {wheel} switched on", f"wheel{wheel}"
            )
        self._standby.clear()
        self.context.diagnosis.revision += 1
        self.update = self._update

    def _update_awaiting_alarm(self) -> bool:
        if self.context.alarms:
            self._engage_standby()
        return self._update()


def _roster(context: Context) -> Roster:
    config, model, table = context.config, context.model, context.config.recovery
    roster = Roster(
        model.wheel_count,
        min_authority_share=table.min_authority_share,
        max_offset_share=table.max_offset_share,
        harmless_nm=HARMLESS_RAD * stiffness_nm_rad(context),
        points_one_axis=int(model.controlled_count == 3 and not config.torquers),
        revision=-1,
    )
    roster.crew.least_spread = lost_below(model.axes @ orthonormal_basis(config.spacecraft.controlled_axes).T)
    roster.crew.wanted_axis[:] = table.pointed_axis or 0
    roster.relapses.max_readmissions = table.max_readmissions
    roster.speeds.overspeed_share, roster.speeds.read_s[:] = config.safety.overspeed_share, -math.inf
    return roster


def _ledger(context: Context) -> Ledger:
    model, warning_s = context.model, context.config.recovery.saturation_warning_s
    if context.config.torquers and context.config.torquers.dump:
        warning_s = 0.0  # their torque soon turns, so a forecast would mislead
    spin_up_s = float(np.min(model.rotor_inertia_kg_m2 * model.max_speed_rad_s / model.max_torque_nm))
    interval_s = max(min(LOOK_SHARE * spin_up_s, LONGEST_LOOK_S), SHORTEST_LOOK_TICKS * model.period_s)
    ledger = Ledger(
        model.wheel_count,
        interval_s=interval_s,
        longest_span_s=max(warning_s, interval_s / LOOK_SHARE),
        noise_nms=momentum_noise_nms(model),
        warning_s=warning_s,
        patience_s=max(FINDING_S, FINDING_TICKS * model.period_s),
        warn_under_s=warning_s,
        noted_s=-math.inf,
        marked_s=-math.inf,
    )
    ledger.resting_share, ledger.moving_share = speed_shares(context.config)
    ledger.full.first_patience_s = interval_s / 2 if model.has_tachometer.all() else ledger.patience_s
    return ledger
