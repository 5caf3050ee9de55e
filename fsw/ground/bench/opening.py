"""The rig of a config with a `[rig]` table: serial devices, real or emulated, and the layers over them."""

from drivers.rig import Rig, Truth
from drivers.serial.channel import Channel
from drivers.serial.rig import SerialRig
from hil_configs.errors import InputError
from hil_configs.schema.config import Config
from hil_configs.schema.faults import Fault, check_device
from sim_bridge.emulators.hosts import SimulatedHost, TerminalHost
from sim_bridge.hybrid import HybridRig
from sim_bridge.injection import InjectingRig


def open_bench(config: Config, *, virtual: bool, armed: bool, host: SimulatedHost | None = None) -> Rig:
    """Nothing is opened until the rig's `start`. With a `host`, a virtual rig runs on that one's clock."""
    rig: Rig = open_devices(config, virtual=virtual, armed=True, host=host)
    assert config.rig is not None
    if not (virtual or armed):
        raise InputError(
            f"{config.name} drives real wheels; clear the bench and add --arm, or try it with --virtual-rig"
        )
    hybrid = config.rig.bench == "hybrid"
    if hybrid:
        rig = HybridRig(config, rig)
    if config.rig.faults or (config.rig.allow_injection and not virtual):
        rig = InjectingRig(config, rig, takes_more=config.rig.allow_injection and not virtual)
    simulated = [fault for fault in config.plant.faults if virtual or (hybrid and not fault.wheel)]
    rig.faults = [*simulated, *config.rig.faults, *(_unplugged(config) if virtual else [])]
    return rig


def open_devices(
    config: Config, *, virtual: bool, armed: bool, host: SimulatedHost | None = None
) -> SerialRig:
    """The serial devices alone, with no simulated body and no `[[rig.faults]]`."""
    if config.rig is None:
        raise InputError(
            f"{config.name} has no [rig] table; start from a bench file (`fsw configs` lists them)"
        )
    return VirtualRig(config, armed, host or TerminalHost(config)) if virtual else SerialRig(config, armed)


class VirtualRig(SerialRig):
    """The same drivers and links, with emulators at the far end and a plant that knows the truth."""

    host: TerminalHost | SimulatedHost
    truth: Truth

    def __init__(self, config: Config, armed: bool, host: TerminalHost | SimulatedHost) -> None:
        super().__init__(config, armed, host)
        self.truth = Truth(len(self.wheels), attitude_wxyz=(1, 0, 0, 0))
        self._devices, self._begun = config.devices, False

    def connect(self) -> dict[Channel, str]:
        self.host.power_up()
        self.host.fetch_truth(self.truth)
        return super().connect()

    def read(self, time_s: float) -> None:
        if not self._begun:
            self._begun = True
            self.host.begin(self.host.now() - time_s)
        super().read(time_s)
        self.host.fetch_truth(self.truth)

    def close(self) -> None:
        super().close()
        self.host.power_down()

    def inject(self, fault: Fault) -> None:
        check_device(fault.device, self._devices)
        self.host.inject(fault)

    def clear_faults(self, device: str) -> None:
        check_device(device, self._devices)
        self.host.clear_faults(device)


def _unplugged(config: Config) -> list[Fault]:
    """Each pulled cable as the faults that it amounts to, for scoring."""
    assert config.rig is not None
    return [
        Fault(
            kind="attitude_lost" if name == "imu" else "silent",
            wheel=None if name == "imu" else int(name.removeprefix("wheel")),
            at_s=unplug.at_s,
            until_s=unplug.until_s,
        )
        for unplug in config.rig.virtual.unplug
        for name in config.rig.ports[config.rig.devices[unplug.device].port]
    ]
