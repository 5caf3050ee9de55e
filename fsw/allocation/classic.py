"""The kinds that optimise nothing: `pseudo_inverse`, `spare` and `transpose`."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from drivers.runtime.kernel import bind, kernel
from fsw.allocation.active_set import aim, free_span, start
from fsw.allocation.base import INVARIANT, SOUND, Allocator
from fsw.allocation.problem import Problem, clip
from fsw.vectors import dot, matvec
from hil_configs.errors import InputError


@kernel
def _invert(p: Problem, spare: int) -> None:
    """Each command is clipped on its own; once a `spare` (-1: none) is in use, all shrink together."""
    engaged = False
    if spare >= 0:
        for i in range(p.count):
            engaged |= i != spare and not p.usable[i]
        if not engaged:
            p.lower_nm[spare] = p.upper_nm[spare] = clip(0.0, p.lower_nm[spare], p.upper_nm[spare])
    aim(p, free_span(p, start(p)))
    share = 1.0
    for i in range(p.count):
        limit_nm = clip(p.trial_nm[i], p.lower_nm[i], p.upper_nm[i])
        # A wheel that cannot move that way at all is only clipped: it must not stop the others.
        if engaged and limit_nm * p.trial_nm[i] > 0:
            share = min(share, limit_nm / p.trial_nm[i])
    for i in range(p.count):
        p.torque_nm[i] = clip(share * p.trial_nm[i], p.lower_nm[i], p.upper_nm[i])


@kernel
def _transpose(p: Problem) -> None:
    demand_nm = matvec(p.served, p.demand_nm)
    for i in range(p.count):
        torque_nm = -math.copysign(1.0, p.effectiveness[i]) * dot(p.axes[i], demand_nm)
        p.torque_nm[i] = clip(torque_nm, p.lower_nm[i], p.upper_nm[i])


class PseudoInverse(Allocator):
    """The unbounded least-squares commands, clipped wheel by wheel."""

    promises = SOUND | INVARIANT

    def __init__(self, axes: ArrayLike, **options: Any) -> None:
        super().__init__(axes, **options)
        self._invert, self._spare = bind(_invert, self.problem), -1

    def _solve_posed(self) -> None:
        self._invert(self._spare)


class Spare(PseudoInverse):
    """Song and Qin 2014: `wheel` (from 1; by default the last) rests until another is lost."""

    promises = SOUND | (INVARIANT - {"ignores_order"})

    def __init__(self, axes: ArrayLike, *, wheel: int | None = None, **options: Any) -> None:
        super().__init__(axes, **options)
        count = len(self.axes)
        if wheel is not None and wheel not in range(1, count + 1):
            raise InputError(f"wheel: wheels are numbered 1 to {count}, not {wheel!r}")
        spare = int(wheel or count) - 1
        spanned = self.axes @ self.problem.controlled
        others = np.where(np.arange(count)[:, None] == spare, 0.0, spanned)
        if np.linalg.matrix_rank(others, 1e-6) == np.linalg.matrix_rank(spanned, 1e-6):
            self._spare = spare
        elif wheel is not None:
            raise InputError(f"wheel: the others cannot do without wheel {wheel}; choose another spare")


class Transpose(Allocator):
    """τ = sat(Lᵀu) over the wheels in use: the 2014 control law without allocation."""

    promises = (SOUND - {"cancels_bias"}) | INVARIANT

    def __init__(self, axes: ArrayLike, **options: Any) -> None:
        super().__init__(axes, **options)
        self._transpose = bind(_transpose, self.problem)

    def _solve_posed(self) -> None:
        self._transpose()
