import json
import shutil
import threading
import time
from contextlib import ExitStack, contextmanager

import pytest
import zmq

from fsw.ground.remote import send_command
from fsw.ground.remote.station import Station
from fsw.ground.session import fly
from fsw.loop import Watcher

MARKUP = """</script></title><img src=x onerror="window.hacked=1"><b id="smuggled">"""
STUCK = {"kind": "stuck", "wheel": 2, "at_s": 3, "torque_nm": 0.05}
CHROMIUM_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="session")
def markup():
    return MARKUP


@pytest.fixture(scope="session")
def record(scenario, tmp_path_factory):
    """record(overrides) flies a slew with a stuck wheel, and returns the log's path."""

    def record(overrides=(), name="run", **options):
        config = scenario("microsat", {"loop.duration_s": 12, "plant.faults": [STUCK], **dict(overrides)})
        path = tmp_path_factory.mktemp("log") / f"{name}.mcap"
        fly(config, in_process=True, log=path, **options)
        return path

    return record


@pytest.fixture(scope="session")
def stuck_log(record):
    return record()


class Pace(Watcher):
    """Slows lockstep down to something like real time, with no deadline that a busy machine could miss."""

    def __init__(self):
        self.going, self.begun, self.held = threading.Event(), threading.Event(), threading.Event()
        self.going.set()

    def tick(self):
        self.begun.set()
        time.sleep(0.005)
        if not self.going.is_set():
            self.held.set()
            self.going.wait()

    @contextmanager
    def stalled(self):
        self.held.clear()
        self.going.clear()
        assert self.held.wait(60)
        try:
            yield
        finally:
            self.going.set()


class LiveRun:
    """A run in a thread, with both sockets on free loopback ports."""

    def __init__(self, config, log, before=lambda run: None):
        self.log, self.pace, self.summary = log, Pace(), None
        self.station = Station(config, telemetry="*", commands="*")
        self.telemetry, self.commands = self.station.telemetry, self.station.commands
        before(self)
        self._thread = threading.Thread(target=self._fly, args=[config], daemon=True)
        self._thread.start()
        assert self.pace.begun.wait(600)

    def _fly(self, config):
        def pace(loop):
            self.loop = loop
            return self.pace

        with self.station:
            self.summary = fly(config, in_process=True, log=self.log, watchers=[*self.station.watchers, pace])
            self.station.publish_summary(self.summary)

    def send(self, **command):
        return send_command(self.commands, command, timeout_s=60)

    def finish(self):
        self.loop.finish()
        self._thread.join(120)
        return self.summary


@pytest.fixture
def live(scenario, tmp_path):
    runs = []

    def start(overrides=(), **options):
        config = scenario("microsat", {"loop.duration_s": 3600, "commands": [], **dict(overrides)})
        runs.append(LiveRun(config, tmp_path / f"live{len(runs)}.mcap", **options))
        return runs[-1]

    yield start
    for run in runs:
        run.finish()


@pytest.fixture
def peer():
    """peer(kind, endpoint) is a connected ZeroMQ socket, subscribed to everything if it is a SUB."""
    with ExitStack() as stack:
        context = stack.enter_context(zmq.Context())

        def connect(kind, endpoint):
            socket = stack.enter_context(context.socket(kind))
            socket.linger, socket.rcvtimeo = 0, 300_000
            if kind == zmq.SUB:
                socket.subscribe(b"")
            socket.connect(endpoint)
            return socket

        yield connect


@pytest.fixture(scope="session")
def next_on():
    def next_on(socket, topic, wanted=lambda body: True):
        while True:
            heard, data = socket.recv_multipart()
            if heard == topic.encode() and wanted(body := json.loads(data)):
                return body

    return next_on


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="needs playwright")
    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if program is None:
        pytest.skip("needs Chromium on PATH")
    playwright.expect.set_options(timeout=120_000)
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=CHROMIUM_FLAGS)


@pytest.fixture
def page(browser):
    """A tab that fails the test if one of its scripts fails."""
    errors, page = [], browser.new_page(viewport={"width": 1400, "height": 900})
    page.set_default_timeout(120_000)
    page.on("pageerror", lambda error: errors.append(error))
    yield page
    page.close()
    assert not errors
