"""Arguments and output that several commands share."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Annotated, Any

import typer

ConfigArgument = Annotated[
    str,
    typer.Argument(metavar="CONFIG", help="A TOML file, or the name of a shipped one (see `fsw configs`)."),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Override a key, as in loop.rate_hz=200. May be repeated."
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print only JSON on standard output.")]
OverwriteOption = Annotated[bool, typer.Option("--overwrite", help="Replace the output file if it exists.")]
VirtualRigOption = Annotated[
    bool,
    typer.Option("--virtual-rig", help="Use emulated devices on pseudo-terminals, not the file's ports."),
]


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


@contextmanager
def compiling_notice() -> Iterator[Callable[[], None]]:
    """Compile on all cores and show the progress, if any kernel is not cached. Yields a function that ends this."""
    from drivers.runtime.child import usable_cores
    from drivers.runtime.compiler.schedule import attended
    from fsw.ground.terminal.progress import progress_display

    @cache
    def display() -> Callable[[int, int, str], None]:
        print("Compiling the kernels, once after each installation.", file=sys.stderr, flush=True)
        return shown.enter_context(progress_display("kernels"))

    def show(done: int, total: int) -> None:
        if 0 < done < total:  # more may yet be asked for, so "all done" would mislead
            display()(done, total, "")

    with ExitStack() as shown:
        shown.enter_context(attended(show, usable_cores()))
        yield shown.close
