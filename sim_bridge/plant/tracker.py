"""A star tracker's timing: it has a rate of its own, reports late, and is blind while the body turns fast."""

import math
from collections.abc import Callable
from typing import Annotated

from drivers.runtime.kernel import bind, kernel
from drivers.runtime.record import Floats, Record
from hil_configs.schema.config import Config
from sim_bridge.plant.body import RATE, SPEED, Body
from sim_bridge.plant.build import true_figure
from sim_bridge.plant.faults import INSTANT_S
from sim_bridge.plant.sensors import Sensors, turned_by

KEPT = 256  # states of the body, which span the latency


class Timing(Record):
    period_s: float
    latency_s: float
    max_rate_rad_s: float

    due_s: float
    count: int
    times_s: Annotated[Floats, "f8", (KEPT,)]
    states: Annotated[Floats, "f8", (KEPT, SPEED)]  # attitude and rate


def has_timing(config: Config) -> bool:
    keys = ("attitude_rate_hz", "attitude_latency_s", "attitude_max_rate_deg_s")
    return any(true_figure(config, key) for key in keys)


class Tracker:
    """`sense` stands in for the kernel that it is given."""

    def __init__(self, config: Config, body: Body, sensors: Sensors, sense: Callable[[], bool]) -> None:
        timing = Timing(
            period_s=1 / (true_figure(config, "attitude_rate_hz") or math.inf),
            latency_s=true_figure(config, "attitude_latency_s"),
            max_rate_rad_s=math.radians(true_figure(config, "attitude_max_rate_deg_s") or math.inf),
        )
        sensors.has_timing = 1
        self._look, self._sense = bind(_look, timing, body, sensors), sense

    def sense(self) -> bool:
        self._look()
        return self._sense()


@kernel
def _keep(timing: Timing, body: Body) -> None:
    """The newest state replaces the one before it, until that is far enough from its own predecessor."""
    last, before = (timing.count - 1) % KEPT, (timing.count - 2) % KEPT
    if timing.count < 2 or timing.times_s[last] - timing.times_s[before] > 2 * timing.latency_s / KEPT:
        timing.count += 1
    slot = (timing.count - 1) % KEPT
    timing.times_s[slot] = body.time_s
    for j in range(SPEED):
        timing.states[slot, j] = body.state[j]


@kernel
def _look(timing: Timing, body: Body, sensors: Sensors) -> None:
    _keep(timing, body)
    sensors.has_fix = body.time_s > timing.due_s - INSTANT_S
    if not sensors.has_fix:
        return
    if timing.period_s > 0:
        timing.due_s = ((body.time_s + INSTANT_S) // timing.period_s + 1) * timing.period_s

    exposed_s, k = body.time_s - timing.latency_s, timing.count - 1
    while k > 0 and timing.times_s[k % KEPT] > exposed_s:
        k -= 1
    then, later = timing.states[k % KEPT], timing.states[(k + 1) % KEPT]
    since_s = exposed_s - timing.times_s[k % KEPT]
    span_s = timing.times_s[(k + 1) % KEPT] - timing.times_s[k % KEPT]
    share = since_s / span_s / 2 if since_s > 0 else 0.0  # before the start, the body turned steadily
    x = then[RATE] + share * (later[RATE] - then[RATE])
    y = then[RATE + 1] + share * (later[RATE + 1] - then[RATE + 1])
    z = then[RATE + 2] + share * (later[RATE + 2] - then[RATE + 2])
    seen = sensors.seen_wxyz
    seen[0], seen[1], seen[2], seen[3] = turned_by(then, since_s * x, since_s * y, since_s * z)
    sensors.has_fix = math.sqrt(x * x + y * y + z * z) <= timing.max_rate_rad_s
