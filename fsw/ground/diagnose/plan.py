"""Which rows are learned from and which are tested, and which series belong to one wheel."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fsw.ground.diagnose.reading import Recording, Series
from hil_configs.errors import InputError

DEFAULT_HEALTHY_SHARE = 0.4  # long enough to meet the wheel's habits, and leaves most of the file to test


@dataclass(frozen=True, eq=False)
class Part:
    recording: Recording
    healthy_until_s: float  # 0 for a file that is only tested, infinite for one that is only learned from

    @property
    def is_tested(self) -> bool:
        return self.healthy_until_s < math.inf


class Leg(NamedTuple):
    """One wheel's share of a part."""

    part: Part
    series: Series


def plan_parts(
    tested: Sequence[Recording], healthy: Sequence[Recording], healthy_until_s: float | None
) -> tuple[list[Part], list[str]]:
    """The parts in the order of playing, and what the user should know about the choice."""
    first, notes = tested[0], []
    if healthy_until_s is None and not healthy:
        healthy_until_s, why = _default_until_s(first)
        notes.append(
            f"Nothing was named as healthy, so the first {healthy_until_s:.4g} s of {first.file} are taken to be "
            f"({why}). A fault that is already there may be learned as normal; see --healthy and --healthy-until-s."
        )
    elif healthy_until_s is not None and healthy_until_s >= first.duration_s and len(tested) == 1:
        raise InputError(
            f"--healthy-until-s {healthy_until_s:g}: {first.file} lasts {first.duration_s:g} s, "
            "so nothing is left to test; times count from its first row"
        )
    parts = [Part(recording, math.inf) for recording in healthy]
    parts += [Part(first, healthy_until_s or 0.0), *(Part(recording, 0.0) for recording in tested[1:])]
    return parts, notes


def _default_until_s(recording: Recording) -> tuple[float, str]:
    until_s = round(DEFAULT_HEALTHY_SHARE * recording.duration_s, 6)
    faults = recording.config.faults if recording.config else []
    first_fault_s = min((fault.at_s for fault in faults), default=math.inf)
    if 0 < first_fault_s < until_s:
        return first_fault_s, "up to the first fault that its config schedules"
    return until_s, f"{100 * DEFAULT_HEALTHY_SHARE:.0f} % of it"


def legs_by_wheel(parts: Sequence[Part]) -> tuple[list[list[Leg]], list[str]]:
    """For each wheel that is tested. Files that hold one wheel each are of the same wheel, whatever its number."""
    first_tested = next(part for part in parts if part.is_tested).recording
    if all(len(part.recording.wheels) == 1 for part in parts):
        for part in parts:
            part.recording.wheels[0].number = first_tested.wheels[0].number
    wheels: dict[int, list[Leg]] = {}
    for part in parts:
        for series in part.recording.wheels:
            wheels.setdefault(series.number, []).append(Leg(part, series))
    tested = [legs for _, legs in sorted(wheels.items()) if any(leg.part.is_tested for leg in legs)]
    for legs in tested:
        if not any(leg.part.healthy_until_s for leg in legs):
            raise InputError(
                f"{legs[0].part.recording.file}: its {legs[0].series.device} is in no healthy file; "
                "give files with the same wheels, or choose them with --command and --speed"
            )
    return tested, list(dict.fromkeys(note for legs in tested for note in _share_units(legs)))


def _share_units(legs: list[Leg]) -> list[str]:
    """Gives all of a wheel's series the units of the first that is tested, or else of any that has one."""
    notes = []
    by_rank = sorted(legs, key=lambda leg: (leg.series.command_unit is None, not leg.part.is_tested))
    lead_file, lead = by_rank[0].part.recording.file, by_rank[0].series
    for part, series in by_rank[1:]:
        files = f"{part.recording.file} and {lead_file}"
        if series.speed_unit != lead.speed_unit:
            raise InputError(
                f"{files}: the speed's unit is not known to be the same in both; give --speed-unit"
            )
        if series.command_unit and lead.command_unit:
            factor = series.command_unit.factor_to(lead.command_unit)
            if factor is None:
                raise InputError(
                    f"{files}: commands in {series.command_unit.name} and in {lead.command_unit.name} "
                    "cannot be compared; choose columns of one kind with --command"
                )
            series.command_factor = factor
        elif lead.command_unit:
            notes.append(f"{files}: the commands of both are taken to be in {lead.command_unit.name}.")
        series.command_unit = lead.command_unit
    return notes
