"""`describe_orbit`, for people."""

from collections.abc import Iterator
from typing import Any

MOST_ROWS = 20


def orbit_text(found: dict[str, Any]) -> str:
    parts = (_orbit, _eclipses, _passes, _momentum, _samples)
    return "\n".join(f"{title:10}{text}" for part in parts for title, text in part(found))


Rows = Iterator[tuple[str, str]]


def _orbit(found: dict[str, Any]) -> Rows:
    (low_km, high_km), (weak_nt, strong_nt) = found["height_km"], found["field_nt"]
    shape = f"{low_km:.0f} to {high_km:.0f} km high, inclined {found['inclination_deg']:.1f}°"
    yield "Orbit", f"{shape}, {found['period_s'] / 60:.1f} min round, from {found['epoch_utc']}"
    yield "Field", f"{weak_nt:,.0f} to {strong_nt:,.0f} nT"
    yield from (("Warning", text) for text in found["warnings"])


def _spell(spell: dict[str, float]) -> str:
    return f"{spell['start_s']:9.0f} to {spell['end_s']:7.0f} s  {(spell['end_s'] - spell['start_s']) / 60:5.1f} min"


def _listed(rows: list[str]) -> Rows:
    yield from (("", row) for row in rows[:MOST_ROWS])
    if len(rows) > MOST_ROWS:
        yield "", f"and {len(rows) - MOST_ROWS} more, which --json lists"


def _eclipses(found: dict[str, Any]) -> Rows:
    eclipses, span_s = found["eclipses"], found["span_s"]
    share = sum(spell["end_s"] - spell["start_s"] for spell in eclipses) / span_s
    yield "Eclipses", f"{len(eclipses)} in {span_s / 3600:.3g} h, {share:.0%} of the time"
    yield from _listed([_spell(spell) for spell in eclipses])


def _passes(found: dict[str, Any]) -> Rows:
    if site := found["site"]:
        north_deg, east_deg = site["latitude_deg"], site["longitude_deg"]
        where = f"{abs(north_deg):g}° {'NS'[north_deg < 0]}, {abs(east_deg):g}° {'EW'[east_deg < 0]}"
        yield "Passes", f"{len(found['passes'])} over {where}, above {site['min_elevation_deg']:g}°"
        yield from _listed(
            [f"{_spell(each)}  up to {each['elevation_deg']:.0f}°" for each in found["passes"]]
        )


def _momentum(found: dict[str, Any]) -> Rows:
    for budget in found["momentum"]:
        yield (
            "Momentum",
            f"holding {budget['attitude']}, an orbit brings up to {budget['brought_nms']:.2g} N m s",
        )
        for cause, torque_nm in budget["peak_torque_nm"].items():
            yield "", f"{cause.replace('_', ' ')}: up to {torque_nm:.2g} N m"
        if budget["load_share"] is None:
            yield "", "there are no torquers to remove it"
        else:
            removable = f"the torquers can remove at least {budget['removable_nms']:.2g} N m s"
            yield "", f"{removable}; the orbit takes {budget['load_share']:.0%} of their effort"


def _samples(found: dict[str, Any]) -> Rows:
    for sample in found["samples"]:
        yield "Sample", f"{sample['t_s']:g} s, {sample['utc']}"
        for name, value in sample.items():
            if name not in ("t_s", "utc"):
                numbers = value if isinstance(value, list) else [value]
                yield (
                    "",
                    f"{name:23}"
                    + " ".join(
                        f"{str(x).lower() if isinstance(x, bool) else f'{x:.7g}':>14}" for x in numbers
                    ),
                )
