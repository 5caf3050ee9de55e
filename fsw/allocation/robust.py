"""The allocators of Zhang, Wang, Zhang and Karimi 2014: `l1` (eq. 38) and `robust` (eq. 45, theorem 15)."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from drivers.runtime.kernel import bind, kernel
from drivers.runtime.record import Floats, Matrix, PerWheel, Record, Vector
from fsw.allocation.arguments import per_wheel
from fsw.allocation.base import INVARIANT, SOUND, Optimiser
from fsw.allocation.conic import Data, Dual, DualProgramme, EllipsoidProgramme, is_optimal
from fsw.allocation.coverage import diagonalise
from fsw.allocation.problem import Problem, SolverFailure
from fsw.allocation.uncertainty import Ellipsoid, MisalignmentCones, Uncertainty, misalignment_rad
from fsw.vectors import norm
from hil_configs.errors import InputError

DERIVED_SETS = ("ellipsoid", "cones", "box")


class L1(Optimiser):
    """Minimise ‖error‖₁ + effort_weight · ‖torque - preferred_nm‖₁."""

    promises = SOUND | (INVARIANT - {"ignores_rotation"}) | {"least_cost"}  # a 1-norm has favourite axes

    def __init__(
        self, axes: ArrayLike, *, effort_weight: float = 1e-5, preferred_nm: ArrayLike = 0.0, **options: Any
    ) -> None:
        super().__init__(axes, **options)
        self.effort_weight = float(per_wheel("effort_weight", effort_weight, 1)[0])
        shortest = np.linalg.norm(self.axes, axis=1).min()
        if not 0 < self.effort_weight < shortest * (1 - 1e-9):
            raise InputError(
                f"effort_weight: must be above 0 and below {shortest:.3g}, "
                "at which giving no torque costs as little as giving it"
            )
        self.preferred_nm = per_wheel("preferred_nm", preferred_nm, len(self.axes))
        self.problem.preferred_nm = self.preferred_nm
        self._data = Data()
        self._programme = EllipsoidProgramme(self.problem, self.scaled, self._data, False)

    def cost_nm(self, torque_nm: Floats) -> float:
        """What these commands cost in the latest problem."""
        p = self.problem
        effort_nm = np.abs(torque_nm - self.preferred_nm) @ p.usable
        worst_nm = self._worst_error_nm(torque_nm, torque_nm @ p.columns - p.target_nm)
        return float(worst_nm.sum() + self.effort_weight * effort_nm)

    def _worst_error_nm(self, torque_nm: Floats, error_nm: Floats) -> Floats:
        return np.abs(error_nm)

    def _solve_posed(self) -> None:
        # Beyond what the wheels can give, the size of a component no longer affects a 1-norm's optimum.
        self._scale(2.0 * len(self.axes))
        self._data.weight = self.effort_weight / self.scaled.gain
        if self.solver == "cvxpy":
            statements = self._stated(self._data.weight)
            self.problem.torque_nm = statements.solve(self._statement(statements))
        else:
            self._solve_scaled()
        self._unscale()

    def _statement(self, statements: Any) -> Any:
        return statements.l1

    def _solve_scaled(self) -> None:
        self._programme.solve()


class Doubt(Record):
    derived: int  # the set follows the misalignment and `effectiveness_sigma`
    keep_authority: int
    sigmas: float
    chord: PerWheel  # how far misalignment may move the tip of each unit axis
    radius: float  # ς; Θ is in `Data`
    caution: float  # the weight of the set in the cost, at most 1
    rows: float  # how many times ς‖Θτ‖ counts in the 1-norm of the error
    bias_error_nm: float
    bound_nm: Vector
    vectors: Matrix


@kernel
def _weakest_gain(p: Problem, vectors: Matrix) -> float:
    """The least singular value of the columns, among the directions that they span."""
    for row in range(3):
        for column in range(3):
            p.gram[row, column] = 0.0
            for i in range(p.count):
                p.gram[row, column] += p.columns[i, row] * p.columns[i, column]
    diagonalise(p.gram, vectors)
    least = total = p.gram[0, 0] + p.gram[1, 1] + p.gram[2, 2]
    for k in range(3):
        if p.gram[k, k] > 1e-12 * total:
            least = min(least, p.gram[k, k])
    return math.sqrt(least)


@kernel
def _size_up(p: Problem, doubt: Doubt, d: Data) -> None:
    doubt.caution, doubt.rows = 1.0, 0.0
    for row in range(3):
        doubt.rows += abs(p.served[row, 0]) + abs(p.served[row, 1]) + abs(p.served[row, 2])
    if doubt.derived:
        # Wheel i's column is within θᵢ of its nominal one. Θ = diag(√θ) and ς = √Σθ enclose all that.
        total = widest = 0.0
        for i in range(p.count):
            error = doubt.sigmas * p.effectiveness_sigma[i] + abs(p.effectiveness[i]) * doubt.chord[i]
            width = p.usable[i] * error * norm(p.axes[i])
            d.shape[i, i], total, widest = math.sqrt(width), total + width, max(widest, width)
        doubt.radius = math.sqrt(total)
        slope = doubt.rows * math.sqrt(total * widest)
        if doubt.keep_authority and slope > 0:
            # A steeper penalty than the columns' own gain would make no torque the best answer.
            doubt.caution = min(1.0, 0.5 * _weakest_gain(p, doubt.vectors) / slope)


@kernel
def _bound(p: Problem, doubt: Doubt, d: Data) -> None:
    squares = doubt.bias_error_nm = 0.0
    for j in range(p.count):
        part_nm = 0.0
        for i in range(p.count):
            part_nm += d.shape[j, i] * p.usable[i] * p.torque_nm[i]
        squares += part_nm * part_nm
        doubt.bias_error_nm += doubt.chord[j] * abs(p.bias_nm[j]) * norm(p.axes[j])
    for k in range(3):
        rows = abs(p.controlled[k, 0]) + abs(p.controlled[k, 1]) + abs(p.controlled[k, 2])
        spread_nm = doubt.radius * math.sqrt(squares) + doubt.bias_error_nm
        doubt.bound_nm[k] = abs(p.shortfall_nm[k]) + rows * spread_nm


class Robust(L1):
    """As `L1`, with the error on each axis taken at its worst over a set of torque matrices.

    The set is `Ellipsoid(radius, shape)` if `radius` is given, or `uncertainty` if that is a set. Otherwise
    it has the form that `uncertainty` names, and encloses `misalignment_deg` and `sigmas` times each
    call's `effectiveness_sigma`.
    """

    promises = L1.promises | {"bound_holds"}

    def __init__(
        self,
        axes: ArrayLike,
        *,
        uncertainty: str | Uncertainty = "ellipsoid",
        radius: float | None = None,
        shape: ArrayLike | None = None,
        misalignment_deg: ArrayLike = 1.0,
        sigmas: float = 3.0,
        keep_authority: bool = False,
        **options: Any,
    ) -> None:
        super().__init__(axes, **options)
        count = len(self.axes)
        self.uncertainty = _chosen_set(uncertainty, radius, shape)
        self.misalignment_rad = misalignment_rad("misalignment_deg", misalignment_deg, count)
        self.sigmas = float(per_wheel("sigmas", sigmas, 1)[0])
        if self.sigmas < 0:
            raise InputError(f"sigmas: {self.sigmas:g} is negative; give zero or more")
        derived = isinstance(self.uncertainty, str)
        self._doubt = Doubt(
            count,
            derived=int(derived),
            keep_authority=int(keep_authority),
            sigmas=self.sigmas,
            chord=2 * np.sin(self.misalignment_rad / 2) * derived,
        )
        self._size_up = bind(_size_up, self.problem, self._doubt, self._data)
        self._bound = bind(_bound, self.problem, self._doubt, self._data)
        self._shape = self._data.shape[:count, :count]
        self._ellipsoidal = self.uncertainty == "ellipsoid" or isinstance(self.uncertainty, Ellipsoid)
        if isinstance(self.uncertainty, Ellipsoid):
            self._doubt.radius, self._shape[:] = self.uncertainty.radius, self.uncertainty.matrix(count)
        if self._ellipsoidal:
            pattern = np.eye(count, dtype=bool) | (self._shape != 0)
            self._programme = EllipsoidProgramme(self.problem, self.scaled, self._data, pattern)
        else:
            self._dual_programme = DualProgramme(self.problem, self.scaled, self._data)
            self._dual_for = b""
        if not derived:
            self._refuse_a_useless_set()

    def error_bound_nm(self) -> Floats:
        p = self.problem
        self._bound()
        if self._ellipsoidal:
            return self._doubt.bound_nm.copy()
        worst_nm = self._worst_over_set(p.torque_nm, -p.shortfall_nm, p.controlled)
        return worst_nm + np.abs(p.controlled).sum(axis=1) * self._doubt.bias_error_nm

    def _worst_error_nm(self, torque_nm: Floats, error_nm: Floats) -> Floats:
        return self._worst_over_set(torque_nm, error_nm, self._doubt.caution * self.problem.served)

    def _worst_over_set(self, torque_nm: Floats, error_nm: Floats, axes: Floats) -> Floats:
        torque_nm = torque_nm * self.problem.usable
        if self._ellipsoidal:
            spread_nm = self._doubt.radius * np.linalg.norm(self._shape @ torque_nm)
            return np.abs(error_nm) + np.abs(axes).sum(axis=1) * spread_nm
        reach = self._dual().reach
        return np.array(
            [
                max(sign * error + reach(sign * np.outer(axis, torque_nm)) for sign in (1, -1))
                for error, axis in zip(error_nm, axes, strict=True)
            ]
        )

    def _dual(self) -> Dual:
        p, chosen = self.problem, self.uncertainty
        if self._dual_for != (health := p.effectiveness.tobytes() + p.effectiveness_sigma.tobytes()):
            if isinstance(chosen, str):
                errors = self.sigmas * p.effectiveness_sigma
                cones = MisalignmentCones(np.degrees(self.misalignment_rad), errors)
                chosen = cones if chosen == "cones" else cones.box(self.axes, p.effectiveness)
            self._latest_dual, self._dual_for = Dual(chosen.conic(self.axes, p.effectiveness)), health
        return self._latest_dual

    def _weigh_the_set(self) -> float:
        self._size_up()
        weight = self._doubt.caution / self.scaled.gain
        self._data.spread_weight = weight * self._doubt.rows * self._doubt.radius
        return weight

    def _statement(self, statements: Any) -> Any:
        weight = self._weigh_the_set()
        if not self._ellipsoidal:
            return statements.robust_over(self._dual().deviations, weight * self.problem.served)
        statements.spread.value = self._data.spread_weight * self._shape
        return statements.robust

    def _solve_scaled(self) -> None:
        weight = self._weigh_the_set()
        if self._ellipsoidal:
            self._programme.solve()
            return
        s, axes = self.scaled, weight * self.problem.served
        solution = self._dual_programme.solve(self._dual(), axes)
        torque = np.clip(solution.x[: len(self.axes)], s.lower, s.upper)
        worst = self._worst_over_set(torque, torque @ s.columns - s.target, axes)
        if not is_optimal(solution, worst.sum() + self._data.weight * np.abs(torque - s.preferred).sum()):
            raise SolverFailure(f"Clarabel's answer is not optimal (status {solution.status})")
        self.problem.torque_nm = torque

    def _refuse_a_useless_set(self) -> None:
        """The paper's programme quietly gives no torque once doubt and effort outweigh a healthy column."""
        p = self.problem
        p.effectiveness[:] = p.usable[:] = 1
        for wheel, (axis, command) in enumerate(zip(self.axes, np.eye(p.count), strict=True), 1):
            doubt = self._worst_over_set(command, np.zeros(3), p.controlled).sum()
            if not math.isfinite(doubt):
                raise InputError("uncertainty: the set is empty or unbounded; it must be neither")
            if doubt + self.effort_weight >= np.linalg.norm(axis):
                raise InputError(
                    f"{'radius' if self._ellipsoidal else 'uncertainty'}: 1 N m on wheel {wheel} costs "
                    f"{doubt + self.effort_weight:.3g} N m of worst-case error and effort, so it would get "
                    f"no torque; bring that below {np.linalg.norm(axis):.3g}"
                )


def _chosen_set(uncertainty: Any, radius: float | None, shape: ArrayLike | None) -> str | Uncertainty:
    if not isinstance(uncertainty, Uncertainty) and str(uncertainty) not in DERIVED_SETS:
        raise InputError(
            f"uncertainty: {uncertainty!r} is neither a set nor one of {', '.join(DERIVED_SETS)}"
        )
    if radius is None and shape is not None:
        raise InputError("shape: needs a radius; give both, or neither")
    if radius is not None and uncertainty != "ellipsoid":
        raise InputError("radius: describes an ellipsoid, but uncertainty gives another set; remove one")
    return uncertainty if radius is None else Ellipsoid(radius, 1.0 if shape is None else shape)
