"""Where the flight code believes itself to be, by its own clock. UT1 is taken for UTC."""

import math
from datetime import timedelta
from functools import lru_cache

import erfa
import numpy as np
from scipy.spatial.transform import Rotation

from drivers.runtime.record import Floats
from fsw.orbit.field import earth_fixed_field_t, left_out_t
from hil_configs.elements import J2000_DAY, J2000_UTC
from hil_configs.errors import ConfigError
from hil_configs.geomagnetic import gauss_coefficients_t
from hil_configs.schema.orbit import EARTH_MU_M3_S2, Orbit

# Where each vector starts in a row. All are in GCRS; the last two are the Earth's own axes.
POSITION, VELOCITY, FIELD, SUN, GREENWICH, POLE = range(0, 18, 3)
COLUMNS = 18

TT_LESS_UTC_S = 69.184
KEPLER_TOLERANCE_RAD = 1e-12
MOST_KEPLER_STEPS = 60


class Almanac:
    def __init__(self, orbit: Orbit) -> None:
        self._orbit, self._start = orbit, orbit.start_utc
        self._satellite = None if orbit.is_two_body else orbit.sgp4()
        angles_deg = orbit.raan_deg, orbit.inclination_deg, orbit.argument_of_perigee_deg
        self._from_perifocal = Rotation.from_euler("ZXZ", angles_deg, degrees=True).as_matrix()
        self.left_out_t = left_out_t(
            orbit.semi_major_axis_m, gauss_coefficients_t(self._start), orbit.field_degree
        )

    def rows(self, times_s: Floats) -> Floats:
        """For times within a few minutes of each other, over which the Earth's axis and field stand still."""
        days = (self._start - J2000_UTC) / timedelta(days=1) + times_s / erfa.DAYSEC
        hour = round(24 * days.mean())
        to_date, equinox_rad, earth_m, earth_m_day = _of_the_hour(hour)
        greenwich_rad = erfa.era00(J2000_DAY, days) + equinox_rad
        to_earth = erfa.rz(greenwich_rad, to_date)
        if self._satellite:
            errors, *state_km = self._satellite.sgp4_array(np.full_like(days, J2000_DAY), days)
            if errors.any():
                raise ConfigError("orbit: SGP4 fails this far from the elements' epoch; use nearer ones")
            to_teme = erfa.rz(greenwich_rad - erfa.gmst82(J2000_DAY, days), to_date)
            position_m, velocity_m_s = (1e3 * erfa.trxp(to_teme, part) for part in state_km)
        else:
            position_m, velocity_m_s = self._two_body(times_s)

        gauss_t = gauss_coefficients_t(J2000_UTC + timedelta(hours=hour))
        field_t = earth_fixed_field_t(erfa.rxp(to_earth, position_m), gauss_t, self._orbit.field_degree)
        _, sun = erfa.pn(-earth_m - np.outer(days - hour / 24, earth_m_day) - position_m)
        return np.hstack(
            [position_m, velocity_m_s, erfa.trxp(to_earth, field_t), sun, to_earth[:, 0], to_earth[:, 2]]
        )

    def _two_body(self, times_s: Floats) -> tuple[Floats, Floats]:
        e, half_rad = self._orbit.eccentricity, math.radians(self._orbit.true_anomaly_deg) / 2
        stretch = math.sqrt((1 + e) / (1 - e))
        start_rad = 2 * math.atan2(math.sin(half_rad), stretch * math.cos(half_rad))
        mean_rad = start_rad - e * math.sin(start_rad) + math.tau * times_s / self._orbit.period_s
        mean_rad %= math.tau
        eccentric_rad = mean_rad + 0.85 * e * np.sign(np.sin(mean_rad))  # Danby's first guess
        for _ in range(MOST_KEPLER_STEPS):
            missing_rad = mean_rad - eccentric_rad + e * np.sin(eccentric_rad)
            if np.abs(missing_rad).max() < KEPLER_TOLERANCE_RAD:
                break
            eccentric_rad += missing_rad / (1 - e * np.cos(eccentric_rad))
        true_rad = 2 * np.arctan2(stretch * np.sin(eccentric_rad / 2), np.cos(eccentric_rad / 2))
        cos, sin, latus_m = np.cos(true_rad), np.sin(true_rad), self._orbit.semi_major_axis_m * (1 - e * e)
        position_m = (latus_m / (1 + e * cos) * [cos, sin]).T
        velocity_m_s = math.sqrt(EARTH_MU_M3_S2 / latus_m) * np.array([-sin, e + cos]).T
        plane = self._from_perifocal[:, :2].T
        return position_m @ plane, velocity_m_s @ plane


@lru_cache(maxsize=4)
def _of_the_hour(hour: int) -> tuple[Floats, float, Floats, Floats]:
    """GCRS to the true equator and equinox; sidereal time less the Earth's rotation angle; the Earth's orbit."""
    days = hour / 24 + TT_LESS_UTC_S / erfa.DAYSEC
    earth, _ = erfa.epv00(J2000_DAY, days)
    return (
        erfa.pnm06a(J2000_DAY, days),
        -erfa.eo06a(J2000_DAY, days),
        erfa.DAU * earth["p"],
        erfa.DAU * earth["v"],
    )
