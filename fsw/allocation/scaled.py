"""The posed problem in units that suit a general solver: no limit and no column is longer than 1."""

from drivers.runtime.kernel import kernel
from drivers.runtime.record import PerWheel, Record, Vector, VectorPerWheel
from fsw.allocation.problem import Problem, clip
from fsw.vectors import norm, scale, store


class Scaled(Record):
    command_unit_nm: float
    gain: float  # the longest column: body torque is in units of gain * command_unit_nm
    columns: VectorPerWheel
    target: Vector
    lower: PerWheel  # both limits are 0 for a wheel that is not usable
    upper: PerWheel
    preferred: PerWheel


@kernel
def scale_problem(p: Problem, s: Scaled, largest_target: float) -> None:
    unit_nm = gain = 0.0
    for i in range(p.count):
        if p.usable[i]:
            unit_nm = max(unit_nm, abs(p.lower_nm[i]), abs(p.upper_nm[i]))
            gain = max(gain, norm(p.columns[i]))
    s.command_unit_nm, s.gain = unit_nm if unit_nm > 0 else 1.0, gain if gain > 0 else 1.0
    for i in range(p.count):
        store(s.columns[i], scale(1 / s.gain, p.columns[i]))
        s.lower[i] = p.usable[i] * p.lower_nm[i] / s.command_unit_nm
        s.upper[i] = p.usable[i] * p.upper_nm[i] / s.command_unit_nm
        s.preferred[i] = clip(p.preferred_nm[i] / s.command_unit_nm, s.lower[i], s.upper[i])
    for k in range(3):
        s.target[k] = clip(p.target_nm[k] / (s.gain * s.command_unit_nm), -largest_target, largest_target)


@kernel
def unscale_answer(p: Problem, s: Scaled) -> None:
    """`p.torque_nm` holds a scaled answer. A wheel that is not usable goes back to its closed limits."""
    for i in range(p.count):
        p.torque_nm[i] = p.torque_nm[i] * s.command_unit_nm if p.usable[i] else p.lower_nm[i]
