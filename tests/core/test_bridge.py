"""Both ends of the bridge, each against a peer written from docs/bridge.md with plain lists."""

import json
import threading
from pathlib import Path

import msgspec
import numpy as np
import pytest
import zmq

from drivers.errors import RigFailure, RigUnreachable
from fsw.ground.session import fly
from fsw.loop import Watcher
from hil_configs import InputError
from hil_configs.schema.faults import Fault
from sim_bridge.bridge.client import BridgeRig
from sim_bridge.bridge.server import PlantServer

pack, unpack = msgspec.msgpack.encode, msgspec.msgpack.decode
SAMPLE = Path(__file__).parent.parent / "samples" / "bridge_v1.json"


def state(sequence, time_s, speed=0.0, wheels=4):
    return [
        "state",
        sequence,
        time_s,
        [1, 0, 0, 0],
        time_s,
        [0, 0, 0],
        time_s,
        [speed] * wheels,
        [time_s] * wheels,
    ]


def still_plant(request):
    kind, sequence = request[:2]
    if kind == "hello":
        return [["welcome", sequence, 1, 4]]
    return [state(sequence, request[4]) if kind == "step" else ["done", sequence]]


@pytest.fixture
def foreign_plant():
    """Serves `behaviour(request) -> replies` on a loopback port. Bytes are sent as they are."""
    context, finished, threads = zmq.Context(), threading.Event(), []

    def serve(socket, behaviour):
        while not finished.is_set():
            if socket.poll(20):
                peer, _, message = socket.recv_multipart()
                for reply in behaviour(unpack(message)):
                    socket.send_multipart([peer, b"", reply if isinstance(reply, bytes) else pack(reply)])

    def start(behaviour):
        socket = context.socket(zmq.ROUTER)
        port = socket.bind_to_random_port("tcp://127.0.0.1")
        threads.append(threading.Thread(target=serve, args=(socket, behaviour)))
        threads[-1].start()
        return f"tcp://127.0.0.1:{port}"

    yield start
    finished.set()
    for thread in threads:
        thread.join()
    context.destroy(linger=0)


@pytest.fixture
def connect(scenario):
    rigs = []

    def connect(endpoint, lockstep=True, timeout_s=60):
        rigs.append(BridgeRig(scenario("microsat", {"bridge.timeout_s": timeout_s}), lockstep))
        rigs[-1].connect(endpoint)
        return rigs[-1]

    yield connect
    for rig in rigs:
        rig.close()


def test_a_plant_without_truth_is_scored_from_the_estimate(foreign_plant, scenario):
    config = scenario(
        "microsat", {"loop.duration_s": 1, "commands": [], "fdd.kind": "none", "bridge.timeout_s": 60}
    )
    summary = fly(config, connect=foreign_plant(still_plant))
    assert (summary["outcome"], summary["ticks"], summary["pointing"]["source"]) == ("ok", 100, "estimate")


@pytest.mark.parametrize(("version", "wheels", "named"), [(2, 4, "version 2"), (1, 6, "6 wheels")])
def test_the_client_refuses_a_mismatched_plant(foreign_plant, connect, version, wheels, named):
    with pytest.raises(RigUnreachable, match=named):
        connect(foreign_plant(lambda request: [["welcome", request[1], version, wheels]]))


def test_late_and_malformed_replies_are_never_taken_for_the_current_one(foreign_plant, connect):
    def noisy(request):
        if request[0] != "step":
            return still_plant(request)
        sequence, time_s = request[1], request[4]
        rubbish = [b"\xc1", b"", pack(state(sequence, time_s, 9.0))[:-3], ["state", sequence], {"a": 1}]
        wrong = [
            state(sequence - 1, time_s, 9.0),
            state(sequence + 1, time_s, 9.0),
            state(sequence, time_s, 9.0, 1),
        ]
        return [*rubbish, *wrong, state(sequence, time_s, 100 * time_s), state(sequence, time_s, 9.0)]

    rig = connect(foreign_plant(noisy))
    for tick in range(5):
        rig.write(tick / 100)
        rig.read((tick + 1) / 100)
        assert rig.measurements.wheel_speed_rad_s == pytest.approx([tick + 1] * 4)
    assert {event.name for event in rig.events} == {"reply_ignored"}


def test_a_plant_that_never_answers_times_out(foreign_plant, connect):
    with pytest.raises(RigUnreachable, match=r"no valid answer for 0\.2 s"):
        connect(foreign_plant(lambda request: [b"?"]), timeout_s=0.2)


def test_in_real_time_a_missing_state_is_stale_and_does_not_block(foreign_plant, connect):
    rig = connect(
        foreign_plant(lambda request: still_plant(request) if request[1] <= 2 else []), lockstep=False
    )
    rig.write(0.0)
    rig.read(0.01)
    assert rig.measurements.rate_time_s == 0.0


def test_a_failed_plant_ends_the_run_with_its_reason(foreign_plant, connect):
    rig = connect(
        foreign_plant(lambda r: still_plant(r) if r[1] <= 2 else [["error", r[1], "failed", "on fire"]])
    )
    rig.write(0.0)
    with pytest.raises(RigFailure, match="on fire"):
        rig.read(0.01)


def test_faults_are_injected_and_cleared_over_the_bridge(foreign_plant, connect, scenario):
    server = PlantServer(scenario())
    rig = connect(foreign_plant(lambda request: [server.answer(pack(request))]))
    rig.commands.power = 1
    rig.inject(Fault(kind="stuck", wheel=3, at_s=0, torque_nm=0.07))
    rig.write(0.0)
    rig.clear_faults("wheel3")
    rig.read(0.01)
    assert rig.truth.motor_torque_nm.tolist() == [0, 0, 0.07, 0]
    rig.write(0.01)
    rig.read(0.02)
    assert not rig.truth.motor_torque_nm.any()
    with pytest.raises(InputError, match="no 'wheel9'; name one of imu, wheel1"):
        rig.inject(Fault(kind="dead", wheel=9, at_s=0))


@pytest.mark.parametrize(
    ("request_", "text"),
    [
        (["hello", 9, 8, 2, 4], "speaks protocol 1, not 2"),
        (["hello", 9, 8, 1, 3], "has 4 wheels, not 3"),
        (["step", 9, 8, 0, 0.01, [0] * 4, [1] * 4], "session is not open"),
        (["step", 1, 7, 0, 0.01, [0] * 4, [1] * 4], "came after"),
        (["step", 9, 7, 0, 0.01, [0], [1]], "needs 4 torques"),
        (["step", 9, 7, 0, 0.01, [float("nan")] * 4, [1] * 4], "finite"),
        (["step", 9, 7, 0, 0.01, [0] * 4, [2**63] * 4], "0 or 1"),
        (["step", 9, 7, 0, 1e300, [0] * 4, [1] * 4], "go forward"),
        (["step", 9, 7, -1, 0, [0] * 4, [1] * 4], "go forward"),
        (["step", 9, 7, 0, 0.01, [0] * 4, [1] * 4, [0]], "needs 4 set-points"),
        (["step", 9, 7, 0, 0.01, [0] * 4, [1] * 4, [float("inf")] * 4], "finite or NaN"),
        (["inject", 9, 7, {"kind": "dead"}], "at_s"),
        (["clear", 9, 7, "wheelx"], "there is no 'wheelx'"),
        (["launch", 9], "not a version 1 request"),
    ],
)
def test_the_server_refuses_a_bad_request_and_carries_on(scenario, request_, text):
    server = PlantServer(scenario())
    server.answer(pack(["hello", 1, 7, 1, 4]))
    kind, _, reason, said = unpack(server.answer(pack(request_)))
    assert (kind, reason) == ("error", "refused") and text in said
    assert unpack(server.answer(pack(["step", 10, 7, 0, 0.01, [0] * 4, [1] * 4])))[:3] == ["state", 10, 0.01]


def test_the_server_flies_one_run_at_a_time_each_from_the_start(scenario, monkeypatch):
    monkeypatch.setattr("sim_bridge.bridge.server.ABANDONED_S", 1e9)
    server, step = PlantServer(scenario()), [0, 1, [0.1] * 4, [1] * 4]
    server.answer(pack(["hello", 1, 7, 1, 4]))
    first = server.answer(pack(["step", 2, 7, *step]))
    assert "another run" in unpack(server.answer(pack(["hello", 1, 8, 1, 4])))[3]
    server.answer(pack(["bye", 3, 7]))
    server.answer(pack(["hello", 1, 8, 1, 4]))
    assert server.answer(pack(["step", 2, 8, *step])) == first


def test_set_points_and_currents_cross_the_bridge(foreign_plant, scenario):
    keys = {"wheels.drive": ["speed", "duty", "torque", "speed"], "plant.habits": "hobby motor"}
    keys |= {"plant.reports_current": [True, False, True, True], "fdd.kind": "none"}
    config = scenario("microsat", keys | {"loop.duration_s": 1, "bridge.timeout_s": 60})
    server, loops = PlantServer(config), []
    watch = [lambda loop: loops.append(loop) or Watcher()]
    near = fly(config, in_process=True, watchers=watch)
    far = fly(config, connect=foreign_plant(lambda request: [server.answer(pack(request))]), watchers=watch)
    assert far["final_state"] == near["final_state"]
    near_nm, far_nm = (loop.rig.measurements.wheel_torque_nm for loop in loops)
    assert np.array_equal(near_nm, far_nm, equal_nan=True) and np.isnan(far_nm).tolist() == [0, 1, 0, 0]


DEAD = {"kind": "dead", "wheel": 1, "at_s": 0}


@pytest.mark.parametrize(
    ("listed", "false", "missed"),
    [
        ([], 0, 0),
        ([[]], 1, 0),
        ([[DEAD]], 0, 0),
        ([[DEAD | {"wheel": 2}]], 1, 1),
        ([[{"kind": "melted"}]], 0, 0),
    ],
    ids=["no list", "healthy", "the same wheel", "another wheel", "an unreadable list"],
)
def test_an_alarm_is_false_only_if_the_plant_says_that_it_has_no_such_fault(
    foreign_plant, scenario, listed, false, missed
):
    def silent_wheel(request):
        (reply,) = still_plant(request)
        if reply[0] == "state":
            reply[8][0] = 0.0
        return [reply + listed if reply[0] == "welcome" else reply]

    config = scenario(
        "microsat", {"loop.duration_s": 3, "commands": [{"idle": True}], "bridge.timeout_s": 60}
    )
    summary = fly(config, connect=foreign_plant(silent_wheel))
    assert [alarm["device"] for alarm in summary["alarms"]] == ["wheel1"]
    assert (summary["false_alarms"], summary["missed_faults"]) == (false, missed)


def test_our_plant_lists_its_faults(foreign_plant, connect, scenario):
    config = scenario("dead_in_slew")
    server = PlantServer(config)
    assert (
        connect(foreign_plant(lambda request: [server.answer(pack(request))])).faults == config.plant.faults
    )


def test_the_version_1_conversation_still_holds(scenario):
    def assert_begins_with(reply, expected):
        if isinstance(expected, list):
            assert len(reply) >= len(expected)
            for got, wanted in zip(reply, expected, strict=False):
                assert_begins_with(got, wanted)
        else:
            assert reply == (pytest.approx(expected, abs=1e-9) if isinstance(expected, float) else expected)

    sample = json.loads(SAMPLE.read_text())
    server = PlantServer(scenario("microsat", sample["overrides"]))
    for request, expected in sample["conversation"]:
        assert_begins_with(unpack(server.answer(pack(request))), expected)


def test_in_real_time_an_injection_waits_for_no_answer_and_a_refusal_is_an_event(foreign_plant, connect):
    may_answer = threading.Event()

    def refusing(request):
        if request[0] != "inject":
            return still_plant(request)
        may_answer.wait(30)
        return [["error", request[1], "refused", "no faults here"]]

    rig = connect(foreign_plant(refusing), lockstep=False)
    rig.inject(Fault(kind="dead", wheel=1, at_s=0))  # it returns, though the plant has not answered
    may_answer.set()
    while not rig.events:
        rig.read(0.0)
    assert [event.name for event in rig.events] == ["injection_refused"]
