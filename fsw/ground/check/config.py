"""What can be said about a valid config without flying it."""

import numpy as np

from fsw.ground.check.findings import Finding
from fsw.step import FlightStep
from hil_configs.schema.config import Config


def check_config(config: Config) -> list[Finding]:
    """Builds the flight step, so that unknown kinds and unstable gains raise ConfigError here too."""
    step = FlightStep(config.flight())
    step.close()
    stages = ", ".join(
        f"{table} {getattr(config, table).kind}"
        for table in ("estimator", "fdd", "guidance", "controller", "allocator")
    )
    findings = [
        Finding(
            "ok", config.name, f"{config.wheels.wheel_count} wheels at {config.loop.rate_hz:g} Hz; {stages}"
        )
    ]
    of_the_orbit = []
    if config.orbit:
        from fsw.ground.check.orbit import check_orbit

        of_the_orbit = check_orbit(config)
    events = [
        event for event in step.events if all(event.name != finding.subject for finding in of_the_orbit)
    ]
    findings += [Finding("ok" if e.severity == "info" else "warning", e.name, e.text) for e in events]
    findings += of_the_orbit

    small, middle, large = np.linalg.eigvalsh(config.spacecraft.inertia_kg_m2)
    if large > (small + middle) * (1 + 1e-9):
        text = "one principal moment exceeds the other two together, which no rigid body's does"
        findings.append(Finding("warning", "spacecraft.inertia_kg_m2", text, "check the figures"))
    model = step.context.model
    for wheel in np.flatnonzero(model.breakaway_friction_nm >= model.max_torque_nm):
        text = "its friction is as large as its torque limit, so it cannot start"
        findings.append(Finding("warning", f"wheel{wheel + 1}", text, "check the units of the friction keys"))
    times_s = [command.at_s for command in config.commands] + [fault.at_s for fault in config.faults]
    late = [f"{time_s:g} s" for time_s in times_s if time_s >= config.loop.duration_s]
    if late:
        text = f"the run ends before the commands or faults at {', '.join(late)}"
        findings.append(Finding("warning", "loop.duration_s", text, "lengthen the run"))
    return findings
