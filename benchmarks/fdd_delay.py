"""Detection delay against the size of a torque step, beside the noise limit: `python benchmarks/fdd_delay.py`.

Each run is a bias on a random wheel of the demonstration spacecraft, in a hold or in mid-slew.
With `--plot FILE` it draws the figure of docs/diagnosis.md, which needs matplotlib.
"""

import argparse

import numpy as np

from fsw.ground.campaign.row import noise_limit_s
from fsw.ground.session import fly
from fsw.model import make_model
from hil_configs import load_config

STEPS_NM = [0.005, 0.007, 0.01, 0.014, 0.02, 0.03, 0.05, 0.07, 0.1, 0.2]
UNSEEN_S = 1e9  # finite, so that quantiles stay defined
SITUATIONS = {"in a hold": {"commands": []}, "in a slew": {}}


def delay_s(step_nm, situation, seed):
    random = np.random.default_rng(seed)
    at_s, sign = random.uniform(3, 5), random.choice([-1, 1])
    fault = {"kind": "bias", "wheel": int(random.integers(1, 5)), "at_s": at_s, "torque_nm": sign * step_nm}
    overrides = {"loop.duration_s": 9 if step_nm < 0.01 else 6, "plant.seed": seed, "plant.faults": [fault]}
    alarms = fly(load_config("pyramid", overrides | SITUATIONS[situation]), in_process=True)["alarms"]
    return alarms[0]["at_s"] - at_s if alarms else UNSEEN_S


def plot(path, limits_s, quantiles_s):
    import matplotlib.pyplot as plt

    plt.rcParams.update({"svg.hashsalt": "delay", "svg.fonttype": "none"})
    figure, axes = plt.subplots(figsize=(7, 4.2), layout="constrained")
    axes.loglog(STEPS_NM, limits_s, "k-", label="noise limit")
    axes.loglog(STEPS_NM, 2 * limits_s, "k:", label="twice the limit")
    for (situation, (low, median, high)), marker in zip(quantiles_s.items(), "os", strict=True):
        (line,) = axes.loglog(STEPS_NM, median, marker + "-", label=f"{situation}: median, 10 to 90 %")
        axes.fill_between(STEPS_NM, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    axes.set(xlabel="torque step (N m; the limit is 0.2)", ylabel="delay to the alarm (s)", ylim=(0.02, 5))
    for axis, ticks in ((axes.xaxis, STEPS_NM[::2]), (axes.yaxis, [0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5])):
        axis.set_ticks(ticks, labels=map(str, ticks))
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, metadata={"Date": None, "Creator": None})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=30, help="for each point")
    parser.add_argument("--plot", metavar="FILE")
    options = parser.parse_args()
    model = make_model(load_config("pyramid"))
    noise_nms = model.rotor_inertia_kg_m2[0] * model.speed_noise_rad_s[0]
    limits_s = np.array([noise_limit_s(model.period_s, noise_nms, step_nm) for step_nm in STEPS_NM])
    quantiles_s = {}
    for situation in SITUATIONS:
        delays_s = [
            [delay_s(step_nm, situation, 10_000 * k + run) for run in range(options.runs)]
            for k, step_nm in enumerate(STEPS_NM, 1)
        ]
        quantiles_s[situation] = np.quantile(delays_s, [0.1, 0.5, 0.9], axis=1)
    for k, step_nm in enumerate(STEPS_NM):
        medians = (
            f"{name} {q[1, k]:.3f} s ({q[1, k] / limits_s[k]:.2f} times)"
            if q[1, k] < UNSEEN_S / 2
            else f"{name} mostly unseen"
            for name, q in quantiles_s.items()
        )
        print(f"{step_nm:5.3f} N m   limit {limits_s[k]:.3f} s   " + "   ".join(medians))
    if options.plot:
        plot(options.plot, limits_s, quantiles_s)


if __name__ == "__main__":
    main()
