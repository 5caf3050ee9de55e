"""The figures of docs/sensors.md: python -m benchmarks.sensors"""

from pathlib import Path

from tests.sensors.test_real_sensors import TRACKER, Flight, fault

CRAFTS = {"3U": "cubesat", "microsat": Path(__file__).parents[1] / "tests/data/acceptance/microsat.toml"}
SEEDS = range(1, 9)
CASES = {
    "as described": {},
    "a slow, late tracker, as described": TRACKER,
    "ten times the attitude noise": {"plant.attitude_noise_deg": 0.05},
    "an unstated latency of 0.3 s": {"plant.attitude_latency_s": 0.3},
    "an unstated scale error of 2 %": {
        "plant.gyro_scale_error_share": 0.02,
        "plant.gyro_misalignment_deg": 1,
    },
} | {kind: fault(kind, 3) for kind in ("gyro_frozen", "gyro_silent", "attitude_frozen", "attitude_jump")}

if __name__ == "__main__":
    print(
        "the worst of 8 seeds: peak error of the estimate, final pointing error, delay of the alarm, wrong alarms"
    )
    for craft, source in CRAFTS.items():
        for name, changes in CASES.items():
            flights = [Flight(changes | {"plant.seed": seed}, source) for seed in SEEDS]
            alarms = [alarm for flown in flights for alarm in flown.summary["alarms"]]
            delays_s = [alarm["at_s"] - 3 for alarm in alarms if alarm["kind"] == name]
            peak_deg = max(flown.knowledge_deg[flown.summary["ticks"] // 80 :].max() for flown in flights)
            final_deg = max(flown.error_deg for flown in flights)
            delay = f"{max(delays_s):.2f} s ({len(delays_s)} found)" if delays_s else "-"
            print(
                f"{craft:9}{name:36}{peak_deg:7.3f}°{final_deg:7.3f}°  {delay:18}{len(alarms) - len(delays_s)}"
            )
