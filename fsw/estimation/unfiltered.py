"""No estimator: the latest usable samples stand for the state, as the papers assume."""

import math

from drivers.rig import Measurements
from drivers.runtime.kernel import bind, kernel
from drivers.runtime.record import Record
from fsw.signals import Estimate, Sensing, Tick
from fsw.stage import Context, Stage
from fsw.vectors import norm, normalised, store

TRACKED_S = 2.0  # a shorter outage is not worth a change of method


class Heard(Record):
    """The times of the IMU samples used last; -inf before the first."""

    attitude_s: float
    rate_s: float

    def __init__(self) -> None:
        super().__init__(attitude_s=-math.inf, rate_s=-math.inf)


class Unfiltered(Stage):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.update = bind(_update, context.tick, context.measurements, Heard(), context.estimate)


@kernel
def has_new_rate(measured: Measurements, heard: Heard) -> bool:
    return heard.rate_s < measured.rate_time_s < math.inf and math.isfinite(norm(measured.rate_rad_s))


@kernel
def has_new_attitude(measured: Measurements, heard: Heard) -> bool:
    q = measured.attitude_wxyz
    near_unit = 0.8 < q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3] < 1.2
    return heard.attitude_s < measured.attitude_time_s < math.inf and near_unit


@kernel
def is_tracked(tick: Tick, measured: Measurements, sensing: Sensing) -> bool:
    """Whether an attitude sensor is answering."""
    return tick.time_s - measured.attitude_time_s < TRACKED_S + 3 * sensing.attitude_interval_s


@kernel
def find_ages(tick: Tick, heard: Heard, estimate: Estimate) -> None:
    estimate.rate_age_s = tick.time_s - (heard.rate_s if heard.rate_s > -math.inf else 0.0)
    estimate.attitude_age_s = tick.time_s - (heard.attitude_s if heard.attitude_s > -math.inf else 0.0)


@kernel
def _update(tick: Tick, measured: Measurements, heard: Heard, estimate: Estimate) -> None:
    if has_new_rate(measured, heard):
        heard.rate_s = measured.rate_time_s
        store(estimate.rate_rad_s, measured.rate_rad_s)
    if has_new_attitude(measured, heard):
        store(estimate.attitude_wxyz, normalised(measured.attitude_wxyz))
        if heard.attitude_s == -math.inf:
            store(estimate.start_attitude_wxyz, estimate.attitude_wxyz)
        heard.attitude_s = measured.attitude_time_s
    estimate.ready = min(heard.rate_s, heard.attitude_s) > -math.inf
    find_ages(tick, heard, estimate)
