"""A campaign's report, for a terminal."""

from typing import Any

from fsw.ground.campaign.report import GRAVE, HARMLESS, KIND_WITHIN_S, POINTED_DEG, TUMBLING_DEG_S
from fsw.ground.campaign.statistics import Figure
from fsw.ground.campaign.store import TABLE, Results
from fsw.ground.terminal.screen import printable

MOST_SHOWN = 8


def describe(results: Results) -> str:
    report = results.report
    outcomes = ", ".join(f"{count} {name.replace('_', ' ')}" for name, count in report["outcomes"].items())
    lines = [
        f"{report['runs']} runs, seed {results.seed}: {outcomes}. In brackets, 95 % confidence intervals."
    ]
    for title, entries in figure_sections(report).items():
        if shown := [f"  {name:27}{text}" for name, text in entries.items() if text]:
            lines += ["", title, *shown]
    run = report["to_look_at"][0]["run"] if report["to_look_at"] else 1
    lines += ["", f"Table     {results.folder / TABLE}", f"Plots     fsw report {results.quoted_folder}"]
    return printable("\n".join([*lines, f"One run   {results.repeat_command(run)}"]))


def figure_sections(report: dict[str, Any]) -> dict[str, dict[str, str]]:
    """Titles, and under each the figures by name. One that the runs say nothing about is empty."""
    faults, alarms, pointing = report["significant_faults"], report["false_alarms"], report["pointing"]
    rate, endings, harm = alarms["per_healthy_hour"], report["endings"], report["harm"]
    return {
        "Faults that changed a wheel's torque by 5 % of its limit or more": {
            "right wheel": _share(faults["right_device"]),
            f"right kind within {KIND_WITHIN_S:g} s": _share(faults["right_kind_in_time"]),
            "effectiveness sized": _share(faults["effectiveness_right"]),
            "bias sized": _share(faults["bias_right"]),
            "median delay": _amount(faults["median_delay_s"], " s"),
            "95th percentile": _amount(faults["p95_delay_s"], " s"),
            "steps, over noise limit": _amount(faults["median_delay_over_noise_limit"], " times"),
        },
        "Every fault, however small: median delay, and the last diagnosis": {
            kind: f"{_amount(report['by_kind'][kind]['median_delay_s'], ' s'):30}{_counts(called)}"
            for kind, called in report["confusion"].items()
        },
        "False alarms": {
            "with no fault present": f"{rate['count']} in {rate['hours']:.3g} h: {_amount(rate, ' an hour')}",
            "in all": str(alarms["total"]),
        },
        f"Pointing, and runs that end within {POINTED_DEG}°": {
            "healthy": _share(pointing["pointed_when_healthy"]),
            "after a wheel fault": _share(pointing["pointed_after_wheel_fault"]),
            "short of capacity": f"{n} more, not counted" if (n := pointing["short_of_capacity"]) else "",
            "median final error": _amount(pointing["median_final_error_deg"], "°"),
            "95th percentile": _amount(pointing["p95_final_error_deg"], "°"),
            "median settle time": _amount(pointing["median_settle_time_s"], " s"),
        },
        f"Concerns, and runs that end turning faster than {TUMBLING_DEG_S}°/s": {
            "concerns": _counts(endings["concerns"]),
            "though they could rest": _share(endings["tumbling_where_it_could_rest"])
            * bool(endings["concerns"]),
        },
        "Peak error, against the same run with no detector": {
            "within {:g} times + {:g}°".format(*HARMLESS): _share(harm["harmless"]),
            "over {:g} times + {:g}°".format(*GRAVE): str(harm["grave"]) if harm["harmless"]["of"] else "",
        },
        "Runs to look at": {
            f"run {entry['run']}": entry["why"] for entry in report["to_look_at"][:MOST_SHOWN]
        },
    }


def _share(figure: Figure) -> str:
    if not figure["of"]:
        return ""
    value, low, high = (f"{100 * figure[key]:.1f}" for key in ("value", "low", "high"))
    return f"{value} % ({low} to {high}), {figure['count']} of {figure['of']}"


def _amount(figure: Figure, unit: str) -> str:
    if figure["value"] is None:
        return "never" if figure.get("of") else ""
    low, high = ("?" if figure[key] is None else f"{figure[key]:.3g}" for key in ("low", "high"))
    return f"{figure['value']:.3g}{unit} ({low} to {high})"


def _counts(counts: dict[str, Any]) -> str:
    return ", ".join(f"{count} {name}" for name, count in counts.items())
