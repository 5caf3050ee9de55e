import os
import signal
import socket
import threading

import pytest

from drivers.errors import RigUnreachable
from fsw.ground import runner
from fsw.ground.campaign import run_campaign
from fsw.ground.runner import Failure, Runner
from hil_configs import InputError


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_a_call_that_dies_takes_no_other_with_it(own_stages, tmp_path):
    fates = [None, "kill", None, "exit", "raise", "once", None]
    calls = [{"x": x, "fate": fate, "mark": str(tmp_path / "mark")} for x, fate in enumerate(fates)]
    with Runner(workers=2) as pool:
        results = dict(pool.each("own_stages:square", calls))
    assert results == {
        0: 0,
        1: Failure("its process was killed by signal 9, 2 times over"),
        2: 4,
        3: Failure("its process exited with status 3, 2 times over"),
        4: Failure("ValueError: no good"),
        5: 25,
        6: 36,
    }


def test_a_call_that_hangs_is_killed():
    with Runner(workers=1, timeout_s=0.5) as pool:
        assert "hung" in pool.call("signal:pause").reason


def test_processes_whose_client_has_gone_quiet_end(monkeypatch):
    monkeypatch.setattr(runner, "IDLE_S", 0.01)
    started = []
    monkeypatch.setattr(
        runner, "Child", lambda name, make=runner.Child: started.append(make(name)) or started[-1]
    )
    children = runner._Children()  # as on a Dask worker, where nobody closes them
    assert children.call("os:getpid", {}, None) == started[0].process.pid
    started[0].process.wait(timeout=120)


def test_a_cluster_that_loses_a_worker_gives_the_local_results(short, tmp_path):
    distributed = pytest.importorskip("distributed")
    config = short()
    local = run_campaign(config, 12, seed=4, folder=tmp_path / "local", workers=1)

    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **options
    ) as cluster:
        lost = threading.Event()

        def lose_a_busy_worker(results):
            busy = [address for address, worker in cluster.scheduler.workers.items() if worker.processing]
            if results.rows and busy and not lost.is_set():
                nanny = next(nanny for nanny in cluster.workers.values() if nanny.worker_address == busy[0])
                nanny.auto_restart = False
                os.kill(nanny.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
                lost.set()

        remote = run_campaign(
            config,
            12,
            seed=4,
            folder=tmp_path / "remote",
            scheduler=cluster.scheduler_address,
            progress=lose_a_busy_worker,
        )
    assert lost.is_set()
    assert [row["run"] for row in remote.rows] == list(range(1, 13))
    assert "crashed" not in remote.report["outcomes"]
    assert remote.rows == local.rows


def test_an_absent_scheduler_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(runner, "CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # bound but not listening
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(RigUnreachable, match=address):
            Runner(scheduler=address)


def test_a_bad_address_is_bad_input(fsw):
    pytest.importorskip("distributed")
    assert (
        "write tcp://HOST:PORT"
        in fsw("campaign", "pyramid", "--scheduler", "tpc://127.0.0.1", status=2).stderr
    )


@pytest.mark.parametrize("arguments", [{"workers": 0}, {"workers": 10**6}, {"workers": 2, "scheduler": "x"}])
def test_bad_places_are_refused(arguments):
    with pytest.raises(InputError, match="--workers"):
        Runner(**arguments)
