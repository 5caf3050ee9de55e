"""How long the first flight compiles, beside an earlier commit, each with an empty cache of its own.

    python benchmarks/compiling.py [--against c1b8f52] [--cores N] [--rounds 1]

The time is that of `fsw run pyramid` for one tick, less that of the same command once the cache is full. CPU time
includes every process. It needs Linux and git; wall time needs a quiet machine too.
"""

import argparse
import compileall
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parent.parent
PACKAGES = ("fsw", "drivers", "sim_bridge", "hil_configs")
COMMAND = [sys.executable, "-m", "fsw", "run", "pyramid", "--set", "loop.duration_s=0.01"]


def flight_s(checkout: Path, cache: str) -> np.ndarray:
    """CPU and wall time."""
    began_s, variables = time.perf_counter(), {"PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": cache}
    process = subprocess.Popen(
        COMMAND, cwd=cache, env=os.environ | variables, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, f"the flight in {checkout} failed"
    return np.array([usage.ru_utime + usage.ru_stime, time.perf_counter() - began_s])


def compiling_s(checkout: Path) -> np.ndarray:
    for package in PACKAGES:
        compileall.compile_dir(checkout / package, quiet=1)
    with tempfile.TemporaryDirectory() as cache:
        return flight_s(checkout, cache) - flight_s(checkout, cache)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default="c1b8f52", metavar="COMMIT")
    parser.add_argument("--cores", type=int, default=len(os.sched_getaffinity(0)))
    parser.add_argument("--rounds", type=int, default=1)
    asked = parser.parse_args()
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: asked.cores])
    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.check_output(["git", "archive", asked.against, *PACKAGES], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        rounds = [(compiling_s(Path(earlier)), compiling_s(ROOT)) for _ in range(asked.rounds)]
    for title, (then_s, now_s) in zip(("CPU", "Wall"), np.median(rounds, axis=0).T, strict=True):
        print(f"{title} time: {now_s:.1f} s, {now_s / then_s:.2f} of {asked.against}'s {then_s:.1f} s")


if __name__ == "__main__":
    main()
