"""What a person sees of a run: progress, events as they happen, and a short summary."""

import math
import os
import threading
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import TextIO

from drivers.events import Event
from fsw.ground.score.summary import Summary
from fsw.loop import Loop, Watcher

REFRESH_S = 0.25
BAR = 24


class Screen(Watcher):
    """Prints from a thread of its own, because a paused terminal or a full pipe blocks whoever writes."""

    def __init__(self, loop: Loop, stream: TextIO) -> None:
        self._loop, self._stream = loop, stream
        self._lines: SimpleQueue[str | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._show, daemon=True)
        self._thread.start()

    def event(self, event: Event) -> None:
        if event.name != "run_ended":  # the summary follows at once, with the reason
            self._lines.put(str(event))

    def close(self) -> None:
        self._lines.put(None)
        self._thread.join(5)

    def _show(self) -> None:
        live = self._stream.isatty() and os.environ.get("TERM") != "dumb"
        shown = ""
        with suppress(OSError, ValueError):  # the terminal may have gone; the run goes on
            while True:
                try:
                    line = self._lines.get(timeout=REFRESH_S if live else None)
                except Empty:
                    line = ""
                erase = f"\r{' ' * len(shown)}\r" if shown else ""
                shown = self._progress() if live and line is not None else ""
                self._stream.write(erase + (f"{printable(line)}\n" if line else "") + shown)
                self._stream.flush()
                if line is None:
                    return

    def _progress(self) -> str:
        time_s, duration_s = self._loop.time_s, self._loop.step.context.config.loop.duration_s
        done = round(BAR * min(1.0, time_s / duration_s))
        return f"{time_s:7.2f} s  [{'#' * done:.<{BAR}}] of {duration_s:g} s, {self._loop.step.mode.name.lower()}"


def printable(text: str) -> str:
    """Text from a file or a device, without the control characters that a terminal would obey."""
    return "".join(character if character.isprintable() or character == "\n" else "?" for character in text)


def describe(summary: Summary) -> str:
    reason = f": {summary['reason']}" if summary["reason"] else ""
    concerns = [concern["text"] for concern in summary["concerns"]]
    rows = {"Concerns": f"\n{'':10}".join(concerns)} if concerns else {}
    but = ", but with the concerns above" if concerns and summary["outcome"] == "ok" else ""
    rows["Outcome"] = f"{summary['outcome'].replace('_', ' ')}{reason}{but}"
    if summary["ticks"]:
        step, missed = summary["timing"]["step_us"], summary["timing"]["missed_deadlines"]
        alarms = ", ".join(f"{a['device']} {a['kind']} at {a['at_s']:.2f} s" for a in summary["alarms"])
        rows["Flown"] = f"{summary['sim_time_s']:g} s, ending in {summary['final_mode']} mode"
        rows["Pointing"] = f"{_pointing(summary)} (from the {summary['pointing']['source']})"
        rows["Wheels"] = f"{summary['peak_wheel_speed_rpm']:.0f} rpm at most"
        rows["Alarms"] = (
            f"{alarms or 'none'} ({summary['false_alarms']} false, {summary['missed_faults']} missed)"
        )
        rows["Step"] = f"{step['p50']:g} µs, {step['p99']:g} µs at p99; {missed} deadlines missed"
    if summary["log"] and summary["log_trouble"]:
        rows["Log"] = f"{summary['log']} is incomplete: {summary['log_trouble']}"
    elif summary["log"]:
        rows["Log"] = f"{summary['log']}\n{'':10}see it with: fsw report {summary['log']}"
    return printable("\n".join(f"{title:10}{text}" for title, text in rows.items()))


def _pointing(summary: Summary) -> str:
    settle_s, final_deg = summary["pointing"]["settle_time_s"], summary["pointing"]["final_error_deg"]
    rate_rad_s = summary["final_state"]["rate_rad_s"]
    if summary["scored_by"] == "axis" and (axis_deg := summary["final_axis_error_deg"]) is not None:
        return (
            f"one axis only: its final error {axis_deg:.3g}°, final rate {summary['final_rate_deg_s']:.3g}°/s"
        )
    if summary["final_mode"] not in ("point", "degraded") and None not in rate_rad_s:
        return f"no target; final rate {math.degrees(math.hypot(*rate_rad_s)):.3g}°/s"
    settled = "not settled" if settle_s is None else f"settled at {settle_s:.1f} s"
    return settled if final_deg is None else f"{settled}, final error {final_deg:.3g}°"
