"""How smoothly a slew brakes, and how still a slow loop holds at zero speed: `python benchmarks/steadiness.py`."""

from pathlib import Path

import numpy as np

from fsw.ground.reproduce.history import fly_recorded
from hil_configs import load_config

SCENARIOS = Path(__file__).parent.parent / "tests" / "data" / "acceptance"
SLEWS = {
    name: SCENARIOS / f"{name}.toml" for name in ("microsat", "dead_in_slew", "weak_then_friction", "table")
}
SLEWS |= {"six_wheels": "six_wheels", "cubesat": "cubesat"}
SEEDS = range(41, 46)
BEARINGS = {
    "as shipped": {},
    "with twice the friction at rest, unstated": {"plant.breakaway_friction_nm": 6e-5},
}
HOLD_S = 500


def braking(source, seed):
    """The worst working wheel's rms step from the fastest moment until pointing has settled, and that time.

    The first figure leaves out the first fifth, in which the torque reverses. The second has it all.
    """
    config = load_config(source, {"plant.seed": seed})
    run = fly_recorded(config)
    settle_s = run.summary["pointing"]["settle_time_s"]
    fastest = np.linalg.norm(run["truth.rate_rad_s"], axis=1).argmax()
    torques_nm = run["commands.torque_nm"][fastest : round(settle_s * config.loop.rate_hz)]
    dead = [fault.wheel - 1 for fault in config.plant.faults if fault.kind == "dead"]
    steps = np.delete(np.diff(torques_nm, axis=0), dead, axis=1) / config.wheels.max_torque_nm
    return *(np.sqrt(np.mean(steps[first:] ** 2, axis=0)).max() for first in (len(steps) // 5, 0)), settle_s


def hunting_deg(rate_hz, changes, seed):
    """The rms error in the second half of a long hold. The CubeSat's wheel has died, and the others have stopped."""
    config = load_config(
        "cubesat", changes | {"loop.rate_hz": rate_hz, "loop.duration_s": HOLD_S, "plant.seed": seed}
    )
    error_deg = fly_recorded(config).error_deg
    return np.sqrt(np.mean(error_deg[len(error_deg) // 2 :] ** 2))


def main():
    for name, source in SLEWS.items():
        steady, whole, settle_s = np.max([braking(source, seed) for seed in SEEDS], axis=0)
        print(
            f"{name:20} at worst, steps of {steady:.2%} rms, or {whole:.2%} in all; settled at {settle_s:.2f} s"
        )
    for title, changes in BEARINGS.items():
        errors_deg = {hz: np.mean([hunting_deg(hz, changes, seed) for seed in SEEDS]) for hz in (1, 2, 5)}
        print(f"Bearings {title}: " + ", ".join(f"{deg:.2f}° at {hz} Hz" for hz, deg in errors_deg.items()))


if __name__ == "__main__":
    main()
