"""The `hil` command. Each command has a module, which imports heavy libraries only when run."""

import sys
from importlib import import_module
from importlib.util import find_spec

import typer

from drivers.errors import InputError, InstrumentError

COMMANDS = (
    "run", "analyze", "accept", "cri", "select", "paper",
    "sweep", "init", "generate", "info", "calibrate", "doctor",
)  # fmt: skip

app = typer.Typer(
    help="Measure eLoran cross-rate interference and lock stability, and compare with theory.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for name in COMMANDS:
    if find_spec(f"hil.cli.{name}"):
        app.command(name)(import_module(f"hil.cli.{name}").command)


def main() -> None:
    try:
        app()
    except (InputError, InstrumentError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 3)
