"""The attitude from the magnetic field and the Sun, whenever no attitude sensor answers.

Two directions fix an attitude. They need not be seen at once: the gyro carries the first until the field has turned
far enough to be the second, so a magnetometer alone will do, in eclipse too.
"""

import math

from drivers.rig import Measurements
from drivers.runtime.kernel import bind, kernel
from drivers.runtime.record import Record, Vector
from fsw.estimation.directions import from_two_directions, take_direction, turn_to_match_rad
from fsw.estimation.error_state import BIAS, Filter, begin
from fsw.estimation.unfiltered import is_tracked
from fsw.magnetic.signals import Field
from fsw.model import Model
from fsw.orbit.ahead import Ahead, look_up
from fsw.orbit.almanac import SUN
from fsw.signals import Estimate, Sensing, Tick
from fsw.stage import Context, Stage
from fsw.vectors import Vec, add, conjugate, cross, dot, matvec, norm, rotate, scale, store, sub, vec

LEAST_INTERVAL_S = 0.2  # between samples of one sensor
CORRELATION_S = 30.0  # for which a sensor's slow error is counted as one sample
LEAST_APART = math.sin(
    math.radians(20)
)  # two directions that are nearer say too little of the turn about them
LONGEST_CARRY_S = 1200.0
FIRST_DOUBT_RAD = math.radians(5)
WALK_RAD = math.radians(0.003)  # per √s, so that the directions are never outweighed for good
BIAS_WALK_RAD_S = math.radians(3e-6)  # per √s
MISFIT_SIGMAS = 4.0
PATIENCE_S = 10.0  # of samples that do not fit, before the filter is doubted and not they
DRIFT_S = 100.0  # over which such an error is taken to have come from the gyro's bias
LOST_RAD = math.radians(30)
LEAST_DOUBT_RAD = math.radians(0.1)
STALE_S = 1.0


class Source(Record):
    noise_rad: float
    bias_rad: float
    taken_s: float
    misfit_s: float  # since when its samples have not fitted; infinite if they do


class Sights(Record):
    field_noise_t: float
    field: Source
    sun: Source
    first_s: float  # of the direction that waits for a second
    first_seen: Vector  # in the estimate's own inertial axes
    first_known: Vector
    news: int


class FieldAndSun(Stage):
    def __init__(self, context: Context, ahead: Ahead, field: Field, own: Filter) -> None:
        super().__init__(context)
        magnetometer, sun_sensor = context.config.magnetometer, context.config.sun_sensor
        sights = Sights(
            field_noise_t=1e-9 * magnetometer.noise_nt if magnetometer else 0.0, first_s=-math.inf
        )
        for source in (sights.field, sights.sun):
            source.taken_s, source.misfit_s = -math.inf, math.inf
        if sun_sensor:
            sights.sun.noise_rad, sights.sun.bias_rad = map(
                math.radians, (sun_sensor.noise_deg, sun_sensor.bias_deg)
            )
        inputs = (context.model, context.tick, context.measurements, context.sensing, ahead)
        self.update = bind(_update, *inputs, field, sights, own, context.estimate)

    def report(self) -> None:
        self.context.emit("info", "attitude_found", "two directions have fixed the attitude", "imu")


@kernel
def _align(
    tick: Tick, field: Field, sights: Sights, own: Filter, estimate: Estimate, seen: Vec, known: Vec
) -> None:
    if tick.time_s - sights.first_s > LONGEST_CARRY_S:
        sights.first_s = tick.time_s
        store(sights.first_seen, rotate(estimate.attitude_wxyz, seen))
        store(sights.first_known, known)
    elif norm(cross(known, sights.first_known)) > LEAST_APART:
        first_seen = rotate(conjugate(estimate.attitude_wxyz), sights.first_seen)
        begin(
            own,
            estimate,
            from_two_directions(seen, first_seen, known, vec(sights.first_known)),
            FIRST_DOUBT_RAD**2,
        )
        field.aligned, sights.first_s, sights.news = 1, -math.inf, 1


@kernel
def _take(
    model: Model,
    tick: Tick,
    field: Field,
    sights: Sights,
    source: Source,
    own: Filter,
    estimate: Estimate,
    seen: Vec,
    known: Vec,
) -> None:
    seen, known = scale(1 / norm(seen), seen), scale(1 / norm(known), known)
    interval_s, source.taken_s = min(tick.time_s - source.taken_s, CORRELATION_S), tick.time_s
    if not field.aligned:
        _align(tick, field, sights, own, estimate, seen, known)
        return
    p, off_rad = own.covariance, norm(turn_to_match_rad(estimate, seen, known))
    across = p[0, 0] + p[1, 1] + p[2, 2] - dot(seen, matvec(p, seen))
    if off_rad**2 < MISFIT_SIGMAS**2 * (
        source.noise_rad**2 + source.bias_rad**2 + LEAST_DOUBT_RAD**2 + across
    ):
        source.misfit_s = math.inf
    elif tick.time_s - source.misfit_s < PATIENCE_S or source.misfit_s == math.inf:
        source.misfit_s = min(source.misfit_s, tick.time_s)
        return
    elif off_rad > LOST_RAD:
        field.aligned, source.misfit_s = 0, math.inf
        return
    else:
        for axis in range(3):
            p[axis, axis] += off_rad**2
            p[BIAS + axis, BIAS + axis] += (off_rad / DRIFT_S) ** 2
    variance = source.noise_rad**2 + (source.bias_rad**2 + LEAST_DOUBT_RAD**2) * CORRELATION_S / interval_s
    take_direction(model, own, estimate, seen, known, variance)
    own.fixed_s = tick.time_s


@kernel
def _update(
    model: Model,
    tick: Tick,
    measured: Measurements,
    sensing: Sensing,
    ahead: Ahead,
    field: Field,
    sights: Sights,
    own: Filter,
    estimate: Estimate,
) -> bool:
    """True when the attitude has been found afresh."""
    if estimate.gyro_lost or is_tracked(tick, measured, sensing):
        return False
    for axis in range(3):
        own.covariance[axis, axis] += WALK_RAD**2 * tick.elapsed_s
        own.covariance[BIAS + axis, BIAS + axis] += BIAS_WALK_RAD_S**2 * tick.elapsed_s
    held_t = rotate(conjugate(estimate.attitude_wxyz), add(field.model_gcrs_t, field.offset_gcrs_t))
    due_s, sights.news = LEAST_INTERVAL_S - model.period_s / 2, 0
    for k in range(2):
        source = sights.sun if k else sights.field
        if k:
            seen = vec(measured.sun_unit)
            known = look_up(ahead, tick.time_s, SUN)
            stamp_s = measured.sun_time_s
            seen = sub(seen, scale(tick.time_s - stamp_s, cross(estimate.rate_rad_s, seen)))
        else:
            seen, known, stamp_s = held_t, vec(field.model_gcrs_t), field.seen_s
            source.noise_rad = sights.field_noise_t / norm(known)
            source.bias_rad = field.doubt_t / norm(known)
        if stamp_s > source.taken_s + due_s and tick.time_s - stamp_s < STALE_S and 0 < norm(seen) < math.inf:
            _take(model, tick, field, sights, source, own, estimate, seen, known)
    if field.seen_s > tick.time_s - CORRELATION_S:  # the sample stays where it is in the body
        store(field.offset_gcrs_t, sub(rotate(estimate.attitude_wxyz, held_t), field.model_gcrs_t))
    return sights.news > 0
