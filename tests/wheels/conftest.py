from types import SimpleNamespace

import numpy as np
import pytest

from hil_configs import make_config
from sim_bridge.plant import Plant


class Stand:
    """Wheels of 0.02 kg m², 0.2 N m and 6000 rpm, on a body so heavy that a rotor obeys Js dΩ/dt = τ."""

    def __init__(self, wheels=None, **plant):
        figures = {"layout": "orthogonal", "inertia_kg_m2": 0.02, "max_torque_nm": 0.2, "max_speed_rpm": 6000}
        tables = {"spacecraft": {"inertia_kg_m2": (1e9 * np.eye(3)).tolist()}, "plant": plant}
        self.config = make_config({**tables, "wheels": figures | (wheels or {})})
        self.plant = Plant(self.config)
        self.plant.sense()

    def run(self, seconds, torque_nm=0.0, setpoint=np.nan, power=1, step_s=0.01):
        """Hold a command, and return wheel 1's history."""
        plant, rows = self.plant, []
        plant.commands.torque_nm, plant.commands.setpoint, plant.commands.power = torque_nm, setpoint, power
        plant.command(start_s := plant.time_s)
        truth, measured = plant.truth, plant.measurements
        views = (truth.wheel_speed_rad_s, truth.motor_torque_nm, measured.wheel_speed_rad_s)
        views += (measured.wheel_time_s, measured.wheel_torque_nm)
        for tick in range(1, round(seconds / step_s) + 1):
            plant.advance(start_s + tick * step_s)
            plant.sense()
            rows.append([plant.time_s, *(view[0] for view in views)])
        names = ("time_s", "speed_rad_s", "motor_nm", "read_rad_s", "stamp_s", "current_nm")
        return SimpleNamespace(**dict(zip(names, np.array(rows).T, strict=True)))


@pytest.fixture(scope="session")
def stand():
    return Stand
