"""How smoothly a slew brakes, and how still a slow loop holds at zero speed: `python benchmarks/steadiness.py`."""

from pathlib import Path

import numpy as np

from fsw.ground.reproduce.history import fly_recorded
from hil_configs import load_config

SCENARIOS = Path(__file__).parent.parent / "tests" / "data" / "acceptance"
SEEDS = range(21, 26)
BEARINGS = {
    "as shipped": {},
    "with twice the friction at rest, unstated": {"plant.breakaway_friction_nm": 6e-5},
}
HOLD_S = 500


def braking(name, seed):
    """The rms step of the worst wheel, from the fastest moment until pointing has settled; and that time."""
    config = load_config(SCENARIOS / f"{name}.toml", {"plant.seed": seed, "loop.duration_s": 35})
    run = fly_recorded(config)
    settle_s, fastest = (
        run.summary["pointing"]["settle_time_s"],
        np.linalg.norm(run["truth.rate_rad_s"], axis=1).argmax(),
    )
    steps_nm = np.diff(run["commands.torque_nm"][fastest : round(settle_s * config.loop.rate_hz)], axis=0)
    return np.sqrt(np.mean(steps_nm**2, axis=0)).max() / config.wheels.max_torque_nm, settle_s


def hunting_deg(rate_hz, changes, seed):
    """The rms error in the second half of a long hold. The CubeSat's wheel has died, and the others have stopped."""
    config = load_config(
        "cubesat", changes | {"loop.rate_hz": rate_hz, "loop.duration_s": HOLD_S, "plant.seed": seed}
    )
    error_deg = fly_recorded(config).error_deg
    return np.sqrt(np.mean(error_deg[len(error_deg) // 2 :] ** 2))


def main():
    for name in ("microsat", "dead_in_slew", "weak_then_friction"):
        step_share, settle_s = np.max([braking(name, seed) for seed in SEEDS], axis=0)
        print(f"{name:20} at worst, steps of {100 * step_share:.2f} % rms, and settled at {settle_s:.2f} s")
    for title, changes in BEARINGS.items():
        errors_deg = {hz: np.mean([hunting_deg(hz, changes, seed) for seed in SEEDS]) for hz in (1, 2, 5)}
        print(f"Bearings {title}: " + ", ".join(f"{deg:.2f}° at {hz} Hz" for hz, deg in errors_deg.items()))


if __name__ == "__main__":
    main()
