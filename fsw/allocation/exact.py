"""The kinds that the compiled active-set method solves exactly: `least_squares` and `direct`."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from drivers.runtime.kernel import bind, kernel
from fsw.allocation.active_set import free_span, outside
from fsw.allocation.base import INVARIANT, SOUND, Optimiser
from fsw.allocation.problem import NEGLIGIBLE, Problem, SolverFailure
from fsw.vectors import Vec, scale, sub, vec

MAX_PLANES = 60
MET = 2 * NEGLIGIBLE  # of the torques at work: more than least squares may leave of an attainable target


class LeastSquares(Optimiser):
    """The least torque error; among the commands that reach it, the least sum of squares."""

    promises = SOUND | INVARIANT | {"meets_attainable", "least_error", "least_effort"}

    def _solve_posed(self) -> None:
        if self.solver == "cvxpy":
            self._scale(math.inf)
            self.problem.torque_nm = self._stated().solve_least_squares()
            self._unscale()
        elif not self._least_squares():
            raise SolverFailure("the active set did not settle")


@kernel
def _gap_nm(p: Problem, gain: float) -> Vec:
    """The target less what is delivered, square to the face that the answer is on.

    Rounding along that face would spoil the cut where the demand only grazes it.
    """
    gap_nm = vec(p.target_nm)
    for i in range(p.count):
        gap_nm = sub(gap_nm, scale(p.torque_nm[i], p.columns[i]))
    return outside(free_span(p, gain), gap_nm)


class Direct(LeastSquares):
    """The largest share of the demand, in its own direction. Least squares, if no share can be had."""

    promises = SOUND | INVARIANT | {"meets_attainable", "largest_share", "least_effort"}

    def __init__(self, axes: ArrayLike, **options: Any) -> None:
        super().__init__(axes, **options)
        self._gap_nm = bind(_gap_nm, self.problem)

    def _solve_posed(self) -> None:
        p = self.problem
        whole_nm, demand_nm = p.target_nm.copy(), p.served @ p.demand_nm
        if self.solver == "cvxpy":
            self._scale(math.inf)
            unit_nm = self.scaled.gain * self.scaled.command_unit_nm
            p.torque_nm = self._stated().solve_direct(demand_nm / unit_nm)
            self._unscale()
            return
        try:
            found = self._find_share(demand_nm)
        finally:
            p.target_nm = whole_nm
        if not found:
            super()._solve_posed()

    def _find_share(self, demand_nm: np.ndarray) -> bool:
        """The nearest attainable torque lies on a plane that no attainable one passes: cut back to it."""
        p = self.problem
        cancel_nm = p.served @ (p.bias_nm @ p.axes)
        lengths = np.sqrt((p.columns * p.columns).sum(axis=1))
        most_nm = lengths @ np.maximum(p.upper_nm, -p.lower_nm) + math.hypot(*cancel_nm)
        share = min(1.0, 2 * most_nm / math.hypot(*demand_nm)) if demand_nm.any() else 1.0
        for _ in range(MAX_PLANES):
            p.target_nm = share * demand_nm + cancel_nm
            super()._solve_posed()
            gap_nm = np.array(self._gap_nm(lengths.max()))
            if math.hypot(*gap_nm) <= MET * (
                lengths.max() * np.abs(p.torque_nm).sum() + math.hypot(*cancel_nm)
            ):
                return True
            if share == 0 or gap_nm @ demand_nm <= 0:
                return False
            cut = gap_nm @ gap_nm / (gap_nm @ demand_nm)
            share = share - cut if cut < share * (1 - NEGLIGIBLE) else 0.0
        raise SolverFailure("the largest share did not settle")
