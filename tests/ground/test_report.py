import html
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from drivers.errors import RigUnreachable
from fsw.ground.campaign import load_results
from fsw.ground.log import recorder
from fsw.ground.log.reader import load_log
from fsw.ground.report.attitude import pointing_error_deg
from fsw.ground.report.envelope import SLICES, Envelope, slice_edges
from fsw.ground.report.flight import read_flight
from fsw.ground.report.story import judgement
from fsw.ground.report.write import write_report
from fsw.ground.score.episodes import match
from fsw.stage import Alarm
from hil_configs import InputError
from hil_configs.schema.faults import Fault
from sim_bridge.in_process import InProcessRig

CAMPAIGN = Path(__file__).parent.parent / "samples" / "campaign-v1"


def text_of(path):
    markup = re.sub(r"<(script|style).*?</\1>", "", path.read_text(encoding="utf-8"), flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


def open_fully(page, path):
    """Draws every plot, and returns what the page asked the network for."""
    requested = []
    page.on("request", lambda request: requested.append(request.url))
    page.goto(path.as_uri())
    page.evaluate("() => Promise.all([...plots].map(draw))")
    assert page.locator(".js-plotly-plot").count() == page.locator(".plot").count() > 3
    return [url for url in requested if url != path.as_uri()]


def test_an_hour_is_thinned_and_keeps_every_lone_spike():
    random, times_s = np.random.default_rng(1), np.arange(360_000) / 100
    values, spikes = random.normal(size=(len(times_s), 2)), np.arange(777, 360_000, 9973)
    values[spikes, 0], values[spikes + 1, 0], values[100_000:101_000, 1] = 50, -50, np.nan
    envelope = Envelope(slice_edges(3600, [1800.0]))
    for stretch in np.array_split(np.arange(len(times_s)), 71):
        envelope.add(times_s[stretch], values[stretch])
    (kept_s, kept), (other_s, other) = envelope.lines()

    assert len(kept) < 3 * SLICES and np.all(np.diff(kept_s) > 0)
    np.testing.assert_array_equal(kept_s[kept == 50], times_s[spikes])
    np.testing.assert_array_equal(kept_s[kept == -50], times_s[spikes + 1])
    assert np.sum((kept_s >= 1800) & (kept_s < 1801)) > 90  # nearly every sample, close to a fault
    assert np.isnan(other[(other_s >= 1000) & (other_s < 1010)]).all() and np.isnan(other).any()


def test_the_pointing_error_is_that_of_scipy():
    target, attitude = Rotation.random(50, random_state=1), Rotation.random(50, random_state=2)
    wxyz = [np.roll(each.as_quat(), 1, axis=1) for each in (target, attitude)]
    for controlled in (np.eye(3), np.diag([0, 0, 1])):
        expected = np.linalg.norm((target.inv() * attitude).as_rotvec(degrees=True) @ controlled, axis=1)
        np.testing.assert_allclose(pointing_error_deg(*wxyz, controlled), expected, atol=1e-9)


def test_the_plotted_error_agrees_with_the_summary(record):
    moving = {"at_s": 1, "point": {"axis": "x", "angle_deg": 5, "rate_deg_s": [0, 0.3, 0]}}
    path = record({"commands": [moving, {"at_s": 5, "safe": True}, {"at_s": 6, "resume": True}]})
    (times_s, error_deg), pointing = (
        read_flight(path).signals["error_deg"][0],
        load_log(path).summary["pointing"],
    )
    assert error_deg[times_s >= 3].max() == pytest.approx(pointing["peak_error_after_fault_deg"])
    assert error_deg[times_s >= 7].mean() == pytest.approx(pointing["final_error_deg"], rel=0.01)


def test_faults_are_paired_with_alarms():
    faults = [
        Fault(kind="stuck", wheel=1, at_s=5, torque_nm=0.1),
        Fault(kind="dead", wheel=2, at_s=5),
        Fault(kind="tach_spike", wheel=3, at_s=1, speed_rpm=100),
        Fault(kind="dead", wheel=4, at_s=1),
    ]
    alarms = [
        Alarm("wheel2", 4),
        Alarm("wheel3", 1.1),
        Alarm("wheel1", 5.1, "stuck"),
        Alarm("wheel4", 2, "seized"),
    ]
    words = [judgement(episode)[1] for episode in match(faults, list(map(vars, alarms)), 0.01)]
    assert words[:4] == ["found and named", "missed", "ignored, as it should be", "found, named otherwise"]
    assert words[4:] == ["false alarm"] * 2


def test_the_verdict_comes_first_and_then_the_faults(fsw, stuck_log, record):
    assert fsw("report", stuck_log, "-o", "x.html").stdout.strip() == "x.html"
    text = text_of(fsw.folder / "x.html")
    order = ["pointing had not settled", "wheel2 stuck, 0.05 N m 3.00 s", "Pointing error", "Events"]
    assert sorted(order, key=text.index) == order
    assert "a fault was missed" in text_of(write_report([record({"fdd.kind": "none"})]))
    with pytest.raises(InputError, match="--overwrite"):
        write_report([stuck_log], fsw.folder / "x.html")


def test_without_truth_it_plots_the_estimate_and_says_so(record, stuck_log, monkeypatch):
    every = recorder.tick_records
    monkeypatch.setattr(
        recorder, "tick_records", lambda loop: {k: v for k, v in every(loop).items() if k != "truth"}
    )
    path = record()
    assert "by the flight code's estimate" in text_of(write_report([path]))
    estimated, true = read_flight(path).signals, read_flight(stuck_log).signals
    times_s, error_deg = estimated["error_deg"][0]
    np.testing.assert_allclose(error_deg, np.interp(times_s, *true["error_deg"][0]), atol=0.02)
    assert estimated["delivered_nm"][1][1].max() == load_log(path)["diagnosis"]["delivered_nm"][:, 1].max()


def test_a_run_that_failed_before_its_first_tick_has_a_report(record, stuck_log, monkeypatch):
    def refuse(rig):
        raise RigUnreachable("wheel1 does not answer")

    monkeypatch.setattr(InProcessRig, "start", refuse)
    path = record()
    assert "could not be reached wheel1 does not answer" in text_of(write_report([path]))
    assert "wheel1 does not answer" in text_of(write_report([path, stuck_log]))


def test_reports_draw_offline_zoom_together_and_keep_markup_as_text(page, record, stuck_log, markup):
    command = {"at_s": 1, "safe": True, "reason": markup}
    path = record({"name": markup, "description": markup, "commands": [command]}, name="a&amp;b")
    for report in (write_report([path]), write_report([path, stuck_log])):
        assert open_fully(page, report) == []
        assert markup in page.locator(".verdict").first.inner_text()
        assert page.locator("#smuggled, img").count() == 0 and page.evaluate("window.hacked") is None
    assert page.locator(".legendtext").first.text_content() == "1: a&amp;b.mcap"
    assert "commands.1.safe true –" in text_of(report) and "plant.seed" not in text_of(report)
    page.evaluate("() => Plotly.relayout(plots[0], {'xaxis.range': [2, 4]}).then(() => null)")
    assert page.evaluate("() => plots[2].layout.xaxis.range") == [2, 4]


def test_a_campaign_gets_its_confusion_table_distributions_and_worst_runs(fsw, page):
    folder = shutil.copytree(CAMPAIGN, fsw.folder / "campaign")
    fsw("report", "campaign")
    assert open_fully(page, folder / "report.html") == []
    rows = load_results(folder).rows
    confusion = page.locator("section", has_text="Confusion table").locator(".mark").all_inner_texts()
    assert sum(map(int, confusion)) == sum(row["fault_kind"] is not None for row in rows) > 0
    assert "fsw campaign campaign --repeat 1" in text_of(folder / "report.html")
