"""One rotor's readings, explained by least squares on the integral of

    dΩ/dt   = gain · torque(t − delay) − (coulomb + stribeck · exp(−(Ω / Ωs)²) + windage · Ω²) · sign Ω − viscous · Ω
    reading = Ω through a first-order lag, and later again by one pitch / |Ω| if Hall edges are timed

A delay shifts the corners of the speed and a lag rounds them, which is how the two are told apart.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lfilter

from drivers.runtime.record import Floats
from fsw.ground.bench.identify.noise import Noise, split_noise

GRID_S = 0.001
LONGEST_S = 0.5  # of a delay or a lag
BREAKING_AWAY_S = 0.05  # into the first pulse, stiction may still be holding the rotor
FINEST_PITCH_RAD = math.tau / 500  # finer edges make no difference that shows
FEWEST_EDGES = 3  # between here and rest, below which timed edges no longer follow the model
MOST_SPOILED_SHARE = 0.1  # of what the lag remembers, for a reading to be used again after that
LEAST_KEPT_SHARE = 0.5  # of the readings: a fit needs them more than it minds their errors


@dataclass(frozen=True)
class Shape:
    """The figures that do not enter linearly."""

    delay_s: float = 0.0
    lag_s: float = 0.0
    stribeck_rad_s: float = 1.0


@dataclass(frozen=True)
class Fit:
    """Torques are per unit of the rotor's inertia."""

    shape: Shape
    figures: dict[str, float]
    sigmas: dict[str, float]
    residuals_rad_s: Floats
    misfit: float  # chi-squared


class Regression:
    """Friction needs the true speed, and the weights the noise. `refine` takes both from the fit before."""

    def __init__(self, times_s: Floats, speeds_rad_s: Floats, commands: Floats, motor_lag_s: float) -> None:
        sent_s, torques_nm = commands.T
        self.grid_s = np.arange(sent_s[0], times_s[-1] + GRID_S, GRID_S)
        impulses_nms = np.concatenate([[0], np.cumsum(torques_nm[:-1] * np.diff(sent_s))])
        self._impulse_nms = _lagged(np.interp(self.grid_s, sent_s, impulses_nms), motor_lag_s)
        self.true_rad_s = self.modelled_rad_s = np.interp(self.grid_s, times_s, speeds_rad_s)
        self._pitch_rad = FINEST_PITCH_RAD
        moving = times_s > sent_s[np.flatnonzero(torques_nm)[0]] + BREAKING_AWAY_S
        self._readings = self.times_s, self._speeds_rad_s = times_s[moving], speeds_rad_s[moving]
        self._slowest_rad_s = np.zeros_like(self.grid_s)
        self._motor_lag_s = motor_lag_s
        self.noise = Noise()
        self.seeks_walk = True  # False where the tachometer's own errors would pass for one
        self.known: dict[str, float] = {}  # terms that are given, not fitted

    @property
    def interval_s(self) -> float:
        return float(np.median(np.diff(self.times_s)))

    def solve(self, terms: Sequence[str], shape: Shape) -> Fit:
        return self._solve(terms, shape)[0]

    def search(self, terms: Sequence[str], start: Shape, free: Sequence[str]) -> Fit:
        """The best fit over the `free` figures of the shape."""

        def shape_at(values: Floats) -> Shape:
            return replace(start, **dict(zip(free, values.tolist(), strict=True)))

        ranges = {
            "delay_s": (-self._motor_lag_s - GRID_S, LONGEST_S),
            "lag_s": (0, LONGEST_S),
            "stribeck_rad_s": (0, np.abs(self._speeds_rad_s).max() / 4),
        }
        lowest, highest = np.array([ranges[name] for name in free]).T
        margin = (highest - lowest) / 100
        first = np.clip([getattr(start, name) for name in free], lowest + margin, highest - margin)
        found = least_squares(
            lambda values: self._solve(terms, shape_at(values))[1],
            first,
            bounds=(lowest, highest),
            x_scale=margin,
            ftol=1e-5,
            max_nfev=30,
        )
        return self.solve(terms, shape_at(found.x))

    def refine(self, fit: Fit, pitch_rad: float) -> None:
        pitch_rad = self.known.get("edges", pitch_rad)
        if self.seeks_walk:
            self.noise = split_noise(fit.residuals_rad_s, fit.shape.lag_s / self.interval_s)
        else:
            self.noise = Noise(float(fit.residuals_rad_s.std()))
        self.follow(fit, pitch_rad)
        self._leave_out_slow_readings(fit, pitch_rad)

    def follow(self, fit: Fit, pitch_rad: float) -> None:
        """Take the true speed from a fit. The readings and their weights stay, so misfits still compare."""
        figures = fit.figures | self.known
        rotor_terms = [name for name in figures if name not in ("start", "settling", "edges")]
        modelled_rad_s = np.sum([figures[name] * self._term(name, fit.shape) for name in rotor_terms], axis=0)
        self.modelled_rad_s, self._pitch_rad = modelled_rad_s, max(FINEST_PITCH_RAD, pitch_rad)
        # The model, held to the readings where those can be trusted.
        seen_rad_s = np.interp(self.times_s, self.grid_s, _lagged(modelled_rad_s, fit.shape.lag_s))
        seen_rad_s += figures.get("edges", 0.0) * self._column("edges", fit.shape)
        self.true_rad_s = modelled_rad_s + np.interp(
            self.grid_s, self.times_s, self._speeds_rad_s - seen_rad_s
        )

    def _leave_out_slow_readings(self, fit: Fit, pitch_rad: float) -> None:
        self._slowest_rad_s = np.sqrt(
            2 * FEWEST_EDGES * pitch_rad * np.abs(np.gradient(self.modelled_rad_s, GRID_S))
        )
        times_s, speeds_rad_s = self._readings
        read_rad_s = np.interp(self.grid_s, times_s, speeds_rad_s)
        too_slow = 1.0 * (np.minimum(np.abs(self.true_rad_s), np.abs(read_rad_s)) < self._slowest_rad_s)
        spoiled = np.interp(times_s, self.grid_s, np.maximum(too_slow, _lagged(too_slow, fit.shape.lag_s)))
        if np.mean(kept := spoiled < MOST_SPOILED_SHARE) > LEAST_KEPT_SHARE:
            self.times_s, self._speeds_rad_s = times_s[kept], speeds_rad_s[kept]

    def _solve(self, terms: Sequence[str], shape: Shape) -> tuple[Fit, Floats]:
        names = ["start", *(["settling"] if shape.lag_s > 0 else []), *terms]
        explained = self._speeds_rad_s - sum(
            size * self._column(name, shape) for name, size in self.known.items()
        )
        columns = np.column_stack([self._column(name, shape) for name in names])
        matrix, target = self.noise.whiten(columns), self.noise.whiten(explained)
        sizes = np.linalg.norm(matrix, axis=0) + np.finfo(float).tiny
        inverse = np.linalg.pinv(matrix / sizes) / sizes[:, None]
        figures = inverse @ target
        errors = target - matrix @ figures
        sigmas = errors.std() * np.linalg.norm(inverse, axis=1)
        by_name = [dict(zip(names, values.tolist(), strict=True)) for values in (figures, sigmas)]
        return Fit(
            shape, by_name[0], by_name[1], explained - columns @ figures, float(errors @ errors)
        ), errors

    def _column(self, name: str, shape: Shape) -> Floats:
        if name == "start":
            return np.ones_like(self.times_s)
        if name == "settling":  # of whatever the lag held when the first reading was taken
            return np.exp((self.times_s[0] - self.times_s) / shape.lag_s)
        return np.interp(self.times_s, self.grid_s, _lagged(self._term(name, shape), shape.lag_s))

    def _term(self, name: str, shape: Shape) -> Floats:
        """What one unit of a figure adds to the speed, on the grid."""
        speed_rad_s = self.true_rad_s
        if name == "gain":
            return np.interp(self.grid_s - shape.delay_s, self.grid_s, self._impulse_nms)
        if name == "edges":
            # One pitch / |Ω| late. Nearer rest than the readings that are used, the error stops growing.
            floor_rad_s = np.maximum(self._slowest_rad_s, np.abs(speed_rad_s).max() / 50)
            late_s = self._pitch_rad / np.maximum(np.abs(speed_rad_s), floor_rad_s)
            earlier_rad_s = np.interp(self.grid_s - late_s, self.grid_s, self.modelled_rad_s)
            return (earlier_rad_s - self.modelled_rad_s) / self._pitch_rad
        drag = np.sign(speed_rad_s)
        if name == "stribeck":
            drag *= np.exp(-((speed_rad_s / shape.stribeck_rad_s) ** 2))
        else:
            drag *= np.abs(speed_rad_s) ** ("coulomb", "viscous", "windage").index(name)
        return -np.cumsum(drag) * GRID_S


def _lagged(values: Floats, lag_s: float) -> Floats:
    """A first-order lag, exact for values joined by straight lines."""
    if lag_s <= 0:
        return values
    kept = math.exp(-GRID_S / lag_s)
    mean_kept = (1 - kept) * lag_s / GRID_S
    return values[0] + lfilter([1 - mean_kept, mean_kept - kept], [1, -kept], values - values[0])
