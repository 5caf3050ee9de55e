"""The planned rate: a cubic spline, natural at its first knot, that ends at zero with zero slope."""

from typing import Annotated, Any

import numpy as np

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Floats, Record
from fsw.vectors import ZERO
from hil_configs.schema.governor import MAX_KNOTS, RateSpline


class Spline(Record):
    """Piece k starts at knot k. The last piece runs on to `settle_s`."""

    start_s: float
    spacing_s: float
    settle_s: float
    pieces: int
    coefficients: Annotated[Floats, "f8", (MAX_KNOTS, 4, 3)]  # of the powers of the time since the knot

    def fit(self, start_s: float, spacing_s: float, settle_s: float, knots_rad_s: Any) -> None:
        """Knots less than half a spacing before `settle_s` are dropped: they would put a kink in it."""
        count = max(0, min(len(knots_rad_s), int((settle_s - start_s) / spacing_s + 0.5 + 1e-9)))
        self.start_s, self.spacing_s, self.settle_s, self.pieces = start_s, spacing_s, settle_s, count
        if not count:
            return
        values = np.zeros((count + 1, 3))
        values[:count] = knots_rad_s[:count]
        widths = np.full((count, 1), spacing_s)
        widths[-1] = settle_s - start_s - (count - 1) * spacing_s
        slopes = np.zeros((count + 1, 3))
        slopes[:count] = (values[1:] - values[:-1]) / widths
        # The usual tridiagonal system for the second derivatives, with a last interval of no width.
        after = np.append(widths[1:], 0.0)
        system = np.diag(2 * (widths[:, 0] + after)) + np.diag(after[:-1], 1) + np.diag(after[:-1], -1)
        bends = np.zeros((count + 1, 3))
        bends[1:] = np.linalg.solve(system, 6 * (slopes[1:] - slopes[:-1]))
        pieces = self.coefficients[:count]
        pieces[:, 0], pieces[:, 2] = values[:-1], bends[:-1] / 2
        pieces[:, 1] = slopes[:-1] - widths * (2 * bends[:-1] + bends[1:]) / 6
        pieces[:, 3] = (bends[1:] - bends[:-1]) / (6 * widths)

    def load(self, plan: RateSpline | None) -> None:
        if plan:
            self.fit(plan.start_s, plan.spacing_s, plan.settle_s, plan.knots_rad_s)
        else:
            self.pieces = 0


@kernel
def evaluate(spline: Spline, time_s: float) -> Any:
    """The rate and its derivative."""
    if spline.pieces == 0 or time_s >= spline.settle_s:
        return ZERO, ZERO
    piece = max(0, min(spline.pieces - 1, int((time_s - spline.start_s) / spline.spacing_s)))
    c, t = spline.coefficients, time_s - spline.start_s - piece * spline.spacing_s
    x, dx = _cubic(c[piece, 0, 0], c[piece, 1, 0], c[piece, 2, 0], c[piece, 3, 0], t)
    y, dy = _cubic(c[piece, 0, 1], c[piece, 1, 1], c[piece, 2, 1], c[piece, 3, 1], t)
    z, dz = _cubic(c[piece, 0, 2], c[piece, 1, 2], c[piece, 2, 2], c[piece, 3, 2], t)
    return (x, y, z), (dx, dy, dz)


@kernel
def _cubic(a: float, b: float, c: float, d: float, t: float) -> tuple[float, float]:
    return a + t * (b + t * (c + t * d)), b + t * (2 * c + t * 3 * d)
