"""The `hil` command. Each command has a module, which imports heavy libraries only when run."""

import atexit
import gc
import io
import os
import sys
import traceback
from collections.abc import Iterable
from importlib import import_module
from typing import Annotated

import typer

from drivers.errors import InputError, InstrumentError
from hil.cli.usage import Command, Group

# Before numpy loads. The matrices are small, so more threads would only spin, and starve a radio.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # it would search every installed package

COMMANDS = {
    name: panel
    for panel, names in {
        "Measure": ("run", "analyze", "accept", "sweep"),
        "Compute, with no bench": ("cri", "select", "predict", "map", "paper"),
        "Files": ("init", "generate", "info"),
        "Instruments": ("calibrate", "doctor", "emulate"),
    }.items()
    for name in names
}


def _print_version(asked: bool) -> None:
    if asked:
        print(import_module("hil.runner.provenance").version())
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def application(names: Iterable[str] = COMMANDS) -> typer.Typer:
    """With these commands only, since each takes time to import and build."""
    app = typer.Typer(
        cls=Group,
        callback=_options,
        help="Measure eLoran cross-rate interference and lock stability, and compare with theory.",
        epilog="Start with `hil run`, which needs no hardware. The exit status is 0 for a pass, 1 "
        "for a failure, 2 for bad input, and 3 when the result is inconclusive.",
        context_settings={"help_option_names": ["--help", "-h"]},
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    for name in names:
        command = import_module(f"hil.cli.{name}").command
        app.command(name, cls=Command, rich_help_panel=COMMANDS[name])(command)
    return app


def __getattr__(name: str) -> typer.Typer:
    """`app` has every command, and is built on first use."""
    if name != "app":
        raise AttributeError(f"module 'hil.cli' has no attribute {name!r}")
    return application()


def main() -> None:
    # Searching the libraries for cycles, at start-up and at exit, would take a tenth of a second.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a legacy code page may lack µ or ≤
    try:
        application(COMMANDS.keys() & sys.argv[1:2] or COMMANDS)()
    except (InputError, InstrumentError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 3)
    except MemoryError:
        print(
            "error: out of memory, so there is no verdict; close other programs, or use a shorter "
            "capture or a lower sample rate",
            file=sys.stderr,
        )
        sys.exit(3)
    except Exception:  # Python would exit with 1, which says that a check failed
        traceback.print_exc()
        print("error: internal error in eloran-hil, so there is no verdict", file=sys.stderr)
        sys.exit(3)
