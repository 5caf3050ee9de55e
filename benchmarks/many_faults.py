"""Two and three faults in a run, some of them intermittent: `python benchmarks/many_faults.py`.

It counts the runs that still turn at the end though some attitude would let them rest, and those that miss their target
with no concern to say why. The runs are long enough for a failed wheel to run down.
"""

import argparse
import tempfile
from pathlib import Path

from fsw.ground.campaign import run_campaign
from fsw.ground.campaign.report import TUMBLING_DEG_S
from hil_configs import load_config

MISSED_DEG = 0.1
COMMON = {"campaign.fault_count": [2, 3], "campaign.intermittent_share": 0.3, "campaign.fault_at_s": [1, 100]}
HARD = {"campaign.fault_kinds": ["dead", "stuck", "seized", "silent", "friction", "effectiveness"]}
LOAD = "campaign.initial_wheel_speed_share"
CAMPAIGNS = {
    "cubesat": ("cubesat", {"loop.duration_s": 900}),
    "cubesat-hard": ("cubesat", HARD | {"loop.duration_s": 900, LOAD: 0.5}),
    "cubesat-2hz-hard": ("cubesat", HARD | {"loop.duration_s": 900, "loop.rate_hz": 2}),
    "microsat-5hz-hard": ("pyramid", HARD | {"loop.duration_s": 4000, "loop.rate_hz": 5, LOAD: 0.3}),
    "large-2hz-hard": ("six_wheels", HARD | {"loop.duration_s": 5000, "loop.rate_hz": 2, LOAD: 0.8}),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=60, help="for each campaign")
    parser.add_argument("--seed", type=int, default=3000, help="of the first campaign; the others count on")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, help="by default a new temporary folder")
    options = parser.parse_args()
    out = options.out or Path(tempfile.mkdtemp(prefix="many-faults-"))
    for seed, (name, (shipped, changes)) in enumerate(CAMPAIGNS.items(), options.seed):
        config = load_config(shipped, COMMON | changes)
        rows = run_campaign(config, options.runs, seed=seed, folder=out / name, workers=options.workers).rows
        flown = [row for row in rows if row["outcome"] != "crashed"]
        missed = [row for row in flown if row["final_error_deg"] > MISSED_DEG]
        tumbling = [
            row["run"] for row in flown if row["can_rest"] and row["final_rate_deg_s"] > TUMBLING_DEG_S
        ]
        silent = [row["run"] for row in missed if not row["concerns"]]
        print(
            f"{name:18} {len(flown)} of {len(rows)} flown; "
            f"{len(missed)} off target, with no concern: {silent or 'none'}; "
            f"{sum(row['can_rest'] for row in flown)} can rest, and tumble: {tumbling or 'none'}",
            flush=True,
        )
    print(f"The results are in {out}")


if __name__ == "__main__":
    main()
