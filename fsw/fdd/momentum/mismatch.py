"""What most of the wheels have taught the detector belongs in the config: say which key, and what value fits."""

import math
from enum import IntEnum
from statistics import median
from typing import Any

from drivers.runtime.kernel import kernel
from fsw.fdd.momentum import body
from fsw.fdd.momentum.belief import sigma
from fsw.fdd.momentum.rotor import (
    CLEAR_OF_REST,
    DROOP,
    GAIN,
    LAG,
    PARAMETERS,
    drag_sigma_nm,
    extra_drag_nm,
    learned_lag_s,
)
from fsw.fdd.momentum.wheel import SYMPTOM, Detector, Wheel
from fsw.model import Model
from fsw.stage import Context
from hil_configs.habits import SPEED_DRIVE, stated_habits
from hil_configs.schema.base import RAD_S_PER_RPM

SURE_SIGMAS = 5.0  # so that the value is good to a fifth of its change
LEAST_LAG_S = 0.02
LEAST_GAIN_ERROR = 0.1
LEAST_DROOP = 0.2
LEAST_DRAG_ERROR = 0.8  # of the stated drag
NOISE_RATIO, NOISE_SAMPLES = 3.0, 200
WINDAGE_FROM = 0.3  # of the top speed: extra drag beyond it is put down to the air
LEAST_DRAG_FAULTS = 0.4  # and of the smallest fault

Cure = tuple[str, Any, str]  # the key, its value, and what was found


class Symptom(IntEnum):
    """Bits of `Memory.symptoms`."""

    GAIN = 1
    DRAG = 2
    LAG = 4
    NOISE = 8
    DROOP = 16
    SPEED_LOOP = 32  # no wrong figure, but a limit to what can be seen


@kernel
def look_for_symptoms(model: Model, wheel: Wheel) -> None:
    """Of a description that is wrong by enough to be worth mending."""
    belief, rotor, scale, shown = wheel.residual.model, wheel.rotor, wheel.residual.scale, 0
    lag_s, sigma_s = learned_lag_s(belief)
    if abs(lag_s) > max(LEAST_LAG_S, model.period_s, SURE_SIGMAS * sigma_s):
        shown |= Symptom.LAG.value
    stated = scale.stated_nms**2 + (model.speed_ripple_share[wheel.figures.index] * rotor.spin_nms) ** 2
    if scale.scatters > NOISE_SAMPLES and scale.scatter > NOISE_RATIO**2 * stated:
        shown |= Symptom.NOISE.value
    if rotor.terms[DROOP] != 0 and belief.mean[DROOP] > LEAST_DROOP + SURE_SIGMAS * sigma(belief, DROOP):
        shown |= Symptom.DROOP.value
    if abs(belief.mean[GAIN]) > max(LEAST_GAIN_ERROR, 2 * SURE_SIGMAS * sigma(belief, GAIN)):
        shown |= Symptom.GAIN.value
    least_nm = max(LEAST_DRAG_ERROR * rotor.stated_drag_nm, LEAST_DRAG_FAULTS * wheel.figures.smallest_nm)
    least_nm = max(least_nm, SURE_SIGMAS * drag_sigma_nm(belief, rotor.share))
    if abs(extra_drag_nm(belief, rotor.share)) > least_nm and rotor.rest < CLEAR_OF_REST:
        shown |= Symptom.DRAG.value
    if model.drive[wheel.figures.index] == SPEED_DRIVE and wheel.motion.heard:
        shown |= Symptom.SPEED_LOOP.value
    if shown & ~wheel.memory.symptoms:
        wheel.memory.symptoms |= shown
        wheel.case.news |= SYMPTOM


class Mismatches:
    """Tells of each symptom once, with the median of the values that its wheels ask for."""

    def __init__(self, context: Context, detector: Detector) -> None:
        self._context, self._detector = context, detector
        self._filter_s = stated_habits(context.config.wheels)["speed_filter_s"]
        self._cures: dict[Symptom, dict[int, Cure]] = {symptom: {} for symptom in Symptom}
        del self._cures[Symptom.SPEED_LOOP]
        self._told_unseen = False

    def report(self, i: int, wheel: Wheel) -> None:
        if wheel.memory.symptoms & Symptom.SPEED_LOOP:
            self._tell_unseen(i)
        for symptom, cures in list(self._cures.items()):
            if wheel.memory.symptoms & symptom and i not in cures:
                cures[i] = self._cure(symptom, i, wheel)
                if 2 * len(cures) > self._detector.count:
                    self._announce(self._cures.pop(symptom), cures[i][0])

    def _tell_unseen(self, i: int) -> None:
        if not (self._told_unseen or math.isfinite(self._context.measurements.wheel_torque_nm.item(i))):
            self._told_unseen = True
            text = (
                f"wheel {i + 1} has a speed loop and reports no current: friction, a bias and lost "
                "effectiveness will not show until its motor runs out of torque"
            )
            self._context.emit("info", "friction_unseen", text, f"wheel{i + 1}")

    def _announce(self, cures: dict[int, Cure], key: str) -> None:
        alike = [cure for cure in cures.values() if cure[0] == key]
        _, value, finding = alike[0]
        if not isinstance(value, str):
            value = float(f"{median(cure[1] for cure in alike):.2g}")
        wheels = sorted(i + 1 for i in cures)
        written = f'"{value}"' if isinstance(value, str) else f"{value:g}"
        text = f"{finding} (wheel {', '.join(map(str, wheels))}): {key} = {written} would fit"
        self._context.emit("warning", "model_mismatch", text, key=key, value=value, wheels=wheels)
        if value == "speed":
            self._tell_unseen(wheels[0] - 1)

    def _cure(self, symptom: Symptom, i: int, wheel: Wheel) -> Cure:
        rotor, inertia_kg_m2 = wheel.rotor, wheel.figures.inertia_kg_m2
        if symptom == Symptom.GAIN:
            gain = 1 + wheel.residual.model.mean.item(GAIN)
            finding = f"the rotors speed up {gain:.2f} times as fast as stated; if rig.torque_scale is right"
            return "wheels.inertia_kg_m2", inertia_kg_m2 / gain, finding
        if symptom == Symptom.NOISE:
            noise_rpm = math.sqrt(wheel.residual.scale.scatter) / inertia_kg_m2 / RAD_S_PER_RPM
            return "wheels.speed_noise_rpm", noise_rpm, "the speed readings scatter more than stated"
        if symptom == Symptom.DROOP:
            power_w = abs(rotor.motor_nm * rotor.spin_nms) / inertia_kg_m2
            return "wheels.max_power_w", power_w, "the torque falls with speed"
        return self._cure_drag(i, wheel) if symptom == Symptom.DRAG else self._cure_lag(i, wheel)

    def _cure_drag(self, i: int, wheel: Wheel) -> Cure:
        model, rotor = self._context.model, wheel.rotor
        extra_nm = rotor.drag_nm - rotor.stated_drag_nm
        if extra_nm < 0 and not rotor.shows_drag:
            return "wheels.drive", "speed", "the wheels show no friction, as if a speed loop hid it"
        if rotor.share > WINDAGE_FROM and extra_nm > 0:
            windage = (
                model.windage_nm_s2.item(i) + extra_nm / (rotor.share * wheel.figures.top_speed_rad_s) ** 2
            )
            return "wheels.windage_nm_s2", windage, "the wheels drag more at speed than stated"
        coulomb_nm = max(0.0, model.coulomb_friction_nm.item(i) + extra_nm)
        return "wheels.coulomb_friction_nm", coulomb_nm, "the friction is not as stated"

    def _cure_lag(self, i: int, wheel: Wheel) -> Cure:
        """The body feels a late command too, but not a late reading."""
        lag_s, felt_s, precision = float(wheel.residual.model.mean[LAG:PARAMETERS].sum()), 0.0, 0.0
        lags = slice(body.LAG, body.PARAMETERS)
        for axis in self._detector.body.axes:
            weight = 1 / axis.model.covariance[lags, lags].sum()
            felt_s, precision = felt_s + weight * axis.model.mean[lags].sum(), precision + weight
        if felt_s / precision / lag_s > 0.5:
            delay_s = max(0.0, self._context.model.command_delay_s + lag_s)
            return "wheels.command_delay_s", delay_s, "the torque does not come when stated"
        filter_s = max(0.0, self._filter_s.item(i) + lag_s)
        return "wheels.speed_filter_s", filter_s, "the speed readings lag the rotors"
