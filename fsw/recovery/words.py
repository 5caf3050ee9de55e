"""A diagnosis and what was done about it, for people."""

import math

from fsw.signals import Duty, FaultKind
from fsw.stage import Context

FINDINGS: dict[int, str] = {
    FaultKind.NONE: "is well again",
    FaultKind.UNKNOWN: "has a fault of unknown kind",
    FaultKind.EFFECTIVENESS: "delivers {percent:.0f} % of its command",
    FaultKind.BIAS: "has a bias of {bias_nm:+.{digits}f} N m",
    FaultKind.STUCK: "stuck at {bias_nm:+.{digits}f} N m",
    FaultKind.DEAD: "dead",
    FaultKind.LIMIT: "gives at most {limit_nm:.{digits}f} N m",
    FaultKind.FRICTION: "drags by {friction_nm:.{digits}f} N m more than it should",
    FaultKind.SEIZED: "seized",
    FaultKind.REVERSED: "reversed",
    FaultKind.TACH_FROZEN: "tachometer frozen",
    FaultKind.SILENT: "silent",
}


def describe(context: Context, i: int, kind: int, duty: int, was_resting: bool) -> str:
    found = context.diagnosis
    finding = FINDINGS.get(kind, FINDINGS[FaultKind.UNKNOWN]).format(
        percent=100 * found.effectiveness.item(i),
        bias_nm=found.bias_nm.item(i),
        limit_nm=found.limit_nm.item(i),
        friction_nm=found.friction_nm.item(i),
        digits=max(0, 2 - math.floor(math.log10(context.model.max_torque_nm.item(i)))),
    )
    return f"wheel {i + 1} {finding}: {_action(context, i, kind, duty, was_resting)}"


def describe_pointing(axis: list[float], wanted: tuple[float, ...] | None) -> str:
    name = "xyz"[axis.index(1.0)] if 1.0 in axis else str([round(x, 3) for x in axis])
    text = f"the wheels that are left keep body axis {name} pointed; the turn about it is given up"
    return text if wanted in (None, tuple(axis)) else f"{text} (they cannot point recovery.pointed_axis)"


def _action(context: Context, i: int, kind: int, duty: int, was_resting: bool) -> str:
    if duty == Duty.IN_USE:
        return "readmitted" if was_resting else "in use"
    if duty == Duty.COMPENSATED:
        if kind in (FaultKind.TACH_FROZEN, FaultKind.SILENT):
            return "flown on its predicted speed, since pointing cannot spare it"
        return "flown reversed" if kind == FaultKind.REVERSED else "compensated and kept"
    if context.inspection.unswitchable.item(i):
        return "switching it off does not stop it, so the others cancel it"
    if duty == Duty.RETIRED:
        return "switched off until it is readmitted by command, or needed"
    if not context.wheel_use.power.item(i):
        return "switched off"
    if kind == FaultKind.STUCK:
        return "out of use, but left on while the others have no room for its momentum"
    return "open-loop commands still reach it"
