"""Whether the orbit and the torquers can do what the config asks of them."""

import math
from collections.abc import Iterator

import numpy as np

from fsw.ground.check.findings import Finding
from fsw.ground.orbit.aims import true_ephemeris
from fsw.ground.orbit.budget import SPHERE, Budget, Survey, held_attitudes
from fsw.ground.orbit.describe import ground_warnings
from hil_configs.schema.base import RAD_S_PER_RPM
from hil_configs.schema.commands import Command
from hil_configs.schema.config import Config
from hil_configs.schema.orbit import Site

HEAVY_SHARE = 0.5  # of the torquers' effort: the air's density is not known better than that
WEAKEST_SHARE = 0.15  # of what the torquers remove in their best direction
FEW_WHEELS_SHARE = 0.4  # beyond this, what is left is too little for the errors
SLOWEST_DUMP_ORBITS = 10.0
FEW_WHEELS_DEG_S2 = 3e-4  # any less, and a degree takes minutes
WEAKEST_FIELD_T = 2e-6
STRONGER = "fit stronger torquers, or cut the torque at its source"


def check_orbit(config: Config) -> list[Finding]:
    assert config.orbit
    survey, warnings = Survey(config), ground_warnings(config.orbit, config.loop.duration_s)
    findings = [Finding("warning", name, text) for name, text in warnings.items()]
    for name, point in held_attitudes(config).items():
        budget = survey.budget(name, point)
        findings += _with_torquers(config, budget) if config.torquers else _without_torquers(config, budget)
    return [*findings, *_detumbles(config, survey), *_sites(config), *_sensors(config, survey)]


def _capacity_nms(config: Config) -> float:
    wheels = config.wheels
    each_nms = wheels.each(wheels.inertia_kg_m2) * wheels.each(wheels.max_speed_rpm) * RAD_S_PER_RPM
    return (
        float((np.abs(SPHERE @ wheels.spin_axes.T) @ each_nms).min()) if wheels.stores_momentum else math.inf
    )


def _without_torquers(config: Config, budget: Budget) -> Iterator[Finding]:
    assert config.orbit
    room_nms = _capacity_nms(config) - budget.swing_nms
    full_s = config.orbit.period_s * max(0.0, room_nms) / max(budget.brought_nms, 1e-30)
    text = f"holding {budget.attitude}, an orbit brings up to {budget.brought_nms:.2g} N m s, and nothing removes it"
    if full_s < config.loop.duration_s:
        when = f"after {full_s / 3600:.2g} h" if full_s else "within an orbit"
        yield Finding("warning", "orbit", f"{text}: the wheels may be full {when}", "add [torquers]")
    else:
        yield Finding("ok", "orbit", text)


def _with_torquers(config: Config, budget: Budget) -> Iterator[Finding]:
    load, capacity_nms = budget.load_share or 0.0, _capacity_nms(config)
    text = (
        f"holding {budget.attitude}, an orbit brings up to {budget.brought_nms:.2g} N m s, and the torquers can "
        f"remove at least {budget.removable_nms:.2g}: it takes {load:.0%} of their effort"
    )
    if load > HEAVY_SHARE:
        ending = "so the wheels will fill" if load > 1 else "which leaves little to spare"
        yield Finding("failed" if load > 1 else "warning", "torquers", f"{text}, {ending}", STRONGER)
        return
    yield Finding("ok", "torquers", text)
    if (orbits := capacity_nms / max(budget.removable_nms, 1e-30)) > SLOWEST_DUMP_ORBITS:
        text = f"full wheels may take {orbits:.3g} orbits to empty"
        yield Finding("warning", "torquers", text, "fit stronger torquers, on three axes")
    if budget.removable_nms < WEAKEST_SHARE * budget.most_removable_nms:
        text = (
            "the field keeps nearly one direction along this orbit, and the torquers cannot act about it: dumping "
            "and detumbling will be slow, and pointing with too few wheels poor"
        )
        yield Finding("warning", "orbit", text, "choose a steeper inclination, or carry a spare wheel")
    if budget.swing_nms - budget.removable_nms > capacity_nms:
        text = f"within an orbit the wheels must hold {budget.swing_nms:.2g} N m s, and can hold {capacity_nms:.2g}"
        yield Finding("failed", "wheels", text, "fit larger wheels, or cut the torque at its source")
    assert config.orbit
    heaviest_kg_m2 = np.linalg.eigvalsh(config.spacecraft.inertia_kg_m2)[-1]
    agile = (
        math.degrees(budget.most_removable_nms / config.orbit.period_s / heaviest_kg_m2) > FEW_WHEELS_DEG_S2
    )
    for count, share in budget.few_wheels_load_share.items():
        wheels = "two wheels" if count == 2 else "one wheel"
        text = f"on {wheels}, holding {budget.attitude} takes up to {share:.0%} of their torque"
        if share > FEW_WHEELS_SHARE or not agile:
            why = "" if agile else ", and they turn this inertia very slowly"
            yield Finding("warning", "torquers", f"{text}{why}: it will not point finely", STRONGER)
        else:
            yield Finding("ok", "torquers", text)


def _goals(config: Config) -> list[Command]:
    """In order, the commands that end what came before: switching a wheel, for one, does not."""
    commands = sorted(config.commands, key=lambda command: command.at_s)
    return [each for each in commands if not (each.wheel_off or each.readmit or each.trust_attitude)]


def _detumbles(config: Config, survey: Survey) -> Iterator[Finding]:
    commands = _goals(config)
    momentum_nms = float(
        np.linalg.norm(config.true_inertia_kg_m2 @ np.radians(config.plant.initial_rate_deg_s))
    )
    if commands and commands[0].detumble == "torquers" and momentum_nms:
        needed_s = survey.detumble_s(momentum_nms)
        allowed_s = (
            min([config.loop.duration_s, *(command.at_s for command in commands[1:])]) - commands[0].at_s
        )
        text = f"detumbling should take up to {needed_s:.0f} s"
        if needed_s > allowed_s:
            yield Finding("warning", "detumble", f"{text}, and has {allowed_s:.0f} s", "give it longer")
        else:
            yield Finding("ok", "detumble", text)


def _sites(config: Config) -> Iterator[Finding]:
    assert config.orbit
    commands = _goals(config)
    ends_s = [*(command.at_s for command in commands[1:]), config.loop.duration_s]
    for command, end_s in zip(commands, ends_s, strict=False):
        site = command.point.aim(config.orbit.site).target if command.point and command.point.target else None
        if isinstance(site, Site) and end_s > command.at_s:
            around = true_ephemeris(config).at(np.linspace(command.at_s, end_s, 2000))
            if math.degrees(around.elevation_rad(site).max()) < site.min_elevation_deg:
                text = f"the site that is tracked from {command.at_s:g} s is never in sight"
                yield Finding("warning", "commands", text, "`fsw orbit` lists its passes")


def _sensors(config: Config, survey: Survey) -> Iterator[Finding]:
    weakest_t = float(np.linalg.norm(survey.around.field_gcrs_t, axis=1).min())
    if (config.torquers or config.magnetometer) and weakest_t < WEAKEST_FIELD_T:
        text = f"the field falls to {1e9 * weakest_t:.0f} nT, where currents in space swamp the model of it"
        yield Finding("warning", "orbit", text, "do not count on torquers or a magnetometer so high up")
    if config.torquers and config.magnetometer and config.torquers.pause is False:
        own_t = 1e-9 * config.magnetometer.torquer_field_nt_per_a_m2 * max(config.torquers.limits_a_m2)
        if own_t > 0.02 * weakest_t:
            text = f"the torquers put {1e9 * own_t:.0f} nT into the magnetometer, and do not pause for it"
            yield Finding("warning", "torquers.pause", text, "remove the key")
