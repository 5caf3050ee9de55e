"""Bounded least squares in strict order: the torque error first, the effort second.

A primal active-set method. Every iterate is within the limits and no worse than the one before. There
is no weight between the two aims, so nearly coplanar axes cost no accuracy; and with at most three rows,
a step can factorise afresh in about 0.1 µs.
"""

import math
from typing import Any

from drivers.runtime.kernel import kernel
from fsw.allocation.problem import NEGLIGIBLE, Problem, clip
from fsw.vectors import ZERO, Vec, dot, norm, scale, store, sub, vec

# `Problem.held`: at which limit a wheel is held. A pinned wheel has no room between its limits.
FREE, AT_LOWER, AT_UPPER, PINNED = 0, -1, 1, 2
ROUNDING = 1e-12
SHORT_STEP = 1e-6
MAX_STEPS = 200
MAX_IDLE_RELEASES = 3  # of one wheel while nothing moves: ends the cycles that a degenerate corner allows

Basis = Any  # three orthogonal vectors, each of length 1 or 0


@kernel
def coordinates(basis: Basis, a: Vec) -> Vec:
    return dot(basis[0], a), dot(basis[1], a), dot(basis[2], a)


@kernel
def outside(basis: Basis, a: Vec) -> Vec:
    """The part of `a` that the basis does not span."""
    x, y, z = coordinates(basis, a)
    return sub(sub(sub(a, scale(x, basis[0])), scale(y, basis[1])), scale(z, basis[2]))


@kernel
def free_span(p: Problem, gain: float) -> Basis:
    """What the free wheels span. `gain` is the longest column. In most ticks it is what it was in the last."""
    changed, p.spanned_gain = gain != p.spanned_gain, gain
    for i in range(p.count):
        for axis in range(3):
            entry = p.columns[i, axis] if p.held[i] == FREE else 0.0
            changed |= entry != p.spanned[i, axis]
            p.spanned[i, axis] = entry
    if changed:
        _find_basis(p, gain)
    return vec(p.basis[0]), vec(p.basis[1]), vec(p.basis[2])


@kernel
def _find_basis(p: Problem, gain: float) -> None:
    """Gram-Schmidt with pivoting."""
    basis, floor = (ZERO, ZERO, ZERO), NEGLIGIBLE * gain
    for _ in range(3):
        longest, longest_squared = ZERO, floor * floor
        for i in range(p.count):
            part = outside(basis, vec(p.spanned[i]))
            if dot(part, part) > longest_squared:
                longest, longest_squared = part, dot(part, part)
        if longest_squared == floor * floor:
            break
        longest = outside(basis, longest)  # a second pass restores orthogonality
        basis = (scale(1 / norm(longest), longest), basis[0], basis[1])
    for row in range(3):
        store(p.basis[row], basis[row])


@kernel
def multipliers(p: Problem, basis: Basis, torque_nm: Vec) -> Vec:
    """y, such that the commands `coordinates(column) · y` give `torque_nm` with the least effort."""
    xx = xy = xz = yy = yz = zz = 0.0
    for i in range(p.count):
        if p.held[i] == FREE:
            x, y, z = coordinates(basis, vec(p.columns[i]))
            xx, xy, xz, yy, yz, zz = xx + x * x, xy + x * y, xz + x * z, yy + y * y, yz + y * z, zz + z * z
    # In the pivoted basis these normal equations are badly scaled at worst, which elimination ignores.
    x, y, z = coordinates(basis, torque_nm)
    over_xx = 1 / xx if xx > 0 else 0.0
    yy, yz, zz = yy - xy * xy * over_xx, yz - xy * xz * over_xx, zz - xz * xz * over_xx
    y, z = y - x * xy * over_xx, z - x * xz * over_xx
    over_yy = 1 / yy if yy > 0 else 0.0
    zz, z = zz - yz * yz * over_yy, z - y * yz * over_yy
    z = z / zz if zz > 0 else 0.0
    y = (y - yz * z) * over_yy
    return (x - xy * y - xz * z) * over_xx, y, z


@kernel
def start(p: Problem) -> float:
    """Free every wheel that has room, as near zero as it may be. Returns the longest column's length."""
    longest_squared = 0.0
    for i in range(p.count):
        p.torque_nm[i] = clip(0.0, p.lower_nm[i], p.upper_nm[i])
        p.held[i] = FREE if p.lower_nm[i] < p.upper_nm[i] else PINNED
        p.releases[i] = 0
        longest_squared = max(longest_squared, dot(p.columns[i], p.columns[i]))
    return math.sqrt(longest_squared)


@kernel
def aim(p: Problem, basis: Basis) -> tuple[Vec, Vec]:
    """Set `trial_nm` to the best commands if the free wheels had no limits. Returns y and the error left."""
    rest_nm = vec(p.target_nm)
    for i in range(p.count):
        p.trial_nm[i] = p.preferred_nm[i] if p.held[i] == FREE else p.torque_nm[i]
        rest_nm = sub(rest_nm, scale(p.trial_nm[i], p.columns[i]))
    y = multipliers(p, basis, rest_nm)
    for i in range(p.count):
        if p.held[i] == FREE:
            p.trial_nm[i] += dot(coordinates(basis, vec(p.columns[i])), y)
    return y, outside(basis, rest_nm)


@kernel
def _advance(p: Problem, gain: float) -> bool:
    """Move towards `trial_nm`, and hold the first wheel that meets a limit. Returns whether one did."""
    size_nm = longest_nm = 0.0
    change_nm = ZERO
    for i in range(p.count):
        size_nm = max(size_nm, abs(clip(p.trial_nm[i], p.lower_nm[i], p.upper_nm[i])))
        step_nm = p.trial_nm[i] - p.torque_nm[i]
        longest_nm, change_nm = max(longest_nm, abs(step_nm)), sub(change_nm, scale(step_nm, p.columns[i]))
    # Nearly dependent columns magnify rounding into short steps that change no torque. Were those to hold
    # a wheel that is only resting on its limit, a corner could never be left.
    if longest_nm <= SHORT_STEP * size_nm and norm(change_nm) <= ROUNDING / 100 * gain * size_nm:
        return False
    share, blocked = 1.0, -1
    for i in range(p.count):
        limit_nm = clip(p.trial_nm[i], p.lower_nm[i], p.upper_nm[i])
        if abs(p.trial_nm[i] - limit_nm) > 10 * ROUNDING * size_nm:
            reach = (limit_nm - p.torque_nm[i]) / (p.trial_nm[i] - p.torque_nm[i])
            if reach <= share:
                share, blocked = reach, i
    for i in range(p.count):
        moved_nm = p.torque_nm[i] + share * (p.trial_nm[i] - p.torque_nm[i])
        p.torque_nm[i] = clip(p.trial_nm[i] if i == blocked else moved_nm, p.lower_nm[i], p.upper_nm[i])
        if share * longest_nm > NEGLIGIBLE * size_nm:
            p.releases[i] = 0
    if blocked >= 0:
        p.held[blocked] = AT_UPPER if p.trial_nm[blocked] > p.upper_nm[blocked] else AT_LOWER
    return blocked >= 0


@kernel
def _wheel_to_release(p: Problem, basis: Basis, gain: float, y: Vec, error_nm: Vec) -> int:
    """The held wheel that would cut the error most; failing that, the effort; failing that, -1."""
    noise_nm = ROUNDING * norm(p.target_nm)
    for i in range(p.count):
        noise_nm += ROUNDING * gain * abs(p.torque_nm[i])
    for_error, error_cut_nm, for_effort, effort_cut_nm = -1, 0.0, -1, 0.0
    for i in range(p.count):
        if abs(p.held[i]) != 1 or p.releases[i] >= MAX_IDLE_RELEASES:
            continue
        column = vec(p.columns[i])
        new = outside(basis, column)
        cut_nm = -p.held[i] * dot(new, error_nm) / norm(new) if norm(new) > NEGLIGIBLE * gain else 0.0
        if cut_nm > max(noise_nm, error_cut_nm):
            for_error, error_cut_nm = i, cut_nm
        elif abs(cut_nm) <= noise_nm:
            cut_nm = p.held[i] * (p.torque_nm[i] - p.preferred_nm[i] - dot(coordinates(basis, column), y))
            if cut_nm > max(NEGLIGIBLE * abs(p.torque_nm[i]), effort_cut_nm):
                for_effort, effort_cut_nm = i, cut_nm
    return for_error if for_error >= 0 else for_effort


@kernel
def least_squares(p: Problem) -> bool:
    """Set `torque_nm`. Returns False if it ran out of steps, when the answer is still within the limits."""
    gain = start(p)
    for steps in range(MAX_STEPS):
        basis = free_span(p, gain)
        y, error_nm = aim(p, basis)
        if _advance(p, gain):
            continue
        wheel = _wheel_to_release(p, basis, gain, y, error_nm) if steps else -1
        if wheel < 0:
            return True
        p.held[wheel] = FREE
        p.releases[wheel] += 1
    return False
