"""Tilt from gyro and accelerometer alone, ours against vqf's: `python benchmarks/inclination.py FILE.mat`.

FILE is a trial of BROAD (Laidig, Caruso, Cereatti and Seel, Data 6(7), 2021). As there, the error is the
rms over the rows marked as movement. Both filters are causal, and neither sees the optical reference.
"""

import sys

import numpy as np
from scipy.io import loadmat
from scipy.spatial.transform import Rotation
from vqf import VQF

from drivers.rig import Measurements, WheelCommands
from drivers.serial.stillness import REST_S, Stillness
from fsw.estimation.mekf import Mekf
from fsw.stage import Context
from hil_configs import load_config


def ours(gyro_rad_s, force_m_s2, rate_hz):
    """Bias and noise come from the first seconds, at rest. Nothing is tuned to the file."""
    rest = Stillness(np.hstack([gyro_rad_s, force_m_s2])[: round(REST_S * rate_hz)], up=(0, 0, 1))
    imu = {
        "attitude_from": "gravity",
        "gyro_noise_deg_s": np.degrees(rest.gyro_noise_rad_s),
        "gyro_bias_deg_s": np.degrees(rest.bias_sigma_rad_s),
        "gyro_drift_deg_s_sqrt_s": 0.0,
        "accelerometer_noise_m_s2": rest.accelerometer_noise_m_s2,
    }
    config = load_config("pyramid", {"loop.rate_hz": rate_hz} | {f"imu.{key}": imu[key] for key in imu})
    measured = Measurements(4)
    context = Context(config.flight(), measured, WheelCommands(4))
    estimator, attitudes = Mekf(context), []
    for row, (rate, force) in enumerate(zip(gyro_rad_s - rest.bias_rad_s, force_m_s2, strict=True)):
        context.tick.time_s = measured.rate_time_s = measured.specific_force_time_s = row / rate_hz
        context.tick.elapsed_s = 1 / rate_hz
        measured.rate_rad_s, measured.specific_force_m_s2 = rate, force
        estimator.update()
        attitudes.append(context.estimate.attitude_wxyz.copy())
    return np.array(attitudes)


def theirs(gyro_rad_s, force_m_s2, rate_hz):
    return VQF(1 / rate_hz).updateBatch(gyro_rad_s, force_m_s2)["quat6D"]


def inclination_errors_deg(path):
    trial = loadmat(path)
    gyro_rad_s, force_m_s2 = (np.ascontiguousarray(trial[key], float) for key in ("imu_gyr", "imu_acc"))
    scored = trial["movement"].ravel().astype(bool) & np.isfinite(trial["opt_quat"]).all(axis=1)

    def up_in_body(attitudes_wxyz):
        return Rotation.from_quat(attitudes_wxyz[scored], scalar_first=True).inv().apply([0, 0, 1])

    errors = {}
    for name, estimate in {"gyrostat": ours, "vqf": theirs}.items():
        up = up_in_body(estimate(gyro_rad_s, force_m_s2, float(trial["sampling_rate"].item())))
        angles_rad = np.arccos(np.clip(np.sum(up * up_in_body(trial["opt_quat"]), axis=1), -1, 1))
        errors[name] = float(np.degrees(np.sqrt(np.mean(angles_rad**2))))
    return errors


if __name__ == "__main__":
    for name, error_deg in inclination_errors_deg(sys.argv[1]).items():
        print(f"{name:10}{error_deg:.3f}° rms")
