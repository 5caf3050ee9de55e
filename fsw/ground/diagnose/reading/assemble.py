"""A recording from one table, or from one of commands and one of speeds."""

import re
from collections.abc import Sequence

from fsw.ground.diagnose.reading import units
from fsw.ground.diagnose.reading.options import ReadOptions
from fsw.ground.diagnose.reading.ordering import Ordered, merged, put_in_order
from fsw.ground.diagnose.reading.picks import COMMAND, SPEED, pair_up, pick_signals, tag_order
from fsw.ground.diagnose.reading.recording import Progress, Recording, Series
from fsw.ground.diagnose.reading.scan import Key, Pair, Scan, unit_of
from fsw.ground.diagnose.reading.table import Column, Table
from hil_configs.errors import InputError


def assemble(commands: Table, speeds: Table, options: ReadOptions, progress: Progress) -> Recording:
    columns = pick_signals(commands, COMMAND, options), pick_signals(speeds, SPEED, options)
    wheels = pair_up(speeds, *columns, options)
    if commands is speeds:
        scan, ordered = _read(speeds, [(wheel.command, wheel.speed) for wheel in wheels], options, progress)
        notes = _notes(scan, ordered)
    else:
        command_scan, sent = _read(commands, [(wheel.command, None) for wheel in wheels], options, progress)
        scan, ordered = _read(speeds, [(None, wheel.speed) for wheel in wheels], options, progress)
        notes = _notes(scan, ordered)
        if command_scan.time != scan.time:
            notes.append(f"In the commands, the time is {command_scan.time}.")
        notes += [f"In the commands: {note}" for note in _notes(command_scan, sent)]
        if sent.keys() != ordered.keys():
            raise InputError(f"{commands.where} and {speeds.where} name other wheels; give files that match")
        for key, measured in ordered.items():
            notes += _join(sent[key], measured, f"{commands.where} and {speeds.where}")
    keys = sorted(ordered, key=lambda key: (key[0], tag_order(_digits(key[1])), key[1]))
    numbers = _wheel_numbers([_digits(label) or wheels[index].tag for index, label in keys])
    series = []
    for number, (index, label) in zip(numbers, keys, strict=True):
        wheel, rows = wheels[index], ordered[index, label]
        speed_unit = unit_of(wheel.speed, SPEED, options)
        source = {
            COMMAND: _described(wheel.command, COMMAND, options),
            SPEED: _described(wheel.speed, SPEED, options),
        }
        if label:
            source["rows"] = f"those with {label!r} in {scan.label}"
        if speed_unit and speed_unit.quantity == units.SPEED:
            speed_unit = units.RAD_S
        command_unit = unit_of(wheel.command, COMMAND, options)
        series.append(Series(number, rows.rows, rows.breaks_s, command_unit, speed_unit, source))
    return Recording(speeds.where, series, scan.time, notes, None if commands is speeds else commands.where)


def _read(
    table: Table, pairs: Sequence[Pair], options: ReadOptions, progress: Progress
) -> tuple[Scan, dict[Key, Ordered]]:
    scan = Scan(table, pairs, options)
    scan.run(progress)
    return scan, {key: put_in_order(scan.spools.pop(key), table.where) for key in list(scan.spools)}


def _notes(scan: Scan, ordered: dict[Key, Ordered]) -> list[str]:
    return scan.notes + [note for rows in ordered.values() for note in rows.notes]


def _join(sent: Ordered, measured: Ordered, where: str) -> list[str]:
    """Adds the commands to the speeds' rows. Returns what the user should know."""
    if sent.restarts or measured.restarts:
        raise InputError(f"{where}: a clock starts anew, so their rows cannot be matched; split them there")
    (first_sent_s, last_sent_s), (first_s, last_s) = sent.rows.span_s, measured.rows.span_s
    shared_s = min(last_s, last_sent_s) - max(first_s, first_sent_s)
    if shared_s <= 0:
        raise InputError(
            f"{where}: cover different times; give commands and speeds of the same run, by the same clock"
        )
    measured.rows = merged(sent.rows, measured.rows, min(last_s, last_sent_s))
    alone_s = last_s - first_s - shared_s
    return (
        [f"Speeds left out for lying before or after all commands: {alone_s:.3g} s."] if alone_s > 0 else []
    )


def _digits(label: str) -> str:
    return "".join(re.findall(r"\d+", label)[-1:])


def _wheel_numbers(tags: Sequence[str]) -> Sequence[int]:
    """The file's own, if it numbers its wheels from 1."""
    numbers = [int(tag) for tag in tags if tag.isdecimal() and int(tag) > 0]
    return numbers if len(set(numbers)) == len(tags) else range(1, len(tags) + 1)


def _described(column: Column, role: str, options: ReadOptions) -> str:
    unit = unit_of(column, role, options)
    return f"{column}, in {unit.name}" if unit else f"{column}, in an unknown unit (see --{role}-unit)"
