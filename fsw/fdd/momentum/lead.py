"""A lead: the gyro has felt a step along one wheel's axis, and a coarse tachometer is given time to answer.

A push from outside feels the same, and only the tachometer can tell the two apart. But since the gyro has said
when to look and for what, it needs far less evidence than it would alone. Meanwhile the models learn nothing.
"""

import math

from drivers.runtime.kernel import kernel
from fsw.fdd.momentum.body import ALIGNED, felt, is_along
from fsw.fdd.momentum.change import SIZE_RATIO, UNUSUAL_SIGMAS
from fsw.fdd.momentum.residual import model_variance, noise_variance, window_for
from fsw.fdd.momentum.wheel import Detector, Wheel
from fsw.fdd.momentum.windows import DOUBT, LENGTHS, TIME, within

LEADING_FAULTS = 2.0  # times the least fault, which the gyro must feel
SHORTEST_S, SHORTEST_SAMPLES = 0.3, 3  # in less, a reading may only be late
STEADY_S = 0.2  # for so long the tachometer must agree, which a crest of its ripple does not
SMOOTHING_S = 0.3  # at the most, of the readings at both ends
SMOOTHED_SHARE, END_RATIO = 0.15, 1.5  # the least that this leaves of a reading's variance, and a window's
ACQUITTING_SIGMAS = 5.0  # more than an alarm needs: nothing is lost by waiting
CLEARER = 4.0  # a first reading that was this much worse than the present one is replaced by it
LONGEST_S = 12.0
ACQUITTED_FOR_S = 10.0  # so that a lasting push from outside is not looked into without end


@kernel
def felt_nm(detector: Detector, wheel: Wheel) -> float:
    """The torque along this wheel's axis that has startled the body, if one has."""
    body, window = detector.body, detector.body.startled_window
    if body.startled_s == math.inf or detector.situation.time_s - wheel.lead.acquitted_s < ACQUITTED_FOR_S:
        return 0.0
    felt_nms, variance = felt(body, wheel.figures, window)
    if felt_nms**2 > detector.settings.sigmas**2 * variance and is_along(
        body, wheel.figures, window, ALIGNED
    ):
        return felt_nms / within(body.axes[0].windows, TIME, window)
    return 0.0


@kernel
def _sigma_nm(wheel: Wheel, window: int, span_s: float) -> float:
    """Of the mean torque between two smoothed readings that are `span_s` apart."""
    residual, scale = wheel.residual, wheel.residual.scale
    smoothed = max(
        SMOOTHED_SHARE * scale.noise_nms**2, END_RATIO * noise_variance(residual, wheel.lead.level)
    )
    readings = 2 * min(scale.noise_nms**2, smoothed) + scale.crawl_nms**2 + wheel.lead.crawl_nms**2
    doubt = model_variance(residual, window) / within(residual.windows, TIME, window) ** 2
    doubt += (0.5 * within(residual.windows, DOUBT, window) / within(residual.windows, TIME, window)) ** 2
    return math.sqrt(readings / span_s**2 + doubt)


@kernel
def _goes_on(detector: Detector, wheel: Wheel, body_nm: float, span_s: float) -> bool:
    """A speed loop that catches up, or a command that was lost, moves both witnesses once. A fault goes on."""
    first_axis = detector.body.axes[0]
    window = window_for(first_axis, span_s / 2)
    lately_nm = felt(detector.body, wheel.figures, window)[0] / within(first_axis.windows, TIME, window)
    return lately_nm / body_nm > 1 / SIZE_RATIO


@kernel
def _ahead_of_mean(detector: Detector, wheel: Wheel) -> tuple[float, float]:
    """How far each witness's momentum is from its own running mean."""
    level, felt_nms = wheel.lead.level, 0.0
    for axis in range(3):
        felt_nms += wheel.figures.felt_along[axis] * detector.body.axes[axis].unexplained_nms[level]
    return wheel.residual.unexplained_nms[level], felt_nms


@kernel
def _open(detector: Detector, wheel: Wheel) -> None:
    lead = wheel.lead
    lead.open, lead.since_s, lead.crawl_nms = 1, detector.situation.time_s, wheel.residual.scale.crawl_nms
    lead.samples, lead.borne_out_s, lead.level = 0, math.inf, 0
    while LENGTHS[lead.level + 1] * wheel.residual.windows.shortest_s < SMOOTHING_S:
        lead.level += 1
    lead.seen_nms, lead.felt_nms = _ahead_of_mean(detector, wheel)


@kernel
def follow_lead(detector: Detector, wheel: Wheel) -> bool:
    """After each sample. True once the tachometer has borne a lead out; `wheel.change` then gives its size."""
    lead, change, time_s = wheel.lead, wheel.change, detector.situation.time_s
    if not lead.open:
        if abs(felt_nm(detector, wheel)) > LEADING_FAULTS * wheel.memory.least_nm:
            _open(detector, wheel)
        return False
    scale = wheel.residual.scale
    if lead.crawl_nms > CLEARER * (scale.crawl_nms + scale.noise_nms):  # the rotor has left zero speed behind
        _open(detector, wheel)
        return False
    lead.seen_nms += scale.last_surprise_nms
    lead.samples += 1
    span_s = time_s - lead.since_s
    if span_s < SHORTEST_S or lead.samples < SHORTEST_SAMPLES:
        return False

    window = window_for(wheel.residual, span_s)
    seen_nms, felt_nms = _ahead_of_mean(detector, wheel)
    seen_nm, body_nm = (lead.seen_nms - seen_nms) / span_s, (lead.felt_nms - felt_nms) / span_s
    sigma_nm = _sigma_nm(wheel, window, span_s)
    share, margin_nm = seen_nm / body_nm, UNUSUAL_SIGMAS * sigma_nm
    borne_out = 1 / SIZE_RATIO < share < SIZE_RATIO and abs(seen_nm) > margin_nm
    lead.borne_out_s = min(lead.borne_out_s, time_s) if borne_out else math.inf
    if abs(body_nm) < wheel.memory.least_nm or not detector.body.heard:  # it was only a knock
        lead.open = 0
    elif time_s - lead.borne_out_s > STEADY_S and _goes_on(detector, wheel, body_nm, span_s):
        lead.open, change.window, change.age_s, change.alike = 0, window, span_s, 1
        change.torque_nm, change.sigma_nm = math.copysign(min(abs(seen_nm), abs(body_nm)), body_nm), 0.0
        return True
    elif span_s > LONGEST_S or (
        share < 1 / SIZE_RATIO and abs(seen_nm - body_nm) > ACQUITTING_SIGMAS * sigma_nm
    ):
        lead.open, lead.acquitted_s = 0, time_s
    return False
