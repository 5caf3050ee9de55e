"""The long profile of the allocator properties: `python benchmarks/allocation_properties.py [CASES]`.

A case is one problem (axes, health, limits, bias, demand) from the testing kit's generators, given to one
kind. Every promise of that kind is checked on it, except that cvxpy is asked about one case in 50.
"""

import argparse
import random
import sys
import time
from collections import Counter
from dataclasses import replace
from functools import partial

from fsw.allocation import make_allocator
from fsw.allocation.problem import SolverFailure
from fsw.allocation.testing import PROPERTIES, PropertyFailure, problems
from fsw.allocation.testing.trial import Trial, remembering

KINDS = [  # taken in turn, a geometry each
    *[("least_squares", {})] * 10,
    *[("direct", {})] * 3,
    ("l1", {}),
    ("l1", {"effort_weight": 0.01}),
    ("robust", {"keep_authority": True}),
    ("robust", {"radius": 0.05, "effort_weight": 0.01}),
    ("pseudo_inverse", {}),
    ("spare", {}),
    ("transpose", {}),
]
NEED_CVXPY = {"least_error", "least_effort", "largest_share", "least_cost"}
CASES_PER_GEOMETRY = 50


def check_geometry(seed: int, only: str | None, cvxpy_every: int, counts: Counter) -> None:
    kind, options = KINDS[seed % len(KINDS)]
    if only not in (None, kind):
        return
    uniform, make = random.Random(seed).random, remembering(partial(make_allocator, kind, **options))

    def pick(count):  # several times quicker than randrange
        return int(count * uniform())

    axes = problems.geometry(pick)
    # One rotation and one order for the geometry, so that its three allocators are made only once.
    shared = {"rotation": problems.rotation(pick), "order": problems.shuffle(pick, len(axes))}
    for number in range(CASES_PER_GEOMETRY):
        trial = Trial(make, replace(problems.case(pick, axes), **shared))
        counts["cases", kind] += 1
        for name in sorted(trial.allocator.promises - (NEED_CVXPY if number % cvxpy_every else set())):
            try:
                PROPERTIES[name](trial)
                counts["held", name] += 1
            except SolverFailure:
                counts["cvxpy had no answer", name] += 1
            except PropertyFailure as failure:
                counts["FAILED", name] += 1
                print(f"geometry {seed}, case {number}, {kind}: {name}: {failure}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=int, nargs="?", default=1_000_000)
    parser.add_argument("--first-geometry", type=int, default=0)
    parser.add_argument("--kind", help="skip the other kinds' cases")
    parser.add_argument("--cvxpy-every", type=int, default=50)
    given = parser.parse_args()
    counts: Counter = Counter()
    for number in range(given.cases // CASES_PER_GEOMETRY):
        check_geometry(given.first_geometry + number, given.kind, given.cvxpy_every, counts)
        if number % 400 == 399:
            print(f"{(number + 1) * CASES_PER_GEOMETRY:,} cases so far", file=sys.stderr, flush=True)
    for (outcome, name), count in sorted(counts.items()):
        print(f"{outcome:20} {name:20} {count:>10,}")
    print(f"{time.process_time():.0f} s of CPU")
    sys.exit(any(outcome == "FAILED" for outcome, _ in counts))


if __name__ == "__main__":
    main()
