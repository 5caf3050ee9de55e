import json
import socket
from contextlib import suppress
from pathlib import Path

import pytest
import zmq

from fsw.ground.log.reader import load_log
from fsw.ground.remote import send_command
from fsw.ground.remote.commander import injection_refusal
from fsw.ground.remote.station import Station
from fsw.ground.replay import replay
from hil_configs import InputError, load_config

SAMPLE = Path(__file__).parent.parent / "samples" / "link_v1.json"
INJECTION = {"ground.allow_injection": True}


def test_commands_are_answered_logged_and_replayed(live):
    run = live()
    commands = [
        {"point": {"axis": "z", "angle_deg": 10}},
        {"wheel_off": 3},
        {"readmit": 3},
        {"detumble": True},
        {"safe": True},
        {"detumble": True},
        {"resume": True},
    ]
    replies = [run.send(**command, id=k, source="script") for k, command in enumerate(commands)]
    assert run.send(finish=True)["accepted"]
    assert run.finish()["outcome"] == "ok"

    assert [reply["id"] for reply in replies] == list(range(7))
    assert [reply["accepted"] for reply in replies] == [True] * 5 + [False, True]
    logged = load_log(run.log).commands
    assert [(c.time_s, c.accepted, c.text, c.source) for c in logged] == [
        (reply["time_s"], reply["accepted"], reply["text"], "socket:script") for reply in replies
    ]
    assert replay(run.log)["identical"]


def test_bad_commands_are_refused_with_the_reason_and_the_run_goes_on(live, peer):
    run = live(INJECTION)
    bad = {
        b"": "JSON",
        b"\xff\xfe": "JSON",
        b'{"safe": "\xff"}': "JSON",
        b"[1]": "JSON object",
        b"[" * 3000: "nested",
        b" " * 5000: "4096 bytes",
        b"{}": "exactly one",
        b'{"safe": true, "resume": true}': "exactly one",
        b'{"safe": false}': "safe",
        b'{"safe": null}': "exactly one",
        b'{"piont": {}}': "'point'",
        b'{"plan": {}}': "unknown key",
        b'{"point": {"axis": [0, 0, 0], "angle_deg": 1}}': "no direction",
        b'{"point": {"axis": "z", "angle_deg": 1e999}}': "",
        b'{"wheel_off": 9}': "1 to 4",
        b'{"wheel_torque_nm": [0.1]}': "4 wheels",
        b'{"detumble": true, "version": 2}': "version 1",
        b'{"detumble": true, "run": "other"}': "another run",
        b'{"inject": 3}': "takes a fault",
        b'{"inject": {"kind": "stuck", "wheel": 1}}': "torque_nm",
        b'{"inject": {"kind": "dead", "wheel": 5}}': "wheel4",
        b'{"clear": ["imu"]}': "wheel4",
        b'{"finish": 0}': "takes true",
    }
    asker = peer(zmq.REQ, run.commands)
    for data, reason in bad.items():
        asker.send(data)
        reply = asker.recv_json()
        assert reply["accepted"] is False and reason in reply["text"], (data, reply)
    assert run.finish()["final_mode"] == "point"
    assert sum("refused" in event.text for event in load_log(run.log).events) == len(bad)


def test_injection_is_off_unless_the_config_allows_it(live):
    run = live()
    for command in ({"inject": {"kind": "dead", "wheel": 1}}, {"clear": "wheel1"}):
        reply = run.send(**command)
        assert not reply["accepted"] and "ground.allow_injection" in reply["text"]
    run.finish()
    assert not any(event.name == "fault_injected" for event in load_log(run.log).events)


def test_a_rig_must_allow_injection_itself():
    assert "rig.allow_injection" in injection_refusal(load_config("bench_odrive", INJECTION))
    assert injection_refusal(load_config("bench_odrive", INJECTION | {"rig.allow_injection": True})) is None


def test_an_injected_fault_acts_until_it_is_cleared(live, peer, next_on):
    run = live(INJECTION | {"fdd.kind": "none"})
    listener = peer(zmq.SUB, run.telemetry)
    began_s = run.send(inject={"kind": "stuck", "wheel": 2, "torque_nm": 0.0123})["time_s"]
    next_on(listener, "telemetry", lambda body: body["time_s"] > began_s + 0.1)
    ended_s = run.send(clear="wheel2")["time_s"]
    next_on(listener, "telemetry", lambda body: body["time_s"] > ended_s + 0.1)
    run.finish()
    truth = load_log(run.log)["truth"]
    stuck_s = truth["time_s"][truth["motor_torque_nm"][:, 1] == 0.0123]
    assert (stuck_s[0], stuck_s[-1]) == pytest.approx((began_s, ended_s), abs=0.021)


def test_a_stop_gets_past_a_flood_and_a_listener_that_never_reads(live, peer):
    run = live({"ground.telemetry_hz": 1000})
    deaf, flood = peer(zmq.SUB, run.telemetry), peer(zmq.DEALER, run.commands)
    with run.pace.stalled():
        for _ in range(900):
            flood.send(b'{"detumble": true}')
    assert run.send(safe=True, run="any run at all")["accepted"]
    run.finish()
    actions = [next(iter(entry.command.keys() - {"at_s"})) for entry in load_log(run.log).commands]
    assert actions.index("safe") < 900
    assert deaf.poll(60_000)


def test_publishing_drops_what_a_listener_does_not_take(scenario, peer, next_on):
    with Station(scenario(), telemetry="*") as station:
        deaf = peer(zmq.SUB, station.telemetry)
        while not deaf.poll(10):
            station.publish_summary({})
        for _ in range(20_000):  # far more than every buffer on the way holds: this returns only if it drops
            station.publish_summary({"padding": "x" * 10_000})
        received = 0
        while deaf.poll(200):
            received += bool(deaf.recv_multipart())
    assert 0 < received < 20_000


def test_of_what_was_sent_before_the_start_only_a_stop_is_obeyed(live):
    def send_early(run):
        for command in ({"wheel_torque_nm": [0.2] * 4}, {"safe": True}):
            with pytest.raises(ConnectionError, match="may still act"):
                send_command(run.commands, command, timeout_s=1.0)

    run = live(before=send_early)
    assert run.finish()["final_mode"] == "safe"
    assert [entry.command for entry in load_log(run.log).commands] == [{"at_s": 0.0, "safe": True}]


def test_an_http_request_cannot_pass_for_a_command(live):
    """ZeroMQ's first protocol would read the P of POST as a length, and the body as a message."""
    run, command = live(), b'{"detumble": true}'
    request = b"POST /".ljust(1 + ord("P"), b"a") + bytes([len(command) + 1, 0]) + command
    address = "127.0.0.1", int(run.commands.rpartition(":")[2])
    with socket.create_connection(address, 20) as connection, suppress(ConnectionResetError):
        connection.sendall(request)
        heard = b""
        while b"accepted" not in heard and (more := connection.recv(4096)):
            heard += more
    assert run.finish()["final_mode"] == "point"


def test_nothing_is_bound_unless_asked_and_a_port_is_on_loopback(scenario):
    with Station(scenario()) as closed:
        assert not closed.watchers and not closed.notices()
    with Station(scenario(), commands="*") as station:
        assert station.commands.startswith("tcp://127.0.0.1:") and station.telemetry is None
        with pytest.raises(InputError, match=r"--telemetry .* another port"):
            Station(scenario(), telemetry=station.commands)
    for address in ("70000", "http://127.0.0.1:1", "tcp://127.0.0.1", "²"):
        with pytest.raises(InputError, match="not an address"):
            Station(scenario(), commands=address)


def keys_in(value, prefix=""):
    entries = value.items() if isinstance(value, dict) else ()
    return {key for name, entry in entries for key in (prefix + name, *keys_in(entry, f"{prefix}{name}."))}


def test_the_messages_of_version_1_still_hold(live, peer, next_on):
    sample, run = json.loads(SAMPLE.read_bytes()), live(INJECTION)
    listener, asker = peer(zmq.SUB, run.telemetry), peer(zmq.REQ, run.commands)
    heard = {topic: next_on(listener, topic) for topic in ("run", "telemetry")}
    for request in sample["requests"]:
        asker.send_json(request)
        heard["reply"] = asker.recv_json()
        assert heard["reply"]["accepted"], request
    heard |= {topic: next_on(listener, topic) for topic in ("event", "summary")}
    for name, message in heard.items():
        assert keys_in(sample[name]) <= keys_in(message), name
