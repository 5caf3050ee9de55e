"""What the papers' plants add, wrapped around the plain plant's kernels so that it costs nothing when off."""

import math
from collections.abc import Callable

import numpy as np

from drivers.rig import Measurements
from drivers.runtime.kernel import bind, kernel
from hil_configs.schema.config import Config
from sim_bridge.plant.body import Body
from sim_bridge.plant.faults import INSTANT_S
from sim_bridge.plant.motors import Motors
from sim_bridge.plant.noise import Noise
from sim_bridge.plant.small_angle import Linear, follow_linear, set_attitude, start_linear, turn_of
from sim_bridge.plant.variations import draw_torque_noise, make_variations, vary


class Extras:
    """`advance` and `sense` stand in for the kernels that they are given."""

    def __init__(
        self,
        config: Config,
        body: Body,
        motors: Motors,
        noise: Noise,
        measurements: Measurements,
        advance: Callable[[float, float], bool],
        sense: Callable[[], bool],
    ) -> None:
        plant = self._plant = config.plant
        self._body, self._advance, self._sense = body, advance, sense
        self._random = np.random.default_rng([plant.seed, 1])  # leaves the sensors' noise as it was
        self._variations = variations = make_variations(config, body)
        self._vary = bind(vary, variations, body, motors)
        self._draw_torque_noise = bind(draw_torque_noise, variations, motors, noise)
        self._redraw_s = 0.0 if plant.varying_effectiveness else math.inf
        self._gain, self._regain_s = 1.0, 0.0
        self._scale_attitude = bind(_scale_attitude, measurements) if plant.attitude_gain_error else None
        self._follow: Callable[[], None] | None = None
        if plant.small_angle:
            linear = Linear(config.wheels.wheel_count, **plant.small_angle.model_dump())
            bind(start_linear, linear, body)()
            self._follow = bind(follow_linear, linear, body)

    def advance(self, until_s: float, max_step_s: float) -> bool:
        while (now_s := self._body.time_s) < until_s - INSTANT_S:
            if now_s >= self._redraw_s - INSTANT_S:
                self._redraw_effectiveness()
            end_s = min(until_s, self._redraw_s)
            if end_s > now_s + max_step_s + INSTANT_S:
                end_s = now_s + max_step_s
            if not self._advance(self._vary(end_s), max_step_s):
                return False
            if self._follow:
                self._follow()
        return True

    def sense(self) -> bool:
        running_low = self._sense()
        self._draw_torque_noise()
        if self._scale_attitude and (error := self._plant.attitude_gain_error):
            now_s = self._body.time_s
            if now_s >= self._regain_s - INSTANT_S:
                self._gain = 1 + error.spread * (2 * self._random.random() - 1)
                self._regain_s = _next_multiple(now_s, error.redraw_s)
            self._scale_attitude(self._gain, now_s)
        return running_low

    def _redraw_effectiveness(self) -> None:
        table, level = self._plant.varying_effectiveness, self._variations.level
        assert table
        level[:] = table.base + table.random_span * self._random.random(len(level))
        self._redraw_s = _next_multiple(self._body.time_s, table.redraw_s)


def _next_multiple(time_s: float, interval_s: float) -> float:
    return (math.floor((time_s + 2 * INSTANT_S) / interval_s) + 1) * interval_s


@kernel
def _scale_attitude(measured: Measurements, gain: float, time_s: float) -> None:
    if measured.attitude_time_s == time_s:
        x, y, z = turn_of(measured.attitude_wxyz)
        set_attitude(measured.attitude_wxyz, gain * x, gain * y, gain * z)
