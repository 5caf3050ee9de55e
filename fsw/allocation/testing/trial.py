"""One allocator on one case: what every property starts from."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from drivers.runtime.record import Floats
from fsw.allocation.testing.problems import Case

TOLERANCE = 1e-6  # of the wheels' capacity
Factory = Callable[[Floats], Any]


class PropertyFailure(AssertionError):
    """An allocator has broken a promise."""


def require(holds: Any, complaint: str, **figures: Any) -> None:
    if not holds:
        raise PropertyFailure(complaint.format(**figures))


def remembering(make: Factory) -> Factory:
    """One allocator for each geometry, as in flight: an answer that depends on earlier calls shows up."""
    made = lru_cache(maxsize=8)(lambda data: make(np.frombuffer(data).reshape(-1, 3).copy()))
    return lambda axes: made(np.asarray(axes, dtype=float).tobytes())


def ask(allocator: Any, case: Case, **extra: Any) -> Any:
    given = (case.demand_nm, case.lower_nm, case.upper_nm, case.effectiveness, case.bias_nm)
    if "bound_holds" in getattr(allocator, "promises", ()):
        extra["effectiveness_sigma"] = case.effectiveness_sigma
    return allocator.allocate(*(each.copy() for each in given), **extra)


class Trial:
    def __init__(self, make: Factory, case: Case) -> None:
        self.make, self.case = make, case
        self.allocator = make(case.axes)
        self.result = ask(self.allocator, case)
        self.torque_nm = np.array(self.result.torque_nm, dtype=float)
        require(self.torque_nm.shape == case.lower_nm.shape, "torque_nm has not one entry for each wheel")
        self.cost_nm = self.allocator.cost_nm(self.torque_nm) if hasattr(self.allocator, "cost_nm") else None

    def vary(self, **changes: Any) -> "Trial":
        return Trial(self.make, replace(self.case, **changes))

    @cached_property
    def shortfall_nm(self) -> Floats:
        """Worked out here, whatever the allocator says."""
        return self.case.demand_nm - self.case.body_torque_nm(self.torque_nm)

    @cached_property
    def tolerance_nm(self) -> float:
        """The second term is rounding, which is all that is left when no wheel works."""
        case = self.case
        return TOLERANCE * case.capacity_nm + 1e-12 * np.abs([*case.demand_nm, *case.bias_nm]).sum()

    @cached_property
    def attainable(self) -> "Trial":
        """The same wheels, asked for a torque that they can give."""
        return self.vary(demand_nm=self.case.body_torque_nm(self.case.commands_nm))
