"""Hall sensors: the edges that a turning rotor passes, and the speed that their timing gives."""

import math
from typing import Annotated

from drivers.runtime.kernel import kernel
from drivers.runtime.record import WHEELS, Floats, PerWheel, PerWheelInt, Record
from hil_configs.schema.habits import MAX_EDGES_PER_TURN

# A rotor over a short time: when that begins, and its angle, speed and constant acceleration then.
Motion = tuple[float, float, float, float]


class Edges(Record):
    per_turn: PerWheelInt  # 0: this wheel's tachometer has none
    pitch_rad: PerWheel  # the gap that the firmware assumes
    timeout_s: PerWheel
    angle_rad: Annotated[Floats, "f8", (WHEELS, MAX_EDGES_PER_TURN)]  # where they really are

    count: PerWheelInt  # the rotor is between this edge and the next
    passed_s: PerWheel  # when it passed the latest
    direction: PerWheelInt  # in which it did
    timed_rad_s: PerWheel


@kernel
def moved_on(motion: Motion, time_s: float) -> Motion:
    start_s, angle_rad, speed_rad_s, acceleration_rad_s2 = motion
    elapsed_s = time_s - start_s
    gained_rad_s = acceleration_rad_s2 * elapsed_s
    angle_rad += (speed_rad_s + gained_rad_s / 2) * elapsed_s
    return time_s, angle_rad, speed_rad_s + gained_rad_s, acceleration_rad_s2


@kernel
def _edge_rad(edges: Edges, i: int, edge: int) -> float:
    turns = edge // edges.per_turn[i]
    return turns * math.tau + edges.angle_rad[i, edge - turns * edges.per_turn[i]]


@kernel
def _reaches_s(motion: Motion, angle_rad: float, direction: int) -> float:
    start_s, start_rad, speed_rad_s, acceleration_rad_s2 = motion
    to_go_rad = angle_rad - start_rad
    there_rad_s = direction * math.sqrt(max(0.0, speed_rad_s**2 + 2 * acceleration_rad_s2 * to_go_rad))
    mean_rad_s = (speed_rad_s + there_rad_s) / 2
    return start_s + (to_go_rad / mean_rad_s if mean_rad_s != 0 else 0.0)


@kernel
def pass_edges(edges: Edges, i: int, before: Motion, after: Motion) -> None:
    """The speed is one pitch over the time between the last two edges: zero after a reversal or a time-out."""
    now_s, angle_rad = after[0], after[1]
    count = edges.count[i] + int((angle_rad - before[1]) / edges.pitch_rad[i])
    while _edge_rad(edges, i, count) > angle_rad:
        count -= 1
    while _edge_rad(edges, i, count + 1) <= angle_rad:
        count += 1

    if count != edges.count[i]:
        direction = 1 if count > edges.count[i] else -1
        latest = count if direction > 0 else count + 1
        if abs(count - edges.count[i]) > 1:
            edges.passed_s[i] = _reaches_s(before, _edge_rad(edges, i, latest - direction), direction)
            edges.direction[i] = direction
        passed_s = _reaches_s(before, _edge_rad(edges, i, latest), direction)
        gap_s = passed_s - edges.passed_s[i]
        timed = direction == edges.direction[i] and 0 < gap_s <= edges.timeout_s[i]
        edges.timed_rad_s[i] = direction * edges.pitch_rad[i] / gap_s if timed else 0.0
        edges.count[i], edges.passed_s[i], edges.direction[i] = count, passed_s, direction
    if now_s - edges.passed_s[i] > edges.timeout_s[i]:
        edges.timed_rad_s[i] = 0.0
