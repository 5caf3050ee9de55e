"""The torquers' watch as a stage. It runs with no detector too, since control needs the torques that it learns."""

import math

import numpy as np

from drivers.rig import Measurements, WheelCommands
from drivers.runtime.kernel import bind, kernel
from drivers.runtime.record import Floats
from fsw.fdd.torquers.balance import (
    DIPOLE,
    GAIN,
    INERTIA,
    STEADY,
    Balance,
    add_tick,
    compare,
    correct,
    predict,
    read_speeds,
    reopen,
    restart_sums,
)
from fsw.fdd.torquers.verdict import FIRST_RETEST_S, Verdicts, note_misfit, review
from fsw.magnetic.rods import make_rods
from fsw.magnetic.signals import Field, Quiet, Rods, TorquerHealth
from fsw.model import Model, total_momentum_nms
from fsw.orbit.ahead import Ahead, look_up
from fsw.orbit.almanac import POSITION
from fsw.orbit.gravity import gravity_gradient_nm
from fsw.signals import (
    KIND_NAMES,
    Diagnosis,
    Estimate,
    FaultKind,
    Health,
    Sensing,
    Tick,
    WheelUse,
)
from fsw.stage import Context, Stage
from fsw.vectors import ZERO, conjugate, norm, rotate, vec

UPDATE_S = 2.0
INERTIA_DOUBT = 0.05
MOST_SIGMAS = 4.0
RESIDUAL_DOUBT = 0.1  # of a torquer's limit
STEADY_DOUBT = 0.05  # of their typical torque
IMPOSSIBLE = 10.0  # times that torque: no torquer's fault makes such a surprise
WILD_SIGMAS = 8.0

FINDINGS: dict[int, str] = {
    FaultKind.TORQUER_DEAD: "is dead: switched off, and retested now and then",
    FaultKind.TORQUER_STUCK: "is stuck: switched off, and retested now and then",
    FaultKind.TORQUER_REVERSED: "is reversed: flown with its sign changed",
}


class TorquerWatch(Stage):
    def __init__(self, context: Context, ahead: Ahead, field: Field, quiet: Quiet, diagnoses: bool) -> None:
        super().__init__(context)
        model, config = context.model, context.config
        assert config.orbit and config.torquers
        self.rods = rods = make_rods(config.torquers, ahead)
        fitted = rods.max_dipole_a_m2 > 0
        self.found = context.telemetry["torquers"] = TorquerHealth(sign=fitted, power=fitted, gain=fitted)
        self._told = self.found.kind.copy()
        self._verdicts = Verdicts(
            diagnoses=int(diagnoses),
            retest_s=config.orbit.period_s,
            doubted_s=math.inf,
            retest_at_s=math.inf,
            wait_s=FIRST_RETEST_S,
            misfit_s=-math.inf,
            strength=1,
        )

        balance, sigmas = Balance(size=GAIN + rods.count, span_s=math.inf), np.ones(GAIN + rods.count)
        balance.roughness, balance.typical_nm = 1.0, rods.typical_nm
        x, y, z = np.diag(model.inertia_kg_m2)
        sigmas[DIPOLE:STEADY] = RESIDUAL_DOUBT * rods.max_dipole_a_m2.max()
        sigmas[STEADY:INERTIA] = STEADY_DOUBT * rods.typical_nm
        sigmas[INERTIA:GAIN] = INERTIA_DOUBT * np.sqrt([x * x, y * y, z * z, y * z / 4, x * z / 4, x * y / 4])
        balance.covariance[: balance.size, : balance.size], balance.mean[GAIN:] = np.diag(sigmas**2), fitted
        _fix_scale(balance, model.inertia_kg_m2)

        wheels = (context.measurements, context.commands, context.diagnosis, context.wheel_use)
        inputs = (
            model,
            context.tick,
            context.sensing,
            context.estimate,
            *wheels,
            ahead,
            field,
            rods,
        )
        self.update = bind(_update, *inputs, balance, self._verdicts, quiet, self.found)

    def report(self) -> None:
        context, found = self.context, self.found
        for i in np.flatnonzero(found.kind != self._told).tolist():
            device, kind = f"torquer{i + 1}", found.kind.item(i)
            self._told[i] = kind
            if not kind:
                context.clear_alarm(device)
                context.emit("info", "diagnosis", f"torquer {i + 1} is well again", device, kind="none")
                continue
            alarm = context.alarm(device, f"torquer {i + 1} {FINDINGS[kind]}")
            alarm.kind, alarm.effectiveness = KIND_NAMES[kind], found.gain.item(i)
            if kind == FaultKind.TORQUER_STUCK:
                alarm.details["dipole_a_m2"] = self._verdicts.stuck_a_m2.item(i)
                alarm.details["dipole_sigma_a_m2"] = self._verdicts.stuck_sigma_a_m2.item(i)


def _fix_scale(balance: Balance, inertia_kg_m2: Floats) -> None:
    """Only the inertia's shape is learned. A smaller body with weaker torquers would fit a tumble just as well."""
    scaling = np.zeros(len(balance.mean))
    scaling[INERTIA : INERTIA + 3] = 1 / np.diag(inertia_kg_m2)
    along = balance.covariance @ scaling
    balance.covariance[:] -= np.outer(along, along) / (scaling @ along)
    balance.most_inertia_error[:] = MOST_SIGMAS * np.sqrt(np.diag(balance.covariance)[INERTIA:GAIN])


@kernel
def _is_momentum_known(model: Model, diagnosis: Diagnosis, use: WheelUse, field: Field) -> bool:
    known = norm(field.body_t) > 0
    for i in range(model.wheel_count):
        blind = diagnosis.kind[i] in (FaultKind.TACH_FROZEN.value, FaultKind.SILENT.value)
        suspect = diagnosis.health[i] == Health.SUSPECT.value and use.power[i]
        known &= not suspect and not (blind and use.speed_rad_s[i] != 0)
    return known


@kernel
def _update(
    model: Model,
    tick: Tick,
    sensing: Sensing,
    estimate: Estimate,
    measured: Measurements,
    commands: WheelCommands,
    diagnosis: Diagnosis,
    use: WheelUse,
    ahead: Ahead,
    field: Field,
    rods: Rods,
    balance: Balance,
    verdicts: Verdicts,
    quiet: Quiet,
    found: TorquerHealth,
) -> bool:
    """True if a verdict has changed."""
    if not estimate.ready:
        return False
    known_nm, field_t, news = ZERO, vec(field.body_t), False
    if field.aligned:
        known_nm = gravity_gradient_nm(
            model, rotate(conjugate(estimate.attitude_wxyz), look_up(ahead, tick.time_s, POSITION))
        )
    add_tick(rods, commands, found, balance, vec(estimate.rate_rad_s), field_t, known_nm, tick.elapsed_s)
    if balance.span_s < UPDATE_S - model.period_s / 2:
        return False

    read_speeds(model, tick, measured, commands, use, balance)
    usable = balance.span_s < math.inf and _is_momentum_known(model, diagnosis, use, field)
    if usable:
        predict(model, sensing, rods, balance)
        compare(model, sensing, estimate, balance)
        impossible = norm(balance.surprise_nms) > IMPOSSIBLE * rods.typical_nm * balance.span_s
        usable = math.isfinite(norm(balance.surprise)) and not (
            impossible and norm(balance.surprise) > WILD_SIGMAS
        )
    if usable:
        note_misfit(rods, balance, verdicts, found, tick.time_s)
    else:  # begin again from the momentum as it is
        seen_nms = total_momentum_nms(model, vec(estimate.rate_rad_s), balance.speed_rad_s)
        for axis in range(3):
            reopen(balance, axis, seen_nms[axis], norm(seen_nms) + IMPOSSIBLE**2 * rods.typical_nm)
    correct(model, sensing, estimate, balance)
    if usable:
        powered = False
        for i in range(model.wheel_count):
            powered |= commands.power[i] != 0
        news = review(rods, balance, verdicts, found, tick.time_s, powered and not use.lost_axes)
    quiet.in_doubt = found.suspicious
    for i in range(rods.count):
        quiet.in_doubt |= found.kind[i] == FaultKind.TORQUER_STUCK.value
    restart_sums(model, balance, field_t)
    return news
