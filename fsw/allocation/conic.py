"""The `l1` and `robust` statements in Clarabel's own form: minimise q·x, with b - A x in the cones.

x begins with the commands τ, their distances from the preferred ones, and the three errors.
"""

from typing import Annotated, Any

import clarabel
import numpy as np
from scipy import sparse

from drivers.runtime.kernel import bind, kernel
from drivers.runtime.record import Floats, Record
from fsw.allocation.problem import Problem, SolverFailure, clip
from fsw.allocation.scaled import Scaled
from fsw.allocation.uncertainty import ConicSet
from hil_configs.schema.base import MAX_WHEELS

ACCEPTED_GAP = 5e-7  # between the cost of an answer and the dual's bound on it
MAX_ROWS, MAX_VARIABLES = 5 * MAX_WHEELS + 7, 2 * MAX_WHEELS + 4


class Data(Record):
    weight: float  # of the effort
    spread_weight: float  # of ‖Θτ‖
    shape: Annotated[Floats, "f8", (MAX_WHEELS, MAX_WHEELS)]  # Θ
    a: Annotated[Floats, "f8", (MAX_ROWS, MAX_VARIABLES)]
    b: Annotated[Floats, "f8", (MAX_ROWS,)]
    q: Annotated[Floats, "f8", (MAX_VARIABLES,)]


@kernel
def _fill(p: Problem, s: Scaled, d: Data) -> None:
    """Rows: six for ±error, four for each wheel, and the cone ‖Θτ‖ ≤ the last variable."""
    n = p.count
    for k in range(3):
        d.b[k], d.b[3 + k] = s.target[k], -s.target[k]
        d.a[k, 2 * n + k] = d.a[3 + k, 2 * n + k] = -1.0
        d.q[2 * n + k] = 1.0
        for i in range(n):
            d.a[k, i], d.a[3 + k, i] = s.columns[i, k], -s.columns[i, k]
    for i in range(n):
        row = 6 + 4 * i
        d.a[row, i] = d.a[row + 2, i] = 1.0
        d.a[row + 1, i] = d.a[row + 3, i] = d.a[row + 2, n + i] = d.a[row + 3, n + i] = -1.0
        # An unusable wheel acts on nothing, so open limits do no harm, and they keep an interior.
        d.b[row], d.b[row + 1] = (s.upper[i], -s.lower[i]) if p.usable[i] else (1.0, 1.0)
        d.b[row + 2], d.b[row + 3] = s.preferred[i], -s.preferred[i]
        d.q[n + i] = d.weight
        for j in range(n):
            d.a[7 + 4 * n + j, i] = -p.usable[i] * d.spread_weight * d.shape[j, i]
    d.a[6 + 4 * n, 2 * n + 3], d.q[2 * n + 3] = -1.0, 1.0


@kernel
def _cost(p: Problem, s: Scaled, d: Data) -> float:
    """Of the scaled answer in `p.torque_nm`, after bringing it within the limits."""
    cost = squares = 0.0
    for i in range(p.count):
        p.torque_nm[i] = clip(p.torque_nm[i], s.lower[i], s.upper[i])
        cost += d.weight * abs(p.torque_nm[i] - s.preferred[i])
    for k in range(3):
        error = -s.target[k]
        for i in range(p.count):
            error += s.columns[i, k] * p.torque_nm[i]
        cost += abs(error)
    for j in range(p.count):
        part = 0.0
        for i in range(p.count):
            part += d.shape[j, i] * p.torque_nm[i]
        squares += part * part
    return cost + d.spread_weight * squares**0.5


class EllipsoidProgramme:
    """Eq. 45, or eq. 38 if `shape_pattern` is empty. One solver is kept, and its numbers are replaced."""

    def __init__(self, problem: Problem, scaled: Scaled, data: Data, shape_pattern: Any) -> None:
        n = problem.count
        self._torque = problem.torque_nm
        self._fill, self._cost = bind(_fill, problem, scaled, data), bind(_cost, problem, scaled, data)
        self._cones = [clarabel.NonnegativeConeT(6 + 4 * n)]
        rows, variables = 6 + 4 * n, 2 * n + 3
        self._fill()
        pattern = data.a != 0
        pattern[:6, :n], pattern[rows + 1 : rows + 1 + n, :n] = True, shape_pattern
        if np.any(shape_pattern):
            self._cones.append(clarabel.SecondOrderConeT(n + 1))
            rows, variables = rows + n + 1, variables + 1
        self._a, self._b, self._q = data.a[:rows, :variables], data.b[:rows], data.q[:variables]
        structure = sparse.csc_matrix(pattern[:rows, :variables], dtype=float)
        self._all_of_a = data.a
        self._entries = structure.indices * MAX_VARIABLES + structure.tocoo().col
        self._solver = _make_solver(self._q, structure, self._b, self._cones, quick=True)

    def solve(self) -> None:
        """Leave the scaled answer in the problem's `torque_nm`."""
        self._fill()
        self._solver.update(
            q=self._q.tolist(), A=self._all_of_a.take(self._entries).tolist(), b=self._b.tolist()
        )
        if self._vouch(self._solver.solve()):
            return
        solution = _make_solver(self._q, self._a, self._b, self._cones).solve()
        if not self._vouch(solution):
            raise SolverFailure(f"Clarabel's answer is not optimal (status {solution.status})")

    def _vouch(self, solution: Any) -> bool:
        self._torque[:] = solution.x[: len(self._torque)]
        return is_optimal(solution, self._cost())


class DualProgramme:
    """Theorem 15: each of the six error rows gains the dual of the set, as in `Statements.robust_over`."""

    def __init__(self, problem: Problem, scaled: Scaled, data: Data) -> None:
        self._problem, self._data, self._fill = problem, data, bind(_fill, problem, scaled, data)
        self._made_for: tuple[Any, ...] = ()

    def solve(self, dual: "Dual", axes: Floats) -> Any:
        n, d = self._problem.count, self._data
        self._fill()
        rows, variables = 6 + 4 * n, 2 * n + 3
        b = np.concatenate([d.b[:rows], np.zeros(6 * dual.a.shape[0])])
        if self._made_for != (made_for := (dual, axes.tobytes(), d.a.tobytes(), d.weight)):
            directions = np.zeros((6, dual.a.shape[0], variables))
            for k, axis in enumerate([*axes, *-axes]):
                directions[k, : 3 * n, :n] = np.kron(axis[:, None], np.diag(self._problem.usable))
            a = sparse.bmat(
                [
                    [d.a[:rows, :variables], sparse.kron(sparse.eye(rows, 6), dual.r[None], "csc")],
                    [directions.reshape(-1, variables), sparse.block_diag([dual.a] * 6)],
                ]
            )
            q = np.concatenate([d.q[:variables], np.zeros(6 * len(dual.r))])
            self._solver = _make_solver(q, a, b, [clarabel.NonnegativeConeT(rows), *dual.cones * 6])
            self._made_for = made_for
        self._solver.update(b=b.tolist())
        return self._solver.solve()


class Dual:
    """The rows Pᵀy + c = 0, Qᵀy = 0 and y ∈ K*, whose least r·y is the set's reach along c."""

    def __init__(self, deviations: ConicSet) -> None:
        self.deviations, self.r = deviations, deviations.r
        equalities = np.hstack([deviations.p, deviations.q]).T
        blocks, self.cones = [equalities], [clarabel.ZeroConeT(len(equalities))]
        for kind, rows in deviations.blocks():
            if kind != "zero":
                cone = clarabel.NonnegativeConeT if kind == "nonnegative" else clarabel.SecondOrderConeT
                blocks.append(-np.eye(rows.stop - rows.start, len(self.r), rows.start))
                self.cones.append(cone(rows.stop - rows.start))
        self.a = sparse.csc_matrix(np.vstack(blocks))
        self._solver = _make_solver(self.r, self.a, np.zeros(self.a.shape[0]), self.cones)

    def reach(self, direction: Floats) -> float:
        """The most that Σ direction * Δ can be; infinite if the set is empty or has no end that way."""
        if not (length := np.linalg.norm(direction)):
            return 0.0
        b = np.zeros(self.a.shape[0])
        b[: direction.size] = -direction.ravel() / length
        self._solver.update(b=b.tolist())
        solution = self._solver.solve()
        return length * solution.obj_val if is_optimal(solution, solution.obj_val) else np.inf


def is_optimal(solution: Any, cost: float) -> bool:
    """Whether the dual solution proves that nothing costs noticeably less. NaN fails."""
    proven = abs(cost - solution.obj_val_dual) <= ACCEPTED_GAP * max(1.0, cost)
    return proven and solution.r_dual <= ACCEPTED_GAP


def _make_solver(q: Floats, a: Any, b: Floats, cones: list[Any], quick: bool = False) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_iter = 60
    settings.tol_gap_abs = settings.tol_gap_rel = 1e-8 if quick else 1e-9
    settings.tol_feas = 1e-7 if quick else 1e-9
    settings.max_step_fraction = 0.98
    # The data are scaled already, and replacing them needs the solver to have left them alone.
    settings.equilibrate_enable = settings.presolve_enable = False
    settings.iterative_refinement_enable = not quick
    settings.direct_solve_method = "qdldl"
    no_quadratic = sparse.csc_matrix((len(q), len(q)))
    return clarabel.DefaultSolver(no_quadratic, q, sparse.csc_matrix(a), b, cones, settings)
