"""The artificial bee colony, as Song and Qin (2014) use it.

All the bees of a phase fly at once, so that their points can be evaluated in parallel.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from drivers.runtime.record import Floats, Integers
from hil_configs.errors import InputError


@dataclass
class Search:
    """The best point found. `history` is the lowest cost at the start and after each cycle."""

    best: Floats
    cost: float = math.inf
    evaluations: int = 0
    history: list[float] = field(default_factory=list)


def bee_colony(
    costs: Callable[[Floats], Sequence[float] | Floats],
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    sources: int = 10,
    cycles: int = 20,
    abandon_after: int = 10,
    seed: int = 0,
) -> Search:
    """Minimise within a box. `costs` takes points as rows; infinity or NaN marks one that cannot be used."""
    low, high = np.atleast_1d(np.asarray(lower, float)), np.atleast_1d(np.asarray(upper, float))
    if low.shape != high.shape or not (np.isfinite([low, high]).all() and (low <= high).all()):
        raise InputError("the colony needs a finite lower and upper bound for each unknown, the lower first")
    if sources < 2 or cycles < 0 or abandon_after < 1 or seed < 0:
        raise InputError("the colony needs 2 sources or more, and no negative cycles or seed")
    random, search = np.random.default_rng(seed), Search(low.copy())

    def evaluate(points: Floats) -> Floats:
        found = np.array(costs(points.copy()), dtype=float)
        found[np.isnan(found)] = math.inf
        search.evaluations += len(points)
        if found.min() < search.cost:
            search.best, search.cost = points[found.argmin()].copy(), float(found.min())
        return found

    def visit(chosen: Integers) -> None:
        """Each bee moves one coordinate of its source, by up to its distance from another source."""
        others = (chosen + random.integers(1, sources, sources)) % sources
        moved, points = random.integers(len(low), size=sources), food[chosen]
        gap = food[chosen, moved] - food[others, moved]
        points[np.arange(sources), moved] += random.uniform(-1, 1, sources) * gap
        points = points.clip(low, high)
        for source, point, found in zip(chosen, points, evaluate(points), strict=True):
            failures[source] += 1
            if found < cost[source]:
                food[source], cost[source], failures[source] = point, found, 0

    food = random.uniform(low, high, (sources, len(low)))
    cost, failures = evaluate(food), np.zeros(sources, int)
    search.history.append(search.cost)
    for _ in range(cycles):
        visit(np.arange(sources))  # the employed bees
        visit(random.choice(sources, sources, p=_attraction(cost)))  # the onlookers
        exhausted = (failures >= abandon_after) | (cost == math.inf)
        if exhausted.any():  # the scouts
            food[exhausted] = random.uniform(low, high, (exhausted.sum(), len(low)))
            cost[exhausted], failures[exhausted] = evaluate(food[exhausted]), 0
        search.history.append(search.cost)
    return search


def _attraction(cost: Floats) -> Floats:
    """Fitness 1 / (1 + cost / best cost), as probabilities, in a form that allows costs of any sign."""
    best = cost.min()
    fitness = 1 / (2 + (cost - best) / (abs(best) or 1.0)) if math.isfinite(best) else np.ones(len(cost))
    return fitness / fitness.sum()
