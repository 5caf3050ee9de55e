"""What a free table's gyro says about a wheel: which way it is mounted, and when its torque really came."""

import numpy as np

from drivers.runtime.record import Floats
from fsw.ground.bench.identify.pulses import Trace, body_response
from hil_configs.schema.config import Config

SPAN_S = (
    0.2  # changes over this long show the wheel's push, and little of gravity's on a table out of balance
)
LEAD_STEP_S = 0.001


def find_mounting(config: Config, i: int, trace: Trace, notes: list[str]) -> int:
    """1 or -1, by which way the body turned; 0 if it did not tell."""
    if not trace.rates:
        return 0
    rates, (times_s, speeds) = np.array(trace.rates), np.array(trace.speeds).T
    grid_s = np.arange(times_s[0], times_s[-1], SPAN_S)
    pushes = np.diff(np.interp(grid_s, times_s, speeds))
    turns = np.column_stack([np.diff(np.interp(grid_s, rates[:, 0], rates[:, axis])) for axis in (1, 2, 3)])
    seen, expected = pushes @ turns / (pushes @ pushes), body_response(config, i)
    if np.linalg.norm(seen) <= 0.25 * np.linalg.norm(expected) or not expected.any():
        notes.append("the body did not turn, so wheel_sign is unchecked; free the table")
        return 0
    cosine = seen @ expected / np.linalg.norm(seen) / np.linalg.norm(expected)
    if abs(cosine) < 0.8:
        axis = -np.array(config.spacecraft.inertia_kg_m2) @ seen
        notes.append(
            f"it acts about {np.round(axis / np.linalg.norm(axis), 2).tolist()}, which is not its axis; "
            "check the order of [[rig.wheels]], and rig.imu.mounting_wxyz"
        )
        return 0
    if cosine < 0:
        notes.append("REVERSED: it turns the body the wrong way; wheel_sign corrects that")
    return 1 if cosine > 0 else -1


def body_lead_s(
    config: Config, i: int, trace: Trace, grid_s: Floats, speed_rad_s: Floats, most_s: float
) -> float:
    """How much sooner the body answered than the rotor seemed to: that much of a delay is the tachometer's."""
    rates = np.array(trace.rates)
    times_s, turning = rates[:, 0], rates[:, 1:] @ body_response(config, i)
    turns = np.interp(times_s + SPAN_S, times_s, turning) - turning

    def likeness(lead_s: float) -> float:
        before, after = (np.interp(times_s + lead_s + span_s, grid_s, speed_rad_s) for span_s in (0, SPAN_S))
        return abs(np.corrcoef(after - before, turns)[0, 1])

    return float(max(np.arange(0, max(0.0, most_s) + LEAD_STEP_S, LEAD_STEP_S), key=likeness))
