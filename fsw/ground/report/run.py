"""The report of one run, and of several laid over each other."""

import json
import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fsw.ground.log.export import flattened
from fsw.ground.report.charts import chart, marks_of, timeline, trace
from fsw.ground.report.flight import Flight
from fsw.ground.report.page import Html, figures, folded, marked, number, section, table, tag, verdict
from fsw.ground.score.episodes import Episode
from hil_configs.schema.faults import SIZE_KEYS

MOST_ROWS = 1000
NO_LINE = np.empty(0), np.empty(0)  # keeps each run's colour the same in every plot
RIGS = {
    "bridge": "the plant, over ZeroMQ",
    "in_process": "the plant, in process",
    "virtual": "emulated serial devices",
    "serial": "the serial rig",
}
UNITS = {
    "torque_nm": "N m",
    "speed_rpm": "rpm",
    "rate_deg_s": "°/s",
    "turn_deg": "°",
    "dipole_a_m2": "A m²",
    "field_nt": "nT",
}
ESTIMATES = {
    "effectiveness": ("effectiveness", ""),
    "bias": ("bias_nm", "N m"),
    "stuck": ("bias_nm", "N m"),
    "friction": ("friction_nm", "N m"),
    "limit": ("limit_nm", "N m"),
    "torquer_stuck": ("dipole_a_m2", "A m²"),
}
CASE_TITLES = ("Device", "Injected", "At", "Diagnosed", "Alarm at", "Delay", "Result")
TIMELINE_NOTE = (
    "Pale red: the alarm is up, and the fault not yet named. "
    "Drag across any plot to zoom them all; double-click to go back."
)
OVERLAID = (
    ("Pointing error", "error_deg", "error (°)", True),
    ("Body rate", "rate_size_deg_s", "rate (°/s)", False),
    ("Fastest wheel", "top_speed_rpm", "speed (rpm)", False),
    ("Largest commanded torque", "top_torque_nm", "torque (N m)", False),
    ("Torque shortfall", "shortfall_nm", "shortfall (N m)", False),
    ("Time spent in the flight step", "step_us", "step (µs)", True),
)


def run_report(flight: Flight) -> Iterator[Html]:
    log = flight.log
    yield tag("p", log.config.description, class_="note")
    yield verdict(*flight.verdict(), *_reasons(flight))
    yield figures(*flight.figures().items())
    yield section(
        "Faults: injected against diagnosed",
        TIMELINE_NOTE,
        timeline([flight], log.end_s),
        table(CASE_TITLES, (_case_row(flight, case) for case in flight.cases[:MOST_ROWS]))
        if flight.cases
        else tag("p", "No fault was injected, and no alarm was raised."),
    )
    if "speed_rpm" in flight.signals:
        yield from _plots(flight)
    yield section("Events", None, *_events(flight))
    settings = table(("Key", "Value"), ((key, _plain(value)) for key, value in flattened(log.config_tables)))
    yield section("The run", _origin(flight), folded("Its config, with every default filled in", settings))


def overlay_report(flights: Sequence[Flight]) -> Iterator[Html]:
    names = [f"{n}: {flight.log.path.name}" for n, flight in enumerate(flights, 1)]
    named, end_s = list(zip(names, flights, strict=True)), max(flight.log.end_s for flight in flights)
    for name, flight in named:
        status, headline = flight.verdict()
        yield verdict(status, name, headline + ".", *_reasons(flight))
    rows = ([name, *flight.figures().values()] for name, flight in named)
    yield section("Figures", None, table(("Run", *flights[0].figures()), rows))
    cases = [[name, *_case_row(flight, case)] for name, flight in named for case in flight.cases]
    yield section(
        "Faults: injected against diagnosed",
        TIMELINE_NOTE,
        timeline(flights, end_s),
        table(("Run", *CASE_TITLES), cases[:MOST_ROWS]) if cases else None,
    )
    for title, signal, axis, log in OVERLAID:
        traces = [
            trace(line, name) for name, flight in named for line in flight.signals.get(signal, [NO_LINE])
        ]
        if any(_ever(flight, signal) for flight in flights):
            yield section(title, None, chart(traces, axis, end_s, log=log))
    settings = [dict(flattened(flight.log.config_tables)) for flight in flights]
    values = {key: [_plain(each.get(key)) for each in settings] for one in settings for key in one}
    differing = [[key, *texts] for key, texts in values.items() if len(set(texts)) > 1]
    same = tag("p", "They have the same config.")
    yield section("How the configs differ", None, table(("Key", *names), differing) if differing else same)


def _ever(flight: Flight, signal: str) -> bool:
    return any(np.any(values > 0) for _, values in flight.signals.get(signal, ()))


def _reasons(flight: Flight) -> list[str]:
    reasons = [
        *flight.concerns,
        flight.figure("reason"),
        flight.log.trouble and f"The log is incomplete: {flight.log.trouble}.",
    ]
    return [reason for reason in reasons if reason]


def _origin(flight: Flight) -> str:
    about, started = flight.log.metadata, flight.log.metadata.get("started_unix_ns", "")
    when = time.gmtime(int(started) // 10**9 if started.isdecimal() and len(started) < 20 else 0)
    return (
        f"{flight.log.path.name}: flown against {RIGS.get(about.get('rig', ''), 'an unknown rig')} at "
        f"{flight.log.config.loop.rate_hz:g} Hz by gyrostat {about.get('software_version')}, "
        f"starting {time.strftime('%Y-%m-%d %H:%M:%S', when)} UTC."
    )


def _plain(value: Any) -> str:
    return (
        "–" if value is None else value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    )


def _seconds(time_s: float | None) -> str:
    return "–" if time_s is None else f"{time_s:.2f} s"


def _case_row(flight: Flight, case: Episode) -> list[str]:
    fault, alarm = case.fault, case.alarm or {}
    injected = diagnosed = "–"
    if fault:
        size = "" if fault.size is None else f", {fault.size} {UNITS.get(SIZE_KEYS[fault.kind], '')}"
        injected = fault.kind + size
    if alarm:
        key, unit = ESTIMATES.get(alarm["kind"], ("", ""))
        diagnosed = alarm["kind"] + ("" if alarm.get(key) is None else f", {number(alarm[key], unit)}")
    in_answer = fault and alarm and alarm["at_s"] >= fault.at_s
    return [
        fault.device if fault else alarm["device"],
        injected,
        _seconds(fault.at_s if fault else None),
        diagnosed,
        _seconds(alarm.get("at_s")),
        _seconds(alarm["at_s"] - fault.at_s if fault and in_answer else None),
        marked(*flight.judgement(case)),
    ]


def _plots(flight: Flight) -> Iterator[Html]:
    signals, end_s, marks = flight.signals, flight.log.end_s, marks_of(flight)
    wheels = [f"wheel {i + 1}" for i in range(len(signals["speed_rpm"]))]
    has_truth = "true_speed_rpm" in signals

    def of(signal: str, names: Sequence[str], title: str, **options: Any) -> Html:
        traces = [trace(line, name) for line, name in zip(signals.get(signal, ()), names, strict=False)]
        return chart(traces, title, end_s, marks, **options)

    lines = " An orange dashed line marks a fault, and a red dotted one an alarm." if marks else ""
    note = f"The angle from the commanded target, by {flight.source}.{lines}"
    yield section("Pointing error", note, of("error_deg", ["error"], "error (°)", log=True))
    note = "By the plant's truth." if has_truth else "As the gyro measured it."
    yield section("Body rate", note, of("rate_deg_s", "xyz", "rate (°/s)"))
    truly = folded("By the plant's truth", of("true_speed_rpm", wheels, "speed (rpm)")) if has_truth else None
    yield section(
        "Wheel speed", "As measured, relative to the body.", of("speed_rpm", wheels, "speed (rpm)"), truly
    )
    note = (
        f"Delivered torque is by {flight.source}. Where the two part, the motor is not doing as it is told."
    )
    yield section("Motor torque: commanded against delivered", note, *_torque_charts(flight, wheels))
    if "dipole_a_m2" in signals:
        torquers = [f"torquer {i + 1}" for i in range(len(signals["dipole_a_m2"]))]
        yield section(
            "Torquers",
            "Their commands, and the momentum of body and wheels that they work on.",
            of("dipole_a_m2", torquers, "dipole (A m²)"),
            of("momentum_nms", "xyz", "momentum (N m s)"),
            folded("Their estimated gains", of("torquer_gain", torquers, "delivered over commanded")),
        )
    if "field_ut" in signals:
        yield section(
            "Magnetic field", "As measured, the torquers' own included.", of("field_ut", "xyz", "field (µT)")
        )
    if flight.alarms and "bias_nm" in signals:
        note = "A motor is taken to deliver effectiveness × command + bias; a sound one has 1 and 0."
        titles = {
            "effectiveness": "effectiveness",
            "bias_nm": "bias (N m)",
            "friction_nm": "extra drag (N m)",
        }
        charts = (of(signal, wheels, title, height=190) for signal, title in titles.items())
        yield section("What the diagnosis estimated", note, *charts)
    if _ever(flight, "shortfall_nm"):
        note = "What the controller demanded and the allocator could not find."
        yield section(
            "Torque shortfall", note, of("shortfall_nm", ["shortfall"], "shortfall (N m)", height=210)
        )
    timing = [trace(signals["step_us"][0], "time in the flight step")]
    if _ever(flight, "lateness_us"):
        timing.append(trace(signals["lateness_us"][0], "lateness of the tick's start"))
    note = f"Time in the flight step, of a period of {number(1e6 * flight.log.config.loop.period_s, 'µs')}."
    yield section("Loop timing", note, chart(timing, "time (µs)", end_s, log=True))


def _torque_charts(flight: Flight, wheels: list[str]) -> Iterator[Html]:
    delivered = flight.signals.get("delivered_nm")
    for i, name in enumerate(wheels):
        traces = [trace(delivered[i], "delivered", color="#f0b070", width=4)] if delivered else []
        traces.append(trace(flight.signals["commanded_nm"][i], "commanded", color="#1f4f8f", width=1))
        yield chart(traces, f"{name} (N m)", flight.log.end_s, marks_of(flight, f"wheel{i + 1}"), height=190)


def _events(flight: Flight) -> Iterator[Html]:
    events = flight.log.events
    if len(events) > MOST_ROWS:
        yield tag("p", f"The {MOST_ROWS} gravest of {len(events)} events; fsw export gives them all.")
        gravest = sorted(events, key=lambda event: (event.severity != "error", event.device is None))
        events = sorted(gravest[:MOST_ROWS], key=lambda event: event.time_s)
    status = {"warning": "warning", "error": "bad"}
    rows = (
        (_seconds(e.time_s), marked(status[e.severity], e.severity) if e.severity in status else "", e.text)
        for e in events
    )
    yield tag("div", table(("Time", "", "What happened"), rows), class_="events")
