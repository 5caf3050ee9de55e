"""A wheel's figures, from a healthy recording of its command and its speed.

    inertia · d(speed)/dt = command, delayed − coulomb · sign(speed) − viscous · speed

Both sides are integrated, and passed through a few bands an octave and a half apart. Each band counts by how
well it fits, so neither the tachometer's noise nor the slow wander of friction rules the result.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType

import numpy as np
from scipy.ndimage import find_objects, label
from scipy.optimize import lsq_linear
from scipy.signal import lfilter

from drivers.runtime.record import Floats
from hil_configs.errors import InputError

Stretch = tuple[Floats, Floats, Floats]  # time in s, command, speed in rad/s

BANDS = (1, 3, 9, 27, 81, 243, 729)  # time constants, in samples
LONGEST_BAND_S = 1.0  # unless the samples are so slow that only the first two bands are left
LAGS_S = (0.015, 0.05)  # of first-order filters, which with a plain delay make up the speed's lag
GAP_PERIODS = 3.5
FEWEST_SAMPLES = 20
PASSES = 6
OUTLYING_SIGMAS = 2.0
LEAST_EXPLAINED = 0.1  # of the variance in the best band
BOTH_WAYS = 0.02  # of the readings, in the rarer direction
STALL_SPEED, STALL_COMMAND = 0.05, 0.25  # of the highest speed, and of the limit
STALL_ROWS, STALL_S = 3, 1.0
HEADROOM = 4.0  # the top speed is not known: it is taken to be this many times the highest that was seen
EQUAL = 1e-6  # of the highest speed: readings this close are one reading


@dataclass(frozen=True)
class Figures:
    """Torques are in the command's own unit."""

    sign: int  # multiplies the speed
    inertia: float
    command_limit: float
    top_speed_rad_s: float
    coulomb_friction: float
    viscous_friction: float
    delay_s: float  # negative where a slow log holds samples of a command that moved on between them
    speed_noise_rad_s: float
    speed_resolution_rad_s: float
    period_s: float
    explained_share: float = 1.0  # of the speed's changes; where it is low, the inertia comes out too large


def fit_figures(
    stretches: Sequence[Stretch], command_limit: float, known: Mapping[str, float] = MappingProxyType({})
) -> Figures:
    """`known` overrides any of the figures."""
    stretches = [_without_stalls(stretch, command_limit) for stretch in stretches]
    read = [(time_s[np.isfinite(speed)], speed[np.isfinite(speed)]) for time_s, _, speed in stretches]
    if max((len(time_s) for time_s, _ in read), default=0) < FEWEST_SAMPLES:
        raise InputError(
            f"the healthy part has fewer than {FEWEST_SAMPLES} speed readings; give a longer one"
        )
    period_s = float(np.median(np.concatenate([np.diff(time_s) for time_s, _ in read])))
    speeds = np.concatenate([speed for _, speed in read])
    highest_rad_s = float(np.quantile(np.abs(speeds), 0.999))
    resolution_rad_s = _resolution(speeds, highest_rad_s)
    noise_rad_s = _noise(speeds, highest_rad_s)

    blur_rad_s = 2 * noise_rad_s + resolution_rad_s / 2 + 1e-9 * highest_rad_s
    reverses = bool(min(np.mean(speeds > blur_rad_s), np.mean(speeds < -blur_rad_s)) > BOTH_WAYS)
    pieces = [
        piece for stretch in stretches for piece in _evenly(stretch, period_s, blur_rad_s or 1.0, reverses)
    ]
    (gain, coulomb, viscous, _, *lags), explained = _regress(pieces, period_s)
    late = sum(lags)
    if not explained > LEAST_EXPLAINED:
        raise InputError(
            "the speed does not answer the command in the healthy part; check the columns, "
            "or give a healthy part in which the command changes and the wheel turns"
        )
    figures = Figures(
        sign=1 if gain > 0 else -1,
        inertia=1 / abs(gain),
        command_limit=command_limit,
        top_speed_rad_s=HEADROOM * highest_rad_s,
        coulomb_friction=coulomb / abs(gain),
        viscous_friction=viscous / abs(gain),
        delay_s=max(-period_s / 2, late / gain),
        speed_noise_rad_s=noise_rad_s,
        speed_resolution_rad_s=resolution_rad_s,
        period_s=period_s,
        explained_share=explained,
    )
    return replace(figures, **known)  # type: ignore[arg-type]


def _without_stalls(stretch: Stretch, command_limit: float) -> Stretch:
    """A wheel that hangs at zero speed under a large command shows nothing of its inertia."""
    time_s, command, speed = stretch
    slow = ~(np.abs(speed) > STALL_SPEED * np.nanmax(np.abs(speed), initial=0))
    speed = speed.copy()
    for side in (1, -1):
        for (rows,) in find_objects(label(slow & (side * command > STALL_COMMAND * command_limit))[0]):
            if rows.stop - rows.start >= STALL_ROWS and time_s[rows.stop - 1] - time_s[rows.start] > STALL_S:
                speed[rows] = np.nan
    return time_s, command, speed


def _resolution(speeds: Floats, highest_rad_s: float) -> float:
    """The finest step, if most steps are whole multiples of it."""
    steps = np.abs(np.diff(speeds))
    steps = steps[steps > EQUAL * highest_rad_s]
    if not len(steps):
        return 0.0
    finest = float(np.quantile(steps, 0.02))
    multiples = steps[steps < 20 * finest] / finest
    return finest if np.mean(np.abs(multiples - np.round(multiples)) < 0.1) > 0.9 else 0.0


def _noise(speeds: Floats, highest_rad_s: float) -> float:
    """The scatter where the wheel is quietest: the detector learns the rest."""
    bends = np.abs(np.diff(speeds, 2))
    bends = bends[bends > EQUAL * highest_rad_s]
    quartile_sigmas = 0.3186 * np.sqrt(6)  # of the size of a second difference of white noise
    return float(np.quantile(bends, 0.25) / quartile_sigmas) if len(bends) else 0.0


def _evenly(stretch: Stretch, period_s: float, blur_rad_s: float, reverses: bool) -> Iterator[Floats]:
    """Each part between gaps, evenly sampled. The columns are the speed, and then the model's terms."""
    time_s, command, speed = stretch
    impulse = np.concatenate([[0], np.cumsum(command[:-1] * np.diff(time_s))])
    # A wheel that reads exactly zero is switched off or stuck, and shows nothing of its inertia.
    turning = np.isfinite(speed) & (speed != 0)
    read_s, speed = time_s[turning], speed[turning]
    for part in np.split(
        np.arange(len(read_s)), np.flatnonzero(np.diff(read_s) > GAP_PERIODS * period_s) + 1
    ):
        if len(part) < 4:
            continue
        grid_s = np.arange(read_s[part[0]], read_s[part[-1]], period_s)
        even, pushed = np.interp(grid_s, read_s, speed), np.interp(grid_s, time_s, impulse)
        dry, wet = (np.cumsum(drag) - drag / 2 for drag in (np.clip(even / blur_rad_s, -1, 1), even))
        late = np.gradient(pushed, period_s) if len(grid_s) > 1 else pushed
        lopsided = grid_s * reverses  # with one direction only, an offset is just more friction
        lagging = [-_smoothed(late, lag_s / period_s) for lag_s in LAGS_S if lag_s > period_s]
        yield np.column_stack([even, pushed, -dry * period_s, -wet * period_s, lopsided, -late, *lagging])


def _smoothed(columns: Floats, samples: float) -> Floats:
    weight = 1 / (1 + samples)
    return lfilter([weight], [1, weight - 1], columns - columns[0], axis=0)


def _regress(pieces: list[Floats], period_s: float) -> tuple[list[float], float]:
    """Per inertia: gain, the two frictions, an offset and the lags. Then the share of the best band that fits."""
    if not pieces:
        return [0.0] * 5, 0.0
    lengths = [band for band in BANDS if band * period_s <= LONGEST_BAND_S or band in BANDS[:2]]
    bands = [np.vstack([_smoothed(piece, n) - _smoothed(piece, 3 * n) for piece in pieces]) for n in lengths]
    sizes = np.sqrt(np.mean(np.vstack(bands) ** 2, axis=0))
    if not (sizes[0] > 0 and sizes[1] > 0):
        return [0.0] * 5, 0.0
    sizes[sizes == 0] = 1
    bands = [band / sizes for band in bands]
    least = np.full(len(sizes) - 1, -np.inf)
    least[1:3] = 0
    errors, shares = [band[:, 0] for band in bands], np.array(lengths) / lengths[-1]
    for _ in range(PASSES):
        rows = []
        for band, error, share, samples in zip(bands, errors, shares, lengths, strict=True):
            sigma = 1.25 * np.mean(np.abs(error)) + 1e-12
            variance = sigma**2 + (error / OUTLYING_SIGMAS) ** 2
            # Neighbouring samples of a long band are alike. A band that is mostly noise would bias the fit.
            rows.append(band * (max(share, 0.01) ** 2 / np.sqrt(np.sqrt(samples) * variance))[:, None])
        reduced = np.asarray(np.linalg.qr(np.roll(np.vstack(rows), -1, axis=1), mode="r"))
        found = lsq_linear(reduced[:, :-1], reduced[:, -1], bounds=(least, np.inf), method="bvls").x
        errors = [band[:, 0] - band[:, 1:] @ found for band in bands]
        shares = np.array(
            [1 - np.mean(e**2) / np.mean(b[:, 0] ** 2) for e, b in zip(errors, bands, strict=True)]
        )
    return (found * sizes[0] / sizes[1:]).tolist(), float(shares.max())
