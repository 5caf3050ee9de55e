"""Each optimisation problem, stated once in cvxpy: the reference, and what `solver = "cvxpy"` flies.

The data are parameters, so a statement is compiled once for each number of wheels.
"""

import threading
import warnings
from functools import lru_cache
from typing import Any

import cvxpy as cp
import numpy as np

from drivers.runtime.record import Floats
from fsw.allocation.problem import SolverFailure
from fsw.allocation.scaled import Scaled
from fsw.allocation.uncertainty import ConicSet

TOLERANCES = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}


class Statements:
    def __init__(self, count: int) -> None:
        self.matrix, self.target = cp.Parameter((3, count)), cp.Parameter(3)
        self.lower, self.upper = cp.Parameter(count), cp.Parameter(count)
        self.reached, self.demand = cp.Parameter(3), cp.Parameter(3)
        self.weight, self.weighted_preferred = cp.Parameter(nonneg=True), cp.Parameter(count)
        self.spread = cp.Parameter((count, count))
        self.torque, self.share = cp.Variable(count), cp.Variable()

        body = self.matrix @ self.torque
        self.error = body - self.target
        self.limits = [self.lower <= self.torque, self.torque <= self.upper]
        self.effort = cp.norm1(self.weight * self.torque - self.weighted_preferred)

        # least_squares: the least error, and then the least effort that reaches the same body torque.
        self.least_error = cp.Problem(cp.Minimize(cp.norm2(self.error)), self.limits)
        self.least_effort = cp.Problem(
            cp.Minimize(cp.sum_squares(self.torque)), [body == self.reached, *self.limits]
        )
        # direct: the largest share of the demand. The rest of the target cancels the biases, in full.
        along = body == self.target - (1 - self.share) * self.demand
        self.largest_share = cp.Problem(
            cp.Maximize(self.share), [along, self.share >= 0, self.share <= 1, *self.limits]
        )
        # l1 and robust: Zhang, Wang, Zhang and Karimi 2014, eqs. 38 and 45. `spread` is 3ςΘ.
        self.l1 = cp.Problem(cp.Minimize(cp.norm1(self.error) + self.effort), self.limits)
        worst_error = cp.norm1(self.error) + cp.norm2(self.spread @ self.torque)
        self.robust = cp.Problem(cp.Minimize(worst_error + self.effort), self.limits)

    def robust_over(self, deviations: ConicSet, axes: Floats) -> Any:
        """Their theorem 15. `axes` has a row for each component of the error that a deviation adds to.

        By conic duality, the most that c·ξ can be on {ξ : Pξ + Qv + r ∈ K} is the least r·y over the y in
        K's dual cone with Pᵀy + c = 0 and Qᵀy = 0.
        """
        worst_error = cp.Variable(3)
        constraints = [*self.limits]
        for k, axis in enumerate(axes):
            for sign in (1, -1):
                y = cp.Variable(len(deviations.r))
                c = cp.hstack([sign * component * self.torque for component in axis])
                constraints += [
                    sign * self.error[k] + deviations.r @ y <= worst_error[k],
                    deviations.p.T @ y + c == 0,
                    deviations.q.T @ y == 0,
                    *in_cones(y, deviations, dual=True),
                ]
        return cp.Problem(cp.Minimize(cp.sum(worst_error) + self.effort), constraints)

    def solve_least_squares(self) -> Floats:
        nearest = np.clip(self.solve(self.least_error), self.lower.value, self.upper.value)
        self.reached.value = self.matrix.value @ nearest
        try:
            return self.solve(self.least_effort)
        except SolverFailure:  # on the edge of what can be had, the second problem has no interior
            return nearest

    def solve_direct(self, demand: Floats) -> Floats:
        self.demand.value = demand
        try:
            self.solve(self.largest_share)
            self.target.value = self.target.value - (1 - self.share.value) * demand
        except SolverFailure:
            if self.largest_share.status not in cp.settings.INF_OR_UNB:
                raise
        return self.solve_least_squares()

    def solve(self, problem: Any) -> Floats:
        optimise(problem)
        return self.torque.value


def optimise(problem: Any) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        try:
            # A warm start would make the answer depend on earlier calls.
            problem.solve(solver=cp.CLARABEL, warm_start=False, **TOLERANCES)
        except cp.SolverError as error:
            raise SolverFailure(str(error)) from None
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise SolverFailure(f"cvxpy ended with the status {problem.status}")


def in_cones(vector: Any, deviations: ConicSet, dual: bool = False) -> list[Any]:
    constraints = []
    for kind, rows in deviations.blocks():
        part = vector[rows]
        if kind == "nonnegative":
            constraints.append(part >= 0)
        elif kind == "second_order":
            constraints.append(cp.SOC(part[0], part[1:]))
        elif not dual:  # the zero cone's dual is everything; the other two are their own
            constraints.append(part == 0)
    return constraints


@lru_cache(maxsize=64)
def _statements(count: int, _thread: int) -> Statements:
    return Statements(count)


def stated(scaled: Scaled, effort_weight: float = 0.0) -> Statements:
    """The statements for this many wheels, with the problem's data in place."""
    statements = _statements(len(scaled.lower), threading.get_ident())
    statements.matrix.value, statements.target.value = scaled.columns.T.copy(), scaled.target.copy()
    statements.lower.value, statements.upper.value = scaled.lower.copy(), scaled.upper.copy()
    if effort_weight:
        statements.weight.value = effort_weight
        statements.weighted_preferred.value = effort_weight * scaled.preferred
    return statements
