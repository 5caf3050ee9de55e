"""The plant as a rig in the loop's own process: no bridge, the same results."""

from drivers.rig import Rig
from hil_configs.schema.config import Config
from hil_configs.schema.faults import Fault
from sim_bridge.plant import Plant


class InProcessRig(Rig):
    def __init__(self, config: Config) -> None:
        super().__init__(config.wheels.wheel_count)
        self._plant = plant = Plant(config)
        self.measurements, self.commands, self.truth = plant.measurements, plant.commands, plant.truth
        # The same as the methods below, with one call fewer in each tick.
        self.read, self.write = plant.advance_and_sense, plant.command  # type: ignore[method-assign, assignment]

    def start(self) -> None:
        pass

    def read(self, time_s: float) -> None:
        self._plant.advance_and_sense(time_s)

    def write(self, time_s: float) -> None:
        self._plant.command(time_s)

    def stop(self) -> None:
        self.commands.torque_nm[:] = self.commands.power[:] = 0
        self.commands.dipole_a_m2[:] = self.commands.torquer_power[:] = 0
        self.write(self._plant.time_s)

    def close(self) -> None:
        pass

    def inject(self, fault: Fault) -> None:
        self._plant.inject(fault)

    def clear_faults(self, device: str) -> None:
        self._plant.clear_faults(device)
