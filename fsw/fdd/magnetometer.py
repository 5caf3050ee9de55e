"""The magnetometer's watch, and the best guess of the field in the body's axes.

Between samples, and while the torquers are on, the gyro and the model carry the last one. A sudden bias shows as a
step that the gyro did not feel; a slow one is for field_bias.py to find.
"""

import math

from drivers.rig import Measurements
from drivers.runtime.kernel import bind, kernel
from drivers.runtime.record import Record, Vector
from fsw.estimation.unfiltered import is_tracked
from fsw.fdd.field_bias import Bias, expect_bias, judge_bias, learn_bias
from fsw.magnetic.signals import Field, Quiet
from fsw.orbit.ahead import Ahead, Lookahead, look_up
from fsw.orbit.almanac import FIELD
from fsw.sensing.repeats import FROZEN, Repeats, contradict, take_reading
from fsw.signals import KIND_NAMES, Estimate, FaultKind, Sensing, Tick
from fsw.stage import Context, Stage
from fsw.vectors import ZERO, Vec, add, conjugate, cross, norm, rotate, scale, store, sub

TESLA_PER_NT = 1e-9
LEARN_S = 2.0  # between samples that the bias is learned from
STEP_SHARE = 0.02  # of the field: the least step that is told from the gyro's errors
FIELD_TURN_RAD_S = 0.005  # twice as fast as the field turns in a low orbit
TRACKED_SHARE = 0.1  # of that, by which the model may miss it when the attitude is known
SIGMAS = 6.0
PATIENCE_S = 60.0  # after which the last sample is forgotten
OWN_FIELD_STEPS = 3  # that follow the torquers, before they are made to pause
LEAST_SWITCH_SHARE = 0.2  # of their dipole: a smaller change is taken for no switch
STAYS_SHARE = 0.35  # of a step, by which the next sample may differ


class Watch(Record):
    may_begin_pausing: int

    stamp_s: float
    repeats: Repeats
    run_began_t: Vector  # the field when the reading began to repeat
    step_t: Vector  # a step that the next sample has yet to bear out
    stepped: int
    dipole_a_m2: Vector  # at the last sample
    own_field_steps: int
    own_field_t_per_a_m2: float
    bias: Bias


class Compass(Stage):
    def __init__(
        self, context: Context, lookahead: Lookahead, quiet: Quiet, field: Field, diagnoses: bool
    ) -> None:
        super().__init__(context)
        stated, torquers = context.config.magnetometer, context.config.torquers
        self._field, self._quiet, self._kind, self._diagnoses = field, quiet, 0, diagnoses
        self._watch = watch = Watch(stamp_s=-math.inf)
        noise_nt, bias_nt = (stated.noise_nt, stated.bias_nt) if stated else (0.0, 0.0)
        expect_bias(watch.bias, TESLA_PER_NT * noise_nt, TESLA_PER_NT * bias_nt, lookahead.almanac.left_out_t)
        field.seen_s, field.heard_s, field.doubt_t = -math.inf, -math.inf, watch.bias.model_doubt_t
        if stated and torquers:
            quiet.pausing = int(
                stated.torquer_field_nt_per_a_m2 > 0 if torquers.pause is None else torquers.pause
            )
            watch.may_begin_pausing = torquers.pause is None
        self._pausing = quiet.pausing
        context.telemetry["field"] = field
        inputs = (context.tick, context.measurements, context.sensing, context.estimate, lookahead.ahead)
        self.update = bind(_update, *inputs, quiet, watch, field)

    def report(self) -> None:
        context, field = self.context, self._field
        if self._quiet.pausing != self._pausing:
            self._pausing, key = 1, "magnetometer.torquer_field_nt_per_a_m2"
            value = float(f"{self._watch.own_field_t_per_a_m2 / TESLA_PER_NT:.2g}")
            text = f"the magnetometer feels the torquers, which now pause for it: {key} = {value:g} would fit"
            context.emit("warning", "model_mismatch", text, "magnetometer", key=key, value=value, wheels=[])
        if not self._diagnoses:
            return
        if field.kind != self._kind and self._kind:
            context.clear_alarm("magnetometer")
            if not field.kind:
                context.emit(
                    "info", "diagnosis", "the magnetometer is well again", "magnetometer", kind="none"
                )
        self._kind = field.kind
        if field.kind == FaultKind.MAGNETOMETER_FROZEN:
            text = "the magnetometer repeats its reading: the field is taken from the model"
            context.alarm("magnetometer", text).kind = KIND_NAMES[field.kind]
        elif field.kind:
            alarm = context.alarm("magnetometer", "the magnetometer has a new bias, which is taken off")
            alarm.kind = KIND_NAMES[field.kind]
            alarm.details["field_nt"] = (field.bias_t / TESLA_PER_NT).tolist()


@kernel
def _is_steady(quiet: Quiet, watch: Watch, field: Field, off_t: Vec, since_s: float, tracked: bool) -> bool:
    """False for a sample that has stepped. If the next one stays there, the step is a new bias."""
    size_t = norm(field.model_gcrs_t)
    drift = FIELD_TURN_RAD_S * since_s * (TRACKED_SHARE if tracked else 1.0)
    allowed_t = SIGMAS * math.sqrt(2) * watch.bias.noise_t + (STEP_SHARE + drift) * size_t
    switched_a_m2 = norm(sub(quiet.dipole_a_m2, watch.dipole_a_m2))
    store(watch.dipole_a_m2, quiet.dipole_a_m2)
    if norm(off_t) < allowed_t or since_s > PATIENCE_S:
        watch.stepped = 0
        return True
    if (
        not quiet.pausing
        and not watch.stepped
        and switched_a_m2 > LEAST_SWITCH_SHARE * norm(quiet.dipole_a_m2)
    ):
        watch.own_field_steps = watch.own_field_steps + 1
        watch.own_field_t_per_a_m2 = norm(off_t) / switched_a_m2
        quiet.pausing = watch.may_begin_pausing and watch.own_field_steps >= OWN_FIELD_STEPS
        return True
    if not watch.stepped:
        watch.stepped = 1
        store(watch.step_t, off_t)
        return False
    watch.stepped = 0
    if norm(sub(off_t, watch.step_t)) < STAYS_SHARE * norm(off_t):
        store(field.bias_t, add(field.bias_t, scale(0.5, add(off_t, watch.step_t))))
        for axis in range(3):
            watch.bias.covariance[axis, axis] += (allowed_t / SIGMAS) ** 2
    return True


@kernel
def _seen_now_t(tick: Tick, measured: Measurements, estimate: Estimate, field: Field) -> Vec:
    seen_t = sub(measured.field_t, field.bias_t)
    return sub(seen_t, scale(tick.time_s - measured.field_time_s, cross(estimate.rate_rad_s, seen_t)))


@kernel
def _take_sample(
    tick: Tick,
    measured: Measurements,
    estimate: Estimate,
    quiet: Quiet,
    watch: Watch,
    field: Field,
    tracked: bool,
) -> bool:
    """True if it is to be believed. `field.body_t` is what was foreseen."""
    stamp_s = watch.stamp_s = measured.field_time_s
    take_reading(watch.repeats, measured.field_t, watch.bias.noise_t)
    if watch.repeats.run == 1:
        store(watch.run_began_t, field.body_t)
    contradict(watch.repeats, norm(sub(field.body_t, watch.run_began_t)), 2 * STEP_SHARE * norm(field.body_t))
    if quiet.pausing and stamp_s < quiet.since_s:
        return False
    field.heard_s = stamp_s
    off_t = sub(_seen_now_t(tick, measured, estimate, field), field.body_t)
    return not watch.repeats.run and _is_steady(quiet, watch, field, off_t, stamp_s - field.seen_s, tracked)


@kernel
def _update(
    tick: Tick,
    measured: Measurements,
    sensing: Sensing,
    estimate: Estimate,
    ahead: Ahead,
    quiet: Quiet,
    watch: Watch,
    field: Field,
) -> bool:
    """True if there is news."""
    kind, pausing, tracked = field.kind, quiet.pausing, is_tracked(tick, measured, sensing)
    field.tracked, field.aligned = tracked, field.aligned | tracked
    store(field.model_gcrs_t, look_up(ahead, tick.time_s, FIELD))
    if field.aligned and tick.time_s - field.seen_s > PATIENCE_S:
        store(field.offset_gcrs_t, ZERO)
    store(
        field.body_t, rotate(conjugate(estimate.attitude_wxyz), add(field.model_gcrs_t, field.offset_gcrs_t))
    )

    learned = False
    is_new = watch.stamp_s < measured.field_time_s < math.inf and 0 < norm(measured.field_t) < math.inf
    if is_new and _take_sample(tick, measured, estimate, quiet, watch, field, tracked):
        store(field.seen_t, _seen_now_t(tick, measured, estimate, field))
        store(field.body_t, field.seen_t)
        store(field.offset_gcrs_t, sub(rotate(estimate.attitude_wxyz, field.seen_t), field.model_gcrs_t))
        field.seen_s, learned = measured.field_time_s, tick.time_s - watch.bias.learned_s > LEARN_S
    if learned:
        learn_bias(tick, estimate, ahead, watch.bias, field, add(field.seen_t, field.bias_t), tracked)
        judge_bias(tick, quiet, watch.bias, field)
    if watch.repeats.state == FROZEN:
        field.kind = FaultKind.MAGNETOMETER_FROZEN.value
    if not field.aligned and tick.time_s - field.seen_s > PATIENCE_S:
        store(field.body_t, ZERO)
    return field.kind != kind or quiet.pausing != pausing or (learned and kind != 0)
