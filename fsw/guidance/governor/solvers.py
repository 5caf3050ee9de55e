"""Two searches for the knots: Gauss–Newton, and the paper's genetic algorithm. Both are deterministic."""

import math
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from drivers.runtime.record import Floats
from fsw.guidance.governor.prediction import Prediction
from fsw.guidance.governor.request import Tuning
from hil_configs.schema.governor import Genetic

AIM_SHARE = 0.5  # of the rate that counts as rest: the other half is for what the prediction gets wrong
UNMET_WEIGHT = 0.3
STARTS = 4
MOST_ITERATIONS = 30
FIRST_KNOTS_SHARE = 0.1  # of the bound on the knots
FIRST_MUTATION_SHARE = 0.01


@dataclass(frozen=True, order=True)
class Candidate:
    """Candidates sort best first: any that reaches rest by its cost, then the others by what they leave."""

    miss_rad_s: float  # 0 if it reaches rest
    cost: float
    residual_rad_s: float
    settle_s: float
    knots_rad_s: list[Any]


class Problem:
    def __init__(
        self, prediction: Prediction, tuning: Tuning, knots: int, settle_s: tuple[float, float]
    ) -> None:
        self.prediction, self.tuning, self.knots, self.settle_range_s = prediction, tuning, knots, settle_s

    def fly(self, knots_rad_s: Floats, settle_s: float) -> None:
        prediction = self.prediction
        prediction.spline.fit(
            prediction.start.time_s, self.tuning.spacing_s, settle_s, knots_rad_s.reshape(-1, 3)
        )
        prediction.fly()

    def judge(self, knots_rad_s: Floats, settle_s: float) -> Candidate:
        self.fly(knots_rad_s, settle_s)
        residual_rad_s, cost = math.hypot(*self.prediction.final.rate_rad_s), self.prediction.path.cost
        if not math.isfinite(residual_rad_s + cost):
            residual_rad_s = cost = math.inf
        miss_rad_s = 0.0 if residual_rad_s <= AIM_SHARE * self.tuning.rest_rad_s else residual_rad_s
        return Candidate(
            miss_rad_s, cost, residual_rad_s, float(settle_s), knots_rad_s.reshape(-1, 3).tolist()
        )


def solve_least_squares(problem: Problem, guess_rad_s: Floats, random: np.random.Generator) -> Candidate:
    """The cost is a sum of squares, and the final rate joins it with a weight that rises until it is at rest.

    A saturated axis ignores its knots, so they would drift to wherever; an actuator that is less weak than feared
    would then follow them. A light term in the torque not given keeps them near the motion that is predicted.

    Zero knots are a saddle point when only the weak axis still turns, so further starts are random.
    """
    prediction, tuning, bound = problem.prediction, problem.tuning, problem.tuning.max_rate_rad_s
    settle_s = float(
        np.clip(prediction.start.time_s + problem.knots * tuning.spacing_s, *problem.settle_range_s)
    )

    def terms(shares: Floats, weight: float) -> Floats:
        problem.fly(bound * shares, settle_s)
        path, final_deg_s = prediction.path, np.degrees(prediction.final.rate_rad_s)
        found = np.concatenate([path.terms, UNMET_WEIGHT * path.unmet, weight * final_deg_s], axis=None)
        return np.nan_to_num(found, nan=1e12).clip(-1e12, 1e12)

    best = problem.judge(guess_rad_s, settle_s)
    for start in range(STARTS):
        shares = (
            FIRST_KNOTS_SHARE * random.uniform(-1, 1, guess_rad_s.size)
            if start
            else guess_rad_s.ravel() / bound
        )
        for weight in math.sqrt(prediction.end_s - prediction.start.time_s) * np.array([3, 100]):
            options = {
                "bounds": (-1, 1),
                "ftol": 1e-3,
                "max_nfev": MOST_ITERATIONS,
                "x_scale": FIRST_KNOTS_SHARE,
            }
            shares = least_squares(terms, shares.clip(-1, 1), args=[weight], **options).x
            best = min(best, problem.judge(bound * shares, settle_s))
            if not best.miss_rad_s:
                return best
    return best


def solve_genetic(problem: Problem, settings: Genetic, random: np.random.Generator) -> list[Candidate]:
    """The best of each generation, by rank selection, uniform crossover and Gaussian mutation.

    Genes are scaled to ±1; the last is the time at which the reference settles.
    """
    genes = 3 * problem.knots + 1
    size, step = settings.population or 5 * genes, FIRST_MUTATION_SHARE
    crossed = round(settings.crossover_share * (size - settings.elite))
    mutated = size - settings.elite - crossed
    chances = 1 / np.sqrt(np.arange(1, size + 1))

    def judged(population: Floats) -> list[tuple[Candidate, Floats]]:
        settles_s = np.interp(population[:, -1], [-1, 1], problem.settle_range_s)
        knots_rad_s = problem.tuning.max_rate_rad_s * population[:, :-1]
        return list(zip(map(problem.judge, knots_rad_s, settles_s), population, strict=True))

    def parents(count: int) -> Floats:
        return np.array([row for _, row in ranked])[random.choice(size, count, p=chances / chances.sum())]

    first = random.uniform(-1, 1, (size, genes)) * np.append(np.full(genes - 1, FIRST_KNOTS_SHARE), 1)
    ranked = sorted(judged(first), key=itemgetter(0))
    bests = [ranked[0][0]]
    for _ in range(settings.generations):
        children = np.where(random.random((crossed, genes)) < 0.5, parents(crossed), parents(crossed))
        mutants = (parents(mutated) + step * random.standard_normal((mutated, genes))).clip(-1, 1)
        ranked = sorted(ranked[: settings.elite] + judged(np.vstack([children, mutants])), key=itemgetter(0))
        step = min(FIRST_MUTATION_SHARE, 2 * step) if ranked[0][0] < bests[-1] else step / 2
        bests.append(ranked[0][0])
    return bests
