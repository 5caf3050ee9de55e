"""Problems that users of these devices have reported to their vendors and to other drivers' authors."""

import errno
import math

import numpy as np
import pytest
import serial
from pytest import approx
from scipy.spatial.transform import Rotation

from drivers.codecs import make_decoder, nsp
from drivers.errors import RigFailure, RigUnreachable
from drivers.serial.port import PortError, SerialPort
from fsw.ground.bench.checks import check_links
from sim_bridge.emulators import vesc, vn100, witmotion, xsens


def odrive(firmware, **keys):
    return {"kind": "odrive", "virtual_firmware": firmware, **keys}


def tap(emulator):
    """Everything that the host sends to an emulator."""
    heard, receive = bytearray(), emulator.receive
    emulator.receive = lambda data, now_s: heard.extend(data) or receive(data, now_s)
    return heard


def ahead_of_replies(emulator, extra):
    receive = emulator.receive
    emulator.receive = lambda data, now_s: [*extra(data), *receive(data, now_s)]


def test_odrive_596_a_reply_with_a_checksum_has_no_line_end(table, bench):
    rig = bench(table(odrive("0.5.2")))
    with pytest.raises(RigFailure, match=r"0\.5\.2 gives no complete reply .* or set checksum = false"):
        rig.start()
    assert rig.host.now() < 5
    assert bench(table(odrive("0.5.2", checksum=False))).start().run(0.1, 0.01).driven_nm == approx(
        [0.01] * 4
    )


@pytest.mark.parametrize("garbage", ["lu", "0d"])
def test_odrive_571_an_unprintable_integer_is_not_taken_for_no_error(table, bench, garbage):
    rig = bench(table("odrive")).start()
    rig.emulator(1).properties |= {"axis0.current_state": 1, "axis0.error": garbage}
    assert rig.run(0.5).measured.wheel_error.tolist() == [1, 0, 0, 0]
    assert f"answers '{garbage}' about axis0.error" in rig.said("device_error")[0]


def test_odrive_473_stray_bytes_before_the_first_command(table, bench):
    rig = bench(table("odrive"))
    rig.emulator(1).receive(b"\xff\x00zq", 0.0)
    assert rig.start().run(0.1, 0.01).driven_nm == approx([0.01] * 4)
    assert rig.rig.links[0].timeouts == 0


def test_odrive_460_a_watchdog_that_reads_back_but_never_fires(table, bench):
    old, new = bench(table(odrive("0.5.1"))), bench(table("odrive"))
    old.emulator(1).watchdog_works = new.emulator(1).watchdog_works = False
    with pytest.raises(RigFailure, match="wheel 1 on port1: its watchdog does not fire"):
        old.start()
    failed = [each for each in check_links(new.config, virtual=True, host=new.host) if each.status != "ok"]
    assert [(each.status, each.subject) for each in failed] == [("failed", "wheel 1")]
    with pytest.raises(RigFailure, match=r"firmware 0\.4\.12 has other units"):
        bench(table(odrive("0.4.12"))).start()


@pytest.mark.parametrize(
    "reply", [[], [b"\r\n"], [b"12.5\r\n"], [b"nan nan*32\r\n"], [b"0.000000 0.000000\r\n"]]
)
def test_odrive_arduino_1_missing_or_malformed_feedback_is_stale_not_zero(table, bench, reply):
    rig = bench(table("odrive", overrides={"plant.initial_wheel_speed_rpm": 955})).start().run(0.1)
    receive = rig.emulator(1).receive
    rig.emulator(1).receive = lambda data, now_s: reply if data.startswith(b"f") else receive(data, now_s)
    rig.run(0.2)
    assert (rig.measured.wheel_speed_rad_s[0], rig.measured.wheel_time_s[0]) == (
        approx(100, abs=1),
        approx(0.08, abs=0.01),
    )


def test_pyvesc_10_an_old_layout_is_refused(table, bench):
    (frame,) = make_decoder("vesc").feed(vesc.frame(b"\x04" + bytes(55)))
    assert frame["old_layout"] and "erpm" not in frame
    rig = bench(table({"kind": "vesc", "virtual_firmware": "2.18", "can_id": 3}))
    heard = tap(rig.emulator(1))
    with pytest.raises(RigFailure, match=r"firmware 2\.18 .* update to 3\.48"):
        rig.start()
    assert {frame["payload_hex"] for frame in make_decoder("vesc").feed(bytes(heard))} == {"00"}


@pytest.mark.parametrize("length", [54, 58, 59, 65, 73, 74, 90])
def test_pyvesc_17_every_length_of_reply_decodes(length):
    payload = (b"\x04" + bytes(22) + (-14000).to_bytes(4, signed=True)).ljust(length, b"\0")
    assert make_decoder("vesc").feed(vesc.frame(payload))[0]["erpm"] == -14000


@pytest.mark.parametrize("firmware", ["3.48", "5.02", "7.00"])
def test_pyvesc_37_and_sbgisen_40_negative_current_forwarded_over_can(table, bench, firmware):
    rig = bench(table({"kind": "vesc", "can_id": 5, "virtual_firmware": firmware})).start()
    heard = tap(rig.emulator(1))
    assert rig.run(0.2, -0.015).driven_nm[0] == approx(-0.015) and rig.measured.wheel_speed_rad_s[0] < -2
    assert bytes.fromhex("220506fffffa24") in heard


def test_bldc_93_a_long_reply_that_is_cut_off(table, bench):
    rig, cut_off = bench(table("vesc")).start(), [vesc.frame(b"\x15" + b"x" * 400)[:30]]
    ahead_of_replies(rig.emulator(1), lambda data: [cut_off.pop()] if cut_off else [])
    assert max(time_s - rig.measured.wheel_time_s[0] for time_s in rig.ticks(0.5)) < 0.07 and not cut_off


def test_a_vesc_that_waits_for_a_cut_off_command_is_freed(table, bench):
    rig = bench(table("vesc")).start()
    rig.emulator(1).receive(b"\x02\xf0", 0.0)
    assert rig.run(0.1, 0.01).driven_nm[0] == approx(0.01)


def test_simplefoc_46_and_511_no_carriage_return_and_no_mcd(table, bench):
    rig = bench(table("simplefoc"))
    heard = tap(rig.emulator(1))
    rig.start().run(0.5, -0.05).rig.stop()
    assert b"MC0\n" in heard and b"ME\n" not in heard and b"\r" not in heard and b"MCD" not in heard
    assert max(map(len, heard.splitlines(keepends=True))) <= 19


@pytest.mark.parametrize("heard", [[b"M8.1000\n"], [b"M8.1000\n", b"\r0.1000\n"], [b"L0.1000\n"]], ids=str)
def test_a_damaged_simplefoc_target_is_put_right_within_the_tick(table, bench, heard):
    rig = bench(table("simplefoc")).start().run(0.1, 0.0)
    receive, damage = rig.emulator(1).receive, heard[::-1]
    rig.emulator(1).receive = lambda data, now_s: receive(
        damage.pop() if damage and data == b"M0.1000\n" else data, now_s
    )
    assert rig.run(0.02, 0.003).driven_nm[0] == approx(0.003) and not damage


def test_nsp_echoes_and_other_wheels_replies_are_not_taken(table, bench):
    rig = bench(table("nsp", overrides={"plant.initial_wheel_speed_rpm": 955}))
    stranger = nsp.encode(0x11, 0xA7, b"\x15" + bytes(4), src=0x21)
    ahead_of_replies(rig.emulator(1), lambda data: [data, stranger] if b"\x87\x15" in data else [])
    rig.start().run(0.2)
    assert (rig.measured.wheel_speed_rad_s[0], rig.measured.wheel_time_s[0] > 0.17) == (
        approx(100, abs=1),
        True,
    )


@pytest.mark.parametrize("output", ["binary", "ascii"])
def test_vectornav_41_the_stream_is_made_to_fit_the_baud_rate(table, bench, output):
    rig = bench(
        table("vesc", imu={"kind": "vn100", "output": output}, overrides={"loop.rate_hz": 250})
    ).start()
    assert 1 / rig.emulator(5).period_s == (200 if output == "binary" else 50)


def test_vectornav_21_only_the_hosts_baud_rate_was_raised(table, bench):
    rig = bench(table("odrive", imu={"kind": "vn100", "baud": 921_600}), table("odrive"))
    (finding,) = [
        each for each in check_links(rig.config, virtual=True, host=rig.host) if each.status != "ok"
    ]
    assert (finding.status, finding.cure) == ("unreachable", "set baud = 115200")


def test_vectornav_118_no_binary_output_register(table, bench):
    old = {"kind": "vn100", "virtual_firmware": "1.1"}
    with pytest.raises(RigFailure, match="error 08: no such register; update the firmware"):
        bench(table(imu=old)).start()
    assert bench(table(imu=old | {"output": "ascii"})).start().run(0.1).measured.rate_time_s > 0


def test_ardupilot_27151_an_error_in_set_up_is_not_ignored(table, bench):
    rig = bench(table())
    rig.emulator(5).registers[5] = "9600"
    with pytest.raises(RigFailure, match="error 0C: the stream does not fit the baud rate"):
        rig.start()


@pytest.mark.parametrize(("reference", "nose"), [("ned", [0.866, 0.5, 0]), ("enu", [0.5, 0.866, 0])])
def test_vectornav_121_a_level_sensor_is_level_in_either_frame(table, bench, reference, nose):
    mounting = [1, 0, 0, 0] if reference == "ned" else [0, 1, 0, 0]  # the body's z is down, or up
    rig = bench(table(imu={"kind": "vn100", "reference": reference, "mounting_wxyz": mounting}))
    rig.emulator(5).stream = lambda *_: [vn100.ymr([30, 0, 0], [0, 0, 0], [0, 0, -9.8], [0, 0, 0])]
    attitude = Rotation.from_quat(np.roll(rig.start().measured.attitude_wxyz, -1))
    assert attitude.apply([[1, 0, 0], [0, 0, 1]]) == approx(np.array([nose, [0, 0, 1]]), abs=1e-3)


def test_a_vn100_that_has_gone_mute(table, bench):
    rig = bench(table())
    rig.emulator(5).receive = rig.emulator(5).stream = lambda *_: []
    with pytest.raises(RigUnreachable, match=r"IMU on port5: silence.*cycle its power"):
        rig.start()


@pytest.mark.parametrize("reopening_helps", [True, False])
def test_a_line_that_garbles_every_byte_is_reported_and_reopened(table, bench, reopening_helps):
    rig, opened = bench(table()), []
    wire, open_port = rig.wires["port5"], rig.host.open
    rig.host.open = lambda name, baud: opened.append(name) or open_port(name, baud)
    to_host = wire.to_host
    wire.to_host = lambda frames, now_s: to_host(
        frames
        if reopening_helps and opened.count("port5") > 1
        else [bytes(b ^ 0x40 for b in f) for f in frames],
        now_s,
    )
    if reopening_helps:
        assert rig.start().run(0.1).measured.rate_time_s > 0
    else:
        with pytest.raises(
            RigUnreachable, match="bytes arrived, but no valid frame; is its baud rate 115200"
        ):
            rig.start()


def test_xsens_30_data_keeps_coming_until_a_reset(table, bench):
    rig = bench(table(imu="xsens"))
    rig.emulator(5).deaf_until_reset = True
    assert rig.start().run(0.1).measured.rate_time_s > 0


def test_modem_manager_holds_the_port(monkeypatch):
    def busy(*arguments, **options):
        raise serial.SerialException(errno.EBUSY, "could not open port")

    monkeypatch.setattr(serial, "serial_for_url", busy)
    with pytest.raises(PortError, match=r"in use.*ModemManager"):
        SerialPort("any", 115_200)


def test_ethz_42_an_overflow_error_during_start_up(table, bench):
    rig = bench(table("vesc", imu="xsens"))
    ahead_of_replies(rig.emulator(5), lambda data: [xsens.message(0x42, b"\x29")])
    assert "does not fit the baud rate" in rig.start().said("device_warning")[-1]


@pytest.mark.parametrize("outputs", [[0x1060, 0x2011, 0x8021], [0x1060, 0x2012, 0x8022], [0x2013, 0x8023]])
def test_ethz_74_and_xsens_46_fixed_point_output_and_no_sample_time(table, bench, outputs):
    rig = bench(table(imu="xsens", overrides={"plant.initial_rate_deg_s": [0, 0, -30]}))
    rig.emulator(5).outputs = [(item, 100) for item in outputs]
    rig.start().run(0.2)
    assert (
        rig.measured.rate_rad_s == approx([0, 0, -math.pi / 6], abs=0.02) and rig.measured.rate_time_s > 0.18
    )


def test_xsens_gnss_messages_and_midnight_do_not_upset_the_stamps(table, bench):
    rig = bench(table("vesc", imu="xsens"))
    emulator, gnss = rig.emulator(5), xsens.message(0x36, xsens.item(0x1060, [5]))
    stream, emulator.clock_start_ticks = emulator.stream, xsens.TICKS_PER_DAY - 8000
    emulator.stream = lambda *sample: [*stream(*sample), gnss]
    ages_s = [time_s - rig.measured.rate_time_s for time_s in rig.start().ticks(1.0)]
    assert min(ages_s) > 0.005 and max(ages_s) < 0.018


def test_an_xsens_with_factory_output_is_refused_not_rewritten(table, bench):
    rig = bench(table(imu="xsens"))
    rig.emulator(5).outputs = [(item, 100) for item in (0x1020, 0x1060, 0x2010, 0xE020)]
    with pytest.raises(RigFailure, match="lacks the rate of turn; in MT Manager"):
        rig.start()
    assert rig.emulator(5).measuring and not rig.emulator(5).saves


@pytest.mark.parametrize("auto_zero", [True, False])
def test_witmotion_auto_zeroing(table, bench, auto_zero):
    rig = bench(
        table(
            "vesc",
            imu="witmotion",
            overrides={"rig.virtual.gyro_auto_zero": auto_zero, "plant.gyro_bias_deg_s": 0},
        )
    ).start()
    warnings = rig.run(2.0, 0.0018).said("device_warning")
    assert ["exactly zero" in text for text in warnings] == [False, True] * auto_zero


@pytest.mark.parametrize("stream", [[], [b"\x55\x61" + bytes(range(18))]], ids=["modbus", "bluetooth"])
def test_witmotion_34_models_that_speak_another_protocol(table, bench, stream):
    rig = bench(table(imu="witmotion"))
    rig.emulator(5).stream = lambda *_: stream
    with pytest.raises(RigUnreachable, match=r"Modbus\) and Bluetooth 5 models"):
        rig.start()


def test_witmotion_quaternion_is_scalar_first_and_factory_output_works(table, bench):
    assert (
        make_decoder("witmotion").feed(witmotion.packet(0x59, [32767, 0, 0, 0]))[0]["attitude_wxyz"][0] > 0.99
    )
    turned = {"plant.initial_attitude_wxyz": [0.8, 0.2, -0.4, 0.4]}
    rig = bench(
        table("odrive", imu={"kind": "witmotion", "baud": 9600, "reference": "enu"}, overrides=turned)
    )
    rig.emulator(5).registers[witmotion.CONTENT], rig.emulator(5).period_s = 0x1E, 0.1
    assert rig.start().measured.attitude_wxyz == approx([0.8, 0.2, -0.4, 0.4], abs=1e-3)
