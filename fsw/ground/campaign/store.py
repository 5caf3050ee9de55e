"""A campaign's folder.

campaign.json   the format's version, the config, the seed and the number of runs asked for
runs.jsonl      a line per run, appended as each ends: what an interrupted campaign resumes from
runs.csv        the same rows in order, for a spreadsheet
report.json     the figures
"""

import csv
import io
import json
import os
import shlex
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import msgspec

from fsw import __version__
from fsw.ground.campaign.columns import COLUMNS, Row, checked_row
from fsw.ground.campaign.report import make_report
from fsw.ground.log.export import as_text
from hil_configs.errors import InputError
from hil_configs.loader import config_tables, make_config
from hil_configs.schema.config import Config

FORMAT, VERSION = "gyrostat-campaign", 1
HEADER, ROWS, TABLE, REPORT = FILES = ("campaign.json", "runs.jsonl", "runs.csv", "report.json")


class _Header(msgspec.Struct):
    format: str
    version: int
    software: str = ""
    seed: int = 0
    runs: int = 0
    config: dict[str, Any] = {}


@dataclass
class Results:
    """`rows` are in order of their run's number, and fewer than `runs` if the campaign is unfinished."""

    folder: Path
    config: Config
    seed: int
    runs: int
    rows: list[Row]

    @cached_property
    def report(self) -> dict[str, Any]:
        return make_report(self.rows)

    @property
    def quoted_folder(self) -> str:
        return f'"{self.folder}"' if os.name == "nt" else shlex.quote(str(self.folder))

    def repeat_command(self, run: int) -> str:
        return f"fsw campaign {self.quoted_folder} --repeat {run}"


def is_campaign(path: Path) -> bool:
    """Whether `path` is a campaign's folder, or one of the files in it."""
    return os.path.isfile(_folder_of(path) / HEADER)


def load_results(path: Path | str) -> Results:
    """Read a campaign, finished or not, from its folder or any file in it. Raises InputError."""
    folder = _folder_of(Path(path))
    try:
        header = msgspec.json.decode((folder / HEADER).read_bytes(), type=_Header)
    except (OSError, msgspec.DecodeError) as error:
        raise InputError(
            f"{path}: is not a campaign ({error}); name a folder that fsw campaign wrote"
        ) from None
    if (header.format, header.version) != (FORMAT, VERSION):
        raise InputError(
            f"{folder / HEADER}: this release reads {FORMAT} version {VERSION}; upgrade gyrostat"
        )
    config = make_config(header.config, source=str(folder / HEADER))
    return Results(folder, config, header.seed, header.runs, _read_rows(folder / ROWS))


def _folder_of(path: Path) -> Path:
    return path.parent if path.name in FILES else path


def _read_rows(path: Path) -> list[Row]:
    """A line that a crash cut short is passed over, and so its run is flown again."""
    rows = [checked_row(line) for line in path.read_bytes().splitlines()] if path.exists() else []
    by_run = {row["run"]: row for row in rows if row}
    return [by_run[run] for run in sorted(by_run)]


def write_header(results: Results) -> None:
    header = _Header(FORMAT, VERSION, __version__, results.seed, results.runs, config_tables(results.config))
    _replace(results.folder / HEADER, json.dumps(msgspec.structs.asdict(header), indent=1))


def append_row(results: Results, row: Row) -> None:
    with (results.folder / ROWS).open("ab+") as file:
        file.seek(max(0, file.tell() - 1))
        torn = file.read(1) not in (b"", b"\n")
        file.write(b"\n" * torn + msgspec.json.encode(row) + b"\n")


def write_table_and_report(results: Results) -> None:
    table = io.StringIO()
    writer, columns = csv.writer(table), [name for name in COLUMNS if name not in ("alarms", "overrides")]
    writer.writerow([*columns, "command"])
    for row in results.rows:
        writer.writerow([*(as_text(row[name]) for name in columns), results.repeat_command(row["run"])])
    _replace(results.folder / TABLE, table.getvalue())
    _replace(results.folder / REPORT, json.dumps(results.report, indent=1))


def _replace(path: Path, text: str) -> None:
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    partial.write_bytes(text.encode(errors="replace"))
    partial.replace(path)
