"""The detector of Song and Qin 2014: a wheel whose torque is off its command by u_f is isolated for good."""

from drivers.rig import Measurements, WheelCommands
from drivers.runtime.kernel import bind, kernel
from drivers.runtime.record import PerWheel, PerWheelInt, Record
from fsw.fdd.papers.torque_gauge import Gauge, doubt_nm, make_gauge, read_gauge
from fsw.model import Model
from fsw.signals import Estimate, Tick
from fsw.stage import Context, Stage

MARGIN_SHARE = 0.15  # of a wheel's torque, added to what is known to be in doubt


class Residuals(Record):
    residual_nm: PerWheel  # delivered, less commanded
    threshold_nm: PerWheel
    samples_over: PerWheelInt  # in a row
    samples_needed: int


class Threshold(Stage):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        model, given = context.model, context.config.fdd.threshold
        self._gauge = gauge = make_gauge(model, given.window_s)
        self._residuals = context.telemetry["threshold"] = Residuals(
            model.wheel_count,
            threshold_nm=given.threshold_nm or doubt_nm(model, gauge) + MARGIN_SHARE * model.max_torque_nm,
            samples_needed=given.samples,
        )
        signals = (context.tick, context.measurements, context.estimate, context.commands)
        self.update = bind(_update, model, *signals, gauge, self._residuals)

    def report(self) -> None:
        found = self._residuals
        for i in (found.samples_over >= found.samples_needed).nonzero()[0].tolist():
            found.samples_over[i] = 0
            off = f"is {found.residual_nm[i]:+.3g} N m off its command"
            self.context.alarm(
                f"wheel{i + 1}", f"wheel {i + 1} {'is silent' if self._gauge.silent[i] else off}"
            )
            self.context.diagnose(i + 1, "unknown")


@kernel
def _update(
    model: Model,
    tick: Tick,
    measured: Measurements,
    estimate: Estimate,
    last: WheelCommands,
    gauge: Gauge,
    found: Residuals,
) -> bool:
    """True if a wheel is to be isolated."""
    read_gauge(model, tick, measured, estimate, last, gauge)
    tripped = False
    for i in range(model.wheel_count):
        if not last.power[i]:
            gauge.commanded_nm[i] = gauge.delivered_nm[i] = found.residual_nm[i] = 0.0
            found.samples_over[i] = 0
        elif gauge.fresh[i]:
            found.residual_nm[i] = gauge.delivered_nm[i] - gauge.commanded_nm[i]
            over = gauge.silent[i] != 0 or abs(found.residual_nm[i]) >= found.threshold_nm[i]
            found.samples_over[i] = found.samples_over[i] + 1 if over else 0
            tripped |= found.samples_over[i] >= found.samples_needed
    return tripped
