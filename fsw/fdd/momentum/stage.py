"""The detector as a stage of the flight step: its start, and its alarms and events."""

import math

from drivers.runtime.kernel import bind
from fsw.fdd.momentum import mismatch
from fsw.fdd.momentum.belief import Belief
from fsw.fdd.momentum.body import expect_rigid
from fsw.fdd.momentum.chain import watch
from fsw.fdd.momentum.load import expect_light
from fsw.fdd.momentum.prior import expect_healthy
from fsw.fdd.momentum.publish import Vigilance
from fsw.fdd.momentum.review import LEAST_SHARE
from fsw.fdd.momentum.rotor import WANDER
from fsw.fdd.momentum.sample import begin_tachometer
from fsw.fdd.momentum.settings import fill_figures, fill_settings
from fsw.fdd.momentum.wheel import (
    ACQUITTAL,
    ALARM,
    FRICTION_WARNING,
    LOAD,
    PROBE,
    SIZES,
    SYMPTOM,
    VERDICT,
    Detector,
    Wheel,
)
from fsw.signals import KIND_NAMES
from fsw.stage import Alarm, Context, Stage

SYMPTOMS = {"silent": "has stopped answering", "tach_frozen": "repeats its speed reading"}
FIRST_DWELL_S = 0.6  # until an inquiry has chosen one


class Momentum(Stage):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        model, count = context.model, context.model.wheel_count
        self.detector = detector = Detector(count, count=count)
        self.settings = detector.settings
        fill_settings(self.settings, context.config, model)
        expect_rigid(model, self.settings, detector.body)
        for i, wheel in enumerate(detector.wheels):
            self._begin_wheel(i, wheel)
        self.imu_sigmas = self.settings.sigmas  # the step watches the IMU for a detector that has this
        self._mismatches = mismatch.Mismatches(context, detector)

        context.inspection.active = model.stores_momentum  # an ideal torquer has no rotor to follow
        context.telemetry["vigilance"] = self.vigilance = Vigilance(count, smallest_fault_share=1)
        self.update = bind(
            watch,
            model,
            context.tick,
            context.measurements,
            context.commands,
            context.estimate,
            context.goal,
            context.reference,
            context.wheel_use,
            context.allocation,
            context.outside,
            detector,
            context.diagnosis,
            context.inspection,
            self.vigilance,
        )

    def _begin_wheel(self, i: int, wheel: Wheel) -> None:
        model, settings, fault = self.context.model, self.settings, wheel.rotor.fault
        fill_figures(wheel.figures, self.context.config, model, i)
        begin_tachometer(wheel.tachometer, model.period_s, model.speed_period_s[i])
        expect_healthy(model, settings, wheel.figures, wheel.residual)
        take_as_described(wheel)
        fault.forward, fault.backward, fault.limit_nm = 1, 1, math.inf
        wheel.motion.blank_until_s = wheel.case.questioned_s = wheel.lead.acquitted_s = -math.inf
        wheel.rotor.cursor.time_s = -math.inf if model.has_tachometer[i] else 0.0
        expect_light(wheel.figures, wheel.load)
        wheel.change.awaited_s = wheel.change.unusual_s = wheel.change.losing_s = math.inf
        wheel.memory.wariness, wheel.memory.least_nm = 1, LEAST_SHARE * wheel.figures.smallest_nm
        wheel.memory.resting_nms = math.nan
        wheel.rotor.strength = 1
        wheel.probe.dwell_s = max(FIRST_DWELL_S, settings.shortest_dwell_s)
        wheel.probe.check_s = settings.probe_period_s * (1 + i) / model.wheel_count

    def report(self) -> None:
        for i, wheel in enumerate(self.detector.wheels):
            if news := wheel.case.news:
                wheel.case.news = 0
                self._report_wheel(i, wheel, news)

    def _report_wheel(self, i: int, wheel: Wheel, news: int) -> None:
        context, device, kind = self.context, f"wheel{i + 1}", KIND_NAMES[wheel.case.kind]
        if news & SYMPTOM:
            self._mismatches.report(i, wheel)
        if news & LOAD and not wheel.case.alarmed:
            self._report_load(i, wheel)
        if news & FRICTION_WARNING:
            self._warn_of_friction(i, wheel)
        if news & PROBE:
            context.emit("info", "probe", f"wheel {i + 1} is in doubt, and is being probed", device)
        if news & ACQUITTAL:
            text = f"the probe found wheel {i + 1} sound; a fault must now be larger to count"
            context.emit("info", "probe_passed", text, device)
        if news & ALARM:
            context.alarm(device, f"wheel {i + 1} {SYMPTOMS.get(kind, 'is not following its commands')}")
        if news & VERDICT and kind == "none":
            context.clear_alarm(device)
        elif news & (VERDICT | SIZES) and (alarm := context.standing_alarms.get(device)):
            rise_was_nm = alarm.details.get("friction_nm", 0.0)
            self._describe(i, wheel, alarm)
            drags_too = rise_was_nm < wheel.figures.smallest_nm <= alarm.details["friction_nm"]
            if drags_too and kind in ("effectiveness", "bias"):
                self._warn_of_friction(i, wheel)

    def _report_load(self, i: int, wheel: Wheel) -> None:
        context, device, risen_nm = self.context, f"wheel{i + 1}", wheel.load.risen_nm
        if wheel.load.alarmed:
            text = f"wheel {i + 1} draws current for {risen_nm:.2g} N m more drag; its speed loop makes up for it"
            alarm = context.alarm(device, text)
            alarm.kind = "friction"
            alarm.details |= {
                "diagnosed_at_s": context.tick.time_s,
                "friction_nm": risen_nm,
                "seen_in": "current",
            }
        else:
            context.clear_alarm(device)
            context.emit(
                "info", "diagnosis", f"wheel {i + 1} draws its usual current again", device, kind="none"
            )

    def _warn_of_friction(self, i: int, wheel: Wheel) -> None:
        friction_nm = wheel.rotor.stated_drag_nm + self.context.diagnosis.friction_nm.item(i)
        expected_nm = friction_nm - _risen_nm(wheel, wheel.memory.described.mean.item(WANDER))
        text = f"wheel {i + 1} friction has risen to {friction_nm:.2g} N m, from {expected_nm:.2g} expected"
        figures = {"friction_nm": friction_nm, "expected_nm": expected_nm}
        self.context.emit("warning", "friction_rising", text, f"wheel{i + 1}", **figures)

    def _describe(self, i: int, wheel: Wheel, alarm: Alarm) -> None:
        found, details, kind = self.context.diagnosis, alarm.details, KIND_NAMES[wheel.case.kind]
        if alarm.kind != kind or not details:
            details.clear()
            details["diagnosed_at_s"] = self.context.tick.time_s
        alarm.kind = kind
        alarm.effectiveness, alarm.bias_nm = found.effectiveness.item(i), found.bias_nm.item(i)
        details["effectiveness_sigma"] = found.effectiveness_sigma.item(i)
        details["bias_sigma_nm"] = found.bias_sigma_nm.item(i)
        details["friction_nm"] = _risen_nm(wheel, wheel.memory.concluded_drag_nm)
        details["friction_sigma_nm"] = found.friction_sigma_nm.item(i)
        if kind == "limit":
            details["limit_nm"] = found.limit_nm.item(i)
        if side := self.context.inspection.weak_side.item(i):
            details["direction"] = "positive" if side > 0 else "negative"
        if wheel.case.doubts_tachometer:
            details["suspect"] = "tachometer"


def take_as_described(wheel: Wheel) -> None:
    """Make the model as it stands the one that later changes are held against."""
    snapshots: tuple[Belief, ...] = (wheel.memory.described, wheel.memory.sound, wheel.memory.recent)
    for snapshot in snapshots:
        snapshot.buffer[:] = wheel.residual.model.buffer


def _risen_nm(wheel: Wheel, since_nm: float) -> float:
    return wheel.rotor.fault.drag_nm + wheel.residual.model.mean.item(WANDER) - since_nm
