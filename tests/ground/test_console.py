import http.client
import json
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

from fsw.ground.console.server import Console
from fsw.ground.log.reader import load_log
from hil_configs import InputError


def expect(locator):
    from playwright.sync_api import expect

    return expect(locator)


@pytest.fixture
def console():
    finished, threads = threading.Event(), []

    def start(run, watch_only=False):
        server = Console(run.telemetry, None if watch_only else run.commands, 0)
        threads.append(threading.Thread(target=server.run, args=[finished], daemon=True))
        threads[-1].start()
        return server

    yield start
    finished.set()
    for thread in threads:
        thread.join(60)


def test_slew_inject_and_stop_from_the_page_of_a_real_time_run(fsw, scenarios, page, markup):
    settings = {
        "name": json.dumps(markup),
        "commands": "[]",
        "loop": "{duration_s = 900, rate_hz = 50, priority = false}",
        "safety": "{overrun_share = 1, overrun_window_s = 900, imu_timeout_s = 60}",  # for a busy machine
        "ground.allow_injection": "true",
    }
    overrides = [f"--set={key}={value}" for key, value in settings.items()]
    run = fsw.start("run", scenarios / "microsat.toml", "--console-port", 0, "--log", "x.mcap", *overrides)
    url, requested = run.stdout.readline().split()[1], []
    page.on("request", lambda request: requested.append(request.url))
    page.goto(url)
    expect(page.locator("#link")).to_have_text("LIVE", timeout=600_000)
    expect(page.locator("#name")).to_have_text(markup)
    expect(page.locator("#wheel2 .state")).to_have_text("Healthy")

    page.get_by_label("Angle").fill("25")
    page.get_by_label("About axis").fill("1 2 3")
    page.get_by_role("button", name="Point").click()
    expect(page.locator("#reply")).to_contain_text("Accepted: slewing 25.0°")

    page.get_by_label("Device").select_option("wheel2")
    page.get_by_label("Kind").select_option("stuck")
    page.get_by_role("button", name="Inject").click()
    expect(page.locator("#wheel2 .state")).to_contain_text("Faulty")
    expect(page.locator("#wheel1 .state")).to_have_text("Healthy")

    page.get_by_role("button", name="STOP").click()
    expect(page.locator("#stopped")).to_contain_text("Stop acknowledged")
    expect(page.locator("#mode")).to_have_text("safe")
    page.get_by_role("button", name="End run").click()
    expect(page.locator("#banner")).to_contain_text("fsw report x.mcap")
    assert run.wait(120) == 0
    assert all(address.startswith(url) for address in requested)
    assert page.locator("#smuggled").count() == 0

    log = load_log(fsw.folder / "x.mcap")
    slew, *_, stop = [entry for entry in log.commands if entry.source == "socket:console"]
    injected = next(event for event in log.events if event.name == "fault_injected")
    alarm = log.summary["alarms"][0]
    assert slew.command["point"]["angle_deg"] == 25 and stop.command["safe"]
    assert (injected.device, injected.data["kind"], alarm["device"]) == ("wheel2", "stuck", "wheel2")
    assert slew.time_s < injected.time_s < alarm["at_s"] < stop.time_s
    after = log["commands"]["time_s"] >= stop.time_s
    assert after.any() and not np.any(log["commands"]["torque_nm"][after])


def test_a_concern_stands_at_the_top_until_it_is_over(live, console, page):
    run = live()
    page.goto(console(run).url)
    expect(page.locator("#link")).to_have_text("LIVE")
    expect(page.locator("#concerns")).to_be_hidden()
    for wheel in (1, 2):
        page.locator(f"#wheel{wheel}").get_by_role("button", name="Switch off").click()
    expect(page.locator("#concerns")).to_contain_text("cannot control the body")
    page.locator("#wheel1").get_by_role("button", name="Readmit").click()
    expect(page.locator("#concerns")).to_be_hidden()


def test_a_stalled_run_is_marked_stale_and_its_stop_unacknowledged(live, console, page):
    run = live()
    page.goto(console(run).url)
    expect(page.locator("#link")).to_have_text("LIVE")
    with run.pace.stalled():
        expect(page.locator("#banner")).to_contain_text("STALE DATA")
        expect(page.get_by_role("button", name="Point")).to_be_disabled()
        page.locator("#stop").click()
        expect(page.locator("#stopped")).to_contain_text("NOT ACKNOWLEDGED")
    expect(page.locator("#mode")).to_have_text("safe")  # late, but not lost
    expect(page.locator("#stopped")).not_to_contain_text("NOT ACKNOWLEDGED")


def test_stop_works_when_the_rest_of_the_page_does_not(live, console, page):
    run = live()
    for script in ("theme", "chart", "body", "commands", "console"):
        page.route(f"**/{script}.js", lambda route: route.abort())
    page.route("**/command", lambda route: route.abort(), times=1)  # and the first try is lost
    page.goto(console(run).url)
    page.locator("#stop").press("Enter")
    expect(page.locator("#stopped")).to_contain_text("Stop acknowledged")
    assert run.finish()["final_mode"] == "safe"


def test_another_page_in_the_same_browser_can_neither_command_nor_frame_it(live, console, page):
    run = live()
    url = console(run).url

    class OtherSite(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()
            self.wfile.write(f'<iframe src="{url}"></iframe>'.encode())

    with ThreadingHTTPServer(("127.0.0.1", 0), OtherSite) as site:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        page.goto(f"http://127.0.0.1:{site.server_address[1]}/")
        page.evaluate(
            """(url) => Promise.allSettled(["no-cors", "cors"].map((mode) => fetch(url + "command", {
                method: "POST", mode, headers: {"Content-Type": "application/json"}, body: '{"detumble": true}'
            })))""",
            url,
        )
        assert page.frames[1].url != url
        site.shutdown()
    run.finish()
    assert not load_log(run.log).commands


def ask(server, method="POST", path="/command", body='{"detumble": true}', **changes):
    host = f"127.0.0.1:{server.server_address[1]}"
    headers = {"Host": host, "Origin": f"http://{host}", "Content-Type": "application/json", **changes}
    with closing(http.client.HTTPConnection(host, timeout=60)) as connection:
        sent = {name: value for name, value in headers.items() if value}
        connection.request(method, path, body if method == "POST" else None, sent)
        response = connection.getresponse()
        return response.status, response.read()


def test_only_requests_of_its_own_page_are_taken(live, console):
    run = live()
    server = console(run)
    rebound = {"Host": "other.invalid", "Origin": "http://other.invalid"}  # headers only: it goes to loopback
    for headers in ({"Origin": None}, {"Origin": "null"}, {"Origin": "http://127.0.0.1:1"}, rebound):
        assert ask(server, **headers)[0] == 403
    assert ask(server, "GET", "/state", **rebound)[0] == 403
    assert ask(server, "GET", "/../server.py")[0] == 404
    assert ask(server, body="[")[0] == ask(server, **{"Content-Type": "text/plain"})[0] == 400
    assert json.loads(ask(console(run, watch_only=True))[1])["accepted"] is None
    assert run.loop.step.mode.name == "POINT"
    assert ask(server)[0] == 200
    with pytest.raises(InputError, match="cannot use port"):
        Console(run.telemetry, None, server.server_address[1])


def test_fsw_console_joins_a_run_late_and_still_shows_its_events(fsw, live, page):
    run = live({"wheels.count": 16, "plant.initial_wheel_speed_rpm": 100})
    run.send(wheel_off=16)
    server = fsw.start("console", "--telemetry", run.telemetry, "--commands", run.commands, "--port", 0)
    page.goto(server.stdout.readline().split()[1])
    expect(page.locator("#events")).to_contain_text("wheel 16")
    expect(page.locator("#wheel16 .state")).to_have_text("Switched off")
    expect(page.get_by_role("button", name="Inject")).to_be_disabled()
    page.locator("#wheel16").get_by_role("button", name="Readmit").click()
    expect(page.locator("#wheel16 .state")).to_have_text("Healthy")
    server.kill()
    expect(page.locator("#banner")).to_contain_text("STALE DATA")
    page.locator("#stop").click()
    expect(page.locator("#stopped")).to_contain_text("NOT ACKNOWLEDGED")
