"""pyserial itself, on pseudo-terminals and a loopback socket of the test's own."""

import errno
import os
import socket
import time

import pytest
import serial

from drivers.serial.port import Host, PortError, SerialPort
from drivers.serial.rig import SerialRig
from hil_configs import make_config

posix = pytest.mark.skipif(os.name != "posix", reason="needs pseudo-terminals")


def read_some(port, count):
    data, deadline = b"", time.monotonic() + 60
    while len(data) < count and time.monotonic() < deadline:
        Host().wait([port], 0.05)
        data += port.read()
    return data


@posix
def test_a_port_that_no_one_drains_fails_instead_of_blocking():
    master, slave = os.openpty()
    port = SerialPort(os.ttyname(slave), 115_200)
    with pytest.raises(PortError, match="in use"):
        SerialPort(os.ttyname(slave), 115_200)
    with pytest.raises(PortError, match="stopped taking data"):
        for _ in range(100_000):
            port.write(bytes(100))
    os.close(master)
    with pytest.raises(PortError, match="cannot be read"):
        port.read()
    port.close()
    os.close(slave)


def test_urls():
    port = SerialPort("loop://", 115_200)  # like a COM port, it has no descriptor to wait on
    port.write(b"hello")
    assert (port.descriptor, read_some(port, 5), port.read()) == (None, b"hello", b"")
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = SerialPort(f"socket://127.0.0.1:{server.getsockname()[1]}", 115_200)
        with server.accept()[0] as peer:
            port.write(b"ping")
            peer.sendall(peer.recv(4).upper())
            assert read_some(port, 4) == b"PING"
        port.close()


def test_what_cannot_be_opened(tmp_path):
    (tmp_path / "file").touch()
    for name, message in [
        (tmp_path / "none", "no such port"),
        (tmp_path / "file", "as a serial"),
        ("x://", "as a"),
    ]:
        with pytest.raises(PortError, match=message):
            SerialPort(str(name), 115_200)


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (serial.SerialException(errno.EACCES, "could not open port"), "permission denied; join the group"),
        (
            serial.SerialException("could not open port 'COM3': PermissionError(13, 'Zugriff verweigert')"),
            "in use",
        ),
        (serial.SerialException("could not open port 'COM3': FileNotFoundError(2, '...')"), "no such port"),
    ],
)
def test_each_refusal_has_its_cure(monkeypatch, error, message):
    def refuse(*arguments, **options):
        raise error

    monkeypatch.setattr(serial, "serial_for_url", refuse)
    with pytest.raises(PortError, match=message):
        SerialPort("any", 115_200)


class LikeWindows(Host):
    def open(self, name, baud):
        port = super().open(name, baud)
        port.descriptor = None
        return port


@pytest.mark.parametrize("host", [Host, LikeWindows])
def test_a_real_port_is_opened_again_after_unplugging(table, terminals, host):
    config = table(overrides={"loop.rate_hz": 20})
    server = terminals(config)
    ports = {f"rig.wheels.{k}.port": server.paths[f"port{k}"] for k in range(1, 5)}
    rig = SerialRig(
        make_config(config, ports | {"rig.imu.port": server.paths["port5"]}), armed=True, host=host()
    )
    try:
        rig.start()
        server.devices.wires["port1"].plugged = False
        assert rig.run_until(lambda: rig.links[0].port is None, 60, power=True)
        server.devices.wires["port1"].plugged = True
        assert rig.run_until(lambda: rig.wheels[0].enabled, 60, power=True) and server.devices.motors[0].on
    finally:
        rig.stop()
        rig.close()
    assert not any(motor.on for motor in server.devices.motors)


@posix
def test_the_virtual_rig_never_opens_the_files_ports(fsw, tmp_path):
    master, slave = os.openpty()
    os.set_blocking(master, False)
    named = [f"--set=rig.wheels.1.port={os.ttyname(slave)}", f"--set=rig.imu.port={tmp_path / 'none'}"]
    calm = ["loop.duration_s=1", "loop.rate_hz=10", "safety.imu_timeout_s=60", "loop.priority=false"]
    process = fsw.start(
        "run", "bench_simplefoc", "--virtual-rig", "--no-log", *named, *(f"--set={key}" for key in calm)
    )
    out, err = process.communicate(timeout=600)
    assert "zero torque confirmed" in out and "from the truth" in out, err
    with pytest.raises(BlockingIOError):
        os.read(master, 1)
    os.close(master)
    os.close(slave)
