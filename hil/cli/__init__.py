"""The `hil` command. Each command has a module, which imports heavy libraries only when run."""

import atexit
import copy
import gc
import io
import os
import sys
import traceback
from importlib import import_module
from typing import Annotated

import typer

from drivers.errors import InputError, InstrumentError
from hil.cli.usage import Command, Group

# Before numpy loads. The matrices are small, so more threads would only spin, and starve a radio.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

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

app = typer.Typer(
    cls=Group,
    help="Measure eLoran cross-rate interference and lock stability, and compare with theory.",
    epilog="Start with `hil run`, which needs no hardware. The exit status is 0 for a pass, 1 for "
    "a failure, 2 for bad input, and 3 when the result is inconclusive.",
    context_settings={"help_option_names": ["--help", "-h"]},
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for name, panel in COMMANDS.items():
    app.command(name, cls=Command, rich_help_panel=panel)(import_module(f"hil.cli.{name}").command)


def _print_version(asked: bool) -> None:
    if asked:
        print(import_module("hil.runner.provenance").version())
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def _for_arguments() -> typer.Typer:
    """The application with only the command that was named, since typer would build them all."""
    some = copy.copy(app)
    named = [command for command in app.registered_commands if [command.name] == sys.argv[1:2]]
    some.registered_commands = named or app.registered_commands
    return some


def main() -> None:
    # Searching the libraries for cycles, at start-up and at exit, would take a tenth of a second.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a legacy code page may lack µ or ≤
    try:
        _for_arguments()()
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
