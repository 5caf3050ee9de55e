"""The figures of docs/orbit.md: python -m benchmarks.orbit [detumble dump wheels directions faults week]"""

import argparse
import json
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from fsw.ground.orbit.aims import NADIR, aimed, as_wxyz, true_ephemeris
from fsw.ground.session import fly
from hil_configs import make_config
from tests.in_orbit import (
    IDEAL,
    NO_TRACKER,
    PAUSES,
    SEIZURE,
    SPACECRAFT,
    TUMBLING,
    Flight,
    fly_in_orbit,
    in_orbit,
    wearing_out,
)

BASELINES = json.loads((Path(__file__).parents[1] / "tests/data/orbit/magnetic_baselines.json").read_text())
DAY_S = 86_400
INCLINATIONS_DEG = (30, 52, 98)
WITH_ECLIPSES = {"orbit.raan_deg": 100}
# The ideal case keeps its friction, which is what holds the unpowered rotors still.
LOCKED = IDEAL | {"wheels.coulomb_friction_nm": 3e-5}


def detumble():
    print("node, B-dot, lower bound, ideal, noise and pauses (s)")
    for case in BASELINES["detumble"]["cases"]:
        keys = TUMBLING | {"orbit.raan_deg": case["raan_deg"], "loop.rate_hz": 5}
        flights = [fly_in_orbit(keys | sensors, duration_s=3600) for sensors in (LOCKED, PAUSES)]
        times_s = [flown.last_s(flown.rate_deg_s > 0.5) + 5 for flown in flights]
        print(
            case["raan_deg"],
            case["time_s"],
            case["lower_bound_s"],
            *times_s,
            sum(len(f.alarms) for f in flights),
            "alarms",
        )


def dump():
    for name, sensors in (
        ("ideal, 1 Hz", IDEAL | {"loop.rate_hz": 1}),
        ("noise and pauses, 10 Hz", PAUSES | {"loop.rate_hz": 10}),
    ):
        shares, errors_deg, alarms = [], [], 0
        for case in BASELINES["dump"]["cases"]:
            keys = {
                "orbit.raan_deg": case["raan_deg"],
                "plant.initial_wheel_speed_rpm": case["initial_wheel_speed_rpm"],
            }
            flown = fly_in_orbit(sensors | keys | {"commands": []}, duration_s=1.5 * case["lower_bound_s"])
            done_s = flown.times_s[flown.speeds_rpm.max(axis=1) < 1300].min(initial=np.inf)
            shares.append(done_s / case["lower_bound_s"])
            during = (flown.times_s > 0) & (flown.times_s <= done_s)
            errors_deg.append(np.degrees(flown.attitudes[during].magnitude()).max())
            alarms += len(flown.alarms)
        times = f"median {np.median(shares):.3f}, most {max(shares):.3f}"
        print(f"{name}: {times}, error {max(errors_deg):.3f}°, {alarms} alarms", flush=True)


def each_spacecraft():
    for spacecraft in SPACECRAFT:
        for inclination_deg in INCLINATIONS_DEG:
            yield (
                spacecraft,
                inclination_deg,
                WITH_ECLIPSES | {"orbit.inclination_deg": inclination_deg, "loop.rate_hz": 10},
            )


def wheels():
    print(
        "rms on two wheels and on one (°), peak on the way (°), back within 1° after a seizure (s), false alarms"
    )
    for spacecraft, inclination_deg, keys in each_spacecraft():
        worn = fly_in_orbit(keys | wearing_out(spacecraft, 1, 2), spacecraft, 11_000)
        one = fly_in_orbit(keys | wearing_out(spacecraft, 1, 3, 2), spacecraft, 13_500)
        seized = fly_in_orbit(keys | SEIZURE, spacecraft, 8000)
        peak_deg = max(flown.nadir_error_deg[flown.times_s > 400].max() for flown in (worn, one))
        false = sum(flown.summary["false_alarms"] for flown in (worn, one, seized))
        figures = f"{worn.nadir_rms_deg(5300):.3f} {one.nadir_rms_deg(7800):.3f} {peak_deg:.1f}"
        print(
            spacecraft,
            inclination_deg,
            figures,
            seized.last_s(seized.nadir_error_deg > 1) - 60,
            false,
            flush=True,
        )


def directions():
    print("rms in sunlight and throughout (°), with the field and the Sun; and with the field alone")
    for spacecraft, inclination_deg, keys in each_spacecraft():
        keys |= {"loop.rate_hz": 4, "plant.seed": inclination_deg}
        both = fly_in_orbit(keys | NO_TRACKER, spacecraft, 12_500)
        alone = fly_in_orbit(keys | NO_TRACKER | {"sun_sensor": None}, spacecraft, 12_500)
        figures = (
            both.nadir_rms_deg(1000, in_sunlight=True),
            both.nadir_rms_deg(1000),
            alone.nadir_rms_deg(1000),
        )
        print(
            spacecraft,
            inclination_deg,
            *np.round(figures, 2),
            len(both.alarms + alone.alarms),
            "alarms",
            flush=True,
        )


def faults():
    print("seconds to the right alarm: in a hold, a dump, a tumble, and on two wheels")
    two = [{"point": {"target": "nadir"}}, {"wheel_off": 1}, {"at_s": 300, "wheel_off": 2}]
    scenes = ({}, {"plant.initial_wheel_speed_rpm": 4000}, TUMBLING, {"commands": two})
    for fault in (
        {"kind": "torquer_reversed", "torquer": 2},
        {"kind": "torquer_stuck", "torquer": 3, "dipole_a_m2": 0.1},
        {"kind": "torquer_dead", "torquer": 1},
        {"kind": "magnetometer_frozen"},
        {"kind": "magnetometer_bias", "field_nt": [3000, 0, -4000]},
    ):
        found = []
        for scene, at_s in zip(scenes, (1000, 500, 300, 2000), strict=True):
            alarms = fly_in_orbit(scene | {"plant.faults": [fault | {"at_s": at_s}]}, "3U", 5000).summary[
                "alarms"
            ]
            found.append(
                [round(a["at_s"] - at_s) if a["kind"] == fault["kind"] else a["kind"] for a in alarms]
            )
        print(fault["kind"], *found, flush=True)


def hold(days, with_orbit):
    """In a process of its own, so that its memory is its own."""
    keys = {"wheels.habits": "flight wheel", "loop.rate_hz": 5, "plant.max_step_s": 0.2}
    config = in_orbit(WITH_ECLIPSES | keys, "3U", days * DAY_S)
    start_wxyz = as_wxyz(aimed(true_ephemeris(config).at(0), NADIR))[0].tolist()
    config = make_config(config, {"plant.initial_attitude_wxyz": start_wxyz})
    if not with_orbit:
        gone = ("orbit", "torquers", "magnetometer", "plant.residual_dipole_a_m2", "plant.drag")
        config = make_config(config, dict.fromkeys(gone) | {"commands": []})
    fly(make_config(config, {"loop.duration_s": 1}), in_process=True)
    began_s = time.process_time()
    flown = Flight(config, every_s=61 * days)
    tick_us = 1e6 * (time.process_time() - began_s) / config.loop.ticks
    peak_mib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    pointing = f"{flown.nadir_rms_deg(100):.4f}° rms" if with_orbit else "no orbit"
    speeds = f"{flown.summary['peak_wheel_speed_rpm']:.0f} rpm at most"
    print(
        f"{days:g} days: {pointing}, {speeds}, alarms {flown.alarms}, {tick_us:.1f} µs a tick, {peak_mib:.0f} MiB"
    )


def week():
    for days, with_orbit in ((1, False), (1, True), (7, True)):
        call = f"from benchmarks.orbit import hold; hold({days}, {with_orbit})"
        subprocess.run([sys.executable, "-c", call], cwd=Path(__file__).parents[1], check=True)


PARTS = {part.__name__: part for part in (detumble, dump, wheels, directions, faults, week)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    for name in parser.parse_args().parts or PARTS:
        PARTS[name]()
