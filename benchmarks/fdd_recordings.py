"""The detector on other people's recordings of real wheels: `python benchmarks/fdd_recordings.py FOLDER`.

Every alarm in each set as it lies, and then how many of 24 spliced faults are found within 5 s.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from tests.recordings import SETS, splice_delays_s

SPLICED = {"panel": 1, "corner": 3, "aalborg": 1, "hsm150": 1, "frc": 1}  # and the number of wheels
FAULTS = {"bias of 10 %": {"bias_share": 0.1}, "effectiveness 0.5": {"effectiveness": 0.5}}


def print_alarms(name, root):
    for limit_stated in (True, False):
        result = SETS[name].diagnose(root, limit_stated)
        seen = ", ".join(
            f"{wheel['smallest_fault_share']:.0%} in {wheel['judged_share']:.0%} of the time"
            for wheel in result["wheels"]
        )
        print(f"{name}, limit {'stated' if limit_stated else 'not stated'}: sees {seen}", flush=True)
        for alarm in result["alarms"]:
            print(
                f"    {alarm['device']} {alarm['kind']} at {alarm['at_s']:.1f} s of {Path(alarm['file']).name}"
            )


def print_splices(name, root, phase):
    for fault, sizes in FAULTS.items():
        for wheel in range(SPLICED[name]):
            with tempfile.TemporaryDirectory() as folder:
                delays_s = splice_delays_s(SETS[name], root, Path(folder), wheel=wheel, phase=phase, **sizes)
            found_s = delays_s[np.isfinite(delays_s) & (delays_s >= 0)]
            median = f"{np.median(found_s):.2f} s" if len(found_s) else "none"
            print(
                f"{name} wheel {wheel + 1}, {fault}: {len(found_s)} of {len(delays_s)}, median {median}",
                flush=True,
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--sets", nargs="+", default=list(SETS), choices=list(SETS))
    parser.add_argument("--phase", type=float, default=0.5, help="from 0 to 1: other onsets")
    options = parser.parse_args()
    for name in options.sets:
        print_alarms(name, options.folder)
    for name in options.sets:
        if name in SPLICED:
            print_splices(name, options.folder, options.phase)


if __name__ == "__main__":
    main()
