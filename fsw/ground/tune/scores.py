"""What a candidate is judged by. Lower is better."""

import math
from collections.abc import Callable
from importlib import import_module
from typing import Any

from drivers.rig import Truth
from drivers.runtime.kernel import bind, kernel
from drivers.runtime.record import Record
from fsw.ground.score.pointing import Pointing, Score
from fsw.ground.session import fly
from fsw.loop import Loop, Watcher
from fsw.model import Model
from fsw.vectors import matvec, norm, relative, rotation_vector, scale, turned
from hil_configs.errors import InputError
from hil_configs.loader import make_config
from hil_configs.schema.base import nearest
from hil_configs.schema.config import Config

SCORES = (
    "mean_axis_error_deg",
    "settle_time_s",
    "final_error_deg",
    "peak_error_after_fault_deg",
    "mean_rate_deg_s",
    "effort_nm2_s",
    "peak_wheel_speed_rpm",
    "false_alarms",
    "missed_faults",
)


class Sums(Record):
    samples: int
    axis_error_rad: float
    rate_rad_s: float
    effort_nm2_s: float


class _Summing(Watcher):
    def __init__(self, loop: Loop, sums: Sums) -> None:
        pointing = next(watcher for watcher in loop.watchers if isinstance(watcher, Pointing))
        assert loop.rig.truth
        self.tick = bind(_add, loop.step.context.model, loop.rig.truth, pointing.score, sums)  # type: ignore[method-assign]


def check_score(name: str) -> None:
    if ":" in name:
        _own_score(name)
    elif name not in SCORES:
        raise InputError(
            f"--score {name}: is unknown; the nearest is {nearest(name, SCORES)!r} "
            f"(choose from {', '.join(SCORES)}, or write package.module:function)"
        )


def score_run(tables: dict[str, Any], overrides: dict[str, Any], weights: dict[str, float]) -> float:
    """The weighted sum of one run's scores. Raises if the run does not end well."""
    config = make_config(tables, overrides)
    figures = _figures(config) if any(name in SCORES for name in weights) else {}
    return sum(
        weight * float(figures[name] if name in SCORES else _own_score(name)(config))
        for name, weight in weights.items()
    )


def _own_score(name: str) -> Callable[[Config], float]:
    module, _, function = name.partition(":")
    try:
        return getattr(import_module(module), function)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise InputError(
            f"--score {name}: cannot be loaded ({error}); put its module on PYTHONPATH"
        ) from None


def _figures(config: Config) -> dict[str, Any]:
    sums = Sums()
    summary = fly(config, in_process=True, watchers=[lambda loop: _Summing(loop, sums)])
    if summary["outcome"] != "ok":
        raise RuntimeError(summary["reason"])
    figures = summary | summary["pointing"]
    if (
        figures["settle_time_s"] is None
    ):  # worse than any run that settles, and the less so the nearer it came
        figures["settle_time_s"] = config.loop.duration_s * (1 + figures["final_error_deg"])
    return figures | {
        "mean_axis_error_deg": math.degrees(sums.axis_error_rad / sums.samples),
        "mean_rate_deg_s": math.degrees(sums.rate_rad_s / sums.samples),
        "effort_nm2_s": sums.effort_nm2_s,
    }


@kernel
def _add(model: Model, truth: Truth, score: Score, sums: Sums) -> None:
    target = turned(score.target_wxyz, scale(truth.time_s - score.commanded_s, score.target_rad_s))
    x, y, z = matvec(model.controlled, rotation_vector(relative(target, truth.attitude_wxyz)))
    sums.samples += 1
    sums.axis_error_rad += (abs(x) + abs(y) + abs(z)) / model.controlled_count
    sums.rate_rad_s += norm(truth.rate_rad_s)
    for i in range(model.wheel_count):
        sums.effort_nm2_s += truth.motor_torque_nm[i] ** 2 * model.period_s
