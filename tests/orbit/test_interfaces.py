"""The torquers and their sensors through the bridge, the log, the report, the console and a campaign."""

import json
import threading
from pathlib import Path

import msgspec
import numpy as np
import pytest
import zmq

from fsw.ground.campaign.dispersions import draw_run
from fsw.ground.campaign.row import fly_row
from fsw.ground.console.view import sample_of, status_of
from fsw.ground.log.reader import load_log
from fsw.ground.log.recorder import logged_records
from fsw.ground.remote.publisher import describe_run
from fsw.ground.replay import replay
from fsw.ground.report.flight import read_flight
from fsw.ground.report.run import run_report
from fsw.ground.session import fly
from hil_configs import load_config
from hil_configs.loader import config_tables
from sim_bridge.bridge.server import PlantServer, open_socket, serve
from tests.in_orbit import NO_TRACKER, in_orbit

BUSY = NO_TRACKER | {
    "plant.initial_wheel_speed_rpm": 3000,
    "plant.faults": [{"kind": "torquer_reversed", "torquer": 2, "at_s": 0}],
}


@pytest.fixture
def served():
    """served(plant) puts anything with an `answer` behind a loopback port."""
    finished, threads = threading.Event(), []
    with zmq.Context() as context, open_socket(context) as socket:

        def start(plant):
            port = socket.bind_to_random_port("tcp://127.0.0.1")
            threads.append(threading.Thread(target=serve, args=(plant, socket, finished.is_set)))
            threads[0].start()
            return f"tcp://127.0.0.1:{port}"

        yield start
        finished.set()
        for thread in threads:
            thread.join()


def test_a_run_over_the_bridge_is_the_same_and_its_log_replays_and_reports(served, tmp_path):
    config, path = in_orbit(BUSY, "3U", 400), tmp_path / "run.mcap"
    summary = fly(config, connect=served(PlantServer(config)), log=path)
    assert summary["final_state"] == fly(config, in_process=True)["final_state"]
    assert [alarm["kind"] for alarm in summary["alarms"]] == ["torquer_reversed"]
    assert replay(path)["identical"]

    commands = load_log(path)["commands"]
    dipoles_a_m2 = commands["dipole_a_m2"]
    assert dipoles_a_m2.shape == (1600, 3) and np.abs(dipoles_a_m2).max() == 0.2
    assert 0.03 < np.mean(~commands["torquer_power"].any(axis=1)) < 0.08  # the pauses
    flight = read_flight(path)
    assert flight.signals["error_deg"][0][1][-1] == pytest.approx(
        summary["pointing"]["final_error_deg"], abs=0.2
    )
    assert "Torquers" in "".join(run_report(flight))


def test_a_plant_that_knows_of_no_orbit_still_flies(served):
    """It reads the fields of the first release, and ignores the rest, as the protocol has always asked."""

    class Old:
        inner = PlantServer(load_config("cubesat", {"plant.faults": []}))

        def answer(self, message):
            return self.inner.answer(msgspec.msgpack.encode(msgspec.msgpack.decode(message)[:8]))

    summary = fly(in_orbit(), connect=served(Old()))
    assert "plant_has_no_orbit" in summary["events"] and summary["pointing"]["final_error_deg"] < 0.05


def test_the_stored_conversation_still_holds():
    sample = json.loads((Path(__file__).parents[1] / "samples" / "bridge_v1_orbit.json").read_text())
    server = PlantServer(load_config("leo", sample["overrides"]))
    for request, expected in sample["conversation"]:
        reply = msgspec.msgpack.decode(server.answer(msgspec.msgpack.encode(request)))
        if reply[0] == "state":
            assert reply[-2][0] == pytest.approx(expected[-2][0]) and reply[-1][0] == pytest.approx(
                expected[-1][0]
            )
            assert reply[9][4] == pytest.approx(expected[9][4])
        else:
            assert reply == expected


def test_a_log_with_no_orbit_has_none_of_its_fields(tmp_path):
    fly(load_config("cubesat", {"loop.duration_s": 1}), in_process=True, log=tmp_path / "run.mcap")
    log = load_log(tmp_path / "run.mcap")
    assert "dipole_a_m2" not in log["commands"] and "field_t" not in log["measurements"]


def test_the_console_shows_each_torquer_and_the_magnetometer(flight):
    loop = flight(BUSY, "3U", 400).loop
    run = describe_run(loop, in_orbit(BUSY, "3U"), hardware=False)
    records = {name: record.as_dict() for name, record in logged_records(loop).items()}
    telemetry = {"time_s": loop.time_s, "mode": "point", "alarms": [], "records": records}
    tiles = {tile["id"]: tile["state"] for tile in status_of(run, telemetry)["devices"]}
    assert (tiles["torquer1"], tiles["torquer2"]) == ("Healthy", "Faulty: torquer reversed")
    assert tiles["magnetometer"] == "Healthy" and len(sample_of(run, telemetry)["dipole_a_m2"]) >= 3
    assert run["fault_kinds"]["torquer_stuck"] == {"imu": False, "size": "dipole_a_m2", "device": "torquer"}


@pytest.mark.parametrize("kind", ["torquer_stuck", "magnetometer_bias", "attitude_jump", "dead"])
def test_a_campaign_draws_the_new_faults_and_keeps_the_target(kind):
    config = in_orbit({"campaign.fault_kinds": [kind], "campaign.fault_at_s": [100, 200]}, "3U", 1500)
    row = fly_row(config_tables(config), draw_run(config, 1, 1))
    assert row["right_device"] and row["diagnosed_kind"] == kind and row["final_error_deg"] < 0.1
