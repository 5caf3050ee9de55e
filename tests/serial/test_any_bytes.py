"""No bytes crash a codec or an emulator, or grow its buffer, and a good frame after them gets through."""

import json
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.codecs import PROTOCOLS, arduino, make_decoder, nsp, odrive, vesc, vn100, xsens
from hil_configs import load_config
from sim_bridge.emulators import witmotion as wit
from sim_bridge.emulators import xsens as mti
from sim_bridge.emulators.devices import EmulatedDevices

GOOD = {
    "odrive": b"12.250000 -3.500000*63\r\n",
    "vesc": vesc.encode(bytes.fromhex("3200000080ffffc950")),
    "nsp": nsp.encode(0x11, 0xA7, b"\x15\x00\x00\xc0\xc0", src=0x20),
    "simplefoc": b"MMG-12.5000\r\n",
    "arduino": arduino.request(arduino.SET, 0xC0, 1, -9280),
    "vn100": vn100.encode("VNYPR,+010.000,+000.250,-002.000"),
    "xsens": mti.message(0x36, mti.item(0x8020, [0.1, 0.2, 0.3])),
    "witmotion": wit.packet(0x52, [1, 2, 3, 4]),
}
# Valid framing around any content reaches the parsers behind the checksums.
FRAMED = {
    "odrive": lambda data: odrive.encode(data.decode("ascii", "ignore")),
    "vesc": lambda data: vesc.encode(bytes([(0, 4, 6, 34, 50)[len(data) % 5]]) + data),
    "nsp": lambda data: nsp.encode(0x20, 0xA0 | len(data) % 9, data),
    "simplefoc": lambda data: b"M" + data + b"\n",
    "arduino": lambda data: arduino.encode((1, 2, 3, 4, 5, 0x80, 0x81, 0x82)[sum(data) % 8], 0, data),
    "vn100": lambda data: vn100.encode("VNWRG,75," + data.decode("ascii", "ignore")),
    "xsens": lambda data: xsens.encode((0x36, 0x13, 0xC0, 0x42)[len(data) % 4], data),
    "witmotion": lambda data: b"\xff\xaa" + data,
}
QUICK = settings(max_examples=80, deadline=None, derandomize=True, database=None)


def noise(protocol):
    good = GOOD[protocol]
    cut = st.integers(0, len(good))
    content = st.binary(max_size=80) | st.text("0123456789+-.,eE nainfMGCT", max_size=30).map(str.encode)
    pieces = (
        content
        | cut.map(lambda at: good[:at])
        | cut.map(lambda at: good[at:])
        | content.map(FRAMED[protocol])
    )
    return st.lists(pieces, max_size=12)


@pytest.mark.parametrize("protocol", PROTOCOLS)
@QUICK
@given(data=st.data())
def test_a_codec_recovers_after_anything(protocol, data):
    pieces, decoder, frames = data.draw(noise(protocol)), make_decoder(protocol), []
    # Printable noise runs into the next line of text, and only a line's end can part them.
    pieces += [b"\n"] * (protocol in ("odrive", "simplefoc")) + [GOOD[protocol]]
    for piece in pieces:
        frames += decoder.feed(piece)
        assert len(decoder.buffer) < decoder.max_frame_bytes
    frames += decoder.flush()
    assert frames[-1] == make_decoder(protocol).feed(GOOD[protocol])[0]
    json.dumps(frames, allow_nan=False)
    whole = make_decoder(protocol)
    assert whole.feed(b"".join(pieces)) + whole.flush() == frames


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_endless_frames_do_not_grow_the_buffer(protocol):
    for stream in (
        GOOD[protocol][:3] + b"1" * 6000,
        GOOD[protocol][:1] * 3000,
        random.Random(1).randbytes(20_000),
    ):
        decoder = make_decoder(protocol)
        for at in range(0, len(stream), 500):
            decoder.feed(stream[at : at + 500])
            assert len(decoder.buffer) < decoder.max_frame_bytes
        assert decoder.feed(GOOD[protocol] * 300)[-1] == make_decoder(protocol).feed(GOOD[protocol])[0]


@pytest.mark.parametrize("protocol", ["odrive", "vesc", "nsp", "arduino", "vn100", "xsens", "witmotion"])
def test_no_single_flipped_bit_passes_a_checksum(protocol):
    good, (truth,) = GOOD[protocol], make_decoder(protocol).feed(GOOD[protocol])
    for bit in range(8 * len(good)):
        damaged = bytearray(good)
        damaged[bit // 8] ^= 1 << bit % 8
        frames = make_decoder(protocol).feed(bytes(damaged))
        # An ODrive line may lose its star, and with it the checksum that the driver insists on.
        assert all(frame == truth for frame in frames if frame.get("checksum", True))


@pytest.fixture(scope="module")
def emulators(table):
    tables = table(), table(imu="xsens"), table(imu="witmotion"), load_config("bench_arduino")
    return {
        config.rig.devices[names[0]].kind: devices.wires[port].emulator
        for config in tables
        for devices in [EmulatedDevices(config, 0.0)]
        for port, names in config.rig.ports.items()
    }


@pytest.mark.parametrize("protocol", PROTOCOLS)
@QUICK
@given(data=st.data())
def test_an_emulator_answers_anything_with_whole_frames(emulators, protocol, data):
    replies = [
        reply for piece in data.draw(noise(protocol)) for reply in emulators[protocol].receive(piece, 1.0)
    ]
    if protocol == "simplefoc":
        assert all(reply.endswith(b"\n") for reply in replies)
    else:
        assert len(make_decoder(protocol).feed(b"".join(replies))) == len(replies)
