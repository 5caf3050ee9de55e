"""A duty drive's figures, by least squares on how the speed changes over short spans:

    J dΩ/dt = stall · share · (duty − Ω / no-load speed) − Coulomb · sign Ω − viscous · Ω

A duty inside the dead band counts as 0. The share is 1, or the braking share where the torque opposes the
speed. The first term is absent while the rotor coasts, which is what tells back-EMF from friction.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from drivers.runtime.record import Floats
from fsw.ground.bench.identify.pulses import Trace

GRID_S, SPAN_S = 0.002, 0.1
SLOW_SHARE = 0.1  # of the top speed reached: below it, stiction and sparse edges spoil a span
FEWEST_PITCHES = 3  # between here and rest, for a reading to follow the speed
LEAST_KEPT_SHARE = 0.3  # of the spans, however coarse the tachometer
DEAD_BANDS = 60  # that are tried, up to the largest duty of the sweep
EVIDENT_SHARE = 0.97  # of the misfit with no dead band, which one must get under
LONGEST_DELAY_S = 0.2
LEAST_BRAKING_SHARE = 0.1  # that a config can state


@dataclass(frozen=True)
class DutyDrive:
    """In the sign in which a positive duty raises the speed."""

    duty_per_rad_s: float  # one over the no-load speed
    delay_s: float = GRID_S
    dead_duty: float = 0.0
    stall_rad_s2: float = 0.0  # the stall torque over the rotor's inertia
    braking_share: float = 1.0

    def surplus(self, duties: Floats, speeds_rad_s: Floats) -> Floats:
        """The duty that the back-EMF leaves; 0 while coasting."""
        applied = np.where(np.abs(duties) < self.dead_duty, 0.0, duties)
        return np.nan_to_num(applied - self.duty_per_rad_s * speeds_rad_s)


class DutyFit:
    def __init__(self, trace: Trace, pitch_rad: float) -> None:
        """`pitch_rad` is between the pulses of the tachometer, or 0."""
        self._sent_s, self._duties = np.array(trace.commands)[:, 0], np.array(trace.duties)
        times_s, speeds_rad_s = np.array(trace.speeds).T
        peak_rad_s = np.abs(speeds_rad_s).max()
        # A timed reading is a pitch old.
        times_s = times_s - pitch_rad / np.maximum(np.abs(speeds_rad_s), SLOW_SHARE * peak_rad_s)
        self._readings = np.sort(times_s), trace.polarity * speeds_rad_s[np.argsort(times_s)]
        self._grid_s = np.arange(self._sent_s[0], self._sent_s[-1], GRID_S) + GRID_S / 2
        self._held = self._duties[np.searchsorted(self._sent_s, self._grid_s) - 1]
        self._span = round(SPAN_S / GRID_S)

        speeds = np.lib.stride_tricks.sliding_window_view(self._speeds_rad_s(self._grid_s), self._span + 1)
        slowest_rad_s, acceleration_rad_s2 = np.abs(speeds).min(axis=1), np.ptp(speeds, axis=1) / SPAN_S
        self._kept = slowest_rad_s > SLOW_SHARE * peak_rad_s
        followed = self._kept & (slowest_rad_s**2 > 2 * FEWEST_PITCHES * pitch_rad * acceleration_rad_s2)
        if followed.mean() > LEAST_KEPT_SHARE:
            self._kept = followed

    def solve(self, stated_duty_per_rad_s: float, most_dead_duty: float) -> DutyDrive:
        drive = self._search(DutyDrive(stated_duty_per_rad_s))
        trials = [replace(drive, dead_duty=dead) for dead in np.linspace(0, most_dead_duty, DEAD_BANDS)]
        misfits = [float(np.sum(self._regress(trial)[1] ** 2)) for trial in trials]
        if min(misfits) < EVIDENT_SHARE * misfits[0]:
            drive = self._search(trials[int(np.argmin(misfits))])
        driving, braking = self._regress(drive)[0][:2]
        share = min(1.0, max(LEAST_BRAKING_SHARE, braking / driving))
        return replace(drive, stall_rad_s2=float(driving), braking_share=float(share))

    def accelerations_rad_s2(self, drive: DutyDrive) -> Floats:
        """What the motor gave in each tick."""
        middles_s = self._sent_s + np.gradient(self._sent_s) / 2
        speeds_rad_s = self._speeds_rad_s(middles_s + drive.delay_s)
        surplus = drive.surplus(self._duties, speeds_rad_s)
        return drive.stall_rad_s2 * surplus * np.where(surplus * speeds_rad_s < 0, drive.braking_share, 1.0)

    def _speeds_rad_s(self, times_s: Floats) -> Floats:
        return np.interp(times_s, *self._readings)

    def _search(self, start: DutyDrive) -> DutyDrive:
        def drive_at(values: Floats) -> DutyDrive:
            return replace(start, duty_per_rad_s=float(values[0]), delay_s=float(values[1]))

        found = least_squares(
            lambda values: self._regress(drive_at(values))[1],
            (start.duty_per_rad_s, start.delay_s),
            bounds=((0, -LONGEST_DELAY_S), (math.inf, LONGEST_DELAY_S)),
            x_scale=(start.duty_per_rad_s, SPAN_S),
            diff_step=0.01,
        )
        return drive_at(found.x)

    def _regress(self, drive: DutyDrive) -> tuple[Floats, Floats]:
        """The figures that enter linearly (driving, braking, Coulomb, viscous), and what they leave."""
        speeds_rad_s, span = self._speeds_rad_s(self._grid_s + drive.delay_s), self._span
        surplus = drive.surplus(self._held, speeds_rad_s)
        brakes = surplus * speeds_rad_s < 0
        terms = np.column_stack([surplus * ~brakes, surplus * brakes, -np.sign(speeds_rad_s), -speeds_rad_s])
        integrals = GRID_S * (np.cumsum(terms, axis=0) - terms / 2)
        columns, gained = ((each[span:] - each[:-span])[self._kept] for each in (integrals, speeds_rad_s))
        figures = np.linalg.lstsq(columns, gained)[0]
        return figures, gained - columns @ figures
