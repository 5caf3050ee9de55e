"""Does fault tolerance ever make pointing worse? `python benchmarks/no_harm.py` flies 1,000 runs twice to see.

Each run is flown with the default detector and with none. The runs are spread evenly over three, four and six wheels,
over loop rates from 1 to 100 Hz, and over holds and slews, with each wheel at up to 80 % of its top speed. A fifth have
no fault, and the rest one that leaves every axis controllable. The results stay in `--out`, where
`fsw campaign FOLDER --repeat RUN` flies any run again.
"""

import argparse
import tempfile
from itertools import product
from pathlib import Path

from fsw.ground.campaign import run_campaign
from fsw.ground.campaign.report import GRAVE, HARMLESS, harmed
from hil_configs import load_config
from hil_configs.schema.faults import COMMON_FAULTS

DISABLING = ("dead", "stuck", "seized")
THREE_WHEELS = {
    "wheels.layout": "orthogonal",
    "plant.initial_wheel_speed_rpm": 0,
    "campaign.fault_kinds": [kind for kind in COMMON_FAULTS if kind not in DISABLING],
    "campaign.fault_torque_share": [0.02, 0.4],
}
SPACECRAFT = {
    "cubesat3": ("cubesat", THREE_WHEELS),
    "microsat3": ("pyramid", THREE_WHEELS),
    "cubesat4": ("cubesat", {}),
    "microsat4": ("pyramid", {}),
    "large6": ("six_wheels", {"loop.duration_s": 400}),
}
RATES_HZ = (1, 2, 5, 20, 100)
TASKS = {"hold": {"commands": []}, "slew": {"campaign.fault_at_s": [1, 40]}}
COMMON = {
    "loop.duration_s": 200,
    "campaign.compare": True,
    "campaign.healthy_share": 0.2,
    "campaign.initial_wheel_speed_share": 0.8,
    "campaign.initial_rate_deg_s": 0,
}


def campaigns():
    """Each one's name and config."""
    for (craft, (shipped, changes)), rate_hz, task in product(SPACECRAFT.items(), RATES_HZ, TASKS):
        overrides = COMMON | changes | TASKS[task] | {"loop.rate_hz": rate_hz}
        yield f"{craft}-{rate_hz}hz-{task}", load_config(shipped, overrides)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20, help="for each of the 50 campaigns")
    parser.add_argument("--seed", type=int, default=1000, help="of the first campaign; the others count on")
    parser.add_argument("--only", default="", help="the campaigns whose name contains this")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, help="by default a new temporary folder")
    options = parser.parse_args()
    out, rows = options.out or Path(tempfile.mkdtemp(prefix="no-harm-")), []
    for seed, (name, config) in enumerate(campaigns(), options.seed):
        if options.only not in name:
            continue
        results = run_campaign(config, options.runs, seed=seed, folder=out / name, workers=options.workers)
        rows += results.rows
        for row in results.rows:
            if harmed(row, HARMLESS):
                peaks = row["peak_error_deg"] or 0, row["peak_error_without_detector_deg"] or 0
                print(
                    f"{name} run {row['run']}: {row['fault_kind'] or 'no fault'}, "
                    "{:.3g}° against {:.3g}°".format(*peaks)
                    + ", grave" * harmed(row, GRAVE),
                    flush=True,
                )
    for allowance in (HARMLESS, GRAVE):
        within = sum(not harmed(row, allowance) for row in rows)
        print("Within {:g} times + {:g}°: ".format(*allowance) + f"{within} of {len(rows)}")
    print(f"The results are in {out}")


if __name__ == "__main__":
    main()
