"""Counts how often each wheel has failed, to tell one that keeps relapsing from one that has had a fault."""

from drivers.runtime.kernel import kernel
from drivers.runtime.record import PerWheel, PerWheelInt, Record
from fsw.model import Model
from fsw.signals import Diagnosis, Health, Tick

# A fault may go and come back before the detector has cleared the wheel. Then only its estimated size shows it.
WELL_SHARE, ILL_SHARE = 0.1, 0.3  # of the torque limit
WELL_S, ILL_S, LEAST_TICKS = 1.0, 0.3, 3  # for so long, to be more than a first rough estimate
NAMING_S = 5.0  # that the detector is given to name the last relapse


class Relapses(Record):
    max_readmissions: int

    failures: PerWheelInt
    alarmed: PerWheelInt
    failed_s: PerWheel  # when the latest began
    seems_well: PerWheelInt
    otherwise_s: PerWheel  # for how long its size has said the opposite
    worn: PerWheelInt  # it has failed too often, and works only when it is needed


@kernel
def _has_come_back(model: Model, tick: Tick, found: Diagnosis, relapses: Relapses, i: int) -> bool:
    offset_nm = abs(found.bias_nm[i]) + max(0.0, found.friction_nm[i])
    share, well = abs(1 - found.effectiveness[i]) + offset_nm / model.max_torque_nm[i], relapses.seems_well[i]
    otherwise = share > ILL_SHARE if well else share < WELL_SHARE
    relapses.otherwise_s[i] = relapses.otherwise_s[i] + tick.elapsed_s if otherwise else 0.0
    if relapses.otherwise_s[i] < max(ILL_S if well else WELL_S, LEAST_TICKS * model.period_s):
        return False
    relapses.seems_well[i], relapses.otherwise_s[i] = not well, 0.0
    return well != 0


@kernel
def count_failures(
    model: Model, tick: Tick, found: Diagnosis, relapses: Relapses, i: int, resting: int
) -> bool:
    """True if the wheel has just become worn. A first fault that can be compensated never makes it so."""
    alarmed = found.kind[i] != 0
    if not alarmed:
        relapses.seems_well[i], relapses.otherwise_s[i] = 0, 0.0
    elif not relapses.alarmed[i] or _has_come_back(model, tick, found, relapses, i):
        relapses.failures[i] += 1
        relapses.failed_s[i] = tick.time_s
    relapses.alarmed[i] = alarmed
    if relapses.worn[i] or relapses.failures[i] <= max(relapses.max_readmissions, 1 - resting):
        return False
    relapses.worn[i] = (
        found.health[i] != Health.SUSPECT.value or tick.time_s - relapses.failed_s[i] > NAMING_S
    )
    return relapses.worn[i] != 0
