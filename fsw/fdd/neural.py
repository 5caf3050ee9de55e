"""The `neural` detector: `momentum`, with each wheel's drag against speed learned by a radial-basis network.

The network's weights are a Kalman filter of their own, so it knows how sure it is. At a speed that is new
the detector is lenient, and the network learns. At a speed that it knows, what drag is left over is the
residual, and the tolerance on it is far tighter than the friction figures would allow.

It cannot learn a fault away, because a small band of speed is taught again only by a surer lesson, and only
by a wheel that is under no suspicion. A residual that the wheel brings along from known speeds is not learned either.
"""

import math
from typing import Annotated

import numpy as np

from drivers.runtime.kernel import bind, kernel
from drivers.runtime.record import WHEELS, Floats, PerWheel, PerWheelInt, Record
from fsw.fdd.momentum import Momentum
from fsw.fdd.momentum.rotor import CURVE, EDGE, WANDER, speed_share
from fsw.fdd.momentum.stage import take_as_described
from fsw.fdd.momentum.states import WATCHED
from fsw.fdd.momentum.wheel import Detector, Wheel
from fsw.fdd.momentum.windows import LEVELS, MOMENTUM, TERMS
from fsw.model import Model
from fsw.stage import Context
from fsw.vectors import clip

# Both are evenly spaced in √speed, since drag changes fastest near rest.
CENTRES = 32
BANDS = 128
REACH = 4  # centres on each side whose Gaussian is worth adding
NEW_DOUBT = 0.25  # of the prior sigma: how far the drag may stray from the network at a new speed
KNOWN_SHARE = 0.15  # of the prior sigma: a band whose lesson was this sure counts as known
BETTER = 0.7  # a band is taught again only by a lesson that is this much surer
STRAYING_BANDS = 8  # over so many unknown bands, the drag may stray by all of the doubt in it
GAIN_ERROR = 0.01  # of the command, which no lesson can tell from drag
SETTLING_DWELLS = 8  # after the last lesson, before the residual counts in full


class Network(Record):
    prior_nm: PerWheel
    weights_nm: Annotated[Floats, "f8", (WHEELS, CENTRES)]
    covariance: Annotated[Floats, "f8", (WHEELS, CENTRES, CENTRES)]
    lesson_nm: Annotated[Floats, "f8", (WHEELS, BANDS + 1)]  # one sigma of each band's best lesson
    band: PerWheelInt
    taught_s: PerWheel
    standing_nm: PerWheel  # the residual when the wheel was last at a speed that it knows
    basis: Annotated[Floats, "f8", (CENTRES,)]
    gain: Annotated[Floats, "f8", (CENTRES,)]


class Neural(Momentum):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        model = context.model
        if not model.stores_momentum:
            return
        prior_nm = context.config.fdd.neural.drag_share * model.max_torque_nm
        self.network = Network(model.wheel_count, prior_nm=prior_nm, lesson_nm=math.inf)
        # Neighbouring weights are alike, so that the curve carries on level into new speeds.
        apart = np.abs(np.subtract.outer(np.arange(CENTRES), np.arange(CENTRES)))
        self.network.covariance = np.multiply.outer(prior_nm**2, np.exp(-2 * apart / CENTRES))
        for wheel, sigma_nm in zip(self.detector.wheels, prior_nm, strict=True):
            covariance = wheel.residual.model.covariance
            covariance[CURVE:EDGE, CURVE:EDGE], covariance[WANDER, WANDER] = (
                0,
                sigma_nm**2,
            )  # the network is the curve
            wheel.residual.prior_variance = np.diag(covariance)
            take_as_described(wheel)
        self._learn = bind(_learn, model, self.detector, self.network)
        self._watch, self.update = self.update, self._learn_and_watch

    def _learn_and_watch(self) -> bool:
        self._learn()
        return self._watch()


@kernel
def _drag_nm(net: Network, i: int, place: float) -> float:
    """The network's output at `place`, from 0 at rest to 1 at top speed. It leaves its Gaussians in `basis`."""
    centre, total, drag_nm = place * (CENTRES - 1), 0.0, 0.0
    for k in range(CENTRES):
        net.basis[k] = math.exp(-((k - centre) ** 2)) if abs(k - centre) < REACH else 0.0
        total += net.basis[k]
    for k in range(CENTRES):
        net.basis[k] /= total
        drag_nm += net.basis[k] * net.weights_nm[i, k]
    return drag_nm


@kernel
def _spread(net: Network, i: int) -> float:
    """The variance of the last `_drag_nm`."""
    spread = 0.0
    for j in range(CENTRES):
        net.gain[j] = 0.0
        for k in range(CENTRES):
            net.gain[j] += net.covariance[i, j, k] * net.basis[k]
        spread += net.basis[j] * net.gain[j]
    return spread


@kernel
def _teach(net: Network, i: int, error_nm: float, variance: float) -> float:
    """One Kalman update at the speed of the last `_drag_nm`. Returns how much the output moves there."""
    spread = _spread(net, i)
    for j in range(CENTRES):
        net.weights_nm[i, j] += net.gain[j] * error_nm / (spread + variance)
        for k in range(CENTRES):
            net.covariance[i, j, k] -= net.gain[j] * net.gain[k] / (spread + variance)
    return error_nm * spread / (spread + variance)


@kernel
def _move_drag(wheel: Wheel, moved_nm: float) -> None:
    """From the wheel's model to the network. The windows are made to read as if it had always been there."""
    windows = wheel.residual.windows
    wheel.rotor.known_drag_nm += moved_nm
    wheel.residual.model.mean[WANDER] -= moved_nm
    wheel.memory.sound.mean[WANDER] -= moved_nm
    wheel.memory.recent.mean[WANDER] -= moved_nm
    for level in range(LEVELS):
        windows.levels[MOMENTUM, level] -= moved_nm * windows.levels[TERMS + WANDER, level]


@kernel
def _learn(model: Model, detector: Detector, net: Network) -> None:
    time_s = detector.situation.time_s
    for i in range(model.wheel_count):
        wheel = detector.wheels[i]
        belief, memory, dwell_s = wheel.residual.model, wheel.memory, wheel.probe.dwell_s
        place = math.sqrt(min(1.0, speed_share(wheel.figures, wheel.rotor)))
        band, floor_nm = int(place * BANDS), 1e-3 * model.max_torque_nm[i]
        wheel.rotor.known_drag_nm = _drag_nm(net, i, place)
        # Neighbouring lessons share their error, so the network is no surer than each of them was.
        lesson_nm = net.lesson_nm[i, band]
        doubt_nm = lesson_nm if lesson_nm < math.inf else math.sqrt(_spread(net, i))
        if lesson_nm > KNOWN_SHARE * net.prior_nm[i]:
            doubt_nm = max(doubt_nm, NEW_DOUBT * net.prior_nm[i])
            belief.covariance[WANDER, WANDER] += (band != net.band[i]) * doubt_nm**2 / STRAYING_BANDS
            net.taught_s[i] = time_s
        net.band[i] = band
        known = time_s - net.taught_s[i] > SETTLING_DWELLS * dwell_s
        memory.drag_doubt_nm = floor_nm if known else max(doubt_nm, NEW_DOUBT * net.prior_nm[i])

        # Until the gain is known, a large command leaves the drag in doubt.
        variance = belief.covariance[WANDER, WANDER] + floor_nm**2
        variance += (GAIN_ERROR * wheel.rotor.mean_command_nm) ** 2
        settled = wheel.residual.windows.samples * model.period_s >= dwell_s and not wheel.motion.at_rest
        calm = wheel.case.phase == WATCHED and not (wheel.case.alarmed or wheel.change.waiting)
        if settled and calm and variance < (BETTER * lesson_nm) ** 2:
            error_nm = belief.mean[WANDER] - net.standing_nm[i]
            if known:  # what a surer lesson mends can be no more than the last one's error
                error_nm = clip(belief.mean[WANDER], 2 * lesson_nm)
            _move_drag(wheel, _teach(net, i, error_nm, variance))
            net.lesson_nm[i, band] = math.sqrt(variance)
        if known:
            net.standing_nm[i] = belief.mean[WANDER]
