"""The properties that compare an answer with the cvxpy statements, or with samples of an uncertainty set.

Where cvxpy itself has no answer they raise `SolverFailure`, and the case decides nothing.
"""

from functools import partial
from typing import Any

import numpy as np

from drivers.runtime.record import Floats
from fsw.allocation.kinds import make_allocator
from fsw.allocation.problem import SolverFailure
from fsw.allocation.testing.trial import Trial, ask, remembering, require
from fsw.allocation.uncertainty import Ellipsoid

SAMPLES = 32
_REFERENCES = {
    kind: remembering(partial(make_allocator, kind, solver="cvxpy")) for kind in ("least_squares", "direct")
}
_POSER = remembering(partial(make_allocator, "least_squares"))  # only its scaled data are used


def _reference(allocator: Any, trial: Trial) -> Any:
    result = ask(allocator, trial.case)
    if result.failure:
        raise SolverFailure(result.failure)
    return result


def least_error(trial: Trial) -> None:
    """The length of the shortfall is cvxpy's optimum."""
    best_nm = np.linalg.norm(_reference(_REFERENCES["least_squares"](trial.case.axes), trial).shortfall_nm)
    error_nm = np.linalg.norm(trial.shortfall_nm)
    optimal = abs(error_nm - best_nm) <= trial.tolerance_nm
    require(optimal, "the error is {error} N m, but cvxpy's is {best}", error=error_nm, best=best_nm)


def largest_share(trial: Trial) -> None:
    """The body gets the share of the demand that cvxpy finds, in the demand's direction."""
    best_nm = _reference(_REFERENCES["direct"](trial.case.axes), trial).shortfall_nm
    miss_nm = np.linalg.norm(trial.shortfall_nm - best_nm)
    demand_nm = trial.case.demand_nm
    askew = np.linalg.norm(np.cross(best_nm, demand_nm)) > trial.tolerance_nm * np.linalg.norm(demand_nm)
    if askew or not 0 < best_nm @ demand_nm < demand_nm @ demand_nm:
        # No share can be had, so this is least squares, where cvxpy is sure of the length alone.
        miss_nm = abs(np.linalg.norm(trial.shortfall_nm) - np.linalg.norm(best_nm))
    optimal = miss_nm <= trial.tolerance_nm
    require(optimal, "the shortfall is {ours}, but cvxpy's is {best}", ours=trial.shortfall_nm, best=best_nm)


def least_effort(trial: Trial) -> None:
    """No commands with a smaller sum of squares give the same body torque."""
    from fsw.allocation.statements import stated

    reference = _POSER(trial.case.axes)
    ask(reference, trial.case)
    reference._scale(np.inf)
    scaled, statements = reference.scaled, stated(reference.scaled)
    torque = trial.torque_nm * reference.problem.usable / scaled.command_unit_nm
    statements.reached.value = torque @ scaled.columns
    best = statements.solve(statements.least_effort)
    optimal = torque @ torque <= best @ best + 1e-6 * len(torque)
    best_nm = best * scaled.command_unit_nm
    require(optimal, "{ours} is more effort than {best}", ours=trial.torque_nm, best=best_nm)


def least_cost(trial: Trial) -> None:
    """The allocator's `cost_nm` is the optimum of its cvxpy statement."""
    allocator, solver = trial.allocator, trial.allocator.solver
    allocator.solver = "cvxpy"
    try:
        best_nm = allocator.cost_nm(_reference(allocator, trial).torque_nm)
    finally:
        allocator.solver = solver
    optimal = abs(trial.cost_nm - best_nm) <= trial.tolerance_nm
    require(optimal, "the cost is {cost} N m, but cvxpy's is {best}", cost=trial.cost_nm, best=best_nm)


def bound_holds(trial: Trial) -> None:
    """No sampled matrix of the uncertainty set gives more error than `error_bound_nm`, on any axis."""
    chosen, rng = trial.allocator.uncertainty, np.random.default_rng(0)
    if isinstance(chosen, str):
        extra_nm = _tilted_and_weakened(trial, rng)
    else:
        sample = _on_ellipsoid if isinstance(chosen, Ellipsoid) else _extreme_points
        extra_nm = sample(trial, trial.torque_nm * (trial.case.effectiveness != 0), rng)
    worst_nm, bound_nm = np.abs(extra_nm - trial.shortfall_nm).max(axis=0), trial.result.error_bound_nm
    holds = np.all(worst_nm <= bound_nm + trial.tolerance_nm)
    require(holds, "errors reach {worst} N m, past the bound of {bound}", worst=worst_nm, bound=bound_nm)


def _tilted_and_weakened(trial: Trial, rng: np.random.Generator) -> Floats:
    """Extra body torque when every wheel errs as far as it may: at random, and all along one body axis."""
    case, allocator = trial.case, trial.allocator
    lengths = np.linalg.norm(case.axes, axis=1, keepdims=True)
    axes, angle = case.axes / lengths, allocator.misalignment_rad[:, None]
    net_nm = case.effectiveness * trial.torque_nm + case.bias_nm
    pull = rng.normal(size=(SAMPLES, *axes.shape))
    pull[:6] = 1e-6 * pull[:6] + np.vstack([np.eye(3), -np.eye(3)])[:, None]
    along = np.sum(pull * axes, axis=2, keepdims=True)
    across = (pull - along * axes) * np.where(net_nm < 0, -1, 1)[:, None]
    tilted = np.cos(angle) * axes + np.sin(angle) * across / np.linalg.norm(across, axis=2, keepdims=True)
    doubt_nm = (
        allocator.sigmas * case.effectiveness_sigma * np.abs(trial.torque_nm) * (case.effectiveness != 0)
    )
    true_nm = net_nm[:, None] + np.sign(along) * doubt_nm[:, None]
    return net_nm @ case.axes - np.sum(true_nm * tilted * lengths, axis=1)


def _on_ellipsoid(trial: Trial, torque_nm: Floats, rng: np.random.Generator) -> Floats:
    ellipsoid = trial.allocator.uncertainty
    shape = ellipsoid.matrix(len(torque_nm))
    v = rng.normal(size=(SAMPLES, 3, len(torque_nm)))
    if np.any(shape @ torque_nm):
        v[0], v[1] = shape @ torque_nm, -shape @ torque_nm
    return ellipsoid.radius * (v / np.linalg.norm(v, axis=2, keepdims=True)) @ shape @ torque_nm


def _extreme_points(trial: Trial, torque_nm: Floats, rng: np.random.Generator) -> Floats:
    """From the set as it was given, where the allocator uses its dual."""
    import cvxpy as cp

    from fsw.allocation.statements import in_cones, optimise

    chosen = trial.allocator.uncertainty.conic(trial.case.axes, trial.case.effectiveness)
    deviation, direction = cp.Variable(chosen.p.shape[1]), cp.Parameter(chosen.p.shape[1])
    member = chosen.p @ deviation + chosen.q @ cp.Variable(chosen.q.shape[1]) + chosen.r
    problem = cp.Problem(cp.Maximize(direction @ deviation), in_cones(member, chosen))
    extra_nm = []
    for axis in [*np.eye(3), *-np.eye(3), *rng.normal(size=(2, 3))]:
        direction.value = np.kron(axis, torque_nm / (np.abs(torque_nm).max() or 1.0))
        optimise(problem)
        extra_nm.append(deviation.value.reshape(3, -1) @ torque_nm)
    return np.array(extra_nm)
