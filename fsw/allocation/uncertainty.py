"""Sets of deviations Δ for the `robust` allocator: the body really gets (B + Δ) τ from commands τ.

B is `-axes.T * effectiveness`, so Δ has three rows and a column for each wheel.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from drivers.runtime.record import Floats
from fsw.allocation.arguments import numbers, per_wheel
from hil_configs.errors import InputError

__all__ = ["Box", "ConicSet", "Ellipsoid", "Intersection", "MisalignmentCones"]

CONES = ("zero", "nonnegative", "second_order")


class Uncertainty(ABC):
    @abstractmethod
    def conic(self, axes: Floats, effectiveness: Floats) -> "ConicSet":
        """This set, for these wheels, in the general form."""


class ConicSet(Uncertainty):
    """The Δ for which `p @ Δ.ravel() + q @ v + r` lies in the cones, for some v.

    `cones` divides the rows, in order, into pairs of a kind and a size. `q` may be None.
    """

    def __init__(self, p: ArrayLike, q: ArrayLike | None, r: ArrayLike, cones: Sequence[tuple[str, int]]):
        self.p, self.r, self.cones = numbers("p", p), numbers("r", r), list(cones)
        self.q = np.zeros((self.r.size, 1)) if q is None else numbers("q", q)
        for kind, size in self.cones:
            if kind not in CONES or size < 1 + (kind == "second_order"):
                raise InputError(f"cones: ({kind!r}, {size}) is not a cone; the kinds are {', '.join(CONES)}")
        rows = sum(size for _, size in self.cones)
        if (self.p.shape[:-1], self.q.shape[:-1], self.r.shape) != ((rows,),) * 3:
            raise InputError(f"cones: the sizes add up to {rows}; give p, q and r that many rows")

    def conic(self, axes: Floats, effectiveness: Floats) -> "ConicSet":
        if self.p.shape[1] != axes.size:
            raise InputError(f"p: expected {axes.size} columns, three for each wheel, not {self.p.shape[1]}")
        return self

    def blocks(self) -> Iterator[tuple[str, slice]]:
        first = 0
        for kind, size in self.cones:
            yield kind, slice(first, first + size)
            first += size


class Ellipsoid(Uncertainty):
    """Each row of Δ is `v @ shape` for its own v, no longer than `radius`: the 2014 paper's ς and Θ."""

    def __init__(self, radius: float, shape: ArrayLike = 1.0) -> None:
        self.radius, self.shape = float(_not_negative("radius", radius, 1)[0]), numbers("shape", shape)

    def matrix(self, count: int) -> Floats:
        if self.shape.ndim < 2:
            return np.diag(per_wheel("shape", self.shape, count))
        if self.shape.shape != (count, count):
            raise InputError(f"shape: expected {count} rows of {count}, but the shape is {self.shape.shape}")
        return self.shape

    def conic(self, axes: Floats, effectiveness: Floats) -> ConicSet:
        count = len(axes)
        image = np.kron(np.eye(3), self.radius * self.matrix(count).T).astype(float)
        return _image_of_balls(image, np.zeros(3 * count), [count] * 3)


class Box(Uncertainty):
    """No entry of Δ is larger than `half_width`: one number, one for each wheel, or three rows of those."""

    def __init__(self, half_width: ArrayLike) -> None:
        self.half_width = numbers("half_width", half_width)

    def conic(self, axes: Floats, effectiveness: Floats) -> ConicSet:
        rows = self.half_width if self.half_width.shape[:-1] == (3,) else [self.half_width] * 3
        widths = np.concatenate([_not_negative("half_width", row, len(axes)) for row in rows])
        return _image_of_balls(np.diag(widths), np.zeros(axes.size), [1] * axes.size)


class MisalignmentCones(Uncertainty):
    """Each axis may be tilted by up to `angle_deg`, and each effectiveness be off by `effectiveness_error`.

    A wheel's column is held in the smallest cylinder about its axis that contains all of those.
    """

    def __init__(self, angle_deg: ArrayLike, effectiveness_error: ArrayLike = 0.0) -> None:
        self.angle_deg = numbers("angle_deg", angle_deg)
        self.effectiveness_error = numbers("effectiveness_error", effectiveness_error)

    def cylinders(self, effectiveness: Floats) -> tuple[Floats, Floats, Floats]:
        """Each one's centre, half length and radius, in lengths of its axis."""
        angle_rad = misalignment_rad("angle_deg", self.angle_deg, len(effectiveness))
        error = _not_negative("effectiveness_error", self.effectiveness_error, len(effectiveness))
        ends = np.array([effectiveness - error, effectiveness + error])
        ends = np.vstack([ends, ends * np.cos(angle_rad)]) - effectiveness
        low, high = ends.min(axis=0), ends.max(axis=0)
        return (high + low) / 2, (high - low) / 2, (np.abs(effectiveness) + error) * np.sin(angle_rad)

    def conic(self, axes: Floats, effectiveness: Floats) -> ConicSet:
        centre, half_length, radius = self.cylinders(effectiveness)
        count = len(axes)
        image = np.zeros((3, count, count, 3))
        for i, axis in enumerate(axes):
            across = np.linalg.svd(axis[None])[2][1:] * np.linalg.norm(axis)
            image[:, i, i] = np.vstack([half_length[i] * axis, radius[i] * across]).T
        return _image_of_balls(image.reshape(3 * count, -1), -(axes.T * centre).ravel(), [1, 2] * count)

    def box(self, axes: Floats, effectiveness: Floats) -> Box:
        """The smallest centred box that contains these cones."""
        centre, half_length, radius = self.cylinders(effectiveness)
        across = np.sqrt(np.maximum(np.sum(axes**2, axis=1) - axes.T**2, 0))
        return Box((np.abs(centre) + half_length) * np.abs(axes.T) + radius * across)


class Intersection(Uncertainty):
    """The deviations that lie in every one of `sets`."""

    def __init__(self, *sets: Uncertainty) -> None:
        if not sets or not all(isinstance(each, Uncertainty) for each in sets):
            raise InputError("Intersection: give one or more uncertainty sets, as separate arguments")
        self.sets = sets

    def conic(self, axes: Floats, effectiveness: Floats) -> ConicSet:
        from scipy.linalg import block_diag

        parts = [each.conic(axes, effectiveness) for each in self.sets]
        return ConicSet(
            np.vstack([part.p for part in parts]),
            block_diag(*(part.q for part in parts)),
            np.concatenate([part.r for part in parts]),
            [cone for part in parts for cone in part.cones],
        )


def misalignment_rad(name: str, angle_deg: ArrayLike, count: int) -> Floats:
    angles_deg = _not_negative(name, angle_deg, count)
    if angles_deg.max() > 90:
        raise InputError(f"{name}: {angles_deg.max():g} is more than a right angle; give degrees, up to 90")
    return np.radians(angles_deg)


def _not_negative(name: str, value: ArrayLike, count: int) -> Floats:
    array = per_wheel(name, value, count)
    if array.min() < 0:
        raise InputError(f"{name}: {array.min():g} is negative; give zero or more")
    return array


def _image_of_balls(image: Floats, centre: Floats, sizes: list[int]) -> ConicSet:
    """Δ = centre + image @ v, where v is made of parts of these sizes, each no longer than 1."""
    firsts = np.cumsum([0, *sizes[:-1]])
    parts = np.insert(np.eye(sum(sizes)), firsts, 0, axis=0)
    lengths = np.insert(np.zeros(sum(sizes)), firsts, 1)
    return ConicSet(
        np.eye(len(centre) + len(parts), len(centre)),
        np.vstack([-image, parts]),
        np.concatenate([-centre, lengths]),
        [("zero", len(centre)), *(("second_order", size + 1) for size in sizes)],
    )
