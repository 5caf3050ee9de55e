"""The rig's half of `fsw check`: is each device there, and can its link keep up? No motor is enabled."""

import statistics
from collections.abc import Iterator
from contextlib import suppress

from drivers.device import Conversation, DeviceError, NoReply
from drivers.errors import RigFailure, RigUnreachable
from drivers.serial.channel import Channel, WheelChannel
from drivers.serial.link import Link
from drivers.serial.registry import COMMON_BAUDS, wire_cure, wire_share
from drivers.serial.rig import LOST_AFTER_S, SerialRig
from fsw.ground.bench.opening import open_devices
from fsw.ground.check.findings import Finding
from hil_configs.schema.config import Config
from sim_bridge.emulators.hosts import SimulatedHost

SLOW_ADAPTER_S = 0.004
LATENCY_CURE = (
    "set the adapter's latency timer to 1 ms (Linux: /sys/bus/usb-serial/devices/*/latency_timer; "
    "Windows: the port's advanced settings)"
)


def check_links(config: Config, *, virtual: bool, host: SimulatedHost | None = None) -> list[Finding]:
    rig = open_devices(config, virtual=virtual, armed=False, host=host)
    try:
        problems = rig.connect()
        findings = [_failure(rig, channel, problem) for channel, problem in problems.items()]
        findings += [
            Finding("ok", rig.describe(channel), channel.driver.identity)
            for channel in rig.channels
            if channel not in problems
        ]
        if rig.imu and rig.imu not in problems:
            findings += _rest(rig, rig.imu)
        findings += _pace(config, rig, [link for link in rig.links if not problems.keys() & link.channels])
        findings += [finding for link in rig.links for finding in _wire_load(rig, link)]
        findings += _watchdogs(rig, [wheel for wheel in rig.wheels if wheel not in problems])
    finally:
        rig.stop()
        rig.close()
    for event in rig.events:
        if event.severity != "info":
            subject, _, rest = event.text.partition(": ")
            text, _, cure = rest.partition("; ")
            findings.append(Finding("warning", subject, text, cure or None))
    return findings


def _failure(rig: SerialRig, channel: Channel, problem: str) -> Finding:
    text, _, cure = problem.partition("; ")
    if isinstance(channel.failure, DeviceError):
        return Finding("failed", rig.describe(channel), text, cure or None)
    link = rig.link_of(channel)
    if link.port and not link.decoder.frames and channel.driver.has_crc and (baud := _find_baud(rig, link)):
        text, cure = f"wrong baud rate: it talks at {baud}, not {link.baud}", f"set baud = {baud}"
    return Finding("unreachable", rig.describe(channel), text, cure or None)


def _rest(rig: SerialRig, imu: Channel) -> Iterator[Finding]:
    try:
        rig.rest()
    except (RigFailure, RigUnreachable) as error:
        text, _, cure = str(error).removeprefix(f"{rig.describe(imu)}: ").partition("; ")
        yield Finding(
            "failed" if isinstance(error, RigFailure) else "unreachable", rig.describe(imu), text, cure
        )
    if rig.stillness:
        yield Finding("ok", rig.describe(imu), rig.stillness.describe())


def _find_baud(rig: SerialRig, link: Link) -> int | None:
    stated = link.baud
    try:
        for link.baud in (baud for baud in COMMON_BAUDS if baud != stated):
            link.reopen("")
            if rig.run_until(lambda: link.decoder.frames, 0.5):
                return link.baud
        return None
    finally:
        link.baud = stated
        link.close()


def _pace(config: Config, rig: SerialRig, links: list[Link]) -> Iterator[Finding]:
    """Poll at the loop's rate for a while, and count what comes."""
    if not links:
        return
    period_s, channels = config.loop.period_s, [channel for link in links for channel in link.channels]
    rig.begin()
    before = {channel: channel.samples for channel in channels}
    began_s, ticks = rig.host.now(), 0
    while ticks < 3 or (ticks * period_s < 1.0 and rig.host.now() < began_s + 3):
        rig.write(0.0)
        rig.idle(period_s - (rig.host.now() - began_s) % period_s)
        ticks += 1
    seconds = rig.host.now() - began_s
    for link in links:
        counts = {channel: channel.samples - before[channel] for channel in link.channels}
        polled = [
            each for each in link.channels if isinstance(each, WheelChannel) and not each.driver.streams
        ]
        if polled:
            yield _polling(config, rig, link, min(counts[wheel] for wheel in polled) / ticks)
        yield from (
            _stream(config, rig, each, counts[each] / seconds) for each in link.channels if each not in polled
        )


def _stream(config: Config, rig: SerialRig, channel: Channel, rate_hz: float) -> Finding:
    text = f"streams {rate_hz:.0f} samples/s"
    if rate_hz >= 0.9 * config.loop.rate_hz:
        return Finding("ok", rig.describe(channel), text)
    return Finding(
        "warning" if rate_hz >= 4 else "failed",
        rig.describe(channel),
        f"{text} for a {config.loop.rate_hz:g} Hz loop",
        "raise its output rate, and its baud rate to carry that, or lower loop.rate_hz",
    )


def _polling(config: Config, rig: SerialRig, link: Link, share: float) -> Finding:
    subject, rate_hz = rig.host.describe(link.name), share * config.loop.rate_hz
    if not link.round_trips_s:
        return Finding(
            "unreachable", subject, "answered at first, but not at the loop's pace", "check the cable"
        )
    delay_s, trips_s = statistics.median(link.delays_s), link.round_trips_s
    text = f"round trip {1e3 * statistics.median(trips_s):.1f} ms (worst {1e3 * max(trips_s):.1f})"
    text += ", in low-latency mode" if link.port and link.port.low_latency else ""
    if share >= 0.9:
        return Finding(
            "ok", subject, f"{text}; each speed is read at {min(rate_hz, config.loop.rate_hz):.0f} Hz"
        )
    text += f"; commands keep to {config.loop.rate_hz:g} Hz, but each speed is read at only {rate_hz:.0f} Hz"
    status = "warning" if rate_hz * max(LOST_AFTER_S, 3 * config.loop.period_s) > 2 else "failed"
    drivers = [wheel.driver for wheel in rig.wheels if wheel in link.channels]
    if wire_share(drivers) > 1:
        text, cure = (
            f"round trip {1e3 * statistics.median(trips_s):.1f} ms; the wire is full",
            wire_cure(drivers),
        )
    elif delay_s > SLOW_ADAPTER_S:
        text, cure = f"{text}, since latency adds {1e3 * delay_s:.0f} ms to each reply", LATENCY_CURE
    elif link.timeouts:
        text, cure = (
            f"{text}, since {link.timeouts} replies were lost",
            "check the cable, its ground and its shield",
        )
    else:
        cure = wire_cure(drivers, wanted_share=share * wire_share(drivers) * 0.9)
    return Finding(status, subject, text, cure)  # type: ignore[arg-type]


def _wire_load(rig: SerialRig, link: Link) -> Iterator[Finding]:
    if drivers := [wheel.driver for wheel in rig.wheels if wheel in link.channels]:
        share, subject = wire_share(drivers), rig.host.describe(link.name)
        text = f"the loop rate needs {share:.0%} of what {link.baud} baud carries"
        if share <= 0.75:
            yield Finding("ok", subject, text)
        else:
            yield Finding("failed" if share > 1 else "warning", subject, text, wire_cure(drivers))


def _watchdogs(rig: SerialRig, wheels: list[WheelChannel]) -> Iterator[Finding]:
    fired: dict[Channel, bool | None] = {}

    def prove(wheel: WheelChannel) -> Conversation[None]:
        outcome = None
        with suppress(NoReply, DeviceError):
            outcome = yield from wheel.driver.prove_watchdog()
        fired[wheel] = outcome

    guarded = [wheel for wheel in wheels if wheel.driver.has_watchdog]
    for wheel in guarded:
        wheel.job = prove(wheel)
    if guarded:
        rig.run_until(lambda: len(fired) == len(guarded), guarded[0].driver.needs.watchdog_s + 10)
    for wheel in wheels:
        cure = "keep the power switch in reach: if the program is killed, the last torque may hold"
        if wheel not in guarded:
            yield Finding("warning", wheel.label, "has no watchdog", cure)
        elif fired.get(wheel):
            yield Finding("ok", wheel.label, "its watchdog fires when commands stop")
        elif fired.get(wheel) is None:
            yield Finding("warning", wheel.label, "its watchdog could not be tested", cure)
        else:
            cure = "set its time-out to 1 s or less in the vendor's tool, or update its firmware"
            yield Finding("failed", wheel.label, "its watchdog did not fire when commands stopped", cure)
