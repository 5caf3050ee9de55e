"""The commands as a user runs them, and what becomes of the processes."""

import json
import os
import signal
import socket
import time
from pathlib import Path

import pytest
from mcap.reader import make_reader

from fsw.ground.log.reader import load_log

SHORT = ("--set", "loop.duration_s=8")
ENDLESS = ("run", "pyramid", "--realtime", "--set", "loop={duration_s=3600, rate_hz=20}", "--log", "run.mcap")
PATIENT = ("--set", "bridge.timeout_s=600", "--set", "safety={imu_timeout_s=600, overrun_share=1}")
on_linux = pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="finds child processes in /proc")


def children_of(process):
    """Process ids by the function that each runs."""
    pids = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
    return {Path(f"/proc/{pid}/cmdline").read_text().split("\0")[-2]: int(pid) for pid in pids}


def wait_until_gone(pids):
    def alive(pid):
        try:
            return Path(f"/proc/{pid}/stat").read_text().split()[2] != "Z"
        except OSError:
            return False

    deadline = time.monotonic() + 60
    while any(map(alive, pids)):
        assert time.monotonic() < deadline, "an orphan is left"
        time.sleep(0.05)


def start_flying(fsw):
    process = fsw.start(*ENDLESS, *PATIENT)
    while "point mode" not in (line := process.stdout.readline()):
        assert line, process.stderr.read()
    return process


def repeatable(summary):
    return {key: value for key, value in summary.items() if key not in ("timing", "log", "log_trouble")}


def test_in_process_and_over_zeromq_are_identical_and_runs_at_once_do_not_collide(fsw):
    runs = [fsw.start("run", "pyramid", *SHORT, "--json", *flags) for flags in ([], [], ["--in-process"])]
    summaries = [json.loads(run.communicate(timeout=600)[0]) for run in runs]
    assert repeatable(summaries[0]) == repeatable(summaries[1]) == repeatable(summaries[2])
    assert len({summary["log"] for summary in summaries}) == 3
    over_zeromq, _, in_process = (load_log(fsw.folder / summary["log"]) for summary in summaries)
    assert (over_zeromq["commands"]["torque_nm"] == in_process["commands"]["torque_nm"]).all()


def test_the_demonstration_diagnoses_its_fault_recovers_and_logs_it_all(fsw):
    said = fsw("run", "pyramid", "--log", "demo.mcap").stdout
    assert "wheel 2 stuck at +0.05" in said and "switched off" in said and "settled at" in said
    with (fsw.folder / "demo.mcap").open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        (metadata,) = (entry.metadata for entry in reader.iter_metadata())
        ticks = [json.loads(message.data) for _, _, message in reader.iter_messages(["/tick"])]
    assert json.loads(metadata["config"])["plant"]["faults"][0]["kind"] == "stuck"
    assert metadata["software_version"] == fsw("--version").stdout.split()[1]
    assert [tick["tick"]["time_s"] for tick in ticks] == [index / 100 for index in range(6000)]
    assert ticks[501]["truth"]["motor_torque_nm"][1] == 0.05
    assert (
        ticks[-1]["commands"]["power"] == [1, 0, 1, 1] and len(ticks[-1]["measurements"]["rate_rad_s"]) == 3
    )


def test_expectations_set_the_exit_status(fsw):
    expect = 'expect={settle_time_s=1, final_error_deg=90, alarms=[{device="wheel1", kind="dead"}]}'
    summary = fsw.json("run", "pyramid", "--in-process", "--no-log", *SHORT, "--set", expect, status=1)
    assert summary["outcome"] == "expectation_missed"
    assert summary["unmet"] == [
        "settle_time_s was never reached (expected at most 1)",
        "no dead alarm on wheel1",
        "an alarm on wheel2 was not expected",
    ]


def test_a_log_is_not_overwritten_unasked(fsw):
    (fsw.folder / "old.mcap").write_text("precious")
    assert "--overwrite" in fsw("run", "pyramid", "--log", "old.mcap", status=2).stderr
    fsw("run", "pyramid", "--log", "old.mcap", "--overwrite", "--set", "fdd.kind=typo", status=2)
    assert (fsw.folder / "old.mcap").read_text() == "precious"


def test_a_plant_that_stops_being_finite_ends_the_run_with_the_reason(fsw):
    summary = fsw.json("run", "pyramid", "--set", "plant.initial_rate_deg_s=[1e200, 1e200, 0]", status=1)
    assert summary["outcome"] == "failed" and "stopped being finite" in summary["reason"]


def test_a_plant_of_its_own_serves_a_run_and_refuses_another_spacecraft(fsw):
    plant = fsw.start("plant", "pyramid", "--bind", "tcp://127.0.0.1:*")
    endpoint = plant.stdout.readline().split()[-1]
    assert "has 4 wheels, not 6" in fsw("run", "six_wheels", "--connect", endpoint, status=3).stderr
    assert fsw.json("run", "pyramid", "--connect", endpoint, "--no-log", *SHORT)["ticks"] == 800
    assert "in use" in fsw("plant", "pyramid", "--bind", endpoint, status=2).stderr
    plant.terminate()
    assert "Traceback" not in plant.communicate(timeout=60)[1]


def test_no_plant_there_is_status_3_with_the_cure(fsw):
    with socket.socket() as reserved:  # ours, and not listening
        reserved.bind(("127.0.0.1", 0))
        endpoint = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        failed = fsw("run", "pyramid", "--connect", endpoint, "--set", "bridge.timeout_s=0.2", status=3)
    assert "fsw plant" in failed.stderr and not (fsw.folder / "runs").exists()


@on_linux
def test_a_killed_plant_is_noticed_without_waiting_for_the_time_out(fsw):
    process = start_flying(fsw)
    os.kill(children_of(process)["sim_bridge.bridge.server:serve_as_child"], signal.SIGKILL)
    _, said = process.communicate(timeout=120)
    assert process.returncode == 3 and "has gone" in said and "Traceback" not in said
    assert load_log(fsw.folder / "run.mcap").summary["outcome"] == "unreachable"


@on_linux
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_signal_closes_the_log_and_leaves_no_orphan(fsw, name):
    process = start_flying(fsw)
    children = children_of(process).values()
    process.send_signal(getattr(signal, name))
    _, said = process.communicate(timeout=120)
    wait_until_gone(children)
    log = load_log(fsw.folder / "run.mcap")
    assert len(children) == 2 and "Traceback" not in said
    if name != "SIGKILL":
        assert process.returncode == 1 and log.summary["reason"] == f"interrupted by {name}"


def test_configs_lists_and_copies_out(fsw):
    names = {row["name"] for row in fsw.json("configs")}
    assert names >= {"pyramid", "cubesat", "six_wheels"}
    fsw("configs", "cubesat", "mine.toml")
    assert "exists already" in fsw("configs", "pyramid", "mine.toml", status=2).stderr
    assert "the nearest is 'pyramid'" in fsw("configs", "piramid", status=2).stderr
    checked = fsw.json("check", "mine.toml", "--set", "loop.duration_s=0.5")
    assert checked["ok"] and len(checked["authority"]) == 5
    assert any("the run ends before" in finding["text"] for finding in checked["findings"])


def test_a_users_own_controller_is_named_in_the_config(fsw):
    (fsw.folder / "mine.py").write_text(
        "from fsw.stage import Stage\n"
        "class Push(Stage):\n"
        "    def update(self):\n"
        "        print('not JSON')\n"
        "        self.context.demand.torque_nm[:] = self.context.config.controller.options['torque_nm']\n"
    )
    controller = 'controller={kind="mine:Push", options={torque_nm=[0, 0, 0.1]}}'
    summary = fsw.json("run", "pyramid", "--no-log", "--set", controller, "--set", "loop.duration_s=2")
    assert summary["final_state"]["rate_rad_s"][2] == pytest.approx(0.1 * 2 / (1.05 * 50), rel=0.05)


def test_check_refuses_changes_of_inertia_that_a_run_would(fsw):
    changes = "plant.inertia_changes=[{at_s = 1, diagonal_kg_m2 = [-1e3, 0, 0]}]"
    assert "plant.inertia_changes" in fsw("check", "pyramid", "--set", changes, status=2).stderr
