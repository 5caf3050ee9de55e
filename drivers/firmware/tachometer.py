"""A speed from the board's counts and edge times."""

import math

COUNTS_PER_PULSE = 2
COUNT_RANGE, CLOCK_RANGE_US = 1 << 16, 1 << 32
RISING_SHARE = 1.25  # beyond what uneven Hall edges can fake
UNEVEN_SHARE = 1.1  # a pulse may be this much overdue at a steady speed
STAMPING_S = 0.001  # the most that a busy board takes from reading its counts to reading its clock


def _seconds(later_us: int, earlier_us: int) -> float:
    return (later_us - earlier_us) % CLOCK_RANGE_US / 1e6


class Tachometer:
    """The pulses between two reports, over the time between their last edges.

    Slower than a pulse a report, it reads as a Hall tachometer does: the last pitch over its time, zero after
    a reversal or a time-out, and never more than the wait for the next edge allows.
    """

    def __init__(self, pulses_per_turn: int, timeout_s: float) -> None:
        self._pitch_rad, self._timeout_s = math.tau / pulses_per_turn, timeout_s
        self._last: tuple[int, int, int] | None = None  # report's time, count, edge's time
        self._speed_rad_s = 0.0
        self._direction = 0.0

    def read(self, now_us: int, count: int, edge_us: int) -> tuple[float, float] | None:
        """The speed, and how much older it is than one from the last pitch alone. None if it cannot tell."""
        last, self._last = self._last, (now_us, count, edge_us)
        if last is None or _seconds(now_us, last[0]) > self._timeout_s:  # the count may have wrapped
            self._direction = math.nan
            return None
        older_s, waited_s = 0.0, _seconds(now_us, edge_us)
        if edge_us != last[2]:
            pulses = (
                (count - last[1] + COUNT_RANGE // 2) % COUNT_RANGE - COUNT_RANGE // 2
            ) / COUNTS_PER_PULSE
            window_s, direction = _seconds(edge_us, last[2]), math.copysign(1.0, pulses)
            if window_s > self._timeout_s:  # it was at rest, so the first pulse only starts the clock
                turned = direction * max(0.0, abs(pulses) - 1)
                self._speed_rad_s, self._direction = turned * self._pitch_rad / _seconds(now_us, last[0]), 0.0
                return self._speed_rad_s, 0.0
            turned_back = abs(pulses) <= 1 and direction == -self._direction
            self._speed_rad_s = 0.0 if turned_back else pulses * self._pitch_rad / window_s
            self._direction = direction if pulses else 0.0
            older_s = window_s * (1 - 1 / max(1.0, abs(pulses))) / 2
        elif waited_s > self._timeout_s:
            self._speed_rad_s = 0.0
        elif math.isnan(self._direction):
            return None  # it turns, but no pitch has been timed yet
        most_rad_s = (
            UNEVEN_SHARE * self._pitch_rad / (waited_s - STAMPING_S) if waited_s > STAMPING_S else math.inf
        )
        return min(most_rad_s, max(-most_rad_s, self._speed_rad_s)), older_s


class Direction:
    """The sign that a single line lacks: a rotor that speeds up against its drive has turned round."""

    def __init__(self) -> None:
        self._sign, self._slowest_rad_s = 1.0, math.inf

    def signed(self, size_rad_s: float, level: float) -> float:
        if level * self._sign >= 0:
            self._slowest_rad_s = size_rad_s
        elif size_rad_s > RISING_SHARE * self._slowest_rad_s:
            self._sign, self._slowest_rad_s = -self._sign, size_rad_s
        else:
            self._slowest_rad_s = min(self._slowest_rad_s, size_rad_s)
        return self._sign * size_rad_s
