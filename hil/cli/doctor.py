"""`hil doctor`."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli.output import EXIT_STATUS, JsonOption, console, print_json

if TYPE_CHECKING:
    from drivers.bench import BenchSettings
    from drivers.finding import Finding

_STYLES = {"ok": "green", "warning": "bold yellow", "error": "bold red"}  # from good to bad


def command(
    config: Annotated[
        str,
        typer.Argument(metavar="CONFIG", help="A config or a bench: a file, or a bundled name."),
    ],
    as_json: JsonOption = False,
) -> None:
    """Check a bench's binding, connection, boards, references and levels, without transmitting."""
    from drivers.doctor import examine

    bench = _load(config)
    findings = examine(bench)
    status = max((finding.status for finding in findings), key=list(_STYLES).index)
    if as_json:
        listed = [asdict(finding) for finding in findings]
        print_json(
            {"format": 1, "status": status, "simulated": bench.simulated, "findings": listed}
        )
    else:
        _print(findings)
    if status == "error":
        raise typer.Exit(EXIT_STATUS["inconclusive"])


def _load(name: str) -> "BenchSettings":
    from drivers.files.yaml_file import load_yaml
    from hil.config.loader import bundled, find, load_bench, load_config

    if name in bundled("benches") and name not in bundled():
        return load_bench(name)
    data = load_yaml(find(name))
    is_bench = isinstance(data, dict) and {"transmitter", "receiver"} & data.keys()
    return load_bench(name) if is_bench else load_config(name).bench


def _print(findings: "list[Finding]") -> None:
    from rich.table import Table
    from rich.text import Text

    grid = Table.grid(padding=(0, 2))
    for finding in findings:
        grid.add_row(Text(finding.status, _STYLES[finding.status]), finding.name, finding.detail)
        if finding.fix:
            grid.add_row("", "", Text(f"Fix: {finding.fix}", "bold"))
    out = console()
    out.print(grid)
    errors = sum(finding.status == "error" for finding in findings)
    out.print(
        f"\nNOT READY: {errors} to fix." if errors else "\nREADY.", "Nothing was transmitted."
    )
