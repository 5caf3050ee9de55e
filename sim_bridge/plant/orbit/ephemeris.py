"""Where the spacecraft really is, and what surrounds it. UT1 is taken for UTC, and there is no polar motion."""

import math
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property, lru_cache

import erfa
import numpy as np
from numpy.typing import ArrayLike
from sgp4.api import SGP4_ERRORS

from drivers.runtime.record import Floats
from hil_configs.elements import J2000_DAY, J2000_UTC
from hil_configs.errors import ConfigError
from hil_configs.geomagnetic import gauss_coefficients_t
from hil_configs.schema.orbit import EARTH_MU_M3_S2, EARTH_RADIUS_M, Orbit, Site
from sim_bridge.plant.orbit.geomagnetism import field_itrs_t

DAY_S = 86400.0
TT_AHEAD_DAYS = 69.184 / DAY_S
EARTH_RATE_RAD_S = 7.292115e-5
WGS84 = 1
KEPLER_ITERATIONS = 40  # Newton's method from π converges for every ellipse, and has by then


def unit(rows: Floats) -> Floats:
    return rows / np.linalg.norm(rows, axis=-1, keepdims=True)


@dataclass(frozen=True)
class Surroundings:
    """A row for each time. What is costly is worked out when it is first asked for."""

    days: Floats  # of UTC, since J2000
    position_gcrs_m: Floats
    velocity_gcrs_m_s: Floats
    itrs_from_gcrs: Floats
    sun_gcrs_m: Floats  # from the Earth's centre

    @cached_property
    def position_itrs_m(self) -> Floats:
        return erfa.rxp(self.itrs_from_gcrs, self.position_gcrs_m)

    @cached_property
    def position_teme_m(self) -> Floats:
        return erfa.trxp(_itrs_from_teme(self.days), self.position_itrs_m)

    @cached_property
    def sun_unit_gcrs(self) -> Floats:
        return unit(self.sun_gcrs_m - self.position_gcrs_m)

    @cached_property
    def eclipse_margin_rad(self) -> Floats:
        """The Sun's centre above the limb of a spherical Earth."""
        limb_rad = np.arcsin(np.minimum(1.0, EARTH_RADIUS_M / np.linalg.norm(self.position_gcrs_m, axis=1)))
        return erfa.sepp(self.sun_unit_gcrs, -self.position_gcrs_m) - limb_rad

    @cached_property
    def field_gcrs_t(self) -> Floats:
        field_t, whole_days = np.empty_like(self.position_itrs_m), np.round(self.days)
        for day in np.unique(whole_days):  # it changes by under 0.4 nT in a day
            gauss_t, rows = gauss_coefficients_t(J2000_UTC + timedelta(days=day)), whole_days == day
            field_t[rows] = field_itrs_t(self.position_itrs_m[rows], gauss_t)
        return erfa.trxp(self.itrs_from_gcrs, field_t)

    @property
    def height_m(self) -> Floats:
        return erfa.gc2gd(WGS84, self.position_itrs_m)[2]

    @property
    def air_velocity_gcrs_m_s(self) -> Floats:
        """The air turns with the Earth. This is its velocity past the spacecraft."""
        spin_rad_s = EARTH_RATE_RAD_S * self.itrs_from_gcrs[:, 2]
        return erfa.pxp(spin_rad_s, self.position_gcrs_m) - self.velocity_gcrs_m_s

    def to_site_gcrs_m(self, site: Site) -> Floats:
        place_m = erfa.gd2gc(
            WGS84, math.radians(site.longitude_deg), math.radians(site.latitude_deg), site.height_m
        )
        return erfa.trxp(self.itrs_from_gcrs, place_m) - self.position_gcrs_m

    def elevation_rad(self, site: Site) -> Floats:
        up = erfa.s2c(math.radians(site.longitude_deg), math.radians(site.latitude_deg))
        return math.pi / 2 - erfa.sepp(erfa.trxp(self.itrs_from_gcrs, up), -self.to_site_gcrs_m(site))


class Ephemeris:
    """Times count from the start of the run, by a clock that is `clock_error_s` behind."""

    def __init__(self, orbit: Orbit, clock_error_s: float | None = None) -> None:
        self._orbit, self._clock_error_s = orbit, clock_error_s or 0.0
        self._start_days = (orbit.start_utc - J2000_UTC) / timedelta(days=1)
        self._satellite = None if orbit.is_two_body else orbit.sgp4()

    def at(self, times_s: ArrayLike) -> Surroundings:
        true_s = np.atleast_1d(np.asarray(times_s, float)) + self._clock_error_s
        days = self._start_days + true_s / DAY_S
        hours, which = np.unique(np.round(24 * days), return_inverse=True)
        pole, earth_m, earth_m_day = (
            np.array(part)[which] for part in zip(*map(_slow_terms, hours), strict=True)
        )
        itrs_from_gcrs = erfa.rz(erfa.era00(J2000_DAY, days), pole)
        sun_m = -earth_m - earth_m_day * (days - hours[which] / 24)[:, None]
        state = self._by_sgp4(days, itrs_from_gcrs) if self._satellite else self._by_kepler(true_s)
        return Surroundings(days, *state, itrs_from_gcrs, sun_m)

    def _by_sgp4(self, days: Floats, itrs_from_gcrs: Floats) -> tuple[Floats, Floats]:
        assert self._satellite
        errors, position_km, velocity_km_s = self._satellite.sgp4_array(np.full_like(days, J2000_DAY), days)
        if errors.any():
            first = np.flatnonzero(errors)[0]
            raise ConfigError(
                f"orbit: SGP4 fails on {J2000_UTC + timedelta(days=days[first]):%Y-%m-%d} "
                f"({SGP4_ERRORS[errors[first]]}); use elements whose epoch is nearer to orbit.epoch_utc"
            )
        gcrs_from_teme = erfa.rxr(erfa.tr(itrs_from_gcrs), _itrs_from_teme(days))
        return 1e3 * erfa.rxp(gcrs_from_teme, position_km), 1e3 * erfa.rxp(gcrs_from_teme, velocity_km_s)

    def _by_kepler(self, times_s: Floats) -> tuple[Floats, Floats]:
        orbit = self._orbit
        size_m, e = orbit.semi_major_axis_m, orbit.eccentricity
        motion_rad_s, squash = math.sqrt(EARTH_MU_M3_S2 / size_m**3), math.sqrt(1 - e * e)
        true_rad = math.radians(orbit.true_anomaly_deg)
        first_rad = math.atan2(squash * math.sin(true_rad), e + math.cos(true_rad))
        mean_rad = (first_rad - e * math.sin(first_rad) + motion_rad_s * times_s) % math.tau
        eccentric_rad = np.full_like(mean_rad, math.pi)
        for _ in range(KEPLER_ITERATIONS):
            step_rad = (eccentric_rad - e * np.sin(eccentric_rad) - mean_rad) / (
                1 - e * np.cos(eccentric_rad)
            )
            eccentric_rad -= step_rad
            if np.abs(step_rad).max() < 1e-12:
                break
        node = erfa.rx(math.radians(orbit.inclination_deg), erfa.rz(math.radians(orbit.raan_deg), np.eye(3)))
        perigee, ahead, _ = erfa.rz(math.radians(orbit.argument_of_perigee_deg), node)
        cos, sin = np.cos(eccentric_rad)[:, None], np.sin(eccentric_rad)[:, None]
        position_m = size_m * ((cos - e) * perigee + squash * sin * ahead)
        return position_m, size_m * motion_rad_s / (1 - e * cos) * (squash * cos * ahead - sin * perigee)


def _itrs_from_teme(days: Floats) -> Floats:
    return erfa.rz(erfa.gmst82(J2000_DAY, days), np.eye(3))


@lru_cache(maxsize=16)
def _slow_terms(hour: float) -> tuple[Floats, Floats, Floats]:
    """Precession and nutation, which move a spacecraft by 0.2 m in an hour; and the Earth about the Sun."""
    days = hour / 24 + TT_AHEAD_DAYS
    earth, _ = erfa.epv00(J2000_DAY, days)
    return erfa.c2i06a(J2000_DAY, days), erfa.DAU * earth["p"], erfa.DAU * earth["v"]
