"""Running the properties."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import Any

import hypothesis

from fsw.allocation.base import Allocator
from fsw.allocation.kinds import make_allocator
from fsw.allocation.problem import SolverFailure
from fsw.allocation.testing import optimality, properties
from fsw.allocation.testing.problems import Case
from fsw.allocation.testing.strategies import cases
from fsw.allocation.testing.trial import Factory, PropertyFailure, Trial, remembering
from hil_configs.errors import InputError
from hil_configs.schema.base import nearest

PROPERTIES: dict[str, Callable[[Trial], None]] = {
    each.__name__: each
    for each in (
        properties.needs_no_fallback,
        properties.within_limits,
        properties.reports_shortfall,
        properties.rests_dead_wheels,
        properties.meets_attainable,
        properties.cancels_bias,
        properties.ignores_scale,
        properties.ignores_rotation,
        properties.ignores_order,
        properties.steering_is_unfelt,
        properties.refuses_bad_input,
        optimality.least_error,
        optimality.least_effort,
        optimality.largest_share,
        optimality.least_cost,
        optimality.bound_holds,
    )
}
USUAL = Allocator.promises - {"steering_is_unfelt"}  # for a class that is not derived from Allocator


def verify(
    allocator: str | Factory,
    case: Case,
    *,
    properties: Iterable[str] | None = None,
    skip: Iterable[str] = (),
    **options: Any,
) -> None:
    """Raise `PropertyFailure` if the allocator breaks a promise on this case.

    `allocator` is a kind, or a class or function that makes an allocator from axes and `options`.
    `properties` replaces the allocator's own `promises`.
    """
    _verify(_factory(allocator, options), case, _names(properties), _names(skip) or set())


def check(
    allocator: str | Factory,
    axes: Any = None,
    *,
    properties: Iterable[str] | None = None,
    skip: Iterable[str] = (),
    examples: int = 200,
    seed: int = 0,
    **options: Any,
) -> None:
    """`verify` on `examples` of `cases(axes)`. A failure is shrunk to a simple case before it is raised."""
    make, chosen, skipped = _factory(allocator, options), _names(properties), _names(skip) or set()
    if examples < 1:
        raise InputError(f"examples: {examples} would check nothing; give 1 or more")

    @hypothesis.seed(seed)
    @hypothesis.settings(
        max_examples=examples,
        deadline=None,
        database=None,
        phases=(hypothesis.Phase.generate, hypothesis.Phase.shrink),
        report_multiple_bugs=False,
        suppress_health_check=list(hypothesis.HealthCheck),
        verbosity=hypothesis.Verbosity.quiet,
    )
    @hypothesis.given(cases(axes))
    def keeps_its_promises(case: Case) -> None:
        _verify(make, case, chosen, skipped)

    keeps_its_promises()


def _verify(make: Factory, case: Case, chosen: set[str] | None, skipped: set[str]) -> None:
    trial = Trial(make, case)
    if chosen is None:
        chosen = _names(getattr(trial.allocator, "promises", USUAL)) or set()
    for name, holds in PROPERTIES.items():
        if name in chosen - skipped:
            try:
                with suppress(SolverFailure):
                    holds(trial)
            except PropertyFailure as failure:
                raise PropertyFailure(f"{name}: {failure}\n{case}") from None


def _factory(allocator: str | Factory, options: dict[str, Any]) -> Factory:
    if isinstance(allocator, str):
        return remembering(partial(make_allocator, allocator, **options))
    if not callable(allocator):
        raise InputError("allocator: give a kind or a class, not an instance; each case needs its own axes")
    return remembering(partial(allocator, **options))


def _names(names: Iterable[str] | None) -> set[str] | None:
    if names is None:
        return None
    chosen = {names} if isinstance(names, str) else set(names)
    for name in sorted(chosen - set(PROPERTIES)):
        raise InputError(f"{name!r} is not a property; the nearest is {nearest(name, PROPERTIES)!r}")
    return chosen
