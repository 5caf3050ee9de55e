"""Progress of a long job, on standard error: a bar on a terminal, and a line now and then elsewhere."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

LINE_EVERY_S = 10.0

ShowProgress = Callable[[int, int, str], None]  # done, total, a note


@contextmanager
def progress_display(unit: str) -> Iterator[ShowProgress]:
    console = Console(stderr=True)
    if not console.is_interactive:
        yield _line_printer(unit)
        return
    note = TextColumn("{task.description}", markup=False)
    columns = BarColumn(), MofNCompleteColumn(), TextColumn(unit), TimeRemainingColumn(), note
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total, text: bar.update(task, completed=done, total=total, description=text)


def _line_printer(unit: str) -> ShowProgress:
    due_s = 0.0

    def show(done: int, total: int, text: str) -> None:
        nonlocal due_s
        if time.monotonic() >= due_s or done == total:
            due_s = time.monotonic() + LINE_EVERY_S
            print(f"{done} of {total} {unit}{': ' if text else ''}{text}", file=sys.stderr, flush=True)

    return show
