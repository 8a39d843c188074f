"""`hil emulate`."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from drivers.errors import InputError
from hil.cli import run
from hil.cli.output import ForceOption, JsonOption, OutOption
from hil.cli.run_options import DurationOption, MitigationOption, SeedOption, StartOption

BUNDLED = "usrp-emulated"  # a config, and its bench
_THREADS = "OPENBLAS_NUM_THREADS"


def command(
    config: Annotated[
        str | None,
        typer.Argument(
            metavar="CONFIG", help=f"A YAML file, or a bundled name. Default: {BUNDLED}."
        ),
    ] = None,
    out: OutOption = None,
    bench: Annotated[
        str | None,
        typer.Option(
            "--bench",
            metavar="BENCH",
            help=f"An emulated bench. Default: the config's if it is one, else {BUNDLED}.",
        ),
    ] = None,
    duration: DurationOption = None,
    mitigation: MitigationOption = None,
    start: StartOption = None,
    seed: SeedOption = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
    shell_command: Annotated[
        str | None,
        typer.Option(
            "--exec",
            metavar="COMMAND",
            help=f"Run this in the namespace instead, such as 'hil doctor {BUNDLED}'.",
        ),
    ] = None,
) -> None:
    """Run a scenario through the real UHD and an emulated N210, to prove a UHD install.

    It runs in a new network namespace, so UHD can reach no real radio.
    """
    from drivers.sim.n210.namespace import isolate

    options = (
        config,
        out,
        bench,
        duration,
        mitigation,
        start,
        seed,
        force or None,
        as_json or None,
    )
    if shell_command is not None and any(option is not None for option in options):
        raise InputError("--exec takes one quoted command; put the other options inside it")
    if sys.platform == "linux" and os.environ.get(_THREADS, "1") != "1":
        # numpy may have started threads, and only root can then make a namespace.
        os.execve(sys.executable, sys.orig_argv, os.environ | {_THREADS: "1"})
    isolate()
    if shell_command is not None:
        path = [str(Path(sys.executable).parent), *os.get_exec_path()]  # this `hil` comes first
        environment = os.environ | {"PATH": os.pathsep.join(path)}
        os.execve("/bin/sh", ["sh", "-c", shell_command], environment)

    from hil.config import load_config

    config = config or BUNDLED
    if not load_config(config, bench).bench.emulated:
        if bench:
            raise InputError(
                f"{bench}: is not an emulated bench; give its USRPs `simulate: "
                f"{{model: emulated-N210}}`, as `hil init --bench {BUNDLED}` does"
            )
        bench = BUNDLED
    run.command(
        config,
        out=out,
        bench=bench,
        duration=duration,
        mitigation=mitigation,
        start=start,
        seed=seed,
        force=force,
        as_json=as_json,
    )
