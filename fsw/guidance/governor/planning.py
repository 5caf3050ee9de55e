"""Answers the governor's request. This takes far longer than a tick, and depends on its arguments alone."""

import math
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np

from drivers.runtime.kernel import bind
from drivers.runtime.record import Floats
from fsw.guidance.governor.prediction import Prediction, compile_kernels
from fsw.guidance.governor.request import Request
from fsw.guidance.governor.solvers import AIM_SHARE, Problem, solve_genetic, solve_least_squares
from fsw.guidance.governor.spline import Spline, evaluate
from fsw.model import Model, make_model
from hil_configs.schema.config import FlightConfig
from hil_configs.schema.governor import RatePlan, RateSpline

SETTLE_SHARES = (0.5, 0.9)  # k_s
WORTHWHILE_SHARE = (
    0.5  # a plan that falls short of rest is flown only if it leaves this much of the rate, or less
)
FEWEST_SPACINGS = 5  # a final time nearer than this gives way to a fresh horizon


def make_planner(config: FlightConfig) -> Callable[[dict[str, Any]], dict[str, Any]]:
    compile_kernels(make_model(config))
    return lambda request: make_plan(config, Request(**request)).model_dump(mode="json", exclude_none=True)


def make_plan(config: FlightConfig, request: Request) -> RatePlan:
    settings, model = config.guidance.governor, make_model(config)
    problem = _pose(config, model, request)
    prediction, rest_rad_s = problem.prediction, request.tuning.rest_rad_s

    def answer(verdict: str, rate_rad_s: float, **more: object) -> RatePlan:
        figures = {"request": request.number, "verdict": verdict, "residual_deg_s": math.degrees(rate_rad_s)}
        return RatePlan.model_validate(figures | more)

    if (least_rad_s := _least_rate_rad_s(model, prediction)) > rest_rad_s:
        damp = RateSpline(start_s=request.start_s, spacing_s=1, settle_s=request.start_s, knots_rad_s=[])
        return answer("no_capacity", least_rad_s, spline=damp if request.following else None)

    prediction.fly()  # with the reference that is being followed
    unchanged_rad_s = math.hypot(*prediction.final.rate_rad_s)
    if not math.isfinite(unchanged_rad_s):
        return answer("no_plan", math.hypot(*request.rate_rad_s))
    if unchanged_rad_s <= AIM_SHARE * rest_rad_s and settings.mode == "causal":
        return answer("rest", unchanged_rad_s, cost=prediction.path.cost)

    random, generations = np.random.default_rng([settings.seed, request.number]), []
    if settings.solver == "genetic":
        generations = solve_genetic(problem, settings.genetic, random)
        best = generations[-1]
    else:
        best = solve_least_squares(problem, _present_knots(request, settings.knots), random)
    if best.miss_rad_s > WORTHWHILE_SHARE * unchanged_rad_s:
        return answer("rest" if unchanged_rad_s <= rest_rad_s else "no_plan", unchanged_rad_s)
    spline = RateSpline(
        start_s=request.start_s,
        spacing_s=request.tuning.spacing_s,
        settle_s=best.settle_s,
        knots_rad_s=best.knots_rad_s,
    )
    verdict = "rest" if best.residual_rad_s <= rest_rad_s else "no_plan"
    costs = [None if each.miss_rad_s else each.cost for each in generations]
    return answer(verdict, best.residual_rad_s, cost=best.cost, spline=spline, generation_costs=costs)


def _pose(config: FlightConfig, model: Model, request: Request) -> Problem:
    settings, spacing_s, start_s = config.guidance.governor, request.tuning.spacing_s, request.start_s
    origin_s, end_s = 0.0, settings.final_time_s or 0.0
    if SETTLE_SHARES[1] * end_s < start_s + FEWEST_SPACINGS * spacing_s:
        origin_s, end_s = start_s, start_s + 2 * settings.knots * spacing_s
    earliest_s, latest_s = (origin_s + share * (end_s - origin_s) for share in SETTLE_SHARES)
    prediction = Prediction(model, request, end_s, config.allocator.speed_limit_share)
    return Problem(
        prediction, request.tuning, settings.knots, (max(earliest_s, start_s + spacing_s), latest_s)
    )


def _least_rate_rad_s(model: Model, prediction: Prediction) -> float:
    """Wheels only move momentum: what they cannot hold in any attitude keeps the body turning."""
    if not model.stores_momentum:
        return 0.0
    loop, start = prediction.loop, prediction.start
    total_nms = model.controlled @ loop.body_inertia_kg_m2 @ start.rate_rad_s + start.rotor_nms @ loop.felt
    usable = loop.most_nm > model.coulomb_friction_nm
    # A wheel that is out of use hands its momentum over, unless nothing slows it.
    coasts = ~usable & (model.coulomb_friction_nm + model.viscous_friction_nm_s == 0)
    signs = np.array(list(product((-1.0, 1.0), repeat=int(usable.sum()))))
    corners_nms = (
        signs * loop.most_nms[usable] @ loop.felt[usable] + start.rotor_nms[coasts] @ loop.felt[coasts]
    )
    excess_nms = np.linalg.norm(total_nms) - np.linalg.norm(corners_nms, axis=1).max()
    return max(
        0.0, excess_nms / np.linalg.eigvalsh(model.controlled @ model.inertia_kg_m2 @ model.controlled)[-1]
    )


def _present_knots(request: Request, count: int) -> Floats:
    spline = Spline()
    spline.load(request.following)
    rate_at = bind(evaluate, spline)
    return np.array([rate_at(request.start_s + k * request.tuning.spacing_s)[0] for k in range(count)])
