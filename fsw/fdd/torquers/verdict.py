"""From the balance's figures to a verdict on each torquer, and the probes that make them sure.

gain near 1     healthy
gain near −1    reversed: flown with its sign changed
gain near 0     dead; or stuck, if a dipole has appeared along its axis. Switched off, and retested
"""

import math

from drivers.rig import PerTorquer
from drivers.runtime.kernel import kernel
from drivers.runtime.record import Record, Vector
from fsw.fdd.torquers.balance import DIPOLE, GAIN, STEADY, Balance, cancelling_a_m2, reopen
from fsw.magnetic.signals import Rods, TorquerHealth
from fsw.signals import FaultKind
from fsw.vectors import Vec, add, clip, dot, norm, scale, store, sub

SIGMAS = 4.5
HALF = 0.5  # between the gains of a healthy, a dead and a reversed torquer
DROP, DROP_SIGMAS = 0.3, 3.0  # a gain that has fallen so far, and so clearly, is looked into
IN_DOUBT, SURE = 0.25, 0.1  # sigmas of a gain, at which a probe starts and ends
DWELL_S = 20.0  # of each half of a probe
QUICK_DWELL_S = 4.0  # with too few wheels to cancel it: over before the body has turned, or the loop answered
FIRST_RETEST_S = 200.0  # each later one waits twice as long, up to an orbit
PATIENCE_S = 300.0  # for the torquer's own work to settle a doubt that no misfit has raised
STUCK_SHARE = 0.1  # of its limit
KNOWN_SHARE = 0.025  # of the limit: a residual dipole that is known so well is used
SURE_OF_NONE_SHARE = 0.15  # of its limit: how well the lack of a stuck dipole must be known
MOST_SURPRISE = 5.0  # sigmas that one sample may add to the trend, so that it cannot raise a misfit alone
REOPEN_SURPRISES = 10.0
TREND_WEIGHT = 0.1
TREND_LIMIT = 6.5 * math.sqrt(TREND_WEIGHT / (2 - TREND_WEIGHT))
SOON_S = 300.0
SEARCH_S = 1500.0  # for so long a misfit is looked into, and longer if a torquer in use seems to have failed
ADOPTING_S = 60.0


class Verdicts(Record):
    diagnoses: int
    retest_s: float
    trend: Vector
    misfit_s: float  # the last
    doubted_s: PerTorquer  # since when its gain has been in doubt; infinite if it is not
    retest_at_s: PerTorquer
    wait_s: PerTorquer
    strength: PerTorquer  # the size of its gain, when the last misfit had been looked into
    stuck_a_m2: PerTorquer
    stuck_sigma_a_m2: PerTorquer


@kernel
def _dipole(balance: Balance) -> Vec:
    return balance.mean[DIPOLE], balance.mean[DIPOLE + 1], balance.mean[DIPOLE + 2]


@kernel
def _dipole_sigma_a_m2(rods: Rods, balance: Balance, i: int) -> float:
    variance = 0.0
    for j in range(3):
        for k in range(3):
            variance += rods.axes[i, j] * balance.covariance[DIPOLE + j, DIPOLE + k] * rods.axes[i, k]
    return math.sqrt(abs(variance))


@kernel
def _doubt_dipole(rods: Rods, balance: Balance, i: int) -> None:
    """The torquer may have begun, or ceased, to be stuck."""
    for j in range(3):
        for k in range(3):
            balance.covariance[DIPOLE + j, DIPOLE + k] += (
                rods.max_dipole_a_m2[i] ** 2 * rods.axes[i, j] * rods.axes[i, k]
            )


@kernel
def note_misfit(rods: Rods, balance: Balance, own: Verdicts, found: TorquerHealth, time_s: float) -> None:
    """Surprises that stay on one side mean that a figure has jumped. Which one, the next samples will tell."""
    for axis in range(3):
        own.trend[axis] += TREND_WEIGHT * (clip(balance.surprise[axis], MOST_SURPRISE) - own.trend[axis])
    misfit = max(abs(own.trend[0]), abs(own.trend[1]), abs(own.trend[2])) > TREND_LIMIT
    for i in range(rods.count):  # or the filter has followed the jump so well that it never surprised it
        fallen, sigma = own.strength[i] - found.gain[i] * found.sign[i], found.gain_sigma[i]
        weakened = fallen > max(DROP + sigma, DROP_SIGMAS * sigma)
        misfit |= own.diagnoses > 0 and found.sign[i] != 0 and weakened and not found.suspicious
    if not misfit:
        return
    if time_s - own.misfit_s < SOON_S:  # the last one has not explained it
        balance.roughness *= 2
    own.misfit_s, found.suspicious = time_s, 1
    for axis in range(3):
        own.trend[axis] = 0.0
        reopen(balance, axis, balance.mean[axis], REOPEN_SURPRISES * norm(balance.surprise_nms))
        reopen(balance, DIPOLE + axis, found.residual_a_m2[axis], 0.0)
        balance.mean[STEADY + axis] = found.steady_nm[axis]
    for i in range(rods.count):
        if found.power[i]:
            reopen(balance, GAIN + i, found.sign[i], 1.0)
        _doubt_dipole(rods, balance, i)


@kernel
def _judge(rods: Rods, balance: Balance, own: Verdicts, found: TorquerHealth, i: int) -> int:
    """The standing verdict, unless the figures are sure of another."""
    gain, margin = found.gain[i], SIGMAS * found.gain_sigma[i]
    if gain - margin > HALF or (gain > HALF and found.gain_sigma[i] < SURE):
        return FaultKind.NONE.value
    if gain + margin < 0 and gain < -HALF:
        return FaultKind.TORQUER_REVERSED.value
    if abs(gain) + margin / 2 > HALF or gain + margin > 1 or (found.sign[i] and not found.suspicious):
        return found.kind[i]
    own.stuck_a_m2[i] = dot(rods.axes[i], sub(_dipole(balance), found.residual_a_m2))
    own.stuck_a_m2[i] += found.sign[i] * cancelling_a_m2(rods, found, i)
    least_a_m2, doubt_a_m2 = STUCK_SHARE * rods.max_dipole_a_m2[i], _dipole_sigma_a_m2(rods, balance, i)
    own.stuck_sigma_a_m2[i] = doubt_a_m2
    if abs(own.stuck_a_m2[i]) > least_a_m2 + 3 * doubt_a_m2:
        return FaultKind.TORQUER_STUCK.value
    plainly_not = (
        abs(own.stuck_a_m2[i]) + doubt_a_m2 < 2 * least_a_m2
        and doubt_a_m2 < SURE_OF_NONE_SHARE * rods.max_dipole_a_m2[i]
    )
    return FaultKind.TORQUER_DEAD.value if plainly_not and found.sign[i] else found.kind[i]


@kernel
def _switch_off(
    rods: Rods, balance: Balance, own: Verdicts, found: TorquerHealth, i: int, time_s: float
) -> None:
    found.power[i], own.retest_at_s[i] = 0, time_s + own.wait_s[i]
    own.wait_s[i] = min(own.retest_s, 2 * own.wait_s[i])
    reopen(balance, GAIN + i, 0.0, 0.0)
    _doubt_dipole(rods, balance, i)


@kernel
def _probe(own: Verdicts, found: TorquerHealth, i: int, time_s: float, unasked: bool) -> None:
    """Each torquer's square wave is a quarter of its period behind the last one's, or twice as slow."""
    if not found.power[i] or found.gain_sigma[i] < (SURE / 2 if found.suspicious else SURE):
        own.doubted_s[i] = math.inf
    elif found.gain_sigma[i] > IN_DOUBT:
        own.doubted_s[i] = min(own.doubted_s[i], time_s)
    urgent = found.suspicious or not found.sign[i]
    wanted = time_s - own.doubted_s[i] > (0.0 if urgent else PATIENCE_S) and (urgent or unasked)
    half_periods = time_s / ((DWELL_S if unasked else QUICK_DWELL_S) * (1 + i // 2)) + (i % 2) / 2
    found.probe[i] = own.diagnoses * wanted * (1.0 if half_periods % 2 < 1 else -1.0)


@kernel
def review(
    rods: Rods, balance: Balance, own: Verdicts, found: TorquerHealth, time_s: float, can_spare: bool
) -> bool:
    """True if a verdict has changed. `can_spare` allows routine probes, and retests of a stuck torquer."""
    news, known, settled, failing = False, True, True, False
    for i in range(rods.count):
        found.gain[i] = balance.mean[GAIN + i]
        found.gain_sigma[i] = math.sqrt(abs(balance.covariance[GAIN + i, GAIN + i]))
        if found.power[i] and own.diagnoses:
            kind = _judge(rods, balance, own, found, i)
            news |= kind != found.kind[i]
            found.kind[i] = kind
            found.sign[i] = 1.0 * (kind == FaultKind.NONE.value) - (kind == FaultKind.TORQUER_REVERSED.value)
            retested = time_s > own.retest_at_s[i] + PATIENCE_S or found.gain_sigma[i] < SURE
            if not found.sign[i] and (retested or own.retest_at_s[i] == math.inf):
                _switch_off(rods, balance, own, found, i, time_s)
            elif found.sign[i]:
                own.retest_at_s[i], own.wait_s[i] = math.inf, FIRST_RETEST_S
        elif time_s > own.retest_at_s[i] and (can_spare or found.kind[i] == FaultKind.TORQUER_DEAD.value):
            found.power[i], own.retest_at_s[i], found.gain_sigma[i] = 1, time_s, 1.0
            reopen(balance, GAIN + i, 0.0, 1.0)
            _doubt_dipole(rods, balance, i)
        _probe(own, found, i, time_s, can_spare)
        known &= _dipole_sigma_a_m2(rods, balance, i) < KNOWN_SHARE * rods.max_dipole_a_m2[i]
        settled &= not found.power[i] or (
            found.gain_sigma[i] < IN_DOUBT and abs(found.gain[i] - found.sign[i]) < HALF - found.gain_sigma[i]
        )
        known &= not found.power[i] or found.sign[i] != 0
        failing |= found.sign[i] != 0 and found.gain[i] * found.sign[i] < HALF - found.gain_sigma[i]
    if found.suspicious and ((known and settled) or (time_s - own.misfit_s > SEARCH_S and not failing)):
        found.suspicious = 0
        for i in range(rods.count):
            own.strength[i] = min(1.0, abs(found.gain[i]) + found.gain_sigma[i]) if found.sign[i] else 1.0

    # A stuck torquer must stand out against the dipole that was known before, so that is renewed slowly.
    if known and not found.suspicious and norm(own.trend) < TREND_LIMIT:
        weight = min(1.0, balance.span_s / ADOPTING_S)
        store(
            found.residual_a_m2,
            add(found.residual_a_m2, scale(weight, sub(_dipole(balance), found.residual_a_m2))),
        )
        for axis in range(3):
            found.steady_nm[axis] += weight * (balance.mean[STEADY + axis] - found.steady_nm[axis])
    return news
