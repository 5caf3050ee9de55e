"""Where the gyro alone says that the body has been lately, so that a late sample can be met at its own time."""

from typing import Annotated

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Floats, Matrix, Quaternion, Record, Vector
from fsw.vectors import Vec, add, matvec, relative, rotation_vector, scale, store, sub, turned
from hil_configs.schema.sensors import MAX_LATENCY_S

KEPT = 256
SPACING_S = 2 * MAX_LATENCY_S / KEPT


class Place(Record):
    """A moment on the track."""

    time_s: float
    attitude_wxyz: Quaternion  # from the raw readings, and from wherever the track began
    rate_rad_s: Vector
    jolts_rad: float  # the sum so far of what sudden changes of rate may have cost the integration


class Track(Record):
    count: int
    rows: Annotated[Floats, "f8", (KEPT, 9)]  # each laid out as a Place
    scale_error: Matrix  # the readings' excess over the true rate, for each unit of it


@kernel
def copy_place(source: Place, target: Place) -> None:
    target.time_s, target.jolts_rad = source.time_s, source.jolts_rad
    store(target.attitude_wxyz, source.attitude_wxyz)
    store(target.rate_rad_s, source.rate_rad_s)


@kernel
def extend(track: Track, time_s: float, rate_rad_s: Vec, jolt_rad_s: float) -> None:
    """The newest row is replaced by the next, until it is far enough from the one before it."""
    rows, last = track.rows, (track.count - 1) % KEPT
    attitude, jolts_rad = (1.0, 0.0, 0.0, 0.0), 0.0
    if track.count:
        step_s = time_s - rows[last, 0]
        if step_s <= 0:
            return
        mean_rad_s = add(rate_rad_s, (rows[last, 5], rows[last, 6], rows[last, 7]))
        attitude = turned(
            (rows[last, 1], rows[last, 2], rows[last, 3], rows[last, 4]), scale(step_s / 2, mean_rad_s)
        )
        jolts_rad = rows[last, 8] + jolt_rad_s * step_s
    if track.count < 2 or rows[last, 0] - rows[(track.count - 2) % KEPT, 0] > SPACING_S:
        track.count += 1
    row = (track.count - 1) % KEPT
    rows[row, 0], rows[row, 8] = time_s, jolts_rad
    rows[row, 1], rows[row, 2], rows[row, 3], rows[row, 4] = attitude
    rows[row, 5], rows[row, 6], rows[row, 7] = rate_rad_s


@kernel
def locate(track: Track, time_s: float, place: Place) -> None:
    """Beyond either end of the track, the rate is taken to be steady."""
    rows, k = track.rows, track.count - 1
    while k > max(0, track.count - KEPT) and rows[k % KEPT, 0] > time_s:
        k -= 1
    row, since_s = k % KEPT, time_s - rows[k % KEPT, 0]
    attitude = rows[row, 1], rows[row, 2], rows[row, 3], rows[row, 4]
    then_rad_s = rate_rad_s = rows[row, 5], rows[row, 6], rows[row, 7]
    place.time_s, place.jolts_rad = time_s, rows[row, 8]
    if since_s > 0 and k < track.count - 1:
        later = (k + 1) % KEPT
        change_rad_s = sub((rows[later, 5], rows[later, 6], rows[later, 7]), then_rad_s)
        rate_rad_s = add(then_rad_s, scale(since_s / (rows[later, 0] - rows[row, 0]), change_rad_s))
        place.jolts_rad = rows[later, 8]
    if since_s:
        attitude = turned(attitude, scale(since_s / 2, add(then_rad_s, rate_rad_s)))
    store(place.attitude_wxyz, attitude)
    store(place.rate_rad_s, rate_rad_s)


@kernel
def raw_turn_rad(start: Place, end: Place) -> Vec:
    return rotation_vector(relative(start.attitude_wxyz, end.attitude_wxyz))


@kernel
def true_turn_rad(track: Track, start: Place, end: Place, bias_rad_s: Vec) -> Vec:
    turn_rad = raw_turn_rad(start, end)
    return sub(
        sub(turn_rad, matvec(track.scale_error, turn_rad)), scale(end.time_s - start.time_s, bias_rad_s)
    )
