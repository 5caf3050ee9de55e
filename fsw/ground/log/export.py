"""A log as CSV files, one for each of its tables."""

import csv
import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TextIO

import msgspec
import numpy as np

from fsw.ground.log import format
from fsw.ground.log.reader import Block, Log, LogReader
from fsw.ground.terminal.output import check_output, new_text_file
from hil_configs.errors import InputError

TOPICS = {format.TICK: "ticks", format.TELEMETRY: "telemetry"}
TABLES = (*TOPICS.values(), "events", "commands", "run")


def export(path: Path, output: Path | None, only: str | None, overwrite: bool) -> tuple[Log, list[Path]]:
    """The ticks go to `output`, and the other tables beside it; or else `only` that table does."""
    if only is not None and only not in TABLES:
        raise InputError(f"--only {only}: choose from {', '.join(TABLES)}")
    reader = LogReader(path)
    first = output or path.with_suffix(".csv")
    check_output(first, True)
    beside = {table: first.with_name(f"{first.stem}.{table}.csv") for table in TABLES} | {"ticks": first}
    paths = beside if only is None else {only: output or beside[only]}
    for target in paths.values():
        check_output(target, overwrite, [path])
    with ExitStack() as stack:
        files = {
            table: stack.enter_context(new_text_file(target, overwrite)) for table, target in paths.items()
        }
        headed = set()
        for topic, block in reader.blocks(None if files.keys() & TOPICS.values() else ()):
            if block and (file := files.get(TOPICS.get(topic, ""))):
                columns = dict(_columns(block))
                if topic not in headed:
                    headed.add(topic)
                    _write_rows(file, [list(columns)])
                _write_numbers(file, columns.values())
        for table, rows in {"events": _events, "commands": _commands, "run": _run}.items():
            if table in files:
                _write_rows(files[table], rows(reader.log))
    return reader.log, list(paths.values())


def _columns(block: Block) -> Iterator[tuple[str, list[Any]]]:
    """An array's entries are numbered from 1, as wheels are."""
    yield "time_s", next(iter(block.values()))["time_s"].tolist()
    for record, fields in block.items():
        for name, values in fields.items():
            for index in np.ndindex(values.shape[1:]) if name != "time_s" or record == "truth" else ():
                title = ".".join([record, name, *(str(i + 1) for i in index)])
                yield title, values[(slice(None), *index)].tolist()


def _write_numbers(file: TextIO, columns: Iterable[list[Any]]) -> None:
    # JSON's numbers are CSV's too, and msgspec prints them exactly, ten times faster than the csv module.
    rows = msgspec.json.encode(list(zip(*columns, strict=True))).decode()
    file.write(rows[2:-2].replace("],[", "\r\n").replace("null", "") + "\r\n")


def _write_rows(file: TextIO, rows: Iterable[Sequence[Any]]) -> None:
    csv.writer(file).writerows([as_text(cell) for cell in row] for row in rows)


def as_text(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula; an apostrophe in front prevents that."""
    if isinstance(cell, dict | list):
        return json.dumps(cell, ensure_ascii=False)
    if isinstance(cell, str) and (
        cell.lstrip().startswith(tuple("=+-@＝＋－＠")) or cell.startswith(tuple("\t\r\n"))
    ):
        return f"'{cell}"
    return cell


def _events(log: Log) -> Iterator[Sequence[Any]]:
    yield "time_s", "severity", "name", "device", "text", "data"
    for event in log.events:
        yield event.time_s, event.severity, event.name, event.device, event.text, event.data or None


def _commands(log: Log) -> Iterator[Sequence[Any]]:
    yield "time_s", "source", "accepted", "text", "command"
    for entry in log.commands:
        yield entry.time_s, entry.source, entry.accepted, entry.text, entry.command


def _run(log: Log) -> Iterator[Sequence[Any]]:
    yield "key", "value"
    yield from flattened(
        {**log.metadata, "trouble": log.trouble, "summary": log.summary, "config": log.config_tables}
    )


def flattened(tables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """(dotted key, value), with keys as --set takes them."""
    for key, value in tables.items():
        if isinstance(value, list) and value and all(isinstance(entry, dict) for entry in value):
            value = {str(number): entry for number, entry in enumerate(value, 1)}
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
