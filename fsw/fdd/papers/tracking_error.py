"""The alarm of Zhang, Wang, Zhang and Karimi 2014: the filtered error x stays too large for 30 s.

The paper says neither which wheel is blamed nor how effectiveness is estimated. Both are our own: delivered
torque is regressed on commanded torque, and the weakest wheel is named.
"""

import math

import numpy as np

from drivers.rig import Measurements, WheelCommands
from drivers.runtime.kernel import bind, kernel
from drivers.runtime.record import Matrix, PerWheel, Record
from fsw.allocation.coverage import diagonalise
from fsw.fdd.papers.torque_gauge import Gauge, doubt_nm, make_gauge, read_gauge
from fsw.model import Model
from fsw.signals import Estimate, Goal, Mode, Reference, Tick
from fsw.stage import Context, Stage
from fsw.vectors import add, conjugate, dot, matvec, norm, relative, rotate, scale, sub, turned

LEAST_THRESHOLD_RAD_S = 1e-3  # by default; with γ = 2, an error of 0.057° at rest
MEMORY_WINDOWS = 10  # of the gauge, over which effectiveness is averaged


class Settings(Record):
    slope_rad_s: float
    threshold_rad_s: float
    persistence_s: float
    warn_below: float
    doubt_nm: PerWheel  # a command much smaller than this says nothing about effectiveness
    gram: Matrix
    vectors: Matrix


class Monitor(Record):
    error_rad_s: float  # ‖x‖
    exceeded_s: float  # without a break
    effectiveness: PerWheel  # Γ
    least_eigenvalue: float  # λ_min(L Γ Lᵀ), over the wheels that have power
    warned: int


class TrackingError(Stage):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        model, given = context.model, context.config.fdd.tracking_error
        gauge, noise_rad = make_gauge(model), given.slope_rad_s / 2 * model.attitude_noise_rad
        noise_rad_s = math.hypot(model.gyro_noise_rad_s, noise_rad)
        self._settings = Settings(
            model.wheel_count,
            slope_rad_s=given.slope_rad_s,
            threshold_rad_s=given.threshold_rad_s or max(LEAST_THRESHOLD_RAD_S, 5 * noise_rad_s),
            persistence_s=given.persistence_s,
            warn_below=given.warn_below_eigenvalue,
            doubt_nm=doubt_nm(model, gauge) + 1e-3 * model.max_torque_nm,
        )
        self._monitor = Monitor(model.wheel_count, effectiveness=1)
        context.telemetry["tracking_error"] = self._monitor
        sensed = (context.tick, context.measurements, context.estimate)
        wanted = (context.goal, context.reference, context.commands)
        self.update = bind(_update, model, *sensed, *wanted, gauge, self._settings, self._monitor)

    def report(self) -> None:
        monitor, settings = self._monitor, self._settings
        if not monitor.warned and monitor.least_eigenvalue < settings.warn_below:
            monitor.warned = 1
            text = f"the wheels are weak: λ_min has fallen below {settings.warn_below:g}"
            self.context.emit("warning", "weak_wheels", text, least_eigenvalue=monitor.least_eigenvalue)
        if monitor.exceeded_s > settings.persistence_s:
            monitor.exceeded_s = 0.0
            self._blame()

    def _blame(self) -> None:
        """The first alarm names the weakest wheel. Later ones are raised only for a wheel that is lost."""
        context, given = self.context, self.context.config.fdd.tracking_error
        estimates = np.where(context.commands.power, self._monitor.effectiveness, np.inf)
        weakest = int(estimates.argmin())
        lost = estimates[weakest] < given.isolate_below
        if context.alarms and not lost:
            return
        text = (
            f"the tracking error has been too large for {given.persistence_s:g} s; the weakest is "
            f"wheel {weakest + 1}, which delivers {estimates[weakest]:.0%} of its command"
        )
        context.alarm(f"wheel{weakest + 1}", text).effectiveness = float(estimates[weakest])
        found = context.diagnosis
        flown = given.assumed_effectiveness or np.maximum(self._monitor.effectiveness, 0.1)
        found.effectiveness[:] = np.where(found.effectiveness == 0, 0.0, flown)
        if lost:
            context.diagnose(weakest + 1, "unknown")


@kernel
def _least_eigenvalue(model: Model, last: WheelCommands, settings: Settings, monitor: Monitor) -> float:
    gram = settings.gram
    for row in range(3):
        for column in range(3):
            # An axis that is not controlled counts as better covered than any other.
            gram[row, column] = model.wheel_count * ((row == column) - model.controlled[row, column])
            for i in range(model.wheel_count):
                product = dot(model.controlled[row], model.axes[i]) * dot(
                    model.controlled[column], model.axes[i]
                )
                gram[row, column] += last.power[i] * monitor.effectiveness[i] * product
    diagonalise(gram, settings.vectors)
    return min(gram[0, 0], gram[1, 1], gram[2, 2])


@kernel
def _update(
    model: Model,
    tick: Tick,
    measured: Measurements,
    estimate: Estimate,
    goal: Goal,
    reference: Reference,
    last: WheelCommands,
    gauge: Gauge,
    settings: Settings,
    monitor: Monitor,
) -> bool:
    """True if there is something to report."""
    read_gauge(model, tick, measured, estimate, last, gauge)
    if not Mode.DETUMBLE.value <= goal.mode <= Mode.DEGRADED.value:
        monitor.exceeded_s = 0.0
        return False

    pace = model.period_s / (MEMORY_WINDOWS * gauge.window_s)
    for i in range(model.wheel_count):
        if gauge.fresh[i] and last.power[i]:
            asked_nm = gauge.commanded_nm[i]
            surprise_nm = gauge.delivered_nm[i] - monitor.effectiveness[i] * asked_nm
            change = pace * asked_nm * surprise_nm / (asked_nm**2 + settings.doubt_nm[i] ** 2)
            monitor.effectiveness[i] = min(1.0, max(0.0, monitor.effectiveness[i] + change))
    monitor.least_eigenvalue = _least_eigenvalue(model, last, settings, monitor)

    # Guidance runs after the detector, so the reference is a tick old.
    wanted_wxyz = turned(reference.attitude_wxyz, scale(tick.elapsed_s, reference.rate_rad_s))
    wanted_rad_s = add(reference.rate_rad_s, scale(tick.elapsed_s, reference.acceleration_rad_s2))
    error = relative(wanted_wxyz, estimate.attitude_wxyz)
    rate_error_rad_s = sub(estimate.rate_rad_s, rotate(conjugate(error), wanted_rad_s))
    x = add(rate_error_rad_s, scale(settings.slope_rad_s, (error[1], error[2], error[3])))
    monitor.error_rad_s = norm(matvec(model.controlled, x))
    exceeded = monitor.error_rad_s > settings.threshold_rad_s
    monitor.exceeded_s = monitor.exceeded_s + tick.elapsed_s if exceeded else 0.0

    weak = not monitor.warned and monitor.least_eigenvalue < settings.warn_below
    return weak or monitor.exceeded_s > settings.persistence_s
