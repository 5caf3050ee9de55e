"""The `fsw` command. Each module here whose name has no underscore in front defines one `command`."""

import os
import pkgutil
import sys
import warnings
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Annotated, Any, NoReturn

import typer

from drivers.errors import RigFailure, RigUnreachable
from fsw import __version__
from hil_configs.errors import ConfigWarning, InputError

FIRST = ["run", "configs", "check", "orbit", "report", "console", "replay", "export", "diagnose", "plant"]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"gyrostat {__version__}")
        raise typer.Exit


def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Fault-tolerant attitude flight software. Start with: fsw run pyramid

    Exit status: 0 done, 1 the run failed, 2 bad input, 3 a device or the plant cannot be reached.
    """


def make_app() -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    app.callback()(_program)
    found = [module.name for module in pkgutil.iter_modules(__path__) if not module.name.startswith("_")]
    for name in sorted(found, key=[*FIRST, *found].index):
        app.command(name)(import_module(f"{__name__}.{name}").command)
    return app


def main() -> None:
    # The matrices are tiny: BLAS threads would only spin on the cores that the loop needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # "°" on a console that lacks it
    warnings.showwarning = partial(_show_warning, warnings.showwarning)
    try:
        make_app()(prog_name="fsw")
    except InputError as error:
        _fail(error, 2)
    except RigUnreachable as error:
        _fail(error, 3)
    except RigFailure as error:
        _fail(error, 1)
    except OSError as error:
        _fail(error, 2 if error.filename else 1)


def _show_warning(usual: Callable[..., None], message: Warning | str, *more: Any, **options: Any) -> None:
    if isinstance(message, ConfigWarning):
        print(f"fsw: warning: {message}", file=sys.stderr)
    else:
        usual(message, *more, **options)


def _fail(error: Exception, status: int) -> NoReturn:
    print(f"fsw: {error}", file=sys.stderr)
    sys.exit(status)
