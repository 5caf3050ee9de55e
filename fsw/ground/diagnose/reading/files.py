"""From the files that a user names to recordings: what kind each is, and which belong together."""

from collections.abc import Sequence
from pathlib import Path

from fsw.ground.diagnose.reading.assemble import assemble
from fsw.ground.diagnose.reading.limits import MOST_STREAMED_BYTES, check_size
from fsw.ground.diagnose.reading.options import ReadOptions
from fsw.ground.diagnose.reading.picks import COMMAND, SPEED, pick_signals, roles_in
from fsw.ground.diagnose.reading.recording import Progress, Recording
from fsw.ground.diagnose.reading.table import Table
from fsw.ground.diagnose.reading.text import open_text
from hil_configs.errors import InputError

LOG, WORKBOOK, MATLAB, PACKED, TEXT = "log", "workbook", "MATLAB", "packed", "text"
# A file is known by its first bytes, since extensions lie: many a ".xls" is text.
MAGIC = {
    LOG: (b"\x89MCAP",),
    WORKBOOK: (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"),
    MATLAB: (b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT"),
    PACKED: (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"\x28\xb5\x2f\xfd"),
}
MAGIC_BYTES = 16

Source = Path | tuple[Table, Table]  # one of our logs, or the tables of the commands and of the speeds


def open_sources(paths: Sequence[Path], command_paths: Sequence[Path], options: ReadOptions) -> list[Source]:
    """Looks only at the head of each file, so that a mistake in the last is told before the first is read."""
    if command_paths:
        if len(command_paths) != len(paths):
            raise InputError(
                f"files of commands: {len(command_paths)}, and of speeds: {len(paths)}; "
                "give one of commands for each, in the same order"
            )
        return [
            (_table_with({COMMAND}, commands, options), _table_with({SPEED}, speeds, options))
            for commands, speeds in zip(command_paths, paths, strict=True)
        ]
    sources: list[Source] = []
    unpaired: dict[str, list[Table]] = {COMMAND: [], SPEED: []}
    for path in paths:
        if kind_of(path) == LOG:
            sources.append(path)
            continue
        for table, roles in _useful_tables(path, options):
            if len(roles) != 1:
                sources.append((table, table))
                continue
            unpaired[roles.pop()].append(table)
            if all(unpaired.values()):
                sources.append((unpaired[COMMAND].pop(0), unpaired[SPEED].pop(0)))
    # A table that is left over lacks a column, and picking it says which.
    sources += [(table, table) for tables in unpaired.values() for table in tables]
    for source in sources:
        if not isinstance(source, Path):
            pick_signals(source[0], COMMAND, options)
            pick_signals(source[1], SPEED, options)
    return sources


def read_source(source: Source, options: ReadOptions, progress: Progress) -> Recording:
    if isinstance(source, Path):
        from fsw.ground.diagnose.reading.flight_log import read_flight_log

        return read_flight_log(source, options, progress)
    return assemble(*source, options, progress)


def kind_of(path: Path) -> str:
    try:
        if not path.is_file():
            trouble = "is not a file" if path.exists() else "no such file"
            raise InputError(f"{path}: {trouble}; give a table, a workbook, a MATLAB file or a gyrostat log")
        check_size(path, path.stat().st_size, MOST_STREAMED_BYTES, "a recording")
        with path.open("rb") as file:
            head = file.read(MAGIC_BYTES)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    if not head:
        raise InputError(f"{path}: is empty; export it again")
    is_old_matlab = path.suffix.lower() == ".mat" and b"\0" in head  # version 4 has no signature
    return next(
        (kind for kind, marks in MAGIC.items() if head.startswith(marks)), MATLAB if is_old_matlab else TEXT
    )


def _open_tables(path: Path, options: ReadOptions) -> list[Table]:
    kind = kind_of(path)
    if kind == WORKBOOK:
        from fsw.ground.diagnose.reading.workbook import open_workbook

        return open_workbook(path, options)
    if kind == MATLAB:
        from fsw.ground.diagnose.reading.matlab import open_matlab

        return open_matlab(path, options)
    if kind == PACKED:
        raise InputError(f"{path}: is compressed; unpack it first")
    if kind == LOG:
        raise InputError(f"{path}: a gyrostat log holds its own commands; give it without a file of commands")
    return [open_text(path, options)]


def _useful_tables(path: Path, options: ReadOptions) -> list[tuple[Table, set[str]]]:
    """The file's one table with commands and speeds, or else its one of each; and the roles that each has."""
    tables = [(table, roles_in(table, options)) for table in _open_tables(path, options)]
    whole = [(table, roles) for table, roles in tables if len(roles) > 1]
    useful = whole or [(table, roles) for table, roles in tables if roles] or tables
    if len(useful) > 1 and [sorted(roles) for _, roles in useful] not in (
        [[COMMAND], [SPEED]],
        [[SPEED], [COMMAND]],
    ):
        raise _several(path, [table for table, _ in useful])
    return useful


def _table_with(roles: set[str], path: Path, options: ReadOptions) -> Table:
    tables = _open_tables(path, options)
    useful = [table for table in tables if roles <= roles_in(table, options)] or tables
    if len(useful) > 1:
        raise _several(path, useful)
    return useful[0]


def _several(path: Path, tables: Sequence[Table]) -> InputError:
    option = "--sheet" if kind_of(path) == WORKBOOK else "--variable, or with --time, --command and --speed"
    listed = "\n".join(f"  {table.where}" for table in tables)
    return InputError(f"{path}: holds several tables; choose one with {option}:\n{listed}")
