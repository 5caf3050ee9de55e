"""The last link: name the fault. Each kind is a hypothesis on a few parameters, and Bayes' rule weighs them."""

import math
from typing import Annotated

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Floats, Integers, Record
from fsw.fdd.momentum import gauge
from fsw.fdd.momentum.belief import Belief, absorb, assume, clear_row, copy_belief, expected, sigma, spread
from fsw.fdd.momentum.gauge import (
    DEADENED,
    DIRECTION,
    DROOPING,
    EXCESS,
    MOST_STEPS,
    MOTOR,
    POWER,
    TRAVEL,
    WHILE_BRAKING,
    Evidence,
    Step,
)
from fsw.signals import FaultKind
from fsw.vectors import clip

# What was not known of the healthy wheel, and is no fault.
GAIN_ERROR, BRAKING, DROOP, DEAD_BAND, DRAG_ERROR, SLOPE, HIDDEN, OUTSIDE = range(8)
# How the wheel differs from its healthy self.
GAIN, FORWARD, BACKWARD, BIAS, DRAG, LIMIT = range(8, 14)
PARAMETERS = 14

# What a hypothesis says of the gain: its change, and the sigma of that.
AS_IT_WAS, WEAKENED, NIL, OPPOSITE, ANY, FORWARD_ONLY, BACKWARD_ONLY, CLIPPED = range(8)
CHANGES = (0.0, -0.5, -1.0, -2.0, -0.5, 0.0, 0.0, 0.0)
SIGMAS = (0.008, 0.35, 0.003, 0.008, 0.7, 0.008, 0.008, 0.008)
FREE_BIAS, FREE_DRAG = 0.25, 0.15  # sigmas, as shares of the torque limit
TIED = 0.001  # the same, for a bias that a hypothesis rules out

# The kind, the gain, whether the bias is free, whether the drag is free, the log of the prior odds.
HYPOTHESES = (
    (FaultKind.NONE.value, AS_IT_WAS, 0, 0, 0),
    (FaultKind.FRICTION.value, AS_IT_WAS, 0, 1, 0),
    (FaultKind.BIAS.value, AS_IT_WAS, 1, 0, 0),
    (FaultKind.BIAS.value, AS_IT_WAS, 1, 1, -3),
    (FaultKind.EFFECTIVENESS.value, WEAKENED, 0, 0, 0),
    (FaultKind.EFFECTIVENESS.value, WEAKENED, 0, 1, -3),
    (FaultKind.EFFECTIVENESS.value, FORWARD_ONLY, 0, 0, -3),
    (FaultKind.EFFECTIVENESS.value, BACKWARD_ONLY, 0, 0, -3),
    (FaultKind.DEAD.value, NIL, 0, 0, 0),
    (FaultKind.STUCK.value, NIL, 1, 0, 0),
    (FaultKind.REVERSED.value, OPPOSITE, 0, 0, 0),
    (FaultKind.STUCK.value, NIL, 0, 1, -2),  # the torque stays without power, so it passes for drag
    (FaultKind.UNKNOWN.value, ANY, 1, 1, -2),
    (FaultKind.LIMIT.value, CLIPPED, 0, 0, 0),
)
COUNT = len(HYPOTHESES)
UNSWITCHABLE, ANYTHING, CLIPPING = COUNT - 3, COUNT - 2, COUNT - 1
OFFSET_ONLY = 3  # any bias and drag, with the gain as it was
IMPOSSIBLE = -1  # in place of a kind
STANDING_ODDS = 4.0  # as a log: a fault that only creeps is seldom of a new kind
LIMITS_TRIED = 10
NO_TORQUE = 0.05  # of the torque limit: a motor that may be stuck at more is not simply dead
NO_STRENGTH = 0.02  # a motor with less is dead
ONE_WAY_CHANGE = -0.6
LIMITS_ALIKE = 2.5  # of those that are tried, about this many fit as well as the best
GRIP_SHARE, NET_ERROR = 0.05, 0.25  # of the limit, which any bearing may hold; of a net torque, near rest
SEEN_SIGMAS = 3.0
DENYING_SIGMAS = 7.0  # how well the gyro could have felt an excess
DENYING_SHARE = 0.35  # and how little of it it did


class Healthy(Record):
    """The wheel as it was before the change, and how far it may be from the config and still be sound."""

    limit_nm: float
    least_nm: float  # a smaller fault is none
    most_limit_nm: float  # a motor that gives this much does not clip
    gain: float
    gain_tolerance: float
    errors: Belief  # of the parameters before GAIN
    drag_nm: float  # all of it
    drag_sigma_nm: float  # by which it may have changed in good health
    drag_room_nm: float  # how much more it may drag before it is past its tolerance
    drag_step_nm: float  # and how much more all at once
    drag_sigmas: float  # by which a rise in drag must clear those two
    outside_sigma_nm: float
    standing_kind: int  # the last verdict, if the torque has not jumped since
    large_nm: float  # the offset that it found, or the largest excess since


class Ranking(Record):
    fit: Belief  # of the hypothesis that was fitted last
    misfit: float  # its chi-square for each observation
    guilt: float  # the log of the odds that there is any fault at all
    limit_nm: float  # where the clipping hypothesis clips
    log_odds: Annotated[Floats, "f8", (COUNT,)]
    kinds: Annotated[Integers, "i8", (COUNT,)]


@kernel
def _expect(fit: Belief, healthy: Healthy, hypothesis: int) -> None:
    _, gain, bias_free, drag_free, _ = HYPOTHESES[hypothesis]
    copy_belief(healthy.errors, fit)
    for j in range(DRAG_ERROR):  # the errors of a motor go with its torque
        for k in range(GAIN):
            fit.covariance[j, k] *= 1 + CHANGES[gain]
            fit.covariance[k, j] *= 1 + CHANGES[gain]
    if gain == NIL:  # what the drive hid shows all the time
        fit.covariance[DRAG_ERROR, DRAG_ERROR] += fit.covariance[HIDDEN, HIDDEN]
        assume(fit, HIDDEN, 0.0, 0.0)
    assume(fit, GAIN, CHANGES[gain], SIGMAS[gain])
    for j, one_way in ((FORWARD, gain == FORWARD_ONLY), (BACKWARD, gain == BACKWARD_ONLY)):
        assume(fit, j, one_way * ONE_WAY_CHANGE, one_way * SIGMAS[WEAKENED])
    # Far out in their tails, the two priors would tell a large bias from large friction by size alone.
    large_nm = healthy.large_nm * (gain == AS_IT_WAS)
    bias_nm, drag_nm = (
        max(FREE_BIAS * healthy.limit_nm, large_nm),
        max(FREE_DRAG * healthy.limit_nm, large_nm),
    )
    assume(fit, BIAS, 0.0, bias_nm if bias_free else TIED * healthy.limit_nm)
    assume(fit, DRAG, 0.0, drag_nm if drag_free else healthy.drag_sigma_nm)
    assume(fit, LIMIT, 0.0, healthy.limit_nm / LIMITS_TRIED if gain == CLIPPED else 0.0)


@kernel
def pose(fit: Belief, step: Step) -> None:
    """Make the fit's row the conditions of a step."""
    clear_row(fit)
    row, mean = fit.row, step.mean
    row[GAIN], row[FORWARD], row[BACKWARD] = (
        mean[MOTOR],
        mean[gauge.FORWARD],
        mean[MOTOR] - mean[gauge.FORWARD],
    )
    row[BIAS], row[DRAG] = mean[POWER], -mean[DIRECTION]
    row[BRAKING], row[DROOP] = mean[WHILE_BRAKING], mean[DROOPING]
    row[GAIN_ERROR], row[DEAD_BAND], row[DRAG_ERROR] = mean[MOTOR], mean[DEADENED], -mean[DIRECTION]
    row[SLOPE], row[HIDDEN] = -mean[DIRECTION] * mean[TRAVEL], -mean[DIRECTION] * (1 - mean[POWER])


@kernel
def observe(fit: Belief, step: Step, limit_nm: float) -> tuple[float, float, int]:
    """Take up what both witnesses say of a step. Returns the log-likelihood, chi-square and observations."""
    pose(fit, step)
    motor_nm, lost_nm = step.mean[MOTOR], 0.0
    if abs(motor_nm) > limit_nm:
        fit.row[GAIN] = fit.row[GAIN_ERROR] = fit.row[BRAKING] = fit.row[DROOP] = fit.row[DEAD_BAND] = 0.0
        fit.row[LIMIT] = math.copysign(1.0, motor_nm)
        lost_nm = motor_nm - math.copysign(limit_nm, motor_nm)
    likelihood, squares, count = 0.0, 0.0, 0
    for excess_nm, variance in ((step.mean[EXCESS], step.variance), (step.felt_nm, step.felt_variance)):
        if variance < math.inf and not step.at_rest:
            innovation_nm, variance = excess_nm + lost_nm - expected(fit), variance + spread(fit)
            absorb(fit, innovation_nm, variance)
            squares, count = squares + innovation_nm**2 / variance, count + 1
            likelihood -= 0.5 * (innovation_nm**2 / variance + math.log(variance))
        fit.row[OUTSIDE] = 1.0
    return likelihood, squares, count


@kernel
def _doubt_at_rest(fit: Belief, healthy: Healthy, step: Step, hypothesis: int) -> float:
    """The log-likelihood that a rotor has stayed at rest, under a torque that was fitted while it turned."""
    drive_nm = (1 + fit.mean[GAIN]) * step.mean[MOTOR] + fit.mean[BIAS] * step.mean[POWER]
    grip_nm = healthy.drag_nm + GRIP_SHARE * healthy.limit_nm
    if hypothesis == UNSWITCHABLE:
        drive_nm = fit.mean[DRAG]
    else:
        grip_nm += max(0.0, fit.mean[DRAG])
    net_nm = drive_nm - clip(drive_nm, grip_nm)
    felt_nm, variance = step.mean[MOTOR] + step.felt_nm, step.felt_variance + (NET_ERROR * net_nm) ** 2
    if not (variance < math.inf and abs(net_nm - felt_nm) > abs(felt_nm)):
        return 0.0
    return -0.5 * ((net_nm - felt_nm) ** 2 - felt_nm**2) / (variance + (GRIP_SHARE * healthy.limit_nm) ** 2)


@kernel
def fit_hypothesis(ranking: Ranking, healthy: Healthy, evidence: Evidence, hypothesis: int) -> float:
    """Returns the log of its odds."""
    _expect(ranking.fit, healthy, hypothesis)
    limit_nm = ranking.limit_nm if hypothesis == CLIPPING else math.inf
    log_odds, squares, count = float(HYPOTHESES[hypothesis][4]), 0.0, 0
    for k in range(min(evidence.count, MOST_STEPS)):
        likelihood, more_squares, more = observe(ranking.fit, evidence.steps[k], limit_nm)
        log_odds, squares, count = log_odds + likelihood, squares + more_squares, count + more
    _, gain, bias_free, _, _ = HYPOTHESES[hypothesis]
    pushes = bias_free or gain == OPPOSITE or hypothesis == UNSWITCHABLE
    for k in range(min(evidence.count, MOST_STEPS) if pushes and count else 0):
        if evidence.steps[k].at_rest:
            log_odds += _doubt_at_rest(ranking.fit, healthy, evidence.steps[k], hypothesis)
    ranking.misfit = squares / max(count, 1)
    return log_odds


@kernel
def _find_limit(ranking: Ranking, healthy: Healthy, evidence: Evidence) -> float:
    """Choose the likeliest limit below the largest command, and return that command."""
    largest_nm = 0.0
    for k in range(min(evidence.count, MOST_STEPS)):
        if not evidence.steps[k].at_rest:
            largest_nm = max(largest_nm, abs(evidence.steps[k].mean[MOTOR]))
    best_odds, best_nm = -math.inf, 0.0
    for k in range(LIMITS_TRIED):
        ranking.limit_nm = largest_nm * (k + 0.5) / LIMITS_TRIED
        log_odds = fit_hypothesis(ranking, healthy, evidence, CLIPPING)
        if log_odds > best_odds:
            best_odds, best_nm = log_odds, ranking.limit_nm + ranking.fit.mean[LIMIT]
    ranking.limit_nm = best_nm
    return largest_nm


@kernel
def gain_is_off(gain: float, tolerance: float, margin: float) -> bool:
    """Outside what torque constants differ by. A motor is seldom at fault for being strong."""
    return not 1 - tolerance - margin < gain < 1 + 3 * tolerance + margin


@kernel
def _kind_by_size(fit: Belief, healthy: Healthy, hypothesis: int) -> int:
    """The kind that a fitted hypothesis amounts to: too small a fault is none."""
    kind, strength = HYPOTHESES[hypothesis][0], 1 + fit.mean[GAIN] + fit.mean[FORWARD] + fit.mean[BACKWARD]
    drag_nm, biased = fit.mean[DRAG], abs(fit.mean[BIAS]) > healthy.least_nm
    margin = 2 * math.sqrt(fit.covariance[GAIN, GAIN] + fit.covariance[FORWARD, FORWARD])
    weakened = strength < 1 - healthy.gain_tolerance / 2 - margin
    gain = strength * (healthy.gain + fit.mean[GAIN_ERROR])
    off = (weakened and gain < 1 - healthy.gain_tolerance / 2) or gain_is_off(
        gain, healthy.gain_tolerance, margin
    )
    if kind == FaultKind.FRICTION.value and drag_nm < -max(0.0, healthy.drag_nm) - healthy.least_nm:
        return IMPOSSIBLE
    if (
        HYPOTHESES[hypothesis][1] in (FORWARD_ONLY, BACKWARD_ONLY)
        and strength > 1 + 3 * healthy.gain_tolerance
    ):
        return IMPOSSIBLE  # half of a bridge can fail, but it cannot grow stronger
    if kind == FaultKind.EFFECTIVENESS.value and strength < NO_STRENGTH + min(margin, 3 * NO_STRENGTH):
        return FaultKind.DEAD.value if strength > -NO_STRENGTH - margin else FaultKind.UNKNOWN.value
    if kind == FaultKind.STUCK.value:
        held, room_nm = (DRAG, healthy.drag_room_nm) if hypothesis == UNSWITCHABLE else (BIAS, 0.0)
        if abs(fit.mean[held]) < room_nm + min(2 * sigma(fit, held), NO_TORQUE * healthy.limit_nm):
            return FaultKind.DEAD.value
    if kind in (FaultKind.DEAD.value, FaultKind.STUCK.value, FaultKind.REVERSED.value, FaultKind.LIMIT.value):
        return kind
    if kind == FaultKind.BIAS.value and biased:
        return kind
    if kind == FaultKind.UNKNOWN.value and (biased or off):
        return kind
    if off:
        return FaultKind.EFFECTIVENESS.value
    drag_nm -= healthy.drag_sigmas * sigma(fit, DRAG)
    drags = drag_nm > healthy.drag_step_nm or drag_nm + min(0.0, fit.mean[DRAG_ERROR]) > healthy.drag_room_nm
    return FaultKind.FRICTION.value if drags else FaultKind.NONE.value


@kernel
def weigh(ranking: Ranking, healthy: Healthy, evidence: Evidence) -> tuple[int, int, float]:
    """The likeliest kind, its likeliest hypothesis, which is left fitted, and the log of the odds for it."""
    largest_nm = _find_limit(ranking, healthy, evidence)
    for hypothesis in range(COUNT):
        ranking.log_odds[hypothesis] = fit_hypothesis(ranking, healthy, evidence, hypothesis)
        kind = ranking.kinds[hypothesis] = _kind_by_size(ranking.fit, healthy, hypothesis)
        if kind == healthy.standing_kind and kind != FaultKind.NONE.value and kind != FaultKind.UNKNOWN.value:
            ranking.log_odds[hypothesis] += STANDING_ODDS
    margin_nm = 3 * math.sqrt(ranking.fit.covariance[LIMIT, LIMIT]) + healthy.least_nm
    ranking.log_odds[CLIPPING] -= math.log(LIMITS_TRIED / LIMITS_ALIKE)  # it had the pick of the limits
    if not margin_nm < ranking.limit_nm < min(largest_nm - margin_nm, healthy.most_limit_nm):
        ranking.kinds[CLIPPING] = IMPOSSIBLE

    best = ANYTHING
    for hypothesis in range(COUNT):
        if ranking.kinds[hypothesis] != IMPOSSIBLE and ranking.log_odds[hypothesis] > ranking.log_odds[best]:
            best = hypothesis
    fit_hypothesis(ranking, healthy, evidence, best)
    # If even the best fits badly, the steps were noisier than they seemed, and prove that much less.
    pro = contra = sound = 0.0
    for hypothesis in range(COUNT):
        odds = math.exp((ranking.log_odds[hypothesis] - ranking.log_odds[best]) / max(1.0, ranking.misfit))
        if ranking.kinds[hypothesis] == ranking.kinds[best]:
            pro += odds
        elif ranking.kinds[hypothesis] != IMPOSSIBLE:
            contra += odds
        sound += odds * (ranking.kinds[hypothesis] == FaultKind.NONE.value)
    ranking.guilt = math.log(max(pro + contra - sound, 1e-300) / (sound + 1e-300))
    return ranking.kinds[best], best, math.log(pro / (contra + 1e-300))


@kernel
def gyro_denies(healthy: Healthy, evidence: Evidence) -> bool:
    """The tachometer showed an excess that the body should have felt, and did not."""
    shown = felt = excess = pushed = 0.0
    precision = 1 / healthy.outside_sigma_nm**2
    for k in range(min(evidence.count, MOST_STEPS)):
        step = evidence.steps[k]
        if step.mean[EXCESS] ** 2 > SEEN_SIGMAS**2 * step.variance and step.felt_variance < math.inf:
            weight = step.mean[EXCESS] / step.felt_variance
            shown, felt = shown + weight * step.mean[EXCESS], felt + weight * step.felt_nm
            excess, pushed = excess + weight, pushed + step.felt_nm / step.felt_variance
            precision += 1 / step.felt_variance
    # An outside torque that is not known is the same in every step.
    shown, felt = shown - excess**2 / precision, felt - excess * pushed / precision
    return shown > DENYING_SIGMAS**2 and abs(felt) < DENYING_SHARE * shown
