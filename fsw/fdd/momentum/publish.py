"""What the rest of the step is told of each wheel, and what the detector can see of it."""

import math

from drivers.rig import WheelCommands
from drivers.runtime.kernel import kernel
from drivers.runtime.record import PerWheel, PerWheelInt, Record
from fsw.fdd.momentum.belief import sigma
from fsw.fdd.momentum.probe import NONE
from fsw.fdd.momentum.residual import FILLED, value_nms
from fsw.fdd.momentum.review import alarming_nm
from fsw.fdd.momentum.rotor import GAIN, OFFSET, TOP_SHARE, extra_drag_nm, speed_share
from fsw.fdd.momentum.sample import Sample
from fsw.fdd.momentum.states import BLIND, INQUIRY
from fsw.fdd.momentum.wheel import Detector, Wheel
from fsw.fdd.momentum.windows import TIME, WINDOWS, filled_share, length_s, within
from fsw.signals import Diagnosis, Health, Inspection
from fsw.vectors import clip

WITHIN_S, WITHIN_SAMPLES = 3.0, 30  # how soon a fault must show, to count as one that can be seen
LEAST_GAIN = 0.1  # others divide by it; a lower one is a fault, which has its own strength
JUDGED_SHARE = 0.5  # of the torque limit: a wheel on which such a fault would not show is not being judged


class Vigilance(Record):
    """What can be seen of each wheel."""

    smallest_fault_share: PerWheel  # of the torque limit: the step in torque that would be found now
    unexplained_nm: PerWheel  # the torque beyond a healthy wheel's, in the window that shows it best
    judged_share: PerWheel  # of its samples so far
    judged: PerWheelInt  # its latest sample was
    samples: PerWheelInt


@kernel
def note_vigilance(detector: Detector, wheel: Wheel, sample: int, vigilance: Vigilance) -> None:
    i = wheel.figures.index
    if sample == Sample.NONE.value:
        vigilance.judged[i] &= (
            detector.situation.time_s - wheel.tachometer.stamp_s < 2 * wheel.tachometer.usual_interval_s
        )
        return
    residual, resolution_nm, best = wheel.residual, math.inf, 0
    within_s = max(WITHIN_S, WITHIN_SAMPLES * wheel.tachometer.usual_interval_s)
    for window in range(WINDOWS):
        if length_s(residual.windows, window) <= within_s and residual.resolution_nm[window] < resolution_nm:
            resolution_nm, best = residual.resolution_nm[window], window
    filled = filled_share(residual.windows, best) > FILLED
    span_s = within(residual.windows, TIME, best)
    vigilance.unexplained_nm[i] = wheel.rotor.net_nm - wheel.rotor.healthy_net_nm
    vigilance.unexplained_nm[i] += value_nms(residual, best) / span_s if filled else 0.0
    least_nm = wheel.memory.least_nm if detector.body.heard else alarming_nm(wheel, False)
    share = max(detector.settings.window_sigmas[best] * resolution_nm, least_nm, wheel.figures.smallest_nm)
    share = vigilance.smallest_fault_share[i] = min(1.0, share / wheel.figures.limit_nm)
    watched = wheel.case.phase != BLIND and residual.windows.samples > 0 and not wheel.rotor.unpushed
    vigilance.judged[i] = watched and share < JUDGED_SHARE
    vigilance.samples[i] += 1
    vigilance.judged_share[i] += (vigilance.judged[i] - vigilance.judged_share[i]) / vigilance.samples[i]


@kernel
def _health(wheel: Wheel) -> int:
    """An inquiry that has raised no alarm, and flies no probe, is nobody else's business."""
    if wheel.case.phase == INQUIRY and (wheel.case.alarmed or wheel.probe.kind != NONE):
        return Health.SUSPECT.value
    return Health.FAULTY.value if wheel.case.alarmed else Health.HEALTHY.value


@kernel
def _runs_away(wheel: Wheel, delivered_nm: float, command_nm: float) -> bool:
    """It is past half its top speed, and gaining faster than it is told to."""
    rotor, outwards = wheel.rotor, math.copysign(1.0, wheel.rotor.spin_nms)
    net_nm = outwards * delivered_nm - rotor.drag_nm - rotor.fault.drag_nm
    wanted_nm = max(0.0, outwards * command_nm) + 0.5 * wheel.figures.smallest_nm
    return speed_share(wheel.figures, rotor) > 0.5 and net_nm > wanted_nm


@kernel
def publish(
    detector: Detector, wheel: Wheel, commands: WheelCommands, found: Diagnosis, seen: Inspection
) -> None:
    figures, case, rotor, belief = wheel.figures, wheel.case, wheel.rotor, wheel.residual.model
    i, fault, share, health = figures.index, rotor.fault, speed_share(figures, rotor), _health(wheel)
    found.revision += health != found.health[i] or case.kind != found.kind[i] or case.news > 0
    found.revision += wheel.probe.kind != seen.probe[i]
    found.health[i], found.kind[i] = health, case.kind

    gain, weaker = max(LEAST_GAIN, 1 + belief.mean[GAIN]), min(fault.forward, fault.backward)
    found.effectiveness[i] = gain * weaker
    found.effectiveness_sigma[i] = math.hypot(
        weaker * sigma(belief, GAIN), case.strength_sigma * case.alarmed
    )
    found.bias_nm[i] = fault.bias_nm + belief.mean[OFFSET] * (fault.bias_nm != 0)
    found.friction_nm[i] = fault.drag_nm + rotor.known_drag_nm + extra_drag_nm(belief, share)
    found.bias_sigma_nm[i], found.friction_sigma_nm[i] = case.bias_sigma_nm, case.drag_sigma_nm
    found.limit_nm[i] = min(fault.limit_nm / gain, figures.limit_nm)
    seen.weak_side[i] = int(fault.forward < fault.backward) - int(fault.backward < fault.forward)
    seen.weak_share[i] = min(1.0, max(0.0, weaker / max(fault.forward, fault.backward, LEAST_GAIN)))

    command_nm = commands.torque_nm[i] * (commands.power[i] != 0)
    strength = fault.forward if command_nm > 0 else fault.backward
    found.delivered_nm[i] = gain * strength * clip(command_nm, found.limit_nm[i])
    found.delivered_nm[i] += found.bias_nm[i] * (commands.power[i] != 0 or fault.unswitchable != 0)

    seen.speed_rad_s[i], seen.unswitchable[i] = rotor.spin_nms / figures.inertia_kg_m2, fault.unswitchable
    seen.pinned[i] = (wheel.motion.at_rest and case.phase != BLIND) or share > TOP_SHARE
    seen.probe[i], seen.probe_nm[i] = wheel.probe.kind, wheel.probe.torque_nm
    running_away = case.alarmed and (
        seen.running_away[i]
        or (not detector.situation.closed_loop and _runs_away(wheel, found.delivered_nm[i], command_nm))
    )
    found.revision += running_away != seen.running_away[i]
    seen.running_away[i] = running_away
