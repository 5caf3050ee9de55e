"""Zhang, Ye and Sun 2018: the iterative learning observer and the sliding-mode law."""

import numpy as np

from drivers.runtime.record import Floats
from fsw.ground.reproduce.history import History, fly_recorded, settle_time
from fsw.ground.reproduce.results import (
    Figure,
    Panel,
    Reproduction,
    Row,
    at_least,
    at_most,
    columns,
    near,
    per_axis,
)
from sim_bridge.plant.build import true_axes

CITATION = (
    "Z. Zhang, D. Ye and Z. Sun, Sliding mode fault tolerant attitude control for satellite based on "
    "iterative learning observer (in Chinese), 2018. doi:10.11887/j.cn.201801003."
)
CAVEATS = (
    "The paper gives no band for its 80 s; 5 % is our choice. The law that meets it is not the one it proves.",
    "Its comparison with another law was not run, since it does not give that law.",
)
SETTLED = near(80, 3)
POSITIVE = at_least(0.1)  # a quarter of where β starts: the way that we step it cannot cross zero
NO_OBSERVER = {"controller.sliding_mode.use_observer": False}


def reproduce() -> Reproduction:
    printed = fly_recorded("zhang_2018", telemetry=["sliding_mode"])
    proof = fly_recorded("zhang_2018_proof", telemetry=["sliding_mode"])
    tuned = fly_recorded("zhang_2018_tuned", telemetry=["sliding_mode"])
    floored = fly_recorded("zhang_2018_proof", {"controller.sliding_mode.min_beta": 0.3})
    disturbed = {"plant.disturbance_nm": [0.005, -0.005, 0.005], "loop.duration_s": 600}
    rejected, felt = (fly_recorded("zhang_2018", disturbed | more) for more in ({}, NO_OBSERVER))
    blind = [fly_recorded(name, NO_OBSERVER) for name in ("zhang_2018", "zhang_2018_proof")]
    rows = [
        Row("Printed form: within 5 % from, s", 80, _within_5_percent_s(printed), SETTLED),
        Row("Printed form: within 1° from, s", None, _within_s(printed, 1)),
        Row("Printed form: within 0.1° from, s", None, _within_s(printed, 0.1), at_most(130)),
        Row("Proof's form: within 5 % from, s", 80, _within_5_percent_s(proof), near(112, 5), SETTLED),
        Row("Proof's form with β ≥ 0.3: within 5 % from, s", None, _within_5_percent_s(floored)),
        Row("Tuned, with β fixed: within 1° from, s", None, _within_s(tuned, 1), at_most(80)),
        Row(
            "Printed form: final β", "positive", printed["sliding_mode.beta"][-1], near(0.274, 0.01), POSITIVE
        ),
        Row("Proof's form: final β", "positive", proof["sliding_mode.beta"][-1], near(0.18, 0.01), POSITIVE),
        Row(
            "Observer's RMS error over 0–100 s, % of the torque",
            "accurate",
            _miss_percent(printed),
            at_most(15),
        ),
        Row("Printed form without the observer: within 5 % from, s", None, _within_5_percent_s(blind[0])),
        Row("Proof's form without the observer: within 5 % from, s", None, _within_5_percent_s(blind[1])),
        Row("Constant disturbance: error at 600 s, °", "rejected", rejected.error_deg[-1], at_most(0.02)),
        Row("The same without the observer, °", None, felt.error_deg[-1]),
    ]
    forms = {"printed": printed, "proof": proof, "tuned": tuned}
    errors_deg = {name: run.error_deg for name, run in forms.items()}
    compared = [
        Panel("Pointing error, °", printed.time_s, errors_deg, logarithmic=True),
        Panel("β", printed.time_s, {name: run["sliding_mode.beta"] for name, run in forms.items()}),
    ]
    figures = [Figure("As printed", _panels(printed)), Figure("The three laws for β", compared)]
    return Reproduction(CITATION, rows, figures, CAVEATS)


def _within_s(run: History, band_deg: float) -> float | None:
    return settle_time(run.time_s, run.error_deg, band_deg)


def _within_5_percent_s(run: History) -> float | None:
    return _within_s(run, 0.05 * run.error_deg[0])


def _unknown_torque_nm(run: History) -> Floats:
    """What the observer is to find: the torque on the body over the last tick, less the nominal one."""
    real_axes = true_axes(run.config, np.random.default_rng(run.config.plant.seed))
    sent_nm = np.vstack([np.zeros(4), run["commands.torque_nm"][:-1]])
    felt_nm = run["truth.disturbance_nm"] - run["truth.motor_torque_nm"] @ real_axes
    return felt_nm + sent_nm @ run.config.wheels.spin_axes


def _miss_percent(run: History) -> float:
    early = run.time_s <= 100
    true_nm, found_nm = _unknown_torque_nm(run)[early], run["sliding_mode.torque_estimate_nm"][early]
    return float(100 * np.linalg.norm(found_nm - true_nm) / np.linalg.norm(true_nm))


def _panels(run: History) -> list[Panel]:
    time_s = run.time_s
    observed = per_axis("true", _unknown_torque_nm(run)) | per_axis(
        "v", run["sliding_mode.torque_estimate_nm"]
    )
    return [
        *run.motion_panels(),
        Panel("Commanded torque, N m", time_s, columns("wheel", run["commands.torque_nm"])),
        Panel("Delivered torque, N m", time_s, columns("wheel", run["truth.motor_torque_nm"])),
        Panel("Fault and misalignment torque, and its estimate, N m", time_s, observed),
        Panel("Observer's rate error, rad/s", time_s, per_axis("ω̃", run["sliding_mode.rate_error_rad_s"])),
        Panel("Sliding variable, rad/s", time_s, per_axis("s", run["sliding_mode.surface_rad_s"])),
    ]
