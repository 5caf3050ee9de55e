"""What `fsw orbit` says: the orbit at given times, its eclipses and passes, and the momentum that it brings."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from drivers.runtime.record import Floats
from fsw.ground.orbit.aims import NADIR, aimed, as_wxyz, true_ephemeris
from fsw.ground.orbit.budget import Survey, held_attitudes
from hil_configs.elements import epoch_of
from hil_configs.errors import InputError
from hil_configs.in_orbit import STALE_ELEMENTS, check_date, orbit_warnings
from hil_configs.schema.config import Config
from hil_configs.schema.loop import MAX_DURATION_S
from hil_configs.schema.orbit import Orbit, Site
from sim_bridge.plant.orbit.ephemeris import Ephemeris, unit

ORBIT_VERSION = 1
SEARCH_STEP_S = 10.0  # a shorter eclipse or pass may be missed
LONGEST_SPAN_S = 31 * 86_400.0


def describe_orbit(config: Config, times_s: Sequence[float] = (), span_s: float = 86_400.0) -> dict[str, Any]:
    """What `fsw orbit --json` prints."""
    orbit = config.orbit
    if orbit is None:
        raise InputError(f"{config.name}: has no [orbit]; add one, with altitude_km or a tle")
    if not 0 < span_s <= LONGEST_SPAN_S:
        raise InputError(f"--span-s {span_s:g}: give more than 0, and at most {LONGEST_SPAN_S:.0f} (31 days)")
    for time_s in times_s:
        if not abs(time_s) <= MAX_DURATION_S:
            raise InputError(f"--at-s {time_s:g}: give a time within {MAX_DURATION_S:g} s of the start")
    latest_s = max([config.loop.duration_s, *times_s])
    try:
        check_date(orbit, latest_s)
    except ValueError as error:
        raise InputError(f"{config.name}: {error}") from None

    ephemeris, site, survey = true_ephemeris(config), site_of(config), Survey(config)
    search_s = np.linspace(0, span_s, math.ceil(span_s / SEARCH_STEP_S) + 1)
    around, height_km = ephemeris.at(search_s), survey.around.height_m / 1e3
    normal = unit(np.cross(around.position_gcrs_m[0], around.velocity_gcrs_m_s[0]))
    return {
        "version": ORBIT_VERSION,
        "epoch_utc": _utc(orbit, 0.0),
        "period_s": orbit.period_s,
        "inclination_deg": math.degrees(math.acos(normal[2])),
        "height_km": [float(height_km.min()), float(height_km.max())],
        "field_nt": [
            1e9 * float(pick(np.linalg.norm(survey.around.field_gcrs_t, axis=1))) for pick in (min, max)
        ],
        "warnings": list(ground_warnings(orbit, latest_s).values()),
        "span_s": span_s,
        "eclipses": _spells(search_s, -around.eclipse_margin_rad),
        "site": site and site.model_dump(),
        "passes": _passes(ephemeris, site, search_s, around.elevation_rad(site)) if site else [],
        "momentum": [asdict(survey.budget(name, point)) for name, point in held_attitudes(config).items()],
        "samples": _samples(orbit, ephemeris, site, list(times_s) or [0.0]),
    }


def ground_warnings(orbit: Orbit, duration_s: float) -> dict[str, str]:
    """Those of the flight code, and one that needs today's date."""
    warnings = orbit_warnings(orbit, duration_s)
    if not orbit.is_two_body and orbit.epoch_utc is None:
        epoch = epoch_of(orbit.sgp4())
        if (age := datetime.now(UTC) - epoch) > STALE_ELEMENTS:
            text = (
                f"the elements are {age.days} days old, and the run starts at their epoch, {epoch:%Y-%m-%d}"
            )
            warnings.setdefault("old_elements", f"{text}; for the passes of today, fetch new ones")
    return warnings


def site_of(config: Config) -> Site | None:
    """`orbit.site`, or else the first that a command points at."""
    targets = [command.point.target for command in config.commands if command.point]
    sites = [config.orbit and config.orbit.site, *targets]
    return next((site for site in sites if isinstance(site, Site)), None)


def _utc(orbit: Orbit, time_s: float) -> str:
    moment = orbit.start_utc + timedelta(seconds=time_s, microseconds=500)
    return moment.isoformat(timespec="milliseconds").removesuffix("+00:00").removesuffix(".000") + "Z"


def _samples(
    orbit: Orbit, ephemeris: Ephemeris, site: Site | None, times_s: list[float]
) -> list[dict[str, Any]]:
    around = ephemeris.at(times_s)
    names = ("position_teme_m", "position_gcrs_m", "velocity_gcrs_m_s", "position_itrs_m", "sun_unit_gcrs")
    columns = {name: getattr(around, name) for name in names} | {
        "eclipse": around.eclipse_margin_rad < 0,
        "eclipse_margin_deg": np.degrees(around.eclipse_margin_rad),
        "magnetic_field_gcrs_t": around.field_gcrs_t,
        "nadir_wxyz": as_wxyz(aimed(around, NADIR)),
    }
    if site:
        to_site_m = around.to_site_gcrs_m(site)
        columns["site_unit_gcrs"] = unit(to_site_m)
        columns["site_range_m"] = np.linalg.norm(to_site_m, axis=1)
        columns["site_elevation_deg"] = np.degrees(around.elevation_rad(site))
    return [
        {"t_s": time_s, "utc": _utc(orbit, time_s)}
        | {name: values[k].tolist() for name, values in columns.items()}
        for k, time_s in enumerate(times_s)
    ]


def _spells(times_s: Floats, margin: Floats) -> list[dict[str, float]]:
    """The stretches in which the margin is above zero."""
    above = margin > 0
    k = np.flatnonzero(above[1:] != above[:-1])
    crossings_s = times_s[k] + (times_s[k + 1] - times_s[k]) * margin[k] / (margin[k] - margin[k + 1])
    edges_s = [*times_s[:1][above[:1]], *crossings_s, *times_s[-1:][above[-1:]]]
    return [
        {"start_s": float(a), "end_s": float(b)} for a, b in zip(edges_s[::2], edges_s[1::2], strict=True)
    ]


def _passes(
    ephemeris: Ephemeris, site: Site, times_s: Floats, elevation_rad: Floats
) -> list[dict[str, float]]:
    passes = _spells(times_s, elevation_rad - math.radians(site.min_elevation_deg))
    for spell in passes:
        within = (spell["start_s"] <= times_s) & (times_s <= spell["end_s"])
        near_s = times_s[within][elevation_rad[within].argmax()] + np.linspace(
            -SEARCH_STEP_S, SEARCH_STEP_S, 81
        )
        near_s = np.clip(near_s, spell["start_s"], spell["end_s"])
        near_rad = ephemeris.at(near_s).elevation_rad(site)
        spell |= {
            "highest_s": float(near_s[near_rad.argmax()]),
            "elevation_deg": math.degrees(near_rad.max()),
        }
    return passes
