"""Time and peak memory of `fsw diagnose` on long recordings: `python benchmarks/diagnose.py [ROWS...]`. Linux only."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

RATE_HZ, INERTIA_KG_M2, PEAK_NM, NOISE_RAD_S = 1000, 1e-3, 0.05, 0.05
CYCLE_ROWS = 20_000  # after which the wheel is back at its first speed
READ_ONLY = """
import sys, pathlib
from fsw.ground.diagnose.reading import ReadOptions, no_progress, open_sources, read_source
(source,) = open_sources([pathlib.Path(sys.argv[1])], [], ReadOptions())
read_source(source, ReadOptions(), no_progress)
"""


def write_recording(path, row_count):
    torque_nm = np.round(PEAK_NM * np.cos(2 * np.pi * np.arange(CYCLE_ROWS) / CYCLE_ROWS), 6)
    speed_rad_s = 200 + (np.cumsum(torque_nm) - torque_nm) / INERTIA_KG_M2 / RATE_HZ
    noise = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("time_s,torque_nm,speed_rad_s\n")
        for start in range(0, row_count, CYCLE_ROWS):
            time_s = np.arange(start, min(start + CYCLE_ROWS, row_count)) / RATE_HZ
            measured = speed_rad_s + noise.normal(0, NOISE_RAD_S, CYCLE_ROWS)
            rows = zip(time_s.tolist(), torque_nm.tolist(), measured.tolist(), strict=False)
            file.writelines(f"{t:.3f},{torque},{speed:.3f}\n" for t, torque, speed in rows)


def measure(what, *arguments):
    began_s = time.perf_counter()
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, f"{what} failed"
    wall_s, cpu_s = time.perf_counter() - began_s, usage.ru_utime + usage.ru_stime
    print(f"  {what:14}{wall_s:6.1f} s ({cpu_s:.1f} s of CPU){usage.ru_maxrss / 1024:6.0f} MiB", flush=True)


def main():
    for row_count in map(int, sys.argv[1:] or (1_000_000, 10_000_000)):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "wheel.csv"
            write_recording(path, row_count)
            print(f"{row_count:,} rows, {path.stat().st_size / 1e6:.0f} MB", flush=True)
            measure("reading alone", "-c", READ_ONLY, path)
            measure("fsw diagnose", "-m", "fsw", "diagnose", path, "-o", path.with_suffix(".html"))


if __name__ == "__main__":
    main()
