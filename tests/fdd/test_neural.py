"""The network learns a healthy wheel's drag, and no fault."""

import numpy as np
import pytest

from fsw.fdd.neural import Neural

CURVE_RPM_NM = [[0, 0.006], [300, 0.002], [800, 0.004], [1500, 0.011], [6000, 0.02]]
THERE_AND_BACK = [
    {"at_s": 35 * n, "point": {"axis": [1, 2, 3], "angle_deg": 60 * (1 - n % 2)}} for n in range(4)
]
NEURAL = {"fdd.kind": "neural"}


def test_it_learns_an_odd_drag_curve(flight):
    odd = {"plant.drag_curve_rpm_nm": CURVE_RPM_NM, "plant.friction_scale": 1, "commands": THERE_AND_BACK}

    def sample(loop):
        rotor = (
            next(stage for stage in loop.step._sensing if isinstance(stage, Neural)).detector.wheels[0].rotor
        )
        return abs(loop.rig.truth.wheel_speed_rad_s[0]) * 30 / np.pi, rotor.known_drag_nm

    flown = flight(duration_s=140, settings=odd | NEURAL, sample=sample)
    assert flown.summary["alarms"] == []
    speed_rpm, learned_nm = np.transpose(flown.samples[7000:])
    met_before = speed_rpm < max(speed for speed, _ in flown.samples[:7000])
    speed_rpm, learned_nm = speed_rpm[met_before], learned_nm[met_before]
    error_nm = learned_nm - np.interp(speed_rpm, *np.transpose(CURVE_RPM_NM))
    assert (
        np.ptp(speed_rpm) > 500 and np.sqrt(np.mean(error_nm[speed_rpm > 100] ** 2)) < 0.0015
    )  # of up to 0.011


@pytest.mark.parametrize("commands", [[], THERE_AND_BACK], ids=["hold", "slews"])
def test_it_does_not_learn_a_slow_fault_away(flight, commands):
    fault = {"kind": "friction", "wheel": 1, "at_s": 40, "ramp_s": 200, "torque_nm": 0.01}
    flown = flight(fault, duration_s=260, settings=NEURAL | {"commands": commands})
    assert (flown.alarm["device"], flown.alarm["kind"]) == ("wheel1", "friction")
    assert flown.alarm["at_s"] < 200


def test_it_names_a_motor_fault(flight):
    flown = flight({"kind": "dead", "wheel": 2, "at_s": 3}, hold=False, settings=NEURAL)
    assert (flown.alarm["device"], flown.alarm["kind"]) == ("wheel2", "dead") and flown.alarm["at_s"] < 3.3
