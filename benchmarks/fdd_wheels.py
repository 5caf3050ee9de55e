"""The detector on realistic wheels, on a microsat, a CubeSat and a table: `python benchmarks/fdd_wheels.py PART`.

habits   four slews with each habit, stated and not, beside the same flight with no detector
healthy  runs of an hour, with a slew in every five minutes
faults   one random fault in each run
delays   a stuck, dead or weak wheel in a slew, and friction in a hold
creep    friction that grows by 10 % of the torque limit in half an hour

In all but the first, every wheel has every habit at a random size, and the flight code is told of none.
"""

import argparse
from collections import Counter

import numpy as np

from fsw.ground.campaign.dispersions import draw_run
from fsw.ground.campaign.run import FLY
from fsw.ground.runner import Runner
from fsw.ground.session import fly
from hil_configs import load_config
from hil_configs.loader import config_tables
from tests.habits import CRAFTS, DISPERSE, four_slews, habit_overrides

LARGE_SHARE = 0.1  # of the torque limit
NAMED_WITHIN_S = 20
SLEW = {"axis": "z", "angle_deg": 0}  # each run draws its own target
SLEWING_S = {"microsat": 12, "cubesat": 1.5, "table": 1.0}  # even a short slew is under way for this long
SUDDEN = {
    "stuck": {"campaign.fault_kinds": ["stuck"]},
    "dead": {"campaign.fault_kinds": ["dead"]},
    "0.6 effective": {"campaign.fault_kinds": ["effectiveness"], "campaign.fault_value": [0.6, 0.6]},
}
FRICTION = {"campaign.fault_kinds": ["friction"], "campaign.fault_torque_share": [LARGE_SHARE, LARGE_SHARE]}
DEFAULT_RUNS = {"healthy": 67, "faults": 1000, "delays": 100, "creep": 10}


def rows_of(craft, options, settings, fault=None):
    """Each run's campaign row, with its number and its fault. `fault` changes the one that was drawn."""
    dispersions = {"campaign.disperse": DISPERSE + ([] if options.ideal else ["habits"])}
    config = load_config(CRAFTS[craft][0], dispersions | settings | dict(options.set))
    drawn = [draw_run(config, options.seed, run) for run in range(1, options.runs + 1)]
    for overrides in drawn:
        overrides["plant.faults"] = [each | (fault or {}) for each in overrides["plant.faults"]]
    with Runner(options.workers) as runner:
        calls = ({"tables": config_tables(config), "overrides": overrides} for overrides in drawn)
        rows = dict(runner.each(FLY, calls))
    return [rows[n] | {"run": n + 1, "faults": drawn[n]["plant.faults"]} for n in sorted(rows)]


def list_runs(title, rows):
    for row in rows:
        alarms = [(alarm["device"], alarm["kind"], round(alarm["at_s"], 1)) for alarm in row["alarms"]]
        print(f"    {title}: run {row['run']}, {row['faults']}, {alarms}")


def habits(craft, options):
    flights = alarms = 0
    for name, both in habit_overrides(load_config(CRAFTS[craft][0])).items():
        for told, overrides in zip(("stated", "not stated"), both, strict=True):
            settings = four_slews(craft) | overrides | {"plant.seed": options.seed} | dict(options.set)
            ours, none = (
                fly(load_config(CRAFTS[craft][0], settings | more), in_process=True)
                for more in ({}, {"fdd.kind": "none"})
            )
            flights, alarms = flights + 1, alarms + len(ours["alarms"])
            figures = [
                f"{key} {ours['pointing'][key] or np.inf:.4g} against {none['pointing'][key] or np.inf:.4g}"
                for key in ("settle_time_s", "final_error_deg")
            ]
            print(f"    {name}, {told}: {len(ours['alarms'])} alarms, {', '.join(figures)}", flush=True)
    print(f"{craft}: {alarms} alarms in {flights} flights")


def healthy(craft, options):
    commands = [{"at_s": at_s, "point": SLEW} for at_s in range(0, 3600, 300)]
    rows = rows_of(
        craft, options, {"loop.duration_s": 3600, "commands": commands, "campaign.healthy_share": 1}
    )
    hours = sum(row["sim_time_s"] for row in rows) / 3600
    print(f"{craft}: {sum(row['false_alarms'] for row in rows)} false alarms in {hours:.0f} h")
    list_runs("false", [row for row in rows if row["alarms"]])


def faults(craft, options):
    table = {"loop.duration_s": 50, "campaign.fault_at_s": [0.5, 12]} if craft == "table" else {}
    rows = rows_of(craft, options, table | {"campaign.one_direction_share": 0 if options.ideal else 0.1})
    large = [row for row in rows if row.get("torque_change_share", 0) >= LARGE_SHARE]
    pinned = [row for row in large if row["right_device"]]
    named = [row for row in pinned if row["right_kind_after_s"] is not None]
    soon = sum(row["right_kind_after_s"] - row["significant_after_s"] <= NAMED_WITHIN_S for row in named)
    steps = [row["delay_s"] / row["noise_limit_s"] for row in pinned if "noise_limit_s" in row]
    print(
        f"{craft}: of {len(large)} large faults, {len(pinned)} on the right wheel, {len(named)} named "
        f"({soon} within {NAMED_WITHIN_S} s); median delay {np.median([row['delay_s'] for row in pinned]):.2f} s, "
        f"of steps {np.median(steps):.2f} times the noise limit; "
        f"{sum(row['false_alarms'] > 0 for row in rows)} of {len(rows)} runs have a false alarm; "
        f"outcomes {dict(Counter(row['outcome'] for row in rows))}"
    )
    list_runs("false", [row for row in rows if row["false_alarms"]])
    list_runs("missed", [row for row in large if "delay_s" not in row])
    list_runs("misnamed", [row for row in pinned if row not in named])


def print_delays(title, rows, within_s):
    """From when the fault first changed the torque by 5 % of the limit."""
    delays_s = np.array([row.get("delay_s", np.inf) - (row["significant_after_s"] or 0) for row in rows])
    print(
        f"{title}: {np.sum(delays_s <= within_s)} of {len(rows)} within {within_s} s, "
        f"median {np.median(delays_s):.2f} s, longest {delays_s.max():.1f} s",
        flush=True,
    )
    list_runs("late", [row for row, delay_s in zip(rows, delays_s, strict=True) if delay_s > within_s])


def delays(craft, options):
    """The slew comes after a quiet start. It uses the wheel if the fault changes the torque by 10 %."""
    commands, slew_s = [{"at_s": 10, "point": SLEW}], CRAFTS[craft][1]
    in_slew = {"campaign.fault_at_s": [10, 10 + SLEWING_S[craft]], "loop.duration_s": 10 + slew_s}
    for name, settings in SUDDEN.items():
        rows = rows_of(craft, options, {"commands": commands} | in_slew | settings)
        print_delays(
            f"{craft}, {name}", [row for row in rows if row["torque_change_share"] >= LARGE_SHARE], 3
        )
    any_time = {"campaign.fault_at_s": [5, 15 + slew_s], "loop.duration_s": 35 + slew_s}
    rows = rows_of(craft, options, {"commands": commands} | any_time | FRICTION)
    felt = [row for row in rows if row["torque_change_share"] >= 0.9 * LARGE_SHARE]  # not on a rotor at rest
    print_delays(f"{craft}, friction", felt, 15)


def creep(craft, options):
    commands = [{"at_s": at_s, "point": SLEW} for at_s in range(0, 2100, 300)]
    settings = {"commands": commands, "loop.duration_s": 2100, "campaign.fault_at_s": [100, 200]}
    rows = rows_of(craft, options, settings | FRICTION, {"ramp_s": 1800})
    found = [row for row in rows if row["right_device"]]
    median_s = np.median([row["delay_s"] for row in found])
    kinds = dict(Counter(row["diagnosed_kind"] for row in found))
    print(f"{craft}: {len(found)} of {len(rows)} found, after a median of {median_s:.0f} s; named {kinds}")
    list_runs("missed", [row for row in rows if row not in found])


def main():
    parts = {part.__name__: part for part in (habits, healthy, faults, delays, creep)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=list(parts))
    parser.add_argument("--crafts", nargs="+", default=list(CRAFTS), choices=list(CRAFTS))
    parser.add_argument("--runs", type=int, help="on each craft")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--ideal", action="store_true", help="wheels with no habits")
    parser.add_argument("--set", nargs=2, action="append", default=[], metavar=("KEY", "TEXT"))
    options = parser.parse_args()
    options.runs = options.runs or DEFAULT_RUNS.get(options.part)
    for craft in options.crafts:
        parts[options.part](craft, options)


if __name__ == "__main__":
    main()
