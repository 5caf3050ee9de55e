"""One allocation problem as a record, and what is done before and after any kind solves it."""

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Matrix, PerWheel, PerWheelInt, Record, Vector, VectorPerWheel
from fsw.allocation.coverage import find_lost_axes
from fsw.vectors import ZERO, add, dot, matvec, norm, scale, store, vec

LARGEST_INPUT = 1e30  # keeps every product that the solvers form finite
NEGLIGIBLE = 1e-9  # of a column: below this, a direction is rounding error


class SolverFailure(ArithmeticError):
    """A solver has no answer that it can vouch for."""


class Problem(Record):
    """Find `torque_nm` within its limits, such that Σ columns[i] * torque_nm[i] comes to `target_nm`."""

    # Fixed when the allocator is made.
    count: int
    axes: VectorPerWheel
    controlled: Matrix  # projects onto the controlled axes
    lost_below: float  # a direction is lost if the usable axes' mean squared component along it is less
    drop_lost_axes: int
    # Given for each call.
    demand_nm: Vector
    lower_nm: PerWheel
    upper_nm: PerWheel
    effectiveness: PerWheel
    effectiveness_sigma: PerWheel
    bias_nm: PerWheel
    sound: int  # in flight: whether those figures passed `is_sound`
    # From `pose`.
    usable: PerWheelInt
    lost_count: int  # -1 until first found
    lost_axes: Matrix  # the first `lost_count` rows
    served: Matrix  # projects onto the axes that the solver is to care about
    columns: VectorPerWheel  # body torque for a unit command
    target_nm: Vector  # the demand, less what the biases deliver
    # The answer.
    solved: int
    torque_nm: PerWheel
    shortfall_nm: Vector
    saturated: PerWheelInt
    # Working space.
    preferred_nm: PerWheel  # least squares measures effort from here
    trial_nm: PerWheel
    held: PerWheelInt
    releases: PerWheelInt
    gram: Matrix
    basis: Matrix  # the last that `free_span` found, and what for
    spanned: VectorPerWheel
    spanned_gain: float


@kernel
def clip(value: float, lower: float, upper: float) -> float:
    return min(max(value, lower), upper)


@kernel
def is_sound(p: Problem) -> bool:
    """Whether the given figures make a problem. NaN fails every comparison."""
    sound = norm(p.demand_nm) <= 2 * LARGEST_INPUT
    for i in range(p.count):
        sound &= -LARGEST_INPUT <= p.lower_nm[i] <= p.upper_nm[i] <= LARGEST_INPUT
        sound &= abs(p.effectiveness[i]) <= LARGEST_INPUT and abs(p.bias_nm[i]) <= LARGEST_INPUT
        sound &= 0 <= p.effectiveness_sigma[i] <= LARGEST_INPUT
    return sound


@kernel
def _drop_lost_axes(p: Problem) -> None:
    p.lost_count = find_lost_axes(p.count, p.axes, p.usable, p.controlled, p.lost_below, p.gram, p.lost_axes)
    for row in range(3):
        for column in range(3):
            p.served[row, column] = p.controlled[row, column]
            for k in range(p.drop_lost_axes * p.lost_count):
                p.served[row, column] -= p.lost_axes[k, row] * p.lost_axes[k, column]


@kernel
def pose(p: Problem) -> bool:
    """Work out the columns and the target. Returns whether the set of usable wheels has changed."""
    changed = p.lost_count < 0
    for i in range(p.count):
        usable = p.effectiveness[i] != 0 and (p.lower_nm[i] != 0 or p.upper_nm[i] != 0)
        changed |= usable != p.usable[i]
        p.usable[i] = usable
    if changed:
        _drop_lost_axes(p)
    target_nm = vec(p.demand_nm)
    for i in range(p.count):
        # The body feels the opposite of what acts on the rotor.
        target_nm = add(target_nm, scale(p.bias_nm[i], p.axes[i]))
        axis = matvec(p.served, p.axes[i])
        if p.usable[i] and dot(axis, axis) > NEGLIGIBLE**2 * dot(p.axes[i], p.axes[i]):
            store(p.columns[i], scale(-p.effectiveness[i], axis))
        else:
            store(p.columns[i], ZERO)
            p.lower_nm[i] = p.upper_nm[i] = clip(0.0, p.lower_nm[i], p.upper_nm[i])
    store(p.target_nm, matvec(p.served, target_nm))
    return changed


@kernel
def accept(p: Problem) -> bool:
    """Trim a solver's rounding error. Returns False for an answer that is really outside the limits."""
    slack_nm = 0.0
    for i in range(p.count):
        slack_nm = max(slack_nm, 1e-6 * abs(p.lower_nm[i]), 1e-6 * abs(p.upper_nm[i]))
    within = True
    for i in range(p.count):
        within &= p.lower_nm[i] - slack_nm <= p.torque_nm[i] <= p.upper_nm[i] + slack_nm
        p.torque_nm[i] = clip(p.torque_nm[i], p.lower_nm[i], p.upper_nm[i])
    return within


@kernel
def assess(p: Problem) -> None:
    """Work out what the answer leaves undone, within the controlled axes."""
    shortfall_nm = vec(p.demand_nm)
    for i in range(p.count):
        net_nm = p.effectiveness[i] * p.torque_nm[i] + p.bias_nm[i]
        shortfall_nm = add(shortfall_nm, scale(net_nm, p.axes[i]))
        room_nm = min(p.upper_nm[i] - p.torque_nm[i], p.torque_nm[i] - p.lower_nm[i])
        at_limit = room_nm <= 1e-7 * (p.upper_nm[i] - p.lower_nm[i])
        p.saturated[i] = at_limit and (p.lower_nm[i] != 0 or p.upper_nm[i] != 0)
    store(p.shortfall_nm, matvec(p.controlled, shortfall_nm))
