"""The commands that were sent, so that a sample of any age can be set against what caused it."""

import math
from typing import Annotated

from drivers.rig import WheelCommands
from drivers.runtime.kernel import kernel
from drivers.runtime.record import WHEELS, Floats, PerWheel, Record
from fsw.model import Model
from fsw.signals import Tick

SLOTS = 2048
INSTANT_S = 1e-9  # times closer than this are the same time


class History(Record):
    """Each slot is one tick's command as the motor follows it: delayed, and smoothed by its lag."""

    count: int
    from_s: Annotated[Floats, "f8", (SLOTS,)]
    torque_nm: Annotated[Floats, "f8", (SLOTS, WHEELS)]
    power: Annotated[Floats, "f8", (SLOTS, WHEELS)]
    lagged_nm: PerWheel
    lagged_power: PerWheel


class Cursor(Record):
    """How far one reader has come. It never goes back."""

    entry: int
    time_s: float


@kernel
def remember(model: Model, tick: Tick, commands: WheelCommands, history: History) -> None:
    """Add the previous tick's commands."""
    slot = history.count % SLOTS
    history.count += 1
    history.from_s[slot] = tick.time_s - tick.elapsed_s + model.command_delay_s
    for i in range(model.wheel_count):
        # Nothing was sent before the first tick, whatever the record holds.
        power = 1.0 if commands.power[i] or tick.count == 1 else 0.0
        torque_nm = power * commands.torque_nm[i]
        if model.motor_lag_s[i] > 0 and tick.elapsed_s > 0:
            lags = tick.elapsed_s / model.motor_lag_s[i]
            closed = -math.expm1(-lags)
            gap_nm, gap = torque_nm - history.lagged_nm[i], power - history.lagged_power[i]
            history.lagged_nm[i] += closed * gap_nm
            history.lagged_power[i] += closed * gap
            torque_nm, power = torque_nm - gap_nm * closed / lags, power - gap * closed / lags
        history.torque_nm[slot, i], history.power[slot, i] = torque_nm, power


@kernel
def next_piece(history: History, cursor: Cursor, until_s: float) -> tuple[int, float]:
    """Move on through one slot, as far as `until_s`. Returns the slot, and how long it acted."""
    entry = max(cursor.entry, history.count - SLOTS)
    while entry + 1 < history.count and history.from_s[(entry + 1) % SLOTS] <= cursor.time_s + INSTANT_S:
        entry += 1
    end_s = until_s
    if entry + 1 < history.count and history.from_s[(entry + 1) % SLOTS] < until_s - INSTANT_S:
        end_s = history.from_s[(entry + 1) % SLOTS]
    length_s = end_s - cursor.time_s
    cursor.entry, cursor.time_s = entry, end_s
    return entry % SLOTS, length_s
