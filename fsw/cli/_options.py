"""Arguments and output that several commands share."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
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
    """Name each kernel as it is compiled, if any is. Yields a function that ends this."""
    from numba.core import event

    class Notice(event.Listener):
        depth = count = 0

        def on_start(self, started: Any) -> None:
            self.depth += 1
            if self.depth == 1 and not over:
                if not self.count:
                    _say("Compiling the kernels, once after each installation.")
                self.count += 1
                _say(f"  {self.count:2}  {started.data['dispatcher'].py_func.__module__}")

        def on_end(self, ended: Any) -> None:
            self.depth -= 1

    over: list[bool] = []
    with event.install_listener("numba:compile", Notice()):
        yield lambda: over.append(True)


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
