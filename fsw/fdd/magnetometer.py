"""The magnetometer's watch, and the best guess of the field in the body's axes.

A sample is held against the model. With an attitude sensor all three components tell of the bias; without one,
the attitude rests on the field itself, and only its size does. A sudden bias shows either way, as a step that the
gyro did not feel.
"""

import math
from typing import Annotated

from drivers.rig import Measurements
from drivers.runtime.kernel import bind, kernel
from drivers.runtime.record import Floats, Record, Vector
from fsw.magnetic.signals import Field, Quiet
from fsw.orbit.ahead import Ahead, Lookahead, look_up
from fsw.orbit.almanac import FIELD
from fsw.sensing.repeats import FROZEN, Repeats, contradict, take_reading
from fsw.signals import KIND_NAMES, Estimate, FaultKind, Sensing, Tick
from fsw.stage import Context, Stage
from fsw.vectors import ZERO, Vec, add, conjugate, cross, dot, norm, rotate, scale, store, sub

TESLA_PER_NT = 1e-9
MODEL_DOUBT_T = 200e-9  # what IGRF leaves out: the crust, and currents in space
CORRELATION_S = 300.0  # for which such an error lasts along an orbit
CLOCK_DOUBT_S = 60.0
BIAS_WALK_T = 10e-9  # per √s
LEARN_S = 2.0  # between samples that the bias is learned from
STEP_SHARE = 0.02  # of the field: the least step that is told from the gyro's errors
FIELD_TURN_RAD_S = 0.005  # twice as fast as the field turns in a low orbit
SIGMAS = 6.0
LEAST_ALARM_T = 1000e-9
ALARM_S = 10.0  # for which a bias must stand
PATIENCE_S = 60.0  # after which the last sample is forgotten
OWN_FIELD_STEPS = 3  # that follow the torquers, before they are made to pause
LEAST_SWITCH_SHARE = 0.2  # of their dipole: a smaller change is taken for no switch
STAYS_SHARE = 0.35  # of a step, by which the next sample may differ
CLOCK, STATES = 3, 4


class Watch(Record):
    noise_t: float
    model_doubt_t: float
    alarm_t: float
    may_begin_pausing: int

    stamp_s: float
    repeats: Repeats
    run_began_t: Vector  # the field when the reading began to repeat
    step_t: Vector  # a step that the next sample has yet to bear out
    stepped: int
    dipole_a_m2: Vector  # at the last sample
    own_field_steps: int
    own_field_t_per_a_m2: float
    learned_s: float
    covariance: Annotated[Floats, "f8", (STATES, STATES)]
    row: Annotated[Floats, "f8", (STATES,)]
    column: Annotated[Floats, "f8", (STATES,)]
    large_since_s: float


class Compass(Stage):
    def __init__(
        self, context: Context, lookahead: Lookahead, quiet: Quiet, field: Field, diagnoses: bool
    ) -> None:
        super().__init__(context)
        stated, torquers = context.config.magnetometer, context.config.torquers
        self._field, self._quiet, self._kind, self._diagnoses = field, quiet, 0, diagnoses
        self._watch = watch = Watch(stamp_s=-math.inf, learned_s=-math.inf, large_since_s=math.inf)
        field.seen_s = field.heard_s = -math.inf
        watch.model_doubt_t = field.doubt_t = math.hypot(
            MODEL_DOUBT_T, lookahead.almanac.left_out_t / math.sqrt(3)
        )
        if stated:
            bias_t = TESLA_PER_NT * stated.bias_nt
            watch.noise_t, watch.alarm_t = (
                TESLA_PER_NT * stated.noise_nt,
                LEAST_ALARM_T + 5 * bias_t + 3 * field.doubt_t,
            )
            watch.covariance[range(STATES), range(STATES)] = (
                *[bias_t**2 + MODEL_DOUBT_T**2] * 3,
                CLOCK_DOUBT_S**2,
            )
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
            alarm.kind, alarm.details["field_nt"] = (
                KIND_NAMES[field.kind],
                (field.bias_t / TESLA_PER_NT).tolist(),
            )


@kernel
def is_tracked(tick: Tick, measured: Measurements, sensing: Sensing) -> bool:
    """Whether an attitude sensor is answering."""
    return tick.time_s - measured.attitude_time_s < 2.0 + 3 * sensing.attitude_interval_s


@kernel
def _learn_along(
    watch: Watch, field: Field, along: Vec, residual_t: Vec, changing_t_s: Vec, variance: float
) -> None:
    p = watch.covariance
    watch.row[0], watch.row[1], watch.row[2] = along
    watch.row[CLOCK] = dot(along, changing_t_s)
    surprise_t = dot(along, sub(residual_t, field.bias_t)) - watch.row[CLOCK] * field.clock_error_s
    for i in range(STATES):
        watch.column[i] = dot(p[i], watch.row) + p[i, CLOCK] * watch.row[CLOCK]
        variance += watch.row[i] * watch.column[i]
    store(field.bias_t, add(field.bias_t, scale(surprise_t / variance, watch.column)))
    field.clock_error_s += watch.column[CLOCK] * surprise_t / variance
    for i in range(STATES):
        for j in range(STATES):
            p[i, j] -= watch.column[i] * watch.column[j] / variance


@kernel
def _learn(
    tick: Tick, estimate: Estimate, ahead: Ahead, watch: Watch, field: Field, reading_t: Vec, tracked: bool
) -> None:
    step_s, watch.learned_s = min(tick.time_s - watch.learned_s, CORRELATION_S), tick.time_s
    to_body, p = conjugate(estimate.attitude_wxyz), watch.covariance
    changing_t_s = sub(look_up(ahead, tick.time_s + 1, FIELD), field.model_gcrs_t)
    variance = watch.noise_t**2 + watch.model_doubt_t**2 * CORRELATION_S / step_s
    for axis in range(3):
        p[axis, axis] += BIAS_WALK_T**2 * step_s
    if tracked:
        residual_t, changing_t_s = (
            sub(reading_t, rotate(to_body, field.model_gcrs_t)),
            rotate(to_body, changing_t_s),
        )
        for along in ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)):
            _learn_along(watch, field, along, residual_t, changing_t_s, variance)
    else:
        size_t, along = norm(field.model_gcrs_t), scale(1 / norm(field.seen_t), field.seen_t)
        growing_t_s = scale(dot(changing_t_s, field.model_gcrs_t) / size_t, along)
        _learn_along(watch, field, along, sub(reading_t, scale(size_t, along)), growing_t_s, variance)
    field.doubt_t = math.sqrt(watch.model_doubt_t**2 + (p[0, 0] + p[1, 1] + p[2, 2]) / 3)


@kernel
def _is_steady(quiet: Quiet, watch: Watch, field: Field, off_t: Vec, since_s: float, tracked: bool) -> bool:
    """False for a sample that has stepped. If the next one stays there, the step is a new bias."""
    size_t = norm(field.model_gcrs_t)
    drift = FIELD_TURN_RAD_S * since_s * (0.1 if tracked else 1.0)
    allowed_t = SIGMAS * math.sqrt(2) * watch.noise_t + (STEP_SHARE + drift) * size_t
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
        watch.own_field_steps, watch.own_field_t_per_a_m2 = (
            watch.own_field_steps + 1,
            norm(off_t) / switched_a_m2,
        )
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
            watch.covariance[axis, axis] += (allowed_t / SIGMAS) ** 2
    return True


@kernel
def _judge_bias(tick: Tick, quiet: Quiet, watch: Watch, field: Field) -> None:
    was_biased = field.kind == FaultKind.MAGNETOMETER_BIAS.value
    if quiet.in_doubt and not was_biased:
        watch.large_since_s = math.inf
    elif norm(field.bias_t) > watch.alarm_t * (0.5 if was_biased else 1.0):
        watch.large_since_s = min(watch.large_since_s, tick.time_s)
    else:
        watch.large_since_s = math.inf
    biased = tick.time_s - watch.large_since_s > ALARM_S
    field.kind = FaultKind.MAGNETOMETER_BIAS.value if biased else FaultKind.NONE.value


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
    attitude, stamp_s = estimate.attitude_wxyz, measured.field_time_s
    field.aligned |= tracked
    store(field.model_gcrs_t, look_up(ahead, tick.time_s, FIELD))
    if field.aligned and tick.time_s - field.seen_s > PATIENCE_S:
        store(field.offset_gcrs_t, ZERO)
    foreseen_t = rotate(conjugate(attitude), add(field.model_gcrs_t, field.offset_gcrs_t))

    learned = False
    if watch.stamp_s < stamp_s < math.inf and 0 < norm(measured.field_t) < math.inf:
        watch.stamp_s = stamp_s
        take_reading(watch.repeats, measured.field_t, watch.noise_t)
        seen_t = sub(measured.field_t, field.bias_t)
        seen_t = sub(seen_t, scale(tick.time_s - stamp_s, cross(estimate.rate_rad_s, seen_t)))
        if watch.repeats.run == 1:
            store(watch.run_began_t, foreseen_t)
        contradict(watch.repeats, norm(sub(foreseen_t, watch.run_began_t)), 2 * STEP_SHARE * norm(foreseen_t))
        if stamp_s >= quiet.since_s or not quiet.pausing:
            field.heard_s = stamp_s
            off_t, since_s = sub(seen_t, foreseen_t), stamp_s - field.seen_s
            if not watch.repeats.run and _is_steady(quiet, watch, field, off_t, since_s, tracked):
                seen_t = sub(measured.field_t, field.bias_t)
                foreseen_t = sub(seen_t, scale(tick.time_s - stamp_s, cross(estimate.rate_rad_s, seen_t)))
                store(field.seen_t, foreseen_t)
                store(field.offset_gcrs_t, sub(rotate(attitude, foreseen_t), field.model_gcrs_t))
                field.seen_s, learned = stamp_s, tick.time_s - watch.learned_s > LEARN_S
    if learned:
        _learn(tick, estimate, ahead, watch, field, add(field.seen_t, field.bias_t), tracked)
        _judge_bias(tick, quiet, watch, field)
    if watch.repeats.state == FROZEN:
        field.kind = FaultKind.MAGNETOMETER_FROZEN.value
    store(field.body_t, foreseen_t if field.aligned or tick.time_s - field.seen_s < PATIENCE_S else ZERO)
    return field.kind != kind or quiet.pausing != pausing or (learned and kind != 0)
