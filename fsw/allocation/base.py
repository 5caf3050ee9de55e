"""The interface that every kind of allocator shares."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from drivers.runtime.kernel import bind, kernel
from drivers.runtime.record import Floats
from fsw.allocation.active_set import least_squares
from fsw.allocation.arguments import directions, numbers, per_wheel, real
from fsw.allocation.coverage import lost_below
from fsw.allocation.problem import Problem, accept, assess, is_sound, pose
from fsw.allocation.scaled import Scaled, scale_problem, unscale_answer
from fsw.allocation.steering import add_unfelt
from hil_configs.errors import InputError
from hil_configs.schema.base import MAX_WHEELS
from hil_configs.schema.spacecraft import orthonormal_basis

SOLVERS = ("native", "cvxpy")
WAYS_TO_ANSWER = ("solve", "allocate", "_solve_posed")
INPUTS = {  # with their defaults
    "demand_nm": None,
    "lower_nm": None,
    "upper_nm": None,
    "effectiveness": 1.0,
    "bias_nm": 0.0,
    "effectiveness_sigma": 0.0,
}

# Names of properties in `fsw.allocation.testing`.
SOUND = frozenset(
    {
        "within_limits",
        "reports_shortfall",
        "rests_dead_wheels",
        "cancels_bias",
        "refuses_bad_input",
        "needs_no_fallback",
        "steering_is_unfelt",
    }
)
INVARIANT = frozenset({"ignores_scale", "ignores_rotation", "ignores_order"})


@dataclass(frozen=True, slots=True, eq=False)
class Result:
    torque_nm: Floats  # the command for each wheel
    shortfall_nm: Floats  # the demand, less what the body gets
    saturated: NDArray[np.bool_]  # for each wheel, whether it is at a limit
    lost_axes: Floats  # a unit row for each direction that the usable wheels no longer control
    error_bound_nm: Floats | None = None  # `robust`: the worst torque error on each body axis
    failure: str | None = None  # why the solver's answer was replaced by bounded least squares


class Allocator:
    """Checks the input, poses the problem, and checks the answer. A kind adds `solve`."""

    promises: ClassVar[frozenset[str]] = SOUND | INVARIANT | {"meets_attainable"}

    def __init__(
        self,
        axes: ArrayLike,
        *,
        controlled_axes: ArrayLike | None = None,
        drop_lost_axes: bool = False,
    ) -> None:
        if all(getattr(type(self), name) is getattr(Allocator, name) for name in WAYS_TO_ANSWER):
            raise InputError(f"{type(self).__name__} must define solve")
        self.axes = directions("axes", axes, MAX_WHEELS)
        self.problem = Problem(len(self.axes), count=len(self.axes), axes=self.axes)
        restrict(self.problem, controlled_axes, drop_lost_axes)
        self._null = Problem(len(self.axes), count=len(self.axes))
        self._inputs = [(name, getattr(self.problem, name), default) for name, default in INPUTS.items()]
        self._accept = bind(accept, self.problem)
        self._least_squares = bind(least_squares, self.problem)

    def solve(self, matrix: Floats, target_nm: Floats, lower_nm: Floats, upper_nm: Floats) -> ArrayLike:
        """Commands within the limits, for which `matrix @ commands` should come to `target_nm`.

        Health and bias are already in `matrix` and `target_nm`, and a dead wheel's limits are closed.
        """
        raise NotImplementedError

    def allocate(
        self,
        demand_nm: ArrayLike,
        lower_nm: ArrayLike,
        upper_nm: ArrayLike,
        effectiveness: ArrayLike | None = None,
        bias_nm: ArrayLike | None = None,
        *,
        effectiveness_sigma: ArrayLike | None = None,
        steering_nm: ArrayLike | None = None,
    ) -> Result:
        """Share a body torque among the wheels. A per-wheel argument may be one number for all.

        `steering_nm` is extra rotor torque, of which as much is added as the body does not feel.
        """
        p = self.problem
        given = (demand_nm, lower_nm, upper_nm, effectiveness, bias_nm, effectiveness_sigma)
        for (name, field, default), value in zip(self._inputs, given, strict=True):
            array = default if value is None else value
            if value is not None or default is None:
                array = real(name, value)
                if array.shape != field.shape and (array.ndim or name == "demand_nm"):
                    raise InputError(f"{name}: expected {len(field)} numbers, but the shape is {array.shape}")
            field[...] = array
        if not self._pose():
            for name, field, _ in self._inputs:
                numbers(name, field)
            raise InputError(_contradiction(p))
        failure = self.run()
        if steering_nm is not None:
            self._null.preferred_nm = per_wheel("steering_nm", steering_nm, p.count)
            self._add_unfelt()
        self._assess()
        return Result(
            p.torque_nm.copy(),
            p.shortfall_nm.copy(),
            p.saturated.astype(bool),
            p.lost_axes[: p.lost_count].copy(),
            self.error_bound_nm(),
            failure,
        )

    def run(self) -> str | None:
        """Answer the posed problem within its limits, come what may. Returns what went wrong, if anything."""
        try:
            self._solve_posed()
            if self._accept():
                return None
            failure = "the answer was outside the limits, or not a number"
        except Exception as error:  # a user's solver may raise anything, and the wheels still need a command
            failure = f"{type(error).__name__}: {error}"
        self._least_squares()
        return failure

    def error_bound_nm(self) -> Floats | None:
        """For the assessed answer, if this kind guarantees one."""
        return None

    # Only `allocate` needs these three, so a flight does not compile them.

    @cached_property
    def _pose(self) -> Callable[[], bool]:
        return bind(_pose_if_sound, self.problem)

    @cached_property
    def _add_unfelt(self) -> Callable[[], None]:
        return bind(add_unfelt, self.problem, self._null)

    @cached_property
    def _assess(self) -> Callable[[], None]:
        return bind(assess, self.problem)

    def _solve_posed(self) -> None:
        p = self.problem
        answer = self.solve(p.columns.T.copy(), p.target_nm.copy(), p.lower_nm.copy(), p.upper_nm.copy())
        p.torque_nm = np.reshape(answer, p.count)


class Optimiser(Allocator):
    """A kind whose problem is stated in `statements.py`, so that cvxpy can solve it too."""

    def __init__(self, axes: ArrayLike, *, solver: str = "native", **options: Any) -> None:
        super().__init__(axes, **options)
        if solver not in SOLVERS:
            raise InputError(f"solver: {solver!r} is unknown; choose from {', '.join(SOLVERS)}")
        self.solver = solver
        self.scaled = Scaled(len(self.axes))

    @cached_property
    def _scale(self) -> Callable[[float], None]:
        return bind(scale_problem, self.problem, self.scaled)

    @cached_property
    def _unscale(self) -> Callable[[], None]:
        return bind(unscale_answer, self.problem, self.scaled)

    def _stated(self, effort_weight: float = 0.0) -> Any:
        from fsw.allocation.statements import stated  # cvxpy takes a second to import

        return stated(self.scaled, effort_weight)


@kernel
def _pose_if_sound(p: Problem) -> bool:
    if not is_sound(p):
        return False
    pose(p)
    return True


def restrict(p: Problem, controlled_axes: ArrayLike | None, drop_lost_axes: bool) -> None:
    """Tell a problem which body axes matter."""
    basis = np.eye(3)
    if controlled_axes is not None:
        basis = orthonormal_basis(_unit(directions("controlled_axes", controlled_axes, 3)))
    p.lost_below = lost_below(_unit(p.axes) @ basis.T)
    p.controlled, p.drop_lost_axes, p.lost_count = basis.T @ basis, int(drop_lost_axes), -1


def _unit(rows: Floats) -> Floats:
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def _contradiction(p: Problem) -> str:
    for wheel, (lower_nm, upper_nm) in enumerate(zip(p.lower_nm, p.upper_nm, strict=True), 1):
        if lower_nm > upper_nm:
            return f"lower_nm: wheel {wheel}'s {lower_nm:g} is above its upper_nm of {upper_nm:g}"
    return "effectiveness_sigma: must not be negative"
